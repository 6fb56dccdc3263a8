import html
import math

import pytest

import mcqueue as mq
from tests.plot import cubes


def test_cells_are_rounded_intervals_beside_exact_values_and_flags():
    summary = cubes.summary().sel(places=math.inf, order="fcfs").copy(deep=True)
    summary.system_time.loc[0.6, ["mean", "lower", "upper"]] = [2.4567, 2.3333, 2.5801]
    table = mq.table(summary, "system_time")
    assert table.loc[0.6].to_dict() == {"system_time": "2.46 ± 0.12", "system_time, exact": "2.50", "flag": ""}
    assert table.loc[1.2, "flag"] == "no steady state"


def test_the_whole_system_and_its_stations_share_a_table():
    table = mq.table(mq.solve(cubes.awkward()).sel(customer_class="all"), "system_throughput", "utilization")
    assert table.index.tolist() == ["", *cubes.NAMES]
    assert table["system_throughput"].tolist() == ["0.6", *[""] * 5]
    assert table["utilization"].tolist() == ["", *["0.3"] * 5]


def test_an_unknown_measure_is_refused():
    with pytest.raises(mq.InputError, match="did you mean 'waiting_time'"):
        mq.table(cubes.summary(), "waiting")


def test_a_network_shows_in_a_notebook_with_its_names_as_text():
    shown = cubes.awkward()._repr_html_()
    assert all(f"<td>{html.escape(name)}</td>" in shown for name in cubes.NAMES)
    assert "<b>" not in shown
    assert "Exponential(mean=0.5)" in shown


def test_a_long_sample_is_cut_short_in_a_notebook():
    network = mq.Network([mq.Station("desk", service=mq.Empirical(values=range(10_000)))])
    assert len(network._repr_html_()) < 500
