"""The study that most tests here run, and ways to compare cubes and stores."""

import functools
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from typer.testing import CliRunner

import mcqueue as mq
from mcqueue.cli.commands import app

ROOT = Path(__file__).parents[2]
THOROUGH = bool(os.environ.get("MCQUEUE_THOROUGH"))
GRID = {"load": [0.3, 0.5, 0.7]}
RUN = {"replications": 12, "customers": 1000, "warmup": 100, "seed": 3}
FILE = """
[[station]]
name = "cut"
arrivals = "poisson(rate=load)"
service = "exponential(mean=1)"

[[station]]
name = "weld"
service = "exponential(mean=0.5)"

[grid]
load = [0.3, 0.5, 0.7]

[run]
replications = 12
customers = 1000
warmup = 100
seed = 3
"""


def line(load, welding=0.5):
    cut = mq.Station("cut", arrivals=mq.Poisson(rate=load), service=mq.Exponential(mean=1))
    return mq.Network([cut, mq.Station("weld", service=mq.Exponential(mean=welding))])


def sweep(store=None, grid=GRID, model=line, **changes):
    return mq.sweep(model, grid, store=store, **RUN | changes)


@functools.cache
def clean():
    return sweep()


def assert_same(cube, expected):
    """Bit for bit, in every variable and coordinate."""
    assert set(cube.variables) == set(expected.variables)
    assert cube.attrs["fingerprint"] == expected.attrs["fingerprint"]
    for name, wanted in expected.variables.items():
        found = cube.variables[name]
        assert (found.dims, found.shape, found.dtype, found.attrs) == (
            wanted.dims,
            wanted.shape,
            wanted.dtype,
            wanted.attrs,
        ), name
        assert bits(found.values) == bits(wanted.values), name


def bits(values):
    values = np.asarray(values)
    return values.tobytes() if values.dtype.kind in "fib" else values.tolist()


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def command(*arguments):
    """In this process. What would be printed as `error:` is the result's exception."""
    return CliRunner().invoke(app, list(map(str, arguments)))


def wait_until(condition, seconds=120, pause=0.01):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)


def listening(pid=None):
    """The addresses on which a process and its children accept connections."""
    process = psutil.Process(pid)
    family = [process, *process.children(recursive=True)] if pid else [process]
    return {link.laddr for each in family for link in each.net_connections() if link.status == psutil.CONN_LISTEN}


def confine_aws(patch):
    """So that S3's driver finds no real keys, and asks no one for any."""
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        patch.delenv(name)
    patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        patch.setenv(name, os.devnull)


def kill_all(process):
    """A process that a test started, with its descendants."""
    if process.poll() is None:
        own = psutil.Process(process.pid)
        for member in [own, *own.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


class Processes:
    """Real processes on loopback, each with its log in `folder`."""

    def __init__(self, folder):
        self.folder, self.scheduler_file, self._started = folder, folder / "scheduler.json", []

    def start(self, *arguments, **variables):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        env = os.environ | {"PATH": path, "DASK_TEMPORARY_DIRECTORY": str(self.folder), **variables}
        log = self.folder / f"{len(self._started)}.log"
        with log.open("w") as out:
            process = subprocess.Popen(list(map(str, arguments)), stdout=out, stderr=out, env=env, cwd=self.folder)
        process.log = log
        self._started.append(process)
        return process

    def mcqueue(self, *arguments, **variables):
        return self.start(sys.executable, "-m", "mcqueue", *arguments, **variables)

    def _dask(self, *arguments, **variables):
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        return self.start("dask", *arguments, *loopback, "--scheduler-file", self.scheduler_file, **variables)

    def scheduler(self, **variables):
        self.scheduler_file.unlink(missing_ok=True)
        process = self._dask("scheduler", "--port", 0, **variables)
        self.wait_for_scheduler()
        return process

    def wait_for_scheduler(self):
        wait_until(lambda: self.scheduler_file.exists() and self.scheduler_file.read_text().endswith("}"))

    def worker(self, **variables):
        return self._dask("worker", "--nthreads", 1, "--no-nanny", **variables)

    def end(self):
        for process in self._started:
            kill_all(process)
