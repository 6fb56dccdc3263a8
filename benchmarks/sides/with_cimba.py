"""cimba: compiled processes for the source and each server, with counted containers as queues."""

import cimba as cb
import cimba.compiler.classes
import numpy as np
from cases import CV, DAY, PERIOD, SIGMA
from cimba import inputs


class Queue(cb.Model):
    waiting: cb.Container
    served: cb.Output[float]
    mean_length: cb.Output[float]

    @cb.on_start
    def reset(self):
        self.served = 0.0

    @cb.on_end
    def measure(self):
        self.mean_length = self.waiting.mean_level()


class Server(cb.Model):
    service: cb.Input[float]
    feedback: cb.Param[float] = 0.0
    leaves: cb.Param[bool] = False
    own: cb.Ref[Queue]
    onward: cb.Ref[Queue]
    back: cb.Ref[Queue]

    @cb.process
    def serve(self):
        while True:
            self.own.waiting.get(1)
            cb.hold(self.service.next())
            self.own.served += 1
            if self.feedback > 0 and cb.random.bernoulli(self.feedback):
                self.back.waiting.put(1)
            elif not self.leaves:
                self.onward.waiting.put(1)


class Network(cb.Model):
    queues: list[Queue]
    servers: list[Server]
    rates: cb.Array[float]
    period: cb.Param[float]
    gap: cb.Input[float] = inputs.dist.exponential(mean=1)

    @cb.process
    def arrivals(self):
        for number in range(len(self.rates)):
            end = (number + 1) * self.period
            gap = self.gap.next() / self.rates[number]
            while cb.now() + gap < end:
                cb.hold(gap)
                self.queues[0].waiting.put(1)
                gap = self.gap.next() / self.rates[number]
            cb.hold(end - cb.now())


class Machine(cb.Model):
    service: cb.Input[float] = inputs.dist.exponential(mean=1)
    first: cb.Param[bool] = False
    last: cb.Param[bool] = False
    buffer: cb.Store[int]
    after: cb.Ref["Machine"]
    served: cb.Output[float]

    @cb.process
    def work(self):
        self.served = 0.0
        while True:
            if not self.first:
                self.buffer.get()
            cb.hold(self.service.next())
            self.served += 1
            if not self.last:
                self.after.buffer.put(1)


class Line(cb.Model):
    machines: list[Machine]


def built(kind, **fields):
    model = kind()
    for name, value in fields.items():
        setattr(model, name, value)
    return model


def run(case, customers, seed):
    horizon, size = case.horizon(customers), case.stations
    days = max(1, round(customers / PERIOD / sum(case.rate))) if case.is_day else 1
    if case.rate is None and not case.population:
        parts = [
            built(Machine, first=n == 0, last=n == size - 1, buffer=cb.Store(capacity=case.buffer)) for n in range(size)
        ]
        for n, machine in enumerate(parts):
            machine.after = parts[(n + 1) % size]
        model = built(Line, machines=parts)
    else:
        service = {
            "exponential": inputs.dist.exponential(mean=1),
            "lognormal": inputs.dist.lognormal(mean=-(SIGMA**2) / 2, sigma=SIGMA),
            "gamma": inputs.dist.gamma(shape=CV**-2, scale=CV**2),
        }[case.law]
        parts = [built(Queue, waiting=cb.Container(0 if n else case.population)) for n in range(size)]
        servers = [
            built(
                Server,
                service=service,
                feedback=case.feedback,
                leaves=n == size - 1 and not case.population,
                own=parts[n],
                onward=parts[(n + 1) % size],
                back=parts[max(n - 1, 0)],
            )
            for n in range(size)
            for _ in range(case.servers)
        ]
        rates = cb.Array([float(rate) for rate in np.ravel(case.rate or [])])
        model = built(Network, queues=parts, servers=servers, rates=rates, period=PERIOD if case.is_day else horizon)
    window = cb.Window(duration=DAY if case.is_day else horizon)
    results = cb.Experiment(model, replications=days, window=window, seed=seed).run(workers=1, on_failure="raise")
    served = [np.sum(results[part].served.values) for part in parts]
    if case.rate is None:
        return sum(served), served[0] / horizon
    return sum(served), np.sum(results[parts[0]].mean_length.values) * horizon / served[0]
