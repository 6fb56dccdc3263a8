import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import mcqueue as mq
from mcqueue.fitting.laws import ranked_fits
from mcqueue.fitting.writing import fit_log
from mcqueue.model.experiment import as_network
from mcqueue.model.flows import overloads

pytestmark = pytest.mark.filterwarnings("error::mcqueue.ResultWarning")

SIZE = 3000
MONDAY = pd.Timestamp("2024-03-04")


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def fitted(save):
    def stations(columns, **options):
        text = fit_log(save(pd.DataFrame(columns).to_csv(index=False)), **options)
        network = mq.load(save(text, "model.toml")).model()
        as_network(network).check_complete()
        assert not overloads(as_network(network))
        return network.stations

    return stations


def stream(random):
    return random.exponential(2, SIZE).cumsum()


@pytest.mark.parametrize(
    ("truth", "family"),
    [
        (stats.expon(scale=3), mq.Exponential),
        (stats.gamma(3), mq.Gamma),
        (stats.lognorm(0.8), mq.LogNormal),
        (stats.weibull_min(3), mq.Weibull),
        (stats.uniform(1, 2), mq.Uniform),
        (stats.pareto(4), mq.Pareto),
        (stats.uniform(2, 1e-13), mq.Deterministic),
    ],
)
def test_the_true_law_is_found(fitted, random, truth, family):
    times = truth.rvs(SIZE, random_state=random)
    (station,) = fitted({"arrival": stream(random), "service": times})
    assert type(station.service) is family
    assert station.service.mean == pytest.approx(times.mean(), rel=1e-3)
    assert station.service._squared_cv**0.5 == pytest.approx(truth.std() / truth.mean(), rel=0.15)
    assert station.arrivals.rate == pytest.approx(0.5, rel=0.06)


def test_the_distance_is_kolmogorov_and_smirnovs(random):
    times = random.gamma(2, 1, 500)
    (fit,) = (fit for fit in ranked_fits(times) if isinstance(fit.law, mq.Exponential))
    assert fit.distance == pytest.approx(stats.kstest(times, stats.expon(scale=fit.law.mean).cdf)[0], abs=1e-4)


def test_times_rounded_to_whole_minutes_still_fit(fitted, random):
    (station,) = fitted({"arrival": stream(random), "service": random.exponential(4, SIZE).round()})
    assert isinstance(station.service, mq.Exponential)


def test_where_nothing_fits_the_data_are_used(fitted, random):
    times = random.gamma(30, 1, SIZE) * random.choice([1, 4], SIZE)
    with pytest.warns(mq.ResultWarning, match="no law fits the times of 'service'"):
        (station,) = fitted({"arrival": stream(random), "service": times})
    assert [station.service._moment(k) for k in (1, 2)] == pytest.approx([times.mean(), (times**2).mean()], 1e-3)


def test_autocorrelation_is_found_in_the_order_of_arrival(fitted, random):
    times = np.exp(signal.lfilter([0.3], [1, -0.6], random.normal(size=SIZE)))
    log = pd.DataFrame({"arrival": stream(random), "service": times}).sample(frac=1, random_state=1)
    with pytest.warns(mq.ResultWarning, match=r"autocorrelated \(\+0\.[56]"):
        fitted(log)


def day_log(random, per_hour, days):
    hours = np.repeat(np.arange(24 * days), random.poisson(np.tile(per_hour, days)))
    hours = np.sort(hours + random.random(len(hours)))
    stamps = MONDAY + pd.to_timedelta(hours, "h").round("s")
    return pd.DataFrame({"Timestamp": stamps, "Duration (s)": random.exponential(120, len(hours))})


def test_the_rate_by_time_of_day_allows_for_part_days(fitted, random):
    per_hour = np.repeat([0, 300, 600, 0], [8, 4, 5, 7])
    log = day_log(random, per_hour, 3)
    log = log[log.Timestamp.between("2024-03-04 13:30", "2024-03-06 10:15")]
    (station,) = fitted(log, time_unit="minutes")
    np.testing.assert_allclose(station.arrivals.rate(np.arange(48) * 60), np.tile(per_hour, 2) / 60, rtol=0.15)
    assert (station.name, station.service.mean) == ("Duration", pytest.approx(2, rel=0.05))


def test_unlike_days_are_warned_of(fitted, random):
    log = day_log(random, np.full(24, 40), 4)
    with pytest.warns(mq.ResultWarning, match="differ between days"):
        fitted(log[(log.Timestamp.dt.day != 5) | (log.index % 4 == 0)], time_unit="minutes")


def test_a_drifting_rate_without_a_clock_is_warned_of(fitted, random):
    with pytest.warns(mq.ResultWarning) as caught:
        fitted({"arrival": stream(random) ** 2, "service": random.exponential(1, SIZE)})
    assert "rate changes over the log" in str(caught[0].message)


def test_starts_and_ends_give_services_and_servers(fitted):
    log = {"start": ["23:50:00", "23:52:00", "23:55:00"], "end": ["23:55:00", "23:57:00", "00:00:00"]}
    with pytest.warns(mq.ResultWarning):
        (station,) = fitted(log, time_unit="minutes")
    assert (station.service, station.servers) == (mq.Deterministic(mean=5), 2)


def test_other_columns_become_a_line_and_their_names_stay_text(fitted, random):
    names = ['a "b" \\ #c', "=1+1\n[run]"]
    log = {"Job ID": range(SIZE), "arrival": stream(random)} | {n: random.exponential(1, SIZE) for n in names}
    with pytest.warns(mq.ResultWarning, match="for service times"):
        assert [station.name for station in fitted(log)] == [names[0], "=1+1 [run]"]
    assert [station.name for station in fitted(log, service=names[0])] == names[:1]


def test_empty_cells_are_named(fitted, random):
    times = random.exponential(1, SIZE)
    times[[5, 9]] = np.nan
    with pytest.warns(mq.ResultWarning, match="empty in 2 rows, first in row 7"):
        fitted({"arrival": stream(random), "service": times})


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ({"arrival": [1, 2]}, "no column holds service times"),
        ({"service": [1]}, "at least 2 times"),
        ({"service": [0, 0]}, "not all 0"),
        ({"service": [1, -1]}, "row 3.*negative"),
        ({"start": [2, 3], "end": [3, 1]}, "row 3.*ends before it starts"),
    ],
)
def test_a_useless_log_is_refused(fitted, log, message):
    with pytest.raises(mq.InputError, match=message):
        fitted(log)
