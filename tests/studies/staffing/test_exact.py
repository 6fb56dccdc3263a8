import math
from pathlib import Path

import numpy as np
import pytest

import mcqueue as mq
from tests.reference.transient.truth import curve, desk, wave

RUSH = mq.Steps(values=[2, 9, 3], at=[0, 2.5, 5])


def levels(rate, keys, plan, times, wait_within):
    model = desk(rate, servers=mq.Steps(values=plan, every=2), **keys)
    admitted = curve(mq.transient(model, times=times, wait_within=wait_within), "service_level")
    return admitted * (1 - lost(model, times))


def lost(model, times):
    """The chance that the station is full."""
    if model.buffer == math.inf:
        return 0
    law = mq.transient(model, times=times).state_probability.squeeze("station").transpose("time", ...).values
    return (law * (np.arange(law.shape[1]) >= (model.servers(times) + model.buffer)[:, None])).sum(axis=1)


@pytest.mark.parametrize(
    ("rate", "keys", "wait_within"),
    [
        (wave(8, 8), {}, 0.1),
        (RUSH, {"shift_end": "finish"}, 0.3),
        (RUSH, {"patience": mq.Exponential(mean=0.5), "initial": 12}, 0),
        (wave(8, 8), {"buffer": 6}, 2.5),
    ],
)
def test_the_plan_holds_all_day_and_has_no_server_to_spare(rate, keys, wait_within):
    result = mq.staff(desk(rate, **keys), period=2, target=0.8, horizon=8, wait_within=wait_within)
    plan = result.servers.sel(plan="transient").values
    times = np.union1d(np.linspace(0, 8, 201), result.time)
    assert levels(rate, keys, plan, times, wait_within).min() >= 0.8
    for leaner in (plan - np.eye(4, dtype=int))[plan > 0]:
        assert not levels(rate, keys, leaner, result.time.values, wait_within).min() >= 0.8
    for name in result.plan.values:
        shown = result.sel(plan=name)
        achieved = levels(rate, keys, shown.servers.values, result.time.values, wait_within)
        assert shown.service_level.values == pytest.approx(achieved, abs=1e-8)
        assert shown.worst_service_level[1] == pytest.approx(achieved[(result.time >= 2) & (result.time < 4)].min())


def test_steady_demand_needs_what_erlangs_formula_says():
    def level(servers, load=10):
        busy = load**servers / math.factorial(servers) * servers / (servers - load)
        waits = busy / (busy + sum(load**n / math.factorial(n) for n in range(servers)))
        return 1 - waits * math.exp(-(servers - load) / 9)

    needed = next(servers for servers in range(11, 30) if level(servers) >= 0.8)
    result = mq.staff(desk(10), period=40, target=0.8, horizon=100, wait_within=1 / 9)
    assert result.period.values.tolist() == [0, 40, 80]
    assert (result.servers == needed).all()


def test_no_one_is_on_duty_while_no_one_comes():
    result = mq.staff(desk(mq.Steps(values=[0, 5, 0], every=2)), period=2, target=0.8, horizon=6, wait_within=0)
    assert (result.servers > 0).values.tolist() == [[False, True, False]] * 2
    assert result.worst_service_level.sel(period=0).isnull().all()


def test_the_call_centre_file_holds_a_plan_that_erlang_c_does_not_match():
    day = mq.load(Path(__file__).parents[3] / "workflows" / "call-centre-day.toml")
    result = mq.staff(day, period=30, target=0.8)
    assert result.servers.sel(plan="transient").values.tolist() == list(day.model().stations[0].servers.values)
    assert mq.transient(day, times=range(1441)).service_level.min() >= 0.8
    assert result.worst_service_level.sel(plan="erlang-c").min() < 0.7


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (desk(1), {"target": 80}, "such as 0.8"),
        (desk(1), {"period": 0}, "period must be positive"),
        (desk(1), {"period": 1e-6}, "periods, above the limit"),
        (desk(1), {"wait_within": None}, "wait_within"),
        (desk(1e9), {}, "state space"),
        (desk(lambda t: 2 - t), {}, "goes negative"),
        (desk(1), {"period": None}, "length of a staffing period"),
        (desk(1), {"by": "week"}, "instant, period, day"),
        (desk(1), {"station": "dusk"}, "did you mean 'desk'"),
        ([desk(1), mq.Station("next", service=mq.Exponential(mean=1))], {}, "single station"),
    ],
)
def test_what_cannot_be_staffed_is_refused_with_the_reason(model, changes, message):
    with pytest.raises(mq.InputError, match=message):
        mq.staff(model, **{"period": 2, "target": 0.8, "horizon": 4, "wait_within": 0.1, **changes})
