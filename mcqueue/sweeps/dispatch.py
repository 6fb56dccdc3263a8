"""Feed tasks to a cluster through a bounded window, and survive its workers."""

import dataclasses
import math
import queue
import time
import uuid
from asyncio import CancelledError
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from distributed import Client, Future, KilledWorker

from mcqueue.model.cube import Box
from mcqueue.model.errors import RunError
from mcqueue.store.lease import Lease
from mcqueue.sweeps.cluster import Say
from mcqueue.sweeps.tasks import Patch, Task
from mcqueue.sweeps.worker import installation, pack, unpack, write

_SMALLEST_WINDOW = 64  # an adaptive cluster asks for workers by the work it can see
_REMINDER_SECONDS = 60
_FETCH_SECONDS = 30
_ANSWER_SECONDS = 10
_RESUME = "Finished work is kept: run again to resume"


class _Parcel(NamedTuple):
    """A task on its way. Packed, its networks take a hundredth of the memory."""

    block: Box
    is_simulation: bool
    weight: float
    message: bytes


def _errand() -> Callable[[str, bytes], tuple[str, Any]]:
    """A nested function travels as code, so it runs where mcqueue is missing, and the scheduler needs none."""

    def mcqueue_task(expected: str, message: bytes) -> tuple[str, Any]:
        try:
            from mcqueue.sweeps import worker

            found = worker.installation()
        except Exception as error:
            found = f"none that works ({error})"
        return found, worker.answer(message) if found == expected else None

    return mcqueue_task


def _check_installation(found: str, worker: str) -> None:
    if found != installation():
        raise RunError(f"this is mcqueue {installation()}, but {worker} has {found}; install the same there")


class Dispatcher:
    def __init__(self, client: Client, lease: Lease, wait: float, say: Say) -> None:
        self._client, self._lease, self._wait, self._say = client, lease, wait, say
        self._threads, self._looked, self._idle_since, self._reminded = 0, -math.inf, math.inf, -math.inf
        self._errand = _errand()

    def check_workers(self) -> None:
        """Those that are slow to answer, or join later, are checked by their first task."""
        answers, arguments = {}, (installation(), pack(self._lease))
        with suppress(Exception):
            answers = self._client.run(self._errand, *arguments, on_error="ignore", callback_timeout=_ANSWER_SECONDS)
        for address, (found, _) in answers.items():
            _check_installation(found, f"the worker at {address}")
        if blind := sum(not seen for _, seen in answers.values()):
            self._say(f"{blind} of {len(answers)} workers cannot see the store; their results come through the client")

    def run(self, tasks: Iterable[Task], weigh: Callable[[Task], float], advance: Callable[[float], None]) -> None:
        """A task that was on dying workers too often may be innocent: its points are tried again one by one."""

        def parcel(task: Task) -> _Parcel:
            return _Parcel(task.block, task.is_simulation, weigh(task), pack(self._lease, task))

        for suspect in self._feed(map(parcel, tasks), advance, alone=False):
            singles = (dataclasses.replace(suspect, points=[point]) for point in suspect.points)
            for culprit in self._feed(map(parcel, singles), advance, alone=True):
                reason = "every worker that tried this grid point died, perhaps for lack of memory"
                self._write(culprit.block, [culprit.failure(culprit.points[0], reason)])
                advance(weigh(culprit))

    def _feed(self, parcels: Iterator[_Parcel], advance: Callable[[float], None], alone: bool) -> list[Task]:
        running: dict[Future, _Parcel] = {}
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()
        killed: list[Task] = []
        try:
            while True:
                self._look_around()
                window = 1 if alone else max(_SMALLEST_WINDOW, 3 * self._threads)
                while len(running) < window and done.empty() and (parcel := next(parcels, None)):
                    future = self._submit(parcel)
                    running[future] = parcel
                    future.add_done_callback(done.put)
                if not running:
                    return killed
                try:
                    future = done.get(timeout=0.5)
                except queue.Empty:
                    continue
                try:
                    survived = self._collect(future, running[future].block)
                except TimeoutError:  # its worker left with the result, so it is being computed again
                    done.put(future)
                    continue
                parcel = running.pop(future)
                future.release()
                if survived:
                    advance(parcel.weight)
                else:
                    killed.append(unpack(parcel.message)[1])
        finally:
            for future in running:  # which stops its task, and waits for no one
                future.release()

    def _submit(self, parcel: _Parcel) -> Future:
        key = f"{'simulate' if parcel.is_simulation else 'reference'}-{uuid.uuid4().hex}"
        arguments = installation(), parcel.message
        try:
            return self._client.submit(self._errand, *arguments, key=key, priority=int(parcel.is_simulation))
        except Exception:
            self._check_connection()
            raise

    def _collect(self, future: Future, block: Box) -> bool:
        try:
            found, patches = future.result(timeout=_FETCH_SECONDS if self._threads else 1)
        except KilledWorker:
            return False
        except TimeoutError:
            raise
        except (Exception, CancelledError) as error:
            self._check_connection()
            reason = self._lease.location.redacted(f"{type(error).__name__}: {error}")
            raise RunError(f"a task was lost ({reason}). {_RESUME}") from None
        _check_installation(found, "a worker")
        if patches:
            self._write(block, patches)
        return True

    def _write(self, block: Box, patches: list[Patch]) -> None:
        self._lease.check()
        write(self._lease, block, patches)

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise RunError(f"the scheduler has gone. {_RESUME}") from None

    def _look_around(self) -> None:
        """Once a second, count the cluster's threads, and speak up if there are none."""
        self._check_connection()
        if (now := time.monotonic()) - self._looked < 1:
            return
        try:
            threads = self._client.nthreads(callback_timeout=min(_ANSWER_SECONDS, max(self._wait, 1)))
            self._threads, trouble = sum(threads.values()), "has no workers"
        except OSError:
            self._check_connection()
            self._threads, trouble = 0, "does not answer"
        self._looked = time.monotonic()
        self._idle_since = math.inf if self._threads else min(self._idle_since, now)
        if self._looked - self._idle_since >= self._wait:
            raise RunError(f"the scheduler {trouble}, and the wait of {self._wait:g} s is over. {_RESUME}")
        if not self._threads and now - self._reminded >= _REMINDER_SECONDS:
            self._reminded = now
            self._say(f"the scheduler {trouble}; waiting")
