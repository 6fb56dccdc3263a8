"""Random models that have exact answers, by family, for honesty.py.

Each function takes a generator and whether the model is to be hard: near its capacity, large, or driven by rare
events. It gives a network, and the run's settings where the defaults will not do.
"""

import math

import numpy as np

import mcqueue as mq


def exponential(mean):
    return mq.Exponential(mean=mean)


def pick(rng, *options):
    return options[rng.integers(len(options))]


def load(rng, hard):
    return rng.uniform(0.9, 0.985) if hard else rng.uniform(0.2, 0.88)


def phased(rng, mean):
    """Laws that the Markov chain can take."""
    return pick(rng, exponential(mean), mq.Erlang(mean=mean, phases=2), mq.HyperExponential(mean=mean, cv=1.5))


def any_law(rng, mean):
    shape = pick(rng, mq.Gamma, mq.LogNormal, mq.Weibull)
    plain = pick(rng, mq.Deterministic(mean=mean), mq.Uniform(low=0, high=2 * mean), phased(rng, mean))
    return pick(rng, plain, shape(mean=mean, cv=rng.uniform(0.3, 1.6)))


def desk(rate, service, **keys):
    return mq.Network([mq.Station("desk", arrivals=mq.Poisson(rate=rate), service=service, **keys)])


def open_network(rng, hard):
    kind, rho = rng.integers(4), load(rng, hard)
    if kind == 0:
        return desk(rho, any_law(rng, 1)), {}
    if kind == 1:
        servers = pick(rng, 30, 100, 300) if hard else pick(rng, 1, 2, 5, 20)
        arrivals = pick(rng, mq.Poisson(rate=rho * servers), phased(rng, 1 / (rho * servers)))
        return mq.Network([mq.Station("desk", arrivals=arrivals, service=exponential(1), servers=servers)]), {}
    size, back = rng.integers(2, 5), rng.uniform(0, 0.4) * (kind == 3)
    loads = rng.permutation([rho, *rng.uniform(0.2, rho, size - 1)])
    stations = []
    for n, own in enumerate(loads):
        servers = pick(rng, 1, 1, 3)
        keys = {"service": exponential(own * servers * (1 - back)), "servers": servers}
        if kind == 3 and servers == 1 and rng.random() < 0.4:
            keys = {"service": any_law(rng, own * (1 - back)), "discipline": "ps"}
        onward = f"s{n + 1}" if n + 1 < size else {"s0": back}
        stations.append(mq.Station(f"s{n}", arrivals=None if n else mq.Poisson(rate=1), next=onward, **keys))
    return mq.Network(stations), {}


def closed(rng, hard):
    size = rng.integers(2, 5)
    population = rng.integers(40, 301) if hard else rng.integers(1, 16)
    spread = pick(rng, 0, 0.01, 0.05) if hard else 0.6
    stations = []
    for n in range(size):
        mean = 1 + rng.uniform(-spread, spread)
        others = [{"service": any_law(rng, mean), "discipline": "ps"}, {"service": exponential(2 * mean), "servers": 2}]
        others += [{"service": any_law(rng, 5 * mean), "servers": math.inf}] * (n > 0)
        keys = pick(rng, *others) if rng.random() < (0.1 if hard else 0.4) else {"service": exponential(mean)}
        stations.append(mq.Station(f"s{n}", initial=0 if n else population, **keys))
    return mq.Network(stations), {}


def mixed(rng, hard):
    web = mq.CustomerClass(arrivals=mq.Poisson(rate=min(load(rng, hard), 0.975)))
    job = mq.CustomerClass(initial=rng.integers(1, 7), next="io")
    keys = pick(rng, {"service": exponential(1)}, {"service": any_law(rng, 1), "discipline": "ps"})
    cpu = mq.Station("cpu", classes={"web": web, "job": job}, **keys)
    io = mq.Station("io", service=exponential(rng.uniform(1, 8)), classes={"job": mq.CustomerClass(next="cpu")})
    return mq.Network([cpu, io]), {}


def blocking(rng, hard):
    is_open = rng.random() < 0.6
    size = 2 if hard and not is_open else rng.integers(2, 4)
    rule, spread = pick(rng, "manufacturing", "communication"), 0.02 if hard else 0.3
    laws = [phased(rng, 1 + rng.uniform(-spread, spread)) for _ in range(size)]
    buffers = rng.integers(40, 200, size) if hard and not is_open else rng.integers(0, 5, size)
    rest = [mq.Station(f"s{n}", service=laws[n], buffer=buffers[n], blocking=rule) for n in range(1, size)]
    line = mq.Network([mq.Station("s0", arrivals="saturated", service=laws[0]), *rest])
    if not is_open:
        return line, {}
    rate = load(rng, hard) * mq.solve(line)["system_throughput"].item()
    return mq.Network([mq.Station("s0", arrivals=mq.Poisson(rate=rate), service=laws[0]), *rest]), {}


def losses(rng, hard):
    kind, servers = rng.integers(3), pick(rng, 1, 2, 5, 20)
    if kind == 0:  # a queue behind a gate
        offered = rng.uniform(0.5, 3)
        gate = mq.Station("gate", arrivals=mq.Poisson(rate=offered), service=exponential(1), buffer=0)
        return mq.Network([gate, mq.Station("office", service=exponential(load(rng, hard) * (1 + 1 / offered)))]), {}
    if hard:
        return desk(rng.uniform(0.9, 1.03) * servers, exponential(1), servers=servers, buffer=rng.integers(50, 250)), {}
    if kind == 1:
        return desk(rng.uniform(0.5, 1.5) * servers, any_law(rng, 1), servers=servers, buffer=0), {}
    return desk(rng.uniform(0.5, 1.4) * servers, exponential(1), servers=servers, buffer=rng.integers(1, 10)), {}


def abandonment(rng, hard):
    servers = pick(rng, 1, 20, 200) if hard else pick(rng, 1, 3, 10, 40)
    rho = rng.uniform(0.95, 1.2) if hard else rng.uniform(0.6, 1.3)
    patience = 10 ** rng.uniform(2.5, 3.7) / servers if hard else rng.uniform(0.2, 5)
    return desk(rho * servers, exponential(1), servers=servers, patience=exponential(patience)), {}


def priorities(rng, hard):
    shares = rng.dirichlet([3] * rng.integers(2, 4)) * load(rng, hard)
    classes = {}
    for rank, share in enumerate(shares):
        mean = rng.uniform(0.5, 2)
        arrivals = mq.Poisson(rate=share / mean)
        classes[f"c{rank}"] = mq.CustomerClass(arrivals=arrivals, service=any_law(rng, mean), priority=rank)
    return mq.Network([mq.Station("desk", discipline=pick(rng, "priority", "priority-pr"), classes=classes)]), {}


def schedules(rng, hard):
    """A day from empty, judged at six instants."""
    size = pick(rng, 30, 60) if hard else pick(rng, 2, 5, 12)
    demand = size * rng.uniform(0.4, 1, 4)
    staff = np.maximum(np.round(demand / (rng.uniform(0.85, 1.15, 4) if hard else rng.uniform(0.5, 0.9, 4))), 1)
    keys = {"servers": mq.Steps(values=staff, every=6), "patience": pick(rng, None, exponential(2))}
    return desk(mq.Steps(values=demand, every=6), exponential(1), **keys), {"times": [3, 7, 11, 15, 19, 23]}


def breakdowns(rng, hard):
    """The hard ones are rare and long."""
    up = 10 ** (rng.uniform(2.5, 4.5) if hard else rng.uniform(0.7, 2))
    down = up * rng.uniform(0.01, 0.1 if hard else 0.25)
    keys = {"uptime": exponential(up), "downtime": phased(rng, down)}
    if not hard and rng.random() < 0.4:
        first = mq.Station("a", arrivals="saturated", service=exponential(1), **keys)
        return mq.Network([first, mq.Station("b", service=exponential(1), buffer=rng.integers(0, 8), **keys)]), {}
    return desk(rng.uniform(0.2, 0.8) * up / (up + down), phased(rng, 1), **keys), {}


def setups(rng, hard):
    setup = any_law(rng, rng.uniform(0.2, 30 if hard else 3))
    return desk(load(rng, hard), any_law(rng, 1), setup=setup, setup_when="idle"), {}


def batches(rng, hard):
    size, rho = rng.integers(2, 7), load(rng, hard)
    if rng.random() < 0.3:
        return desk(rho * size, exponential(1), service_batch=size), {}
    return desk(rho / size, any_law(rng, 1), arrival_batch=pick(rng, size, mq.Geometric(mean=size))), {}


def fork_join(rng, hard):
    rate, fork = load(rng, hard), mq.Fork(to=["left", "right"], join="merge")
    branches = [mq.Station(name, service=exponential(1), next="merge") for name in ("left", "right")]
    split = mq.Station("split", arrivals=mq.Poisson(rate=rate), service=0, next=fork)
    return mq.Network([split, *branches, mq.Station("merge", service=0)]), {}


def composite_laws(rng, hard):
    """The hard ones have a rare long branch."""
    weight = 10 ** (rng.uniform(-5.5, -3) if hard else rng.uniform(-2, -0.5))
    long = exponential(rng.uniform(0.5, 2) / math.sqrt(weight))
    law = mq.Mixture(laws=[any_law(rng, 1), long], weights=[1 - weight, weight])
    if not hard:
        law = pick(rng, law, 0.5 + any_law(rng, 1), exponential(1) + phased(rng, 2), mq.Normal(mean=1, sd=0.25))
    return desk(load(rng, hard=False) / law.mean, law), {}


def disciplines(rng, hard):
    service = pick(rng, exponential(1), mq.Gamma(mean=1, cv=rng.uniform(0.3, 1.6)), mq.Uniform(low=0, high=2))
    return desk(load(rng, hard), service, discipline=pick(rng, "random", "sjf", "srpt", "lcfs", "lcfs-pr", "ps")), {}


FAMILIES = {
    "open": open_network,
    "closed": closed,
    "mixed": mixed,
    "blocking": blocking,
    "losses": losses,
    "abandonment": abandonment,
    "priorities": priorities,
    "schedules": schedules,
    "breakdowns": breakdowns,
    "set-ups": setups,
    "batches": batches,
    "fork-join": fork_join,
    "composite laws": composite_laws,
    "disciplines": disciplines,
}
