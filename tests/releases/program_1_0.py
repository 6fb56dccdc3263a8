"""A program written for mcqueue 1.0, with every public name, command and flag. Every later 1.x must run it unchanged.

python tests/releases/program_1_0.py
"""

import contextlib
import io
import json
import math
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import scipy.stats
from distributed import Client, LocalCluster, Security

import mcqueue as mq
from mcqueue.cli import main

SHORT = {"replications": 8, "customers": 200, "warmup": 20, "seed": 1}
GRID = {"load": [0.4, 0.6], "speed": [1, 2]}
FILES = {
    "desk.toml": """
        [[station]]
        name = "desk"
        arrivals = "poisson(rate=load)"
        service = "exponential(mean=1)"

        [grid]
        load = [0.4, 0.6]

        [run]
        replications = 8
        customers = 200
        warmup = 20
    """,
    "day.toml": """
        [[station]]
        name = "phones"
        arrivals = "poisson(rate=steps(values=[1, 2], every=2, repeat=true))"
        service = "exponential(mean=1)"
        servers = "steps(values=[3, 4], every=2, repeat=true)"

        [run]
        replications = 8
        horizon = 4
        times = [1, 3]
        wait_within = 0.5
    """,
    "till.toml": '[[station]]\nname = "till"\n',
    "trace.csv": "arrival;service\n01/02/2024 08:00;3:00\n01/02/2024 08:01;2:30\n01/02/2024 08:09;1:00\n",
}
READING = "--time-unit min --durations mm:ss --decimal , --encoding cp1252"


def desk(load, speed=1):
    return mq.Network([mq.Station("desk", arrivals=mq.Poisson(rate=load), service=mq.Exponential(rate=speed))])


def raises(error, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except error:
        return True
    return False


def command(line, status=0):
    """What `mcqueue LINE` prints."""
    sys.argv, printed, code = ["mcqueue", *line.split()], io.StringIO(), 0
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
    assert code == status, line
    return printed.getvalue()


def assert_header(line, expected):
    header = command(f"{line} --format csv").splitlines()[0]
    assert header == expected, f"{line}: {header}"


def models():
    laws = [
        mq.Deterministic(mean=1),
        mq.Empirical(values=[0.5, 1.5]),
        mq.Erlang(mean=1, phases=2),
        mq.Exponential(mean=1),
        mq.Gamma(mean=1, cv=0.5),
        mq.HyperExponential(mean=1, cv=2),
        mq.LogNormal(mean=1, cv=0.5),
        mq.Pareto(mean=1, shape=4),
        mq.Triangular(low=0, mode=1, high=2),
        mq.Uniform(low=0, high=2),
        mq.Weibull(mean=1, cv=0.5),
    ]
    assert all(math.isclose(law.mean, 1) for law in laws)
    stages = [mq.Station(f"stage{n}", service=law) for n, law in enumerate([*laws, scipy.stats.gamma(2, scale=0.5)])]
    line = mq.Network(stations=[*desk(0.3).stations, *stages])
    assert mq.simulate(model=line, **SHORT).sizes["station"] == 13

    law, rate = mq.Exponential(mean=0.5), mq.Steps(values=[0.2, 0.4], at=[0, 5, 10], repeat=True)
    assert (rate.values, rate.at, rate.repeat) == ((0.2, 0.4), (0, 5, 10), True)
    gold = mq.CustomerClass(
        service=law, arrivals=mq.Poisson(rate=rate), patience=law, initial=1, next={"back": 0.5}, priority=1
    )
    plain = mq.CustomerClass(arrivals=mq.Poisson(rate=lambda t: 0.3 + 0.1 * np.sin(t)), next="back", priority=2)
    front = mq.Station(
        name="front",
        service=law,
        servers=mq.Steps(values=[1, 2], every=5),
        shift_end="finish",
        discipline="priority",
        patience=law,
        priority=0,
        classes={"gold": gold, "plain": plain},
    )
    shop = mq.Network([front, mq.Station("back", service=law, buffer=2, blocking="loss", next={"front": 0.1})])
    assert mq.simulate(shop, horizon=20, replications=4)["customer_class"].values.tolist() == ["all", "gold", "plain"]

    cpu = mq.Station("cpu", service=law, initial=2, visits=1)
    loop = mq.Network([cpu, mq.Station("disk", service=law, visits=1)])
    assert np.allclose(mq.solve(loop, states=[(2, 0), (1, 1)])["joint_probability"], 1 / 3)
    assert mq.CustomerClass(visits=2).visits == 2


def sweeps():
    cube = mq.sweep(desk, GRID, store="api.zarr", workers=1, wait=60, storage_options=None, progress=False, **SHORT)
    assert mq.open("api.zarr")["waiting_time"].equals(cube["waiting_time"])
    cube = mq.open(store="api.zarr", storage_options=None).load()
    summary = mq.summarize(cube=cube)
    assert {"mean", "lower", "upper", "stderr", "reference"} <= set(summary["stat"].values)
    assert "waiting_time" in mq.table(summary, "waiting_time", "utilization")
    assert len(mq.table(results=summary))
    compared = mq.compare(cube, "waiting_time", along="speed", baseline=1, best="min", station="desk", confidence=0.9)
    assert {"difference", "could_be_best"} <= set(compared)
    assert "could_be_best" in mq.compare(cube=cube, measure="system_time")
    mq.report(cube.sel(speed=[1]), "api.html", title="A desk")
    assert "A desk" in Path("api.html").read_text(encoding="utf-8")

    experiment = mq.load("desk.toml", {"replications": 4})
    assert experiment.model(load=0.5).stations[0].arrivals.rate == 0.5
    assert mq.load(path="desk.toml", overrides={"desk.servers": 2}).model(load=0.5).stations[0].servers == 2
    options = {"quantiles": [0.5], "wait_within": 1, "antithetic": True, "control_variates": True, "gradients": True}
    assert {"waiting_time_quantile", "service_level", "controls", "system_time_gradient"} <= set(
        mq.simulate(desk(0.5), **SHORT, **options)
    )
    rounds = {"precision": 0.5, "precision_of": "waiting_time", "max_replications": 16, "reference_budget": 1}
    assert "capped" in mq.sweep(model=desk, grid={"load": [0.5]}, common_random_numbers=False, **SHORT, **rounds)

    axes = plt.subplots()[1]
    assert mq.plot.curve(summary, "waiting_time", x="load", ax=axes) is axes
    mq.plot.heatmap(summary, "system_time", x="load", y="speed", ax=None)
    mq.plot.network(desk(0.5), ax=None)
    mq.plot.warmup(mq.simulate(desk(0.5), times=[1, 5], replications=8), mq.simulate(desk(0.5), **SHORT), ax=None)


def answers():
    assert np.allclose(mq.solve(desk, {"load": [0.5]}, wait_within=1)["system_time"], 2)
    assert "state_probability" in mq.solve(model=desk, grid={"load": [0.5]}, states=True)
    for method in ("randomization", "runge-kutta", "euler", "discrete-time", "closure"):
        assert "number_present" in mq.transient(desk, {"load": [0.5]}, method=method, tolerance=1e-6, times=[1])
    centre = mq.load("day.toml")
    mq.plot.day(mq.transient(model=centre, grid=None, periodic=True), "service_level", model=centre, ax=None)
    plans = mq.staff(centre, period=2, target=0.7)
    assert plans["plan"].values.tolist() == ["transient", "erlang-c"]
    mq.plot.day(results=plans)

    till = mq.Network([mq.Station("till")])
    visits = mq.replay(till, {"arrival": [0, 1], "service": [2, 1]}, wait_within=1)
    assert visits["departure"].values.ravel().tolist() == [2, 3]
    reading = {"time_unit": "min", "day_first": True, "durations": "mm:ss", "decimal": ",", "encoding": "cp1252"}
    assert mq.replay(model=till, trace="trace.csv", **reading)["departure"].values.ravel().tolist() == [483, 485.5, 490]


def studies():
    common = {"measure": "waiting_time", "client": None, **SHORT}
    variance = mq.variance_study(desk, {"load": [0.5]}, store="api-variance", **common)
    mq.plot.variance(variance, "variance_ratio", ax=None)
    coverage = mq.coverage_study(
        desk, {"load": [0.5]}, experiments=4, lengths=[100], techniques=["plain"], store=None, **common
    )
    mq.plot.coverage(coverage, ax=None)


def errors():
    assert raises(mq.InputError, mq.Exponential, mean=-1)
    assert raises(mq.InputError, mq.solve, desk(2))
    with warnings.catch_warnings(record=True, action="always") as caught:
        mq.solve(desk, {"load": [0.5, 2]})
    assert mq.ResultWarning in [warning.category for warning in caught]
    command("run missing.toml", status=2)
    next(Path("api.zarr", "waiting_time").glob("c.*")).write_bytes(b"damage")
    assert raises(mq.RunError, lambda: mq.open("api.zarr").load())
    command("verify api.zarr", status=1)


def commands():
    assert command("--version") == f"mcqueue {mq.__version__}\n"
    assert "coverage-study" in command("--help")
    assert "--store" in command("run -h")
    command("init")
    command("init example.toml")
    assert Path("experiment.toml").read_bytes() == Path("example.toml").read_bytes()
    assert command("run example.toml --dry-run --dashboard")

    estimates = "measure,mean,lower,upper,reference"
    assert_header("run desk.toml --workers 1 --set seed=2 --measure all", f"load,station,{estimates}")
    assert_header("run day.toml --store monday.zarr --measure number_present", f"station,time,{estimates}")
    assert_header("run desk.toml --store busy.zarr --set load=[2] --measure all", f"load,station,{estimates},flag")
    assert_header("show desk.zarr --measure waiting_time,utilization", f"load,station,{estimates}")
    assert "system_time" in command("show desk.zarr --measure system_time --format table")
    assert json.loads(command("show desk.zarr --measure system_time --measure throughput --format json"))
    assert_header("verify desk.zarr", "damage")
    assert_header(
        "compare desk.zarr --measure waiting_time --along load --baseline 0.4 --best min --station desk"
        " --confidence 0.9",
        "load,station,measure,mean,lower,upper,difference,difference_lower,difference_upper,could_be_best,flag",
    )
    command("report monday.zarr --output page.html --title Monday")
    assert "Monday" in Path("page.html").read_text(encoding="utf-8")

    assert_header("solve desk.toml --set desk.servers=2 --measure all", "load,station,measure,reference,method")
    assert_header(
        "transient day.toml --method runge-kutta --periodic --tolerance 1e-6 --set wait_within=1 --measure all",
        "station,time,measure,reference,method",
    )
    assert_header(
        "staff day.toml --period 2 --target 0.7 --set wait_within=1", "period,plan,servers,worst_service_level"
    )

    book = openpyxl.Workbook()
    book.active.title = "log"
    for row in [("came", "took"), *((2 * n + n % 3 / 2, 1 + n % 5 / 4) for n in range(40))]:
        book.active.append(row)
    book.create_sheet("trace").append(("arrival", "service"))
    book["trace"].append((0, 1))
    book.save("book.xlsx")
    visits = "customer,station,arrival,start,completion,departure"
    assert_header(f"replay till.toml trace.csv {READING} --day-first --set servers=2", visits)
    assert_header(f"replay till.toml trace.csv {READING} --day-first --set buffer=0", f"{visits},outcome")
    assert_header("replay till.toml book.xlsx --sheet trace", visits)
    assert "[[station]]" in command("fit book.xlsx --sheet log --arrival came --service took")
    assert "[[station]]" in command(f"fit trace.csv {READING} --month-first")


def clusters():
    local = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "host": "127.0.0.1", "scheduler_port": 0}
    local |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(protocol="tcp://", **local) as cluster, Client(cluster, set_as_default=False) as client:
        assert (mq.sweep(desk, {"load": [0.5]}, client=client, progress=False, **SHORT)["status"] == 1).all()
        client.write_scheduler_file("scheduler.json")
        command("run desk.toml --store by-file.zarr --scheduler-file scheduler.json --wait 30")
        common = f"desk.toml --measure waiting_time --scheduler {cluster.scheduler_address} --set load=[0.5]"
        assert_header(
            f"variance-study {common} --store variance",
            "load,station,technique,mean,stderr,reference,error,variance_ratio,difference_variance_ratio,cpu_seconds,gain",
        )
        assert_header(
            f"coverage-study {common} --store coverage --experiments 4 --lengths 100,200 --techniques plain",
            "load,station,length,technique,coverage,stderr,half_width,warned",
        )

    security = Security.temporary()
    Path("cert.pem").write_text(security.tls_client_cert, encoding="ascii")
    Path("key.pem").write_text(security.tls_client_key, encoding="ascii")
    with LocalCluster(protocol="tls://", security=security, **local) as cluster:
        tls = "--tls-ca-file cert.pem --tls-cert cert.pem --tls-key key.pem"
        command(f"run desk.toml --store by-tls.zarr --scheduler {cluster.scheduler_address} {tls}")


if __name__ == "__main__":
    plt.switch_backend("agg")
    warnings.simplefilter("ignore", mq.ResultWarning)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in FILES.items():
            Path(name).write_text(text, encoding="utf-8")
        for part in (models, sweeps, answers, studies, errors, commands, clusters):
            part()
