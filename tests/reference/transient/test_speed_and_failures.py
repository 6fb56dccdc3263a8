"""Speed, balking, failures and composite laws through time."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import mcqueue as mq
from tests.reference.by_hand import ByHand
from tests.reference.transient.truth import curve, desk


def test_a_change_of_speed_applies_to_work_under_way_and_to_waits():
    def generator(speed):
        rates = np.diag(np.full(59, 2.0), 1) + np.diag(speed * np.minimum(np.arange(1, 60), 3), -1)
        return rates - np.diag(rates.sum(axis=1))

    result = mq.transient(desk(2, servers=3, speed=mq.Steps(values=[1, 0.4], every=3)), times=[2.5, 6], wait_within=1)
    early, late = expm(2.5 * generator(1))[0], expm(3 * generator(1))[0] @ expm(3 * generator(0.4))
    assert curve(result) == pytest.approx([early @ np.arange(60), late @ np.arange(60)], abs=1e-6)
    # Within the threshold the busy servers finish a Poisson number of services, half the time at each speed.
    mean = 3 * (0.5 + 0.5 * 0.4)
    too_few = np.cumsum([math.exp(-mean) * mean**k / math.factorial(k) for k in range(57)])
    assert curve(result, "service_level")[0] == pytest.approx(1 - early[3:] @ too_few, abs=1e-7)


@pytest.mark.parametrize("keys", [{"balking": [0, 0, 0.3, 0.6], "speed": 0.8}, {"speed": [0.5, 1, 2]}])
def test_balking_and_speed_settle_to_their_steady_state(keys):
    model = desk(1.5, servers=2, **keys)
    late, steady = mq.transient(model, times=[300], wait_within=1), mq.solve(model, wait_within=1)
    assert curve(late) == pytest.approx(steady.number_present.item())
    assert curve(late, "service_level") == pytest.approx(
        float(steady.get("service_level", np.array([math.nan]))[0]), nan_ok=True
    )


def test_a_machine_that_fails():
    def moves(n, up):
        return [(0.5 * (n < 40), (n + 1, up)), (up and n > 0, (n - 1, up)), (1 / 8 if up else 1 / 2, (n, not up))]

    model = desk(0.5, uptime=mq.Exponential(mean=8), downtime=mq.Exponential(mean=2), fails="always")
    result, truth = mq.transient(model, times=[4]), ByHand((0, True), moves)
    assert curve(result) == pytest.approx(truth.mean(lambda n, up: n, time=4), abs=1e-7)
    assert curve(result, "queue_length") == pytest.approx(truth.mean(lambda n, up: max(n - up, 0), time=4), abs=1e-7)


@pytest.mark.parametrize(
    ("service", "stay", "tolerance"),
    [
        (mq.Empirical(values=[1, 5], weights=[3, 1]), 0.75 + 0.25 * 2, 1e-8),
        (mq.Mixture(laws=[0, 0.7, mq.Exponential(mean=1)]), (0.7 + 1 - math.exp(-2)) / 3, 1e-8),
        (0.5 + mq.Exponential(mean=1), 1.5 - math.exp(-1.5), 1e-8),
        (mq.Exponential(mean=1) + mq.Exponential(mean=2), 3 - 4 * math.exp(-1) + math.exp(-2), 1e-4),
    ],
)
def test_infinite_servers_hold_the_rate_times_the_mean_stay_so_far(service, stay, tolerance):
    assert curve(mq.transient(desk(3, service=service, servers=math.inf), times=[2])) == pytest.approx(
        3 * stay, tolerance
    )


@pytest.mark.parametrize("method", ["discrete-time", "closure"])
def test_approximations_decline_what_they_cannot_follow(method):
    with pytest.raises(mq.InputError, match="does not handle balking"):
        mq.transient(desk(1, balking=[0, 0.5]), times=[1], method=method)
