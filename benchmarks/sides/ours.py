"""mcqueue through its public interface, and its roof: the same kernels on bare uniforms."""

import dataclasses
from unittest import mock

from cases import DAY, PERIOD

import mcqueue as mq

_NO_TRANSFORM = 7  # a kind of law that no sampler knows, so that its uniforms stay as they are


def mcqueue(case, customers, seed):
    """With all default measures, and from an empty start like the other sides."""
    if case.is_day:
        length = {"horizon": DAY, "replications": max(1, round(customers / PERIOD / sum(case.rate)))}
    else:
        length = {"customers": customers // case.replications + 1, "replications": case.replications}
    cube = mq.simulate(case.network(), seed=seed, warmup=0, reference_budget=0, **length)
    answer = cube.system_throughput if case.rate is None else cube.waiting_time[:, 0]
    return cube.admitted.values.sum(), answer.values.mean()


def roof(case, customers, seed):
    from mcqueue.simulation.sampling import laws  # not above: `against.py` runs this file on other releases

    with mock.patch.dict(laws._FORMULAS, {mq.Exponential: _NO_TRANSFORM}):
        return mcqueue(dataclasses.replace(case, law="exponential"), customers, seed)[0], None
