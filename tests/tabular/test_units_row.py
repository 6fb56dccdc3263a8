import pytest

import mcqueue as mq

ADVICE = r"row 2 holds units; delete it, and put each in its heading, as in 'service \(s\)'"


@pytest.mark.parametrize("units", ["min,s", "(hh:mm),[s]", ",in s"])
def test_a_row_of_units_says_where_they_belong(save, units):
    file = save(f"arrival,service\n{units}\n1,2\n3,4\n")
    with pytest.raises(mq.InputError, match=ADVICE):
        mq.replay(mq.Station("desk"), file)
    with pytest.raises(mq.InputError, match=ADVICE):
        mq.fit(file)


def test_a_row_of_units_is_not_taken_for_the_header_of_a_sample(save):
    save("service\ns\n2\n4\n")
    with pytest.raises(mq.InputError, match=ADVICE):
        mq.load(save("[[station]]\nname = 'a'\nservice = \"empirical(file='table.csv')\"\n", "a.toml")).model()


def test_a_heading_is_not_given_its_unit_twice(save):
    with pytest.raises(mq.InputError, match=ADVICE):
        mq.fit(save("arrival,service (s)\n,s\n1,2\n3,4\n"))


def test_a_class_named_like_a_unit_is_data(save):
    desk = mq.Station("desk", classes={"s": mq.CustomerClass()})
    assert mq.replay(desk, save("arrival,service,class\n1,2,s\n")).departure.item() == 3
