import pytest

import mcqueue as mq
from tests.simulation.running import mm


@pytest.mark.parametrize("family", [mq.Gamma, mq.LogNormal, mq.Weibull])
def test_uptime_and_downtime_with_no_spread_are_plain_times(family):
    def waits(uptime, downtime):
        return mq.simulate(mm(0.5, uptime=uptime, downtime=downtime), customers=500, warmup=50).waiting_time

    assert waits(family(mean=20, cv=0), family(mean=2, cv=0)).equals(waits(20, 2))
