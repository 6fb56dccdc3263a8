"""A program with every name, key, command and flag that mcqueue 1.1 added. Every later 1.x must run it unchanged.

python tests/releases/program_1_1.py
"""

import contextlib
import math
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from program_1_0 import assert_header, command

import mcqueue as mq

UNIT = mq.Exponential(mean=1)
FILES = {
    "desk.toml": """
        [[resource]]
        name = "clerk"
        units = 3

        [[station]]
        name = "desk"
        arrivals = "poisson(rate=30 / 1h)"
        service = "exponential(mean=4min)"
        served_by = "clerk"

        [run]
        time_unit = "minutes"
        horizon = "02:00"
        period = "1h"
        wait_within = "20s"
        replications = 16
        precision = 0.5
    """,
    "search.toml": """
        [[station]]
        name = "desk"
        arrivals = "poisson(rate=4)"
        service = "exponential(mean=1)"
        servers = "agents"

        [grid]
        agents = "range(5, 9, 1)"

        [optimize]
        minimize = "agents"
        subject_to = ["desk.waiting_time <= 0.1"]
    """,
    "shifts.csv": "name,start,end,cost,break_start,break_end,most\nall,00:00,02:00,2,,,\nlate,01:00,02:00,1,,,3\n",
    "calls.csv": "day,rang,queue,held,talk,wrap,result,who\n"
    + "".join(f"2025-03-03,{8 + n // 12:02}:{n % 12 * 5:02}:00,{'ab'[n % 2]},0,{90 + n},9,OK,x\n" for n in range(96)),
    "events.csv": "order,step,phase,at\n"
    + "".join(
        f"{n},{step},{phase},2025-03-03 {n // 2:02}:{n % 2 * 30 + 5 * k:02}\n"
        for n in range(40)
        for k, (step, phase) in enumerate((x, y) for x in ("cut", "weld") for y in ("start", "complete"))
    ),
    "report.csv": "from,calls,handled (s)\n"
    + "".join(f"2025-03-03 {n:02}:00,{20 + 80 * (8 <= n < 16)},90\n" for n in range(24)),
}


def models():
    laws = [mq.Normal(mean=1, sd=0.1), mq.Mixture(laws=[0, 2], weights=[1, 1]), 0.5 + 0.25 * UNIT + UNIT / 4]
    laws += [mq.Empirical(values=[0, 4], weights=[3, 1]), mq.Gamma(mean=1, sd=0.5), mq.Normal(mean=1, cv=0.1)]
    assert all(math.isclose(law.mean, 1) for law in laws)

    booked = mq.Appointments(at=[0, 2, 8], show=0.9, late=UNIT, repeat=True)
    urgent = mq.CustomerClass(arrivals=booked, priority=1, displaces=True, takes="bed", setup=0.1, frees="bed")
    minor = mq.CustomerClass(arrivals=mq.MMPP(rates=[0.1, 0.4], means=[5, 2]), priority=2, balking=[0, 0.5])
    door = mq.Station(
        "door",
        service=UNIT,
        served_by=["nurse", {"doctor": 1}],
        discipline="priority",
        buffer=2,
        patience=UNIT,
        arrival_batch=mq.Geometric(mean=1.2),
        servers=mq.Rostered(people=mq.Steps(values=[3, 4], every=10), share=0.7),
        if_full="oven",
        if_gives_up=mq.Shortest(among=["left", "right"], choices=2),
        next=mq.Fork(to=["left", "right"], join="oven", quorum=1),
        classes={"urgent": urgent, "minor": minor},
    )
    left = mq.Station("left", service=UNIT, servers=2, dispatch="least-work", speed=[1, 2], next="oven")
    failing = {"uptime": 9 * UNIT, "downtime": UNIT, "fails": "always", "repaired_by": "doctor"}
    right = mq.Station("right", service=UNIT, setup=0.1, setup_when="idle", discipline="srpt", next="oven", **failing)
    oven = mq.Station("oven", service=0.5, service_batch=mq.Batch(least=2, most=4, timeout=1, each=0.1))
    pools = [mq.Resource("nurse", units=2, shift_end="finish", speed=1.5), mq.Resource("doctor"), mq.Resource("bed")]
    network = mq.Network([door, left, right, oven], resources=pools)
    cube = mq.simulate(network, horizon="1h", period="30min", time_unit="min", replications=16)
    wanted = {"resource_utilization", "availability", "setup_fraction", "batch_size", "waiting_time_by_period"}
    assert wanted <= set(cube)
    assert (cube.sizes["resource"], cube.sizes["period"]) == (3, 2)
    assert "class" in mq.records(network, replication=1, horizon=20)

    days = mq.Station("desk", arrivals=mq.Poisson(rate=0.5, factor=mq.Gamma(mean=1, cv=0.1)), service=UNIT)
    mq.plot.activity(mq.simulate(days, horizon=50), model=days, ax=None)


def decisions():
    log = {"arrival": range(0, 500, 5), "service": [3] * 100}
    found = mq.validate(mq.fit(log), log)
    assert {"observed", "mean", "lower", "upper", "verdict"} <= set(found)
    mq.plot.validation(found, "service_time", station=None, ax=None)

    desk = mq.Station("desk", arrivals=mq.Poisson(rate=4), service=UNIT)
    shifts = {"name": ["early", "late"], "start": [0, 2], "end": [4, 6]}
    where = {"client": None, "workers": 1, "progress": False}
    rota = mq.staff(desk, period=2, by="period", shifts=shifts, station="desk", horizon=6, wait_within=0.2, **where)
    assert {"people", "cost", "servers", "loss_probability", "abandon_probability"} <= set(rota)
    mq.plot.rota(rota, ax=None)

    goal = {"maximize": "-agents", "subject_to": "waiting_time <= 0.1", "budget": 600, "store": "api.search"}
    best = mq.optimize(mq.load("search.toml"), **goal, wait=60, storage_options=None, **where)
    assert (best["agents"][0], best["objective"][0]) == (7, -7)
    mq.plot.choice(best, ax=None)


def commands():
    assert_header(
        "run desk.toml --set clerk.units=4 --measure all", "station,resource,period,measure,mean,lower,upper,reference"
    )
    assert_header("records desk.toml --replication 1", "customer,station,arrival,start,completion,departure")
    assert_header("staff desk.toml --by day --resource clerk --workers 1 --shifts shifts.csv", "shift,people")
    assert_header("optimize search.toml --budget 10min --store cli.search --workers 1", "agents,objective,lower,upper")

    calls = "--date day --arrival rang --wait held --service talk+wrap --abandoned result=HANG --lost result=BUSY"
    calls += " --class queue --server who --where talk>0 --days mon-fri --log-unit s --period 1h --time-unit min"
    Path("fitted.toml").write_text(command(f"fit calls.csv {calls}"), encoding="utf-8")
    assert_header(
        "validate fitted.toml calls.csv --where talk>1 --set replications=16",
        "station,class,period,measure,observed,mean,lower,upper,verdict",
    )
    command("report desk.zarr --validate fitted.toml")
    assert "weld" in command("fit events.csv --case order --activity step --lifecycle phase --start at --end none")
    assert "steps(" in command("fit report.csv --arrival from --count calls --service 3")


if __name__ == "__main__":
    plt.switch_backend("agg")
    warnings.simplefilter("ignore", mq.ResultWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text, encoding="utf-8")
        for part in (models, decisions, commands):
            part()
