"""Sweeps across hosts that fail, with the scripts for plain hosts and a mock S3. `make test-cluster` runs them."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import uuid

import fsspec
import pytest

import mcqueue as mq
from mcqueue.store.location import Location
from mcqueue.store.verify import verify
from tests.sweeps.support import FILE, ROOT, Processes, assert_same, confine_aws, kill_all, wait_until

ADDRESSES = {name: f"192.0.2.{n}" for n, name in enumerate(os.environ.get("MCQUEUE_HOSTS", "").split(), 1)}
WORKERS, SCRIPTS = ("worker1", "worker2", "worker3"), ROOT / "cluster" / "hosts"
SIZE = ("--set", "customers=16000000", "--set", "replications=32")
TLS = ("--tls-ca-file", "authority.pem", "--tls-cert", "member.pem", "--tls-key", "member.key")

pytestmark = pytest.mark.skipif(not ADDRESSES, reason="run by `make test-cluster`")


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


class Hosts:
    """Each has its own network, name and folder, and cannot see the others' folders."""

    def __init__(self, folder):
        self.folder, self.processes, self.running = folder / "hosts", Processes(folder), {}
        home = folder / "home"
        home.mkdir()
        (home / "line.toml").write_text(FILE)
        assert self.processes.start("sh", SCRIPTS / "certificates.sh", home).wait(60) == 0
        undisturbed = self.processes.mcqueue("run", home / "line.toml", *SIZE, MCQUEUE_CACHE=str(home / "kernels"))
        assert undisturbed.wait(600) == 0
        self.expected = mq.open(folder / "line.zarr").load()
        for name in ADDRESSES:
            shutil.copytree(home, self.folder / name)

    def start(self, name, *command):
        alone = 'hostname "$1" && mount --bind "$2/$1" "$2" && cd "$2" && shift 2 && exec "$@"'
        enter = ("ip", "netns", "exec", name, "unshare", "--uts", "sh", "-c", alone, "sh", name, self.folder)
        own = {"MCQUEUE_CACHE": str(self.folder / "kernels"), "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        self.running[name] = self.processes.start(*enter, *command, **own)
        return self.running[name]

    def log(self, name):
        return self.running[name].log.read_text()

    def start_store(self):
        self.start("store", sys.executable, "-m", "moto.server", "--host", ADDRESSES["store"], "--port", 5000)
        wait_until(lambda: "Running on" in self.log("store"))
        fsspec.filesystem("s3").mkdir("bucket")

    def start_scheduler(self):
        (file := self.folder / "scheduler" / "scheduler.json").unlink(missing_ok=True)
        self.start("scheduler", "sh", SCRIPTS / "scheduler.sh", ".", ADDRESSES["scheduler"])
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        for name in ADDRESSES.keys() - {"scheduler"}:
            shutil.copy(file, self.folder / name)

    def start_worker(self, name, *options, keys="."):
        return self.start(name, "sh", SCRIPTS / "worker.sh", keys, ADDRESSES[name], "--nthreads", 1, *options)

    def changes(self, name):
        """What the scheduler has logged of a host's coming and going."""
        lines = [x for x in self.log("scheduler").splitlines() if f"//{ADDRESSES[name]}:" in x]
        return [x for x in lines if "Register worker" in x or "Remove worker" in x]

    def is_registered(self, name):
        return any("Register worker" in x for x in self.changes(name)[-1:])

    def await_workers(self):
        try:
            wait_until(lambda: all(map(self.is_registered, WORKERS)), 240, pause=0.3)
        finally:
            print(*(self.log(name)[-3000:] for name in WORKERS if not self.is_registered(name)), end="")

    def begin_sweep(self):
        """Returns once some of it is in the store, and the rest is under way."""
        self.await_workers()
        self.url = f"s3://bucket/{uuid.uuid4().hex}"
        run = ("run", "line.toml", *SIZE, "--store", self.url, "--scheduler-file", "scheduler.json", "--wait", 300)
        client = self.start("client", "mcqueue", *run, *TLS)
        records = Location.of(self.url) / "status"
        wait_until(lambda: len(records.names()) > 1 or client.poll() is not None, 300, pause=0.3)
        assert client.poll() is None, self.log("client")

    def await_same_bits(self):
        status = self.running["client"].wait(600)
        print("\n".join(line for line in self.log("client").partition("\n\n")[0].splitlines()[:8]))
        assert status == 0, self.log("client")
        assert "Traceback" not in self.log("client")
        assert verify(Location.of(self.url)).findings == []
        assert_same(mq.open(self.url), self.expected)


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        confine_aws(patch)
        patch.setenv("AWS_ENDPOINT_URL", f"http://{ADDRESSES['store']}:5000")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "dummy")
        made = Hosts(tmp_path_factory.mktemp("cluster"))
        # As behind a firewall, what the third worker sends to the store is lost without an answer.
        ip("-netns", "worker3", "neighbour", "add", ADDRESSES["store"], "lladdr", "02:00:00:00:00:01", "dev", "eth0")
        made.start_store()
        made.start_scheduler()
        for name in WORKERS:
            made.start_worker(name)
        yield made
        made.processes.end()


def test_a_worker_without_the_certificate_is_turned_away(hosts):
    folder, brief = hosts.folder / "stranger", ("--no-nanny", "--death-timeout", 5)
    assert hosts.start("stranger", "sh", SCRIPTS / "certificates.sh", "own").wait(60) == 0
    for name in ("authority.pem", "scheduler.json"):  # it trusts the scheduler, but has another authority's key
        shutil.copy(folder / name, folder / "own")
    assert hosts.start_worker("stranger", *brief, keys="own").wait(120) != 0
    plain = json.loads((folder / "scheduler.json").read_text())["address"].replace("tls://", "tcp://")
    own = ("--host", ADDRESSES["stranger"], "--no-dashboard")
    assert hosts.start("stranger", "dask", "worker", plain, *own, *brief).wait(120) != 0
    assert hosts.changes("stranger") == []
    hosts.start_worker("stranger", "--no-nanny")  # with the right key, the same host is let in
    wait_until(lambda: hosts.is_registered("stranger"))
    hosts.running["stranger"].terminate()
    wait_until(lambda: not hosts.is_registered("stranger"))


def test_a_worker_is_killed(hosts):
    hosts.begin_sweep()
    kill_all(hosts.running["worker1"])
    hosts.await_same_bits()
    assert "workers cannot see the store" in hosts.log("client")
    assert not hosts.is_registered("worker1")
    hosts.start_worker("worker1")


def test_a_worker_is_cut_off_and_returns(hosts):
    """The others are held until it is back, so that it must finish the sweep."""
    hosts.begin_sweep()
    for name in WORKERS:
        ip("link", "set", f"to-{name}", "down")
    wait_until(lambda: "the scheduler has no workers" in hosts.log("client"), 300)
    wait_until(lambda: not any(map(hosts.is_registered, WORKERS)), 400)
    ip("link", "set", "to-worker2", "up")
    hosts.await_same_bits()
    for name in WORKERS:
        ip("link", "set", f"to-{name}", "up")


def test_the_store_is_dropped_for_a_while(hosts):
    hosts.begin_sweep()
    ip("link", "set", "to-store", "down")
    wait_until(lambda: "has been out of reach" in hosts.log("client"))
    ip("link", "set", "to-store", "up")
    hosts.await_same_bits()


def test_the_scheduler_is_restarted(hosts):
    hosts.begin_sweep()
    kill_all(hosts.running["scheduler"])
    hosts.start_scheduler()
    assert hosts.running["client"].wait(120) == 1
    *_, reason, command = hosts.log("client").splitlines()
    assert reason.endswith("run again to resume")
    hosts.start("client", *shlex.split(command))
    hosts.await_same_bits()
    hosts.await_workers()
