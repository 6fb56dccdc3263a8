"""A state is a row of counts, called fields. These tables say what each counts and how they interact."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mcqueue.model.disciplines import Order
from mcqueue.model.distributions import Distribution
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.stops import Stop
from mcqueue.reference.markov.phases import phase_count, phases
from mcqueue.reference.markov.structure import Site, blocking_rule, blocking_rules

# The first fields hold what is still to be done within one instant, each as an index + 1: the link whose
# first phase is to be drawn, the stop whose link is to be drawn, the link with a customer on it, and whether
# the customer who draws a link has just come. All are 0 in a state of the chain.
STARTING, CHOOSING, MOVING, FRESH = range(4)

# What a field counts. A slot holds, for one place in a line, the field that counts the customer there.
# Newcomers are those of another field's count who came within this instant.
OTHER, SERVING, GAP, WAITING, BLOCKED, HELD, NEWCOMERS, SLOT = range(8)

# What a link does when its target is full.
FREE, MANUFACTURING, COMMUNICATION, LOSS = range(4)
_RULES = {None: FREE, "manufacturing": MANUFACTURING, "communication": COMMUNICATION, "loss": LOSS}

# Flows that are tallied by stop.
ENTERED, ADMITTED, WAITED, LOST, ABANDONED, SERVED, EXITED = range(7)

NOWHERE = -1
_UNLIMITED = 2**31 - 1


def _record(integers: str, reals: str = "") -> np.dtype:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()])


_RECORDS = {
    # `taken` counts places, with those reserved, and `occupied` servers. `gate` is the line of those blocked.
    "stations": _record(
        "servers seats capacity taken occupied queue gate source newest_first preempts first_phase end_phase"
    ),
    # An `early` stop draws its link before service. `turn` is the field that takes links in turn.
    "stops": _record("station waiting early turn first_link end_link"),
    # Outside arrivals have a link with no origin, and exits one with no target.
    "links": _record("origin target rule blocked first_phase end_phase", "share"),
    # Counts by rank, then slots. A line has slots only where the ranks do not settle its order.
    "lines": _record("first first_slot end"),
    "fields": _record("role stop link line last newcomers", "rank rate chance"),
}


class Layout(NamedTuple):
    stations: np.ndarray
    stops: np.ndarray
    links: np.ndarray
    lines: np.ndarray
    fields: np.ndarray


def least_width(network: ResolvedNetwork, sites: list[Site]) -> int:
    """A lower bound on the fields in a state, to refuse a layout that is itself too large."""
    slots = sum(_queue_slots(site) for site in sites)
    return slots + sum(phase_count(stop.service) + phase_count(stop.gaps) for stop in network.used)


def lay_out(network: ResolvedNetwork, sites: list[Site]) -> Layout:
    return _Builder(network, sites).layout()


def _rank(site: Site, stop: Stop) -> float:
    return stop.priority if site.rule.by_priority else 0.0


def has_ties(site: Site) -> bool:
    """Whether classes share a rank, so that a state must hold the order of the queue."""
    return len({_rank(site, stop) for stop in site.stops}) < len(site.stops)


def _queue_slots(site: Site) -> int:
    # Initial customers all stand in the queue before they take servers.
    initial = sum(stop.initial for stop in site.stops)
    places = site.most_present - site.servers if site.has_queue and site.discipline != "ps" else 0
    return int(max(places, initial)) if has_ties(site) else 0


class _Builder:
    def __init__(self, network: ResolvedNetwork, sites: list[Site]) -> None:
        self.network, self.sites = network, sites
        self.rows: dict[str, list[dict]] = {name: [] for name in _RECORDS}
        self.rows["stops"] = [{"station": stop.station} for stop in network.stops]
        self.blockable: dict[int, list[int]] = defaultdict(list)  # the links that each station can block
        for _ in (STARTING, CHOOSING, MOVING, FRESH):
            self.add("fields")
        for site in sites:
            self.add_station(site)
        for site in sites:
            self.add_gate(site)
        for stop in network.used:
            if stop.gaps:
                link = self.add("links", origin=NOWHERE, target=stop.index, rule=LOSS)
                self.rows["links"][link] |= self.add_phases(stop.gaps, role=GAP, stop=stop.index, link=link)
        self.add_newcomers()

    def layout(self) -> Layout:
        def table(name: str) -> np.ndarray:
            columns = _RECORDS[name].names or ()
            return np.array([tuple(row.get(c, 0) for c in columns) for row in self.rows[name]], _RECORDS[name])

        return Layout(*map(table, Layout._fields))

    def add(self, table: str, **row: float) -> int:
        self.rows[table].append(row)
        return len(self.rows[table]) - 1

    def add_phases(self, law: Distribution, **field: float) -> dict[str, int]:
        added = [self.add("fields", **field, **phase._asdict()) for phase in phases(law)]
        return {"first_phase": added[0], "end_phase": added[-1] + 1}

    def add_line(self, members: list[dict], slots: int) -> tuple[int, list[int]]:
        line, first = len(self.rows["lines"]), len(self.rows["fields"])
        counts = [self.add("fields", line=line, **member) for member in members]
        for _ in range(slots):
            self.add("fields", role=SLOT, line=line)
        self.add("lines", first=first, first_slot=first + len(counts), end=len(self.rows["fields"]))
        return line, counts

    def add_station(self, site: Site) -> None:
        ranked = sorted(site.stops, key=lambda stop: _rank(site, stop))
        members = [
            {"role": WAITING, "stop": stop.index, "rank": _rank(site, stop), "rate": _patience_rate(stop)}
            for stop in ranked
        ]
        queue, counts = self.add_line(members, _queue_slots(site))
        first_phase = len(self.rows["fields"])
        for stop, count in zip(ranked, counts, strict=True):
            self.add_stop(site, stop, count)
        self.add(
            "stations",
            servers=min(site.servers, _UNLIMITED),
            seats=min(math.inf if site.discipline == "ps" else site.servers, _UNLIMITED),
            capacity=min(site.station.capacity, _UNLIMITED),
            queue=queue,
            source=site.stops[0].index if site.saturated else NOWHERE,
            newest_first=site.rule.order == Order.LAST_COME,
            preempts=site.rule.preempts,
            first_phase=first_phase,
            end_phase=len(self.rows["fields"]),
            taken=self.add("fields"),
            occupied=self.add("fields"),
        )

    def add_stop(self, site: Site, stop: Stop, waiting: int) -> None:
        assert stop.service
        route, first_link = stop.route, len(self.rows["links"])
        early = "communication" in blocking_rules(self.network, stop)
        field = {"role": SERVING, "stop": stop.index, "rank": _rank(site, stop)}
        common = {} if early else self.add_phases(stop.service, link=NOWHERE, **field)
        options = [*zip(route.targets, route.shares, strict=True), (NOWHERE, route.leaving)]
        total = math.fsum(share for _, share in options)
        for target, share in options:
            if not share:
                continue
            rule = FREE if target == NOWHERE else _RULES[blocking_rule(self.network, stop, target)]
            link = self.add("links", origin=stop.index, target=target, rule=rule, share=share / total)
            self.rows["links"][link] |= common or self.add_phases(stop.service, link=link, **field)
            if rule in (MANUFACTURING, COMMUNICATION):
                self.blockable[self.network.stops[target].station].append(link)
        self.rows["stops"][stop.index].update(
            waiting=waiting,
            early=early,
            turn=self.add("fields") if route.in_turn else NOWHERE,
            first_link=first_link,
            end_link=len(self.rows["links"]),
        )

    def add_gate(self, site: Site) -> None:
        links = [self.rows["links"][link] for link in self.blockable[site.index]]
        role = HELD if site.station.blocking == "communication" else BLOCKED
        members = [
            {"role": role, "stop": link["origin"], "link": index}
            for index, link in zip(self.blockable[site.index], links, strict=True)
        ]
        senders = [self.sites[n] for n in {self.network.stops[link["origin"]].station for link in links}]
        slots = sum(min(sender.servers, sender.most_present) for sender in senders) if len(links) > 1 else 0
        self.rows["stations"][site.index]["gate"], counts = self.add_line(members, int(slots))
        for link, count in zip(links, counts, strict=True):
            link["blocked"] = count

    def add_newcomers(self) -> None:
        """Round a loop, a customer's own move can unblock the server that it needs. These fields come last."""
        stops = self.network.stops
        if any(stops[target].station < stop.station for stop in self.network.used for target in stop.route.targets):
            blockable = {stop.station for stop in self.network.used if blocking_rules(self.network, stop)}
            for field in self.rows["fields"][:]:
                if field.get("role") in (WAITING, HELD) and stops[field["stop"]].station in blockable:
                    field["newcomers"] = self.add("fields", role=NEWCOMERS)


def _patience_rate(stop: Stop) -> float:
    return 1 / stop.patience.mean if stop.patience and stop.patience.mean else 0.0
