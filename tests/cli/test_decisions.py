import csv
import io
import json
import math

import pytest

import mcqueue as mq
from mcqueue.cli import app

DESK = """
[[station]]
name = "front desk"
arrivals = "poisson(rate=4)"
service = "exponential(mean=1)"
servers = "agents"
buffer = "lines"

[grid]
agents = "range(1, 10001, 1)"
lines = "range(0, 10000, 1)"
unused = "range(0, 10000, 1)"

[run]
time_unit = "min"

[optimize]
minimize = "10 * agents + lines + unused"
subject_to = ["agents + lines + unused <= 8", "'front desk'.waiting_time <= 20s", "loss_probability < 0.05"]
"""
DAY = """
[[station]]
name = "desk"
arrivals = "poisson(rate=steps(values=[2, 6], every=2))"
service = "exponential(mean=1)"
patience = "exponential(mean=1)"
buffer = 2

[run]
time_unit = "h"
horizon = 4
period = 2
wait_within = "12min"
"""


@pytest.fixture
def command(save, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save(DESK, "desk.toml")
    save(DAY, "day.toml")
    save("name,start,end\n=all,00:00,04:00\nlate,02:00,04:00\n", "shifts.csv")

    def call(line):
        app(line.split(), prog_name="mcqueue", standalone_mode=False)
        return capsys.readouterr()

    return call


def rows(printed):
    return list(csv.DictReader(io.StringIO(printed.out)))


def will_do(agents, lines):
    """By the birth-death formula."""
    weights = [math.prod(4 / min(k, agents) for k in range(1, n + 1)) for n in range(agents + lines + 1)]
    waiting = sum(max(n - agents, 0) * weight for n, weight in enumerate(weights))
    return weights[-1] / sum(weights) < 0.05 and waiting / (4 * sum(weights[:-1])) <= 1 / 3


def test_optimize_searches_a_trillion_points_and_puts_its_choice_first(command, tmp_path):
    printed = command("optimize desk.toml --format csv")
    costs = sorted(10 * a + n for a in range(1, 9) for n in range(9 - a) if will_do(a, n))
    assert list(rows(printed)[0]) == ["agents", "lines", "unused", "objective", "lower", "upper"]
    assert float(rows(printed)[0]["objective"]) == costs[0]
    assert "best of all 120 points" in printed.err
    assert any((tmp_path / "desk.search").iterdir())
    assert "chosen" in command("optimize desk.toml").out


def test_a_goal_can_be_changed_from_outside_but_its_grid_cannot_be_swept(save):
    path = save(DESK, "desk.toml")
    assert set(mq.load(path, {"optimize.maximize": "lines"}).goal) == {"maximize", "subject_to"}
    with pytest.raises(mq.InputError, match=r"1,000,000,000,000 points.*only `optimize`"):
        mq.solve(mq.load(path))
    with pytest.raises(mq.InputError, match=r"desk.toml: \[optimize\]: minimize: .*did you mean 'lines'"):
        mq.load(path, {"optimize.minimize": "line"})


def test_a_plan_shows_its_losses_and_can_be_pasted(command, tmp_path):
    table = command("staff day.toml --by period").out
    assert all(word in table for word in ("within 12 min", "02:00", "lost", "give up", "by Erlang C"))
    pasted = mq.load(tmp_path / "day.toml", {"servers": table.splitlines()[-1].removeprefix("servers = ")})
    plan = [row for row in rows(command("staff day.toml --by period --format csv")) if row["plan"] == "transient"]
    assert list(pasted.model().stations[0].servers.values) == [int(row["servers"]) for row in plan]
    assert json.loads(command("staff day.toml --format json").out)[0]["loss_probability"] > 0


def test_a_rota_is_people_by_shift(command):
    needed = [int(row["servers"]) for row in rows(command("staff day.toml --by period --format csv"))[::2]]
    rota = rows(command("staff day.toml --period 2h --by period --shifts shifts.csv --format csv"))
    assert rota == [
        {"shift": "'=all", "people": str(needed[0])},
        {"shift": "late", "people": str(needed[1] - needed[0])},
    ]
    assert "Cost: " in command("staff day.toml --by day --shifts shifts.csv").out
