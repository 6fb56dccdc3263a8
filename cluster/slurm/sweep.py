"""Run an experiment file on SLURM, with as many jobs as there is work for."""

import argparse
import subprocess
import sys
from pathlib import Path

from dask_jobqueue import SLURMCluster

import mcqueue as mq

THREADS = 4  # for each process: only the kernels run outside Python's global lock


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="an experiment file")
    parser.add_argument("--interface", required=True, help="the network that the nodes share, such as ib0")
    parser.add_argument("--store", help="a path or URL (default: the file's stem plus .zarr)")
    parser.add_argument("--queue", help="the partition")
    parser.add_argument("--account", help="the account to charge")
    parser.add_argument("--jobs", type=int, default=10, help="the most at once (default: %(default)s)")
    parser.add_argument("--cores", type=int, default=8, help="for each job (default: %(default)s)")
    parser.add_argument("--memory", default="8GB", help="for each job (default: %(default)s)")
    parser.add_argument("--walltime", default="01:00:00", help="for each job (default: %(default)s)")
    parser.add_argument("--dashboard", action="store_true", help="serve Dask's dashboard on loopback")
    parser.add_argument("--print-job", action="store_true", help="show the job script, and submit nothing")
    return parser.parse_args()


def cluster_for(given: argparse.Namespace) -> SLURMCluster:
    return SLURMCluster(
        queue=given.queue,
        account=given.account,
        cores=given.cores,
        processes=given.cores // THREADS if given.cores % THREADS == 0 else 1,
        memory=given.memory,
        walltime=given.walltime,
        interface=given.interface,
        job_name="mcqueue",
        log_directory="slurm-logs",
        security=True,
        shared_temp_directory=".",
        # HTTP ports have no TLS, and would be open to the whole network.
        scheduler_options={"dashboard": given.dashboard, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )


def main() -> int:
    given = arguments()
    experiment, store = mq.load(given.file), given.store or f"{given.file.stem}.zarr"
    with cluster_for(given) as cluster:
        if given.print_job:
            print(cluster.job_script())
            return 0
        if given.dashboard:
            print(f"dashboard: http://127.0.0.1:{cluster.scheduler.http_server.port}/status", file=sys.stderr)
        # A sweep shows the scheduler three tasks a thread. To grow, the cluster must aim to clear them faster.
        cluster.adapt(minimum_jobs=0, maximum_jobs=given.jobs, target_duration="500ms", wait_count=30)
        with cluster.get_client() as client:
            cube = mq.sweep(experiment, store=store, client=client)
    shown = subprocess.run([sys.executable, "-m", "mcqueue", "show", store])
    return shown.returncode or int((cube["status"] == 2).any())  # 2 marks a failed replication


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (mq.InputError, mq.RunError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("interrupted. Finished work is kept: run the same command to resume")
