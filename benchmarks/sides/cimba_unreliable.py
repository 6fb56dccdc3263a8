"""cimba: a saturated line whose machines add their repairs to the service, so that each is a single hold."""

import cimba as cb
import numpy as np
from cimba import inputs
from sides.with_cimba import built


class UnreliableMachine(cb.Model):
    unit: cb.Input[float] = inputs.dist.exponential(mean=1)
    uptime: cb.Param[float]
    downtime: cb.Param[float]
    first: cb.Param[bool] = False
    last: cb.Param[bool] = False
    buffer: cb.Store[int]
    after: cb.Ref["UnreliableMachine"]
    served: cb.Output[float]

    @cb.process
    def work(self):
        self.served = 0.0
        up = self.unit.next() * self.uptime
        while True:
            if not self.first:
                self.buffer.get()
            time = self.unit.next()
            up -= time
            while up < 0:
                time += self.unit.next() * self.downtime
                up += self.unit.next() * self.uptime
            cb.hold(time)
            self.served += 1
            if not self.last:
                self.after.buffer.put(1)


class UnreliableLine(cb.Model):
    machines: list[UnreliableMachine]


def run(case, customers, seed):
    horizon, size, times = case.horizon(customers), case.stations, {"uptime": case.uptime, "downtime": case.downtime}
    parts = [
        built(UnreliableMachine, first=n == 0, last=n == size - 1, buffer=cb.Store(capacity=case.buffer), **times)
        for n in range(size)
    ]
    for n, machine in enumerate(parts):
        machine.after = parts[(n + 1) % size]
    experiment = cb.Experiment(
        built(UnreliableLine, machines=parts), replications=1, window=cb.Window(duration=horizon), seed=seed
    )
    results = experiment.run(workers=1, on_failure="raise")
    served = [np.sum(results[part].served.values) for part in parts]
    return sum(served), served[0] / horizon
