import numpy as np
import pytest
from scipy import integrate, linalg

import mcqueue as mq
from mcqueue.analysis.summary import summary_of
from tests.simulation.running import assert_near, mm

UNTIL_EIGHT = mq.Steps(values=[3, 0], at=[0, 8])


@pytest.mark.parametrize("discipline", ["fcfs", "lcfs"])
def test_whether_callers_had_to_wait_is_known_though_some_are_never_served(discipline):
    """Poisson arrivals find all three servers busy for the share of the day that they are, by M/M/3's chain."""
    rates = np.diag(np.full(59, 3.0), 1) + np.diag(np.minimum(np.arange(1, 60), 3), -1)
    generator = rates - np.diag(rates.sum(axis=1))
    all_busy = integrate.quad(lambda t: linalg.expm(generator * t)[0, 3:].sum(), 0, 8)[0] / 8
    model = mm(UNTIL_EIGHT, servers=UNTIL_EIGHT, discipline=discipline)
    found = summary_of(mq.simulate(model, horizon=8, replications=4000))
    assert_near(found.wait_probability, all_busy, widest=0.04)
    assert found.blocked_time.sel(stat="mean") == 0
    assert found.waiting_time.sel(stat="mean").isnull()
    assert "never left" in found.note.item()
