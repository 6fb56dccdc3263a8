"""The SLURM script on a real SLURM of one node. `make test-slurm` runs it."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import mcqueue as mq
from tests.sweeps.support import FILE, ROOT, assert_same, sweep, wait_until

pytestmark = pytest.mark.skipif(not os.environ.get("MCQUEUE_SLURM"), reason="run by `make test-slurm`")


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def jobs():
    return slurm("squeue", "--noheader", "--format", "%i").split()


@pytest.fixture
def submit(processes, file):
    def start(*options, customers=1000, text=FILE, **variables):
        file.write_text(text.replace("customers = 1000", f"customers = {customers}"))
        script = ROOT / "cluster" / "slurm" / "sweep.py"
        return processes.start(sys.executable, script, file, "--interface", "lo", *options, **variables)

    yield start
    wait_until(lambda: not jobs(), 60, pause=0.5)  # however the run ended, no job is left


def test_a_job_at_its_time_limit_is_replaced(submit, tmp_path):
    """The first job's workers are stopped as they begin, so that the sweep outlasts its minute at no cost."""
    expected, store = sweep(customers=5_000_000), tmp_path / "line.zarr"
    running = submit("--jobs", 1, "--walltime", "00:01:00", customers=5_000_000)
    wait_until(lambda: "".join(x.read_text() for x in tmp_path.glob("slurm-logs/*")).count("Registered to") == 2, 300)
    (first,) = jobs()
    for step in (x for x in psutil.process_iter() if x.name() == "slurmstepd"):
        for process in step.children(recursive=True):
            process.suspend()
    assert running.wait(900) == 0, running.log.read_text()
    print(running.log.read_text())
    assert f"Time limit exhausted for JobId={first}\n" in Path("/run/slurmctld.log").read_text()
    assert "worker(s) not heard from" in running.log.read_text()
    assert "from 12 replications" in running.log.read_text()
    assert all("Registered to: tls://" in " ".join(x.read_text().split()) for x in tmp_path.glob("slurm-logs/*.err"))
    assert_same(mq.open(store), expected)


def test_a_wrong_queue_is_reported_at_once(submit, tmp_path):
    running = submit("--queue", "nowhere")
    assert running.wait(120) == 1
    (line,) = running.log.read_text().splitlines()
    assert line.startswith("error: sbatch refused")
    assert "nowhere" in line
    assert not (tmp_path / "line.zarr").exists()


def test_jobs_that_cannot_start_end_the_run(submit, tmp_path):
    (tmp_path / "profile").write_text("exit 3\n")  # which each job's shell reads first
    running = submit("--jobs", 1, BASH_ENV=str(tmp_path / "profile"))
    assert running.wait(300) == 1
    assert "3 jobs in a row failed: a job ended before its workers came" in running.log.read_text()
    assert "Traceback" not in running.log.read_text()


def test_queued_jobs_are_explained_and_refusals_end_the_run(submit):
    slurm("scontrol", "update", "PartitionName=all", "State=DOWN")
    try:
        running = submit("--jobs", 1)
        wait_until(lambda: "1 job(s) queued" in running.log.read_text())
        slurm("scontrol", "update", "PartitionName=all", "State=DRAIN")
        slurm("scancel", *jobs())
        assert running.wait(300) == 1
    finally:
        slurm("scontrol", "update", "PartitionName=all", "State=UP")
    assert "jobs in a row failed: sbatch refused a job" in running.log.read_text()
    assert "Traceback" not in running.log.read_text()


@pytest.mark.usefixtures("interruptible")
def test_a_half_idle_job_is_kept_until_ctrl_c_cancels_it(submit, tmp_path):
    """Its one task would take days. Dask lets idle workers go after half a minute."""
    running = submit("--jobs", 1, customers=10**13, text=FILE.replace(", 0.5, 0.7", "").replace("= 12", "= 1"))
    wait_until(lambda: any("Registered to" in x.read_text() for x in tmp_path.glob("slurm-logs/*")), 300, 0.2)
    first = jobs()
    wait_until(lambda: "no task has finished" in running.log.read_text(), 300, 0.2)
    assert jobs() == first
    running.send_signal(signal.SIGINT)
    assert running.wait(120) == 130
    assert "run the same command to resume\n    python " in running.log.read_text()
    assert "Traceback" not in running.log.read_text()
