"""What cannot happen at a station. A run that never sees it has measured an exact zero, not something rare."""

import math
from enum import IntFlag

import numpy as np

from mcqueue.model.features import SCHEDULES, TEXTBOOK, TEXTBOOK_DISCIPLINES, Handler
from mcqueue.model.resolved import ResolvedNetwork

_KNOWN = Handler("the list of what cannot happen", TEXTBOOK, TEXTBOOK_DISCIPLINES, SCHEDULES, "patience")


class Event(IntFlag):
    WAITING = 1
    BLOCKING = 2
    LOSS = 4
    ABANDONMENT = 8


def ruled_out(network: ResolvedNetwork) -> np.ndarray:
    """For each station, the events that are certain not to happen there."""
    found = np.zeros(len(network.stations), np.uint8)
    if _KNOWN.declines(network):
        return found
    is_open = any(stop.is_entry for stop in network.stops)
    population = math.inf if is_open else sum(stop.initial for stop in network.stops)
    for n, station in enumerate(network.stations):
        stops = network.stops_at(n)
        blocks = any(network.stations[network.stops[t].station].blocks for stop in stops for t in stop.route.targets)
        queues = station.buffer > 0 and station.most_servers < population and not all(x.saturated for x in stops)
        waits = queues or station.scheduled
        possible = {
            Event.WAITING: waits,
            Event.BLOCKING: blocks,
            Event.LOSS: any(map(network.can_lose, stops)),
            Event.ABANDONMENT: waits and any(stop.patience for stop in stops),
        }
        found[n] = sum(event for event in Event if not possible[event])
    return found
