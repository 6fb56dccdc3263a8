"""cimba: the agents are a resource, and callers are compiled processes that are used again and again."""

import cimba as cb
import numpy as np
from cases import SIGMA
from cimba import inputs
from sides.with_cimba import built

IMPATIENT = 7  # the timer's signal


class Centre(cb.Model):
    rates: cb.Array[float]
    rota: cb.Array[int]
    period: cb.Param[float]
    capacity: cb.Param[float]
    patience: cb.Param[float]
    preempts: cb.Param[bool]
    gap: cb.Input[float] = inputs.dist.exponential(mean=1)
    unit_patience: cb.Input[float] = inputs.dist.exponential(mean=1)
    service: cb.Input[float]
    agents: cb.Resource
    ringing: cb.Container
    came: cb.Output[float]
    admitted: cb.Output[float]
    left: cb.Output[float]
    waited: cb.Output[float]

    @cb.on_start
    def reset(self):
        self.came = self.admitted = self.left = self.waited = 0.0

    @cb.process
    def arrivals(self):
        for number in range(len(self.rates)):
            if self.preempts:
                self.agents.set_capacity(self.rota[number], mode="preempt")
            else:
                self.agents.set_capacity(self.rota[number], mode="finish")
            end = (number + 1) * self.period
            gap = self.gap.next() / self.rates[number]
            while cb.now() + gap < end:
                cb.hold(gap)
                self.came += 1
                if self.admitted - self.left < self.capacity:
                    self.admitted += 1
                    self.ringing.put(1)
                gap = self.gap.next() / self.rates[number]
            cb.hold(end - cb.now())

    @cb.process(copies=200)
    def caller(self):
        while True:
            self.ringing.get(1)
            work, priority = self.service.next(), 0
            while work > 0:
                since, may_give_up = cb.now(), self.patience > 0 and self.agents.available() <= 0
                if may_give_up:
                    cb.this_process().timer_set(self.patience * self.unit_patience.next(), IMPATIENT)
                signal = self.agents.acquire(1, priority)
                self.waited += cb.now() - since
                if signal != 0:
                    break
                if may_give_up:
                    cb.this_process().timers_clear()
                since = cb.now()
                if cb.hold(work) == 0:
                    self.agents.release(1)
                    break
                work, priority = work - (cb.now() - since), 1
            self.left += 1


def run(case, customers, seed):
    count, period = case.runs(customers)
    lognormal = inputs.dist.lognormal(mean=-(SIGMA**2) / 2, sigma=SIGMA)
    model = built(
        Centre,
        rates=cb.Array([float(rate) for rate in case.rates]),
        rota=cb.Array(list(case.servers)),
        period=float(period),
        capacity=float(min(case.servers[0] + case.buffer, 1e9)),
        patience=float(case.patience),
        preempts=case.shift_end == "preempt",
        service=lognormal if case.is_day else inputs.dist.exponential(mean=1),
    )
    window = cb.Window(duration=period * len(case.rates))
    found = cb.Experiment(model, replications=count, window=window, seed=seed).run(workers=1, on_failure="raise")[model]
    return np.sum(found.came.values), np.sum(found.waited.values) / np.sum(found.admitted.values)
