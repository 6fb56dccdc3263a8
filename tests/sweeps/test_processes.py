"""Real schedulers, workers and clients, each a process on loopback."""

import json
import os
import shlex
import signal
import socket
import ssl
import uuid

import pytest

import mcqueue as mq
from mcqueue.store.lease import LOCK
from tests.sweeps.support import ROOT, assert_same, clean, command, listening, sweep, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and a shell")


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
