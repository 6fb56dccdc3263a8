"""SIGKILL for real schedulers, workers and clients, at seeded random moments. `make test-kills` sends a hundred."""

import collections
import os
import random
import time

import pytest

import mcqueue as mq
from mcqueue.store.lease import LOCK
from mcqueue.store.location import Location
from mcqueue.store.verify import verify
from tests.sweeps.support import FILE, assert_same, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

KILLS = int(os.environ.get("MCQUEUE_KILLS", "3"))
LINE = FILE.replace("customers = 1000", "customers = 2000000")
WARD = """
[[resource]]
name = "nurse"
units = 2

[[resource]]
name = "fitter"
units = 1

[[station]]
name = "scan"
arrivals = "poisson(rate=load)"
service = "gamma(mean=1, cv=0.7)"
servers = 2
served_by = "nurse"
uptime = "exponential(mean=20)"
downtime = "exponential(mean=2)"
repaired_by = "fitter"

[[station]]
name = "dress"
service = "exponential(mean=0.8)"
served_by = "nurse"

[grid]
load = [0.3, 0.5, 0.7]

[run]
customers = 50000
seed = 3
"""
SEARCH = """
[[station]]
name = "cut"
arrivals = "saturated"
service = "lognormal(mean=1, cv=1)"

[[station]]
name = "weld"
service = "lognormal(mean=1, cv=1)"
buffer = "b1"

[[station]]
name = "paint"
service = "lognormal(mean=1, cv=1)"
buffer = "b2"

[grid]
b1 = "range(0, 40, 1)"
b2 = "range(0, 40, 1)"

[optimize]
maximize = "system_throughput - 0.004 * (b1 + b2)"

[run]
customers = 50000
"""


def records(store):
    try:
        return {
            (entry.name, entry.stat().st_mtime_ns) for entry in os.scandir(store / "status") if entry.name[0] == "c"
        }
    except FileNotFoundError:
        return set()


def holds(process, store):
    try:
        return any(f'"process": {process.pid},' in path.read_text() for path in (store / LOCK).glob("*.json"))
    except FileNotFoundError:
        return False


class Ordeal:
    """A cluster that is never without work: whenever the study is finished, it is grown."""

    def __init__(self, processes, file, store):
        self.processes, self.file, self.store, self.replications = processes, file, store, 64
        self.start_cluster()
        self.start_client()

    def start_cluster(self):
        self.scheduler = self.processes.scheduler()
        self.workers = [self.processes.worker() for _ in range(2)]

    def start_client(self):
        sizes = ("--set", f"replications={self.replications}")
        cluster = ("--scheduler-file", self.processes.scheduler_file, "--wait", 600)
        self.client = self.processes.mcqueue("run", self.file, "--store", self.store, *cluster, *sizes)

    def await_moment(self, chance, early):
        """Just after a client takes the store, when it creates or grows it; or just after a block is written."""
        while True:
            wait_until(lambda: holds(self.client, self.store) or self.client.poll() is not None)
            seen = records(self.store)
            wait_until(lambda: early or records(self.store) != seen or self.client.poll() is not None)  # noqa: B023
            time.sleep(chance.uniform(0, 0.3))
            if holds(self.client, self.store):
                return
            assert self.client.wait(120) == 0, self.client.log.read_text()
            self.replications += 64
            self.start_client()

    def kill_worker(self, chance):
        self.workers.pop(chance.randrange(2)).kill()
        self.workers.append(self.processes.worker())

    def kill_client(self, _):
        self.client.kill()
        self.client.wait()

    def kill_scheduler(self, _):
        self.scheduler.kill()
        if self.client.wait(120):  # unless it had just got its last result
            assert self.client.returncode == 1
            assert "Traceback" not in (said := self.client.log.read_text())
            assert any(words in said for words in ("run again to resume", "cannot be reached")), said
        for process in self.workers:
            process.kill()


def test_kills_at_random_moments_change_no_bit(processes, file, store):
    file.write_text(LINE if KILLS == 3 else WARD)
    experiment = mq.load(file)
    mq.sweep(experiment, replications=64, customers=1000)  # so that the kernels are compiled
    chance, ordeal = random.Random(KILLS), Ordeal(processes, file, store)
    victims = [
        *chance.choices(["worker", "client", "scheduler"], [2, 2, 1], k=KILLS - 3),
        "worker",
        "client",
        "scheduler",
    ]
    for number, victim in enumerate(victims, 1):
        ordeal.await_moment(chance, early=number <= KILLS - 3 and chance.random() < 0.4)
        getattr(ordeal, f"kill_{victim}")(chance)
        if number < KILLS and victim == "scheduler":
            ordeal.start_cluster()
        if number < KILLS and victim != "worker":
            ordeal.start_client()
    assert verify(Location.of(store)).findings == []
    assert_same(*(mq.sweep(experiment, store=place, replications=ordeal.replications) for place in (store, None)))
    print(f"killed {dict(collections.Counter(victims))}; grown to {ordeal.replications} replications")


@pytest.mark.skipif(KILLS == 3, reason="run by `make test-kills`")
def test_a_killed_search_finds_the_same(processes, tmp_path):
    def search(name):
        (tmp_path / f"{name}.toml").write_text(SEARCH)
        return processes.mcqueue("optimize", f"{name}.toml", "--format", "csv")

    def kept():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed.search/*.json.gz")}

    def answer(process):
        assert process.wait(600) == 0, process.log.read_text()
        return [line for line in process.log.read_text().splitlines() if line[:1].isdigit() and line.count(",") > 3]

    expected, chance = answer(search("undisturbed")), random.Random(KILLS)
    for _ in range(3):
        wanted, running = len(kept()) + chance.randint(1, 3), search("killed")
        wait_until(lambda: len(kept()) >= wanted or running.poll() is not None)  # noqa: B023
        running.kill()
        assert running.wait() < 0, "it was finished before the kill"
    before = kept()
    assert answer(search("killed")) == expected != []
    assert before.items() < kept().items()
