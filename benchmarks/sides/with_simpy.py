"""SimPy: a process for each customer and a resource for each station; stores between machines that block."""

import random
import statistics

import simpy
from cases import CV, PERIOD, SIGMA

SERVICES = {
    "exponential": lambda: random.expovariate(1),
    "lognormal": lambda: random.lognormvariate(-(SIGMA**2) / 2, SIGMA),
    "gamma": lambda: random.gammavariate(CV**-2, CV**2),
}


def run(case, customers, seed):
    random.seed(seed)
    env, service, horizon = simpy.Environment(), SERVICES[case.law], case.horizon(customers)
    waits = [[] for _ in range(case.stations)]
    stations = [simpy.Resource(env, case.servers) for _ in waits]

    def customer():
        n = 0
        while n < case.stations:
            came = env.now
            with stations[n].request() as turn:
                yield turn
                waits[n].append(env.now - came)
                yield env.timeout(service())
            n = max(n - 1, 0) if case.feedback and random.random() < case.feedback else n + 1
            n = n % case.stations if case.population else n

    def source(rates, period):
        for number, rate in enumerate(rates, 1):
            while env.now + (gap := random.expovariate(rate)) < number * period:
                yield env.timeout(gap)
                env.process(customer())
            yield env.timeout(number * period - env.now)

    def machine(n, before, after):
        while True:
            came = (yield before.get()) if before else env.now
            waits[n].append(env.now - came)
            yield env.timeout(service())
            if after:
                yield after.put(env.now)

    if case.rate:
        env.process(source(case.rate, PERIOD) if case.is_day else source([case.rate], horizon))
    elif case.population:
        for _ in range(case.population):
            env.process(customer())
    else:
        buffers = [None, *(simpy.Store(env, case.buffer) for _ in range(case.stations - 1)), None]
        for n in range(case.stations):
            env.process(machine(n, buffers[n], buffers[n + 1]))
    env.run(until=horizon)
    return sum(map(len, waits)), statistics.fmean(waits[0]) if case.rate else len(waits[0]) / horizon
