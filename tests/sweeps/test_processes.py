"""Real schedulers, workers and clients, each a process on loopback."""

import collections
import json
import os
import random
import shlex
import signal
import socket
import ssl
import time
import uuid

import pytest

import mcqueue as mq
from mcqueue.store.lease import LOCK
from mcqueue.store.location import Location
from mcqueue.store.verify import verify
from tests.sweeps.support import ROOT, assert_same, clean, command, listening, sweep, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and a shell")

KILLS = int(os.environ.get("MCQUEUE_KILLS", "3"))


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
        sizes = ("--set", "customers=2000000", "--set", f"replications={self.replications}")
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
    clean()  # so that the kernels are compiled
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
    size = {"customers": 2_000_000, "replications": ordeal.replications}
    assert_same(sweep(store, **size), sweep(**size))
    print(f"killed {dict(collections.Counter(victims))}; grown to {ordeal.replications} replications")


@pytest.fixture
def interruptible():
    """A shell starts background jobs with Ctrl-C ignored, and their children would inherit that."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.filterwarnings("ignore::mcqueue.ResultWarning")
def test_a_running_sweep_can_be_read_and_interrupted_but_not_joined(processes, file, store):
    """Its replications would take days, so Ctrl-C must stop them half way."""
    clean()
    days = {"customers": 10**13}
    running = processes.mcqueue("run", file, "--store", store, "--set", f"customers={days['customers']}")
    wait_until(lambda: (store / "_mcqueue" / "zarr.json").exists() and listening(running.pid))
    with pytest.warns(mq.ResultWarning, match="unfinished: 0%"):
        assert mq.open(store)["system_time"].isnull().all()
    assert "0% of the work is done" in command("show", store).stdout
    with pytest.raises(mq.RunError, match=f"another run is writing .*process {running.pid} "):
        sweep(store, **days)
    running.send_signal(signal.SIGINT)
    assert running.wait(20) == 130
    assert running.log.read_text().strip().splitlines() == [
        f"interrupted. Finished work is kept in {store.name}: run the same command to resume",
        f"    mcqueue {shlex.join(running.args[3:])}",
    ]
    assert not (store / LOCK).exists()


def test_a_worker_without_mcqueue_is_named(processes, file, tmp_path):
    (tmp_path / "path").mkdir()
    (tmp_path / "path" / "mcqueue.py").write_text("raise ImportError('no mcqueue here')")
    without = {"PYTHONPATH": str(tmp_path / "path")}
    processes.scheduler(**without)
    processes.worker(**without)
    error = command("run", file, "--store", tmp_path / "cube", "--scheduler-file", processes.scheduler_file).exception
    assert isinstance(error, mq.RunError)
    assert "has none that works (no mcqueue here)" in str(error)


def first_bytes(context, host, port):
    """A scheduler greets those whom it admits."""
    with context.wrap_socket(socket.create_connection((host, int(port)), 30), suppress_ragged_eofs=False) as link:
        if greeting := link.recv(1):
            return greeting
    raise ConnectionError("closed")


@pytest.mark.filterwarnings("ignore::mcqueue.ResultWarning")
def test_the_plain_hosts_set_up_admits_only_its_own_certificate(processes, file, tmp_path):
    """The store is in this process's memory, so the worker truly cannot see it."""
    expected, scripts, store = clean(), ROOT / "cluster" / "hosts", f"memory://{uuid.uuid4().hex}/cube"
    for folder in (tmp_path, tmp_path / "stranger"):
        assert processes.start("sh", scripts / "certificates.sh", folder).wait() == 0
    free_ports = ("--port", 0, "--dashboard-address", "127.0.0.1:0")
    scheduler = processes.start("sh", scripts / "scheduler.sh", tmp_path, "127.0.0.1", *free_ports)
    processes.wait_for_scheduler()
    worker = processes.start("sh", scripts / "worker.sh", tmp_path, "127.0.0.1", "--no-nanny")

    def run(folder=None, wait=1):
        own = ("--tls-cert", folder / "member.pem", "--tls-key", folder / "member.key") if folder else ()
        tls = ("--tls-ca-file", tmp_path / "authority.pem", *own) if folder else ()
        return command(
            "run", file, "--store", store, "--scheduler-file", processes.scheduler_file, "--wait", wait, *tls
        )

    assert "refused the connection" in str(run().exception)
    assert "refused the connection" in str(run(tmp_path / "stranger").exception)
    host, port = json.loads(processes.scheduler_file.read_text())["address"].removeprefix("tls://").split(":")
    trusting = ssl.create_default_context(cafile=tmp_path / "authority.pem")
    trusting.check_hostname = False
    with pytest.raises(OSError, match=r"(?i)certificate required|EOF|reset|closed"):
        first_bytes(trusting, host, port)
    trusting.load_cert_chain(tmp_path / "member.pem", tmp_path / "member.key")
    assert first_bytes(trusting, host, port)
    wait_until(lambda: "Registered to" in worker.log.read_text())
    assert {address.ip for process in (scheduler, worker) for address in listening(process.pid)} == {"127.0.0.1"}
    admitted = run(tmp_path, 600)
    assert admitted.exit_code == 0
    assert (tmp_path / "member.key").stat().st_mode & 0o077 == 0
    assert_same(mq.open(store), expected)
