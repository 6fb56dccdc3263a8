import pytest

import mcqueue as mq
from mcqueue.language.expressions import Scope

pytestmark = pytest.mark.filterwarnings("error::mcqueue.ResultWarning")


@pytest.fixture
def build(save):
    def built(name, content, keywords=""):
        return Scope(folder=save(content).parent).read(f"{name}(file='table.csv', {keywords})").value({})

    return built


@pytest.mark.parametrize(
    ("content", "keywords"),
    [
        ("time\n1.5\n2\n", ""),
        ("1.5\n2\n", ""),
        ("time\n1,5\n2\n", ""),
        ("1,5\n2\n", "decimal=','"),
        ("time,\n1.5,\n2,\n", ""),
        ("Report\nwho,time\nfirst,1.5\nsecond,2", ""),
        ("Report\ntime\n1.5\n2", "column='Time'"),
        ("id;time (s)\n1;90\n2;120", "column='time', time_unit='minutes'"),
        ("time\n0:01:30\n0:02:00", "time_unit='minutes'"),
    ],
)
def test_samples(build, content, keywords):
    assert build("empirical", content, keywords) == mq.Empirical(values=[1.5, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,time\n1,2", "say which column"),
        ("1,5\n2,5", "needs a header"),
        ("time\nNaN\n1\n2", "row 2, column 'time': the value is missing"),
        ("#DIV/0!\n1\n2", "row 1: '#DIV/0!' is not a number"),
        ("1\nlost\n2", "row 2: 'lost' is not a number"),
    ],
)
def test_a_sample_loses_no_value_silently(build, content, message):
    with pytest.raises(mq.InputError, match=message):
        build("empirical", content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time\n1\n\n2\n3", "row 3 has no value"),
        ("time\n\n1\n2", "table.csv: row 2 has no value"),
        ("time\nlost\n2", "taken for the header"),
    ],
)
def test_a_doubt_in_a_single_column_is_warned_of(build, content, message):
    with pytest.warns(mq.ResultWarning, match=message):
        build("empirical", content)


@pytest.mark.parametrize(
    ("content", "keywords", "values", "at"),
    [
        ("staff\n2\n5", "every=30", [2, 5], [0, 30]),
        ("from,staff\n0,2\n45,5", "at='from'", [2, 5], [0, 45]),
        ("from,staff\n0,2\n45,5", "at='from', repeat=true", [2, 5], [0, 45, 90]),
        ("from,staff\n0,2\n45,5\n60,", "at='from', repeat=true", [2, 5], [0, 45, 60]),
        ("from,staff\n8:00,2\n12:30,5", "at='from', time_unit='h'", [0, 2, 5], [0, 8, 12.5]),
        ("from,staff\n8:00,2\n12:30,0", "at='from', time_unit='h', repeat=true", [0, 2, 0], [0, 8, 12.5, 24]),
        ("date,staff\n2024-03-01,2\n2024-03-02,5", "at='date', time_unit='h'", [2, 5], [0, 24]),
    ],
)
def test_steps(build, content, keywords, values, at):
    assert build("steps", content, keywords) == mq.Steps(values=values, at=at, repeat="repeat" in keywords)


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        ("staff\n2", "", "either every"),
        ("from,staff\n0,2\n0,5", "at='from'", "row 3, column 'from': the times must increase"),
        ("from,staff\n0,2\n1,5\n3,1", "at='from', repeat=true", "add a last row"),
        ("from,staff\n0,2\n1,", "at='from'", "row 3, column 'staff': the value is missing"),
    ],
)
def test_bad_steps(build, content, keywords, message):
    with pytest.raises(mq.InputError, match=message):
        build("steps", content, keywords)


def test_data_lie_relative_to_the_experiment_and_are_read_once(save):
    data = save("mon,tue\n1,2\n", "data/new.csv")
    text = """[[station]]\nname = 1\nservice = '''empirical(file='data\\new.csv', column=day)'''
        [grid]\nday = ["mon", "tue"]"""
    experiment = mq.load(save(text, "model.toml"))
    assert experiment.model(day="mon").stations[0].service.mean == 1
    data.unlink()
    assert experiment.model(day="tue").stations[0].service.mean == 2
