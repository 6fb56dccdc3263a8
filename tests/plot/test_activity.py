import pytest

import mcqueue as mq
from mcqueue.plot.activity import activity_of
from mcqueue.reports.findings import findings
from mcqueue.reports.subject import Subject
from tests.plot import cubes


def two_machines(drill):
    saw = mq.Station("saw", arrivals="saturated", service=mq.Exponential(mean=1))
    return mq.Network([saw, mq.Station("drill", service=mq.Exponential(mean=drill), buffer=0)])


def test_the_shares_of_two_machines_are_those_of_their_birth_death_chain():
    # The drill is empty, busy, or busy with the saw blocked, in the ratio 1 : 2 : 4.
    ax = mq.plot.activity(mq.solve(two_machines(2)), model=two_machines(2))
    drawn = {bars.get_label(): [7 * bar.get_width() for bar in bars] for bars in ax.containers}
    assert list(drawn) == ["working", "blocked", "starved"]
    assert [*drawn["working"], *drawn["blocked"], *drawn["starved"]] == pytest.approx([3, 6, 4, 0, 0, 1], abs=1e-6)


@pytest.mark.parametrize(("drill", "verdict"), [(2, "The bottleneck is “drill”"), (1, "No one station is clearly")])
def test_the_report_names_a_bottleneck_only_where_one_stands_out(drill, verdict):
    cube = mq.simulate(two_machines(drill), customers=2000, warmup=100, replications=16)
    assert any(text.startswith(verdict) for text in findings(Subject(cube)))


def test_a_grid_must_be_narrowed_first():
    with pytest.raises(mq.InputError, match="one grid point"):
        activity_of(cubes.summary(), cubes.desks())
