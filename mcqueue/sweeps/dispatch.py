"""Feed tasks to a cluster through a bounded window, and survive its workers."""

import dataclasses
import math
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import cloudpickle
from distributed import Client, Future, KilledWorker

from mcqueue.model.errors import RunError
from mcqueue.sweeps.cluster import Say
from mcqueue.sweeps.lease import Lease
from mcqueue.sweeps.tasks import Task
from mcqueue.sweeps.worker import installation, work, write

_SMALLEST_WINDOW = 64  # an adaptive cluster asks for workers by the work it can see
_REMINDER_SECONDS = 60


class Dispatcher:
    def __init__(self, client: Client, lease: Lease, wait: float, say: Say) -> None:
        self._client, self._lease, self._wait, self._say = client, lease, wait, say
        self._threads, self._looked, self._idle_since, self._reminded = 0, -math.inf, math.inf, -math.inf

    def run(self, tasks: Iterable[Task], finished: Callable[[Task], None]) -> None:
        """A task that was on dying workers too often may be innocent: its points are tried again one by one."""
        for suspect in self._feed(iter(tasks), finished, alone=False):
            singles = (dataclasses.replace(suspect, points=[point]) for point in suspect.points)
            for culprit in self._feed(singles, finished, alone=True):
                reason = "every worker that tried this grid point died, perhaps for lack of memory"
                write(self._lease, culprit.block, [culprit.failure(culprit.points[0], reason)])
                finished(culprit)

    def _feed(self, tasks: Iterator[Task], finished: Callable[[Task], None], alone: bool) -> list[Task]:
        running: dict[Future, Task] = {}
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        killed: list[Task] = []
        try:
            while True:
                self._look_around()
                window = 1 if alone else max(_SMALLEST_WINDOW, 3 * self._threads)
                while len(running) < window and done.empty() and (task := next(tasks, None)):
                    future = self._submit(task)
                    running[future] = task
                    future.add_done_callback(done.put)
                if not running:
                    return killed
                try:
                    future = done.get(timeout=0.5)
                except queue.Empty:
                    continue
                task = running.pop(future)
                if self._collect(future, task):
                    finished(task)
                else:
                    killed.append(task)
        finally:
            if running and self._client.status == "running":
                with suppress(Exception):
                    self._client.cancel(list(running))

    def _submit(self, task: Task) -> Future:
        message, kind = (cloudpickle.dumps((task, self._lease)), "simulate" if task.is_simulation else "reference")
        key = f"{kind}-{self._lease.name[:8]}{time.perf_counter_ns():x}"
        try:
            return self._client.submit(work, installation(), message, key=key, pure=False, priority=task.is_simulation)
        except Exception:
            self._check_connection()
            raise

    def _collect(self, future: Future, task: Task) -> bool:
        try:
            patches = future.result()
        except KilledWorker:
            return False
        except RunError:
            raise
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt):
                raise
            self._check_connection()
            reason = self._lease.location.redacted(f"{type(error).__name__}: {error}")
            raise RunError(f"a task was lost ({reason}). Finished work is kept: run again to resume") from None
        finally:
            future.release()
        if patches is not None:
            self._lease.check()
            write(self._lease, task.block, patches)
        return True

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise RunError("the scheduler has gone. Finished work is kept: run again to resume") from None

    def _look_around(self) -> None:
        """Once a second, count the cluster's threads, and speak up if there are none."""
        now = time.monotonic()
        self._check_connection()
        if now - self._looked < 1:
            return
        self._looked = now
        with suppress(OSError):
            self._threads = sum(self._client.nthreads().values())
        self._idle_since = math.inf if self._threads else min(self._idle_since, now)
        if now - self._idle_since >= self._wait:
            raise RunError(
                f"the scheduler has had no workers for {self._wait:g} s. Start some, or allow a longer wait; "
                "finished work is kept"
            )
        if not self._threads and now - self._reminded >= _REMINDER_SECONDS:
            self._reminded = now
            self._say("the scheduler has no workers; waiting for one")
