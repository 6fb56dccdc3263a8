import pytest

import mcqueue as mq
from mcqueue.model.measures import MEASURES, existing
from mcqueue.model.names import refuse_clashes
from mcqueue.model.run import Run
from mcqueue.store.variables import cell_variables
from mcqueue.tabular.output import measure_rows


def test_axes_may_be_named_like_measures_and_dimensions_that_the_model_lacks():
    def model(resource, availability, breakdowns):
        return mq.Station(
            "desk", arrivals=mq.Exponential(mean=4), service=mq.Deterministic(mean=resource * availability)
        )

    grid = {"resource": [1, 2], "availability": [0.9], "breakdowns": [0]}
    summary = mq.summarize(
        mq.sweep(model, grid, workers=1, progress=False, replications=16, customers=2000, warmup=100)
    )
    rows = measure_rows(summary, ["utilization"], ["mean"], "flag")
    assert rows.columns == [*grid, "station", "measure", "mean"]
    assert [row[-1] for row in rows.values] == pytest.approx([0.225, 0.45], rel=0.03)


def test_a_measure_exists_only_with_what_it_needs():
    plain = cell_variables(Run())
    for name in MEASURES.keys() - existing(MEASURES, ["wait_within"]).keys():
        variables = cell_variables(Run(), frozenset([MEASURES[name].needs]))
        assert name not in plain
        assert set(variables[variables[name].more["weight"]].dims) <= set(variables[name].dims)
        with pytest.raises(mq.InputError, match="rename the axis"):
            refuse_clashes([name.title()], variables)


def test_precision_needs_a_measure_that_exists():
    desk = mq.Station("desk", arrivals=mq.Exponential(mean=2), service=mq.Exponential(mean=1))
    with pytest.raises(mq.InputError, match="availability, which needs a model with uptime"):
        mq.simulate(desk, precision=0.1, precision_of="availability")
