import numpy as np
import pytest

import mcqueue as mq


def desk(agents=1):
    return mq.Station("desk", arrivals=mq.Poisson(rate=4), service=mq.Exponential(mean=1), servers=agents)


def test_a_rota_stacks_its_shifts_up_to_the_staff():
    shifts = {"name": ["early", "late"], "start": [0, 2], "end": [4, 6]}
    plans = mq.staff(desk(), period=2, by="period", shifts=shifts, horizon=6, wait_within=0.2)
    early, late, load = (patch.get_data().values for patch in mq.plot.rota(plans).patches)
    assert early.tolist() == (int(plans.people[0, 0]) * np.array([1, 1, 0])).tolist()
    assert late.tolist() == plans.servers[0].values.tolist()
    assert load == pytest.approx(4)
    with pytest.raises(mq.InputError, match="given shifts"):
        mq.plot.rota(plans.drop_vars("people"))


def test_a_choice_has_the_chosen_point_on_top():
    result = mq.optimize(desk, {"agents": range(5, 9)}, minimize="agents + 5 * queue_length")
    ax = mq.plot.choice(result)
    assert [line.get_xdata()[0] for line in ax.lines] == result.objective.values.tolist()
    assert ax.get_yticklabels()[0].get_text() == "agents = 7"
    assert ax.yaxis_inverted()
