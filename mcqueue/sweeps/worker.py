"""What runs on a Dask worker: compute a task, and write its block if the store can be seen from there."""

import functools
import hashlib
import pickle
import threading
import zlib
from contextlib import nullcontext, suppress
from pathlib import Path

import cloudpickle
import numpy as np
from dask.typing import Key
from distributed import Reschedule, Status, Worker, get_worker

from mcqueue.model.cube import DONE, Box
from mcqueue.model.errors import RunError
from mcqueue.store.blocks import Store
from mcqueue.store.layout import Damaged, Layout
from mcqueue.store.lease import Lease
from mcqueue.sweeps.tasks import Abandoned, Patch, Task, apply
from mcqueue.version import __version__

# Threads that hand the GIL back and forth thousands of times a second are slower than if they took turns.
_PYTHON_TURN = threading.Lock()


@functools.cache
def installation() -> str:
    """The version, and a digest of the sources that tells two checkouts of one version apart."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"


def pack(lease: Lease, task: Task | None = None) -> bytes:
    """Compressed, so that a log of a task's arguments cannot show the store's credentials."""
    return zlib.compress(cloudpickle.dumps((lease, task)), 1)


def unpack(message: bytes) -> tuple[Lease, Task]:
    return pickle.loads(zlib.decompress(message))


def answer(message: bytes) -> bool | list[Patch]:
    """With no task, whether the store can be seen from here. With one, the results that could not be written."""
    lease, task = unpack(message)
    if task is None:
        return _sees(lease)
    worker, key = get_worker(), get_worker().get_current_task()

    def pause() -> None:
        if worker.status in (Status.closing, Status.closed) or _is_cancelled(worker, key):
            raise Abandoned

    try:
        with _PYTHON_TURN if task.is_mostly_python else nullcontext():
            patches = task.compute(pause)
        pause()
    except Abandoned:
        raise Reschedule from None  # if this worker is only leaving, another must do it
    if _sees(lease):
        with suppress(RunError):  # it may be read-only from here; if it is full, the client will say so
            write(lease, task.block, patches)
            return []
    return patches


def _is_cancelled(worker: Worker, key: Key) -> bool:
    """Dask has no public way to ask. Should its private one change, a cancelled task merely runs to its end."""
    try:
        state = worker.state.tasks.get(key)
        return state is None or state.state == "cancelled"
    except AttributeError:
        return False


def _sees(lease: Lease) -> bool:
    with suppress(Exception):  # no credentials, no such mount or no driver: all mean no
        return lease.is_current()
    return False


@functools.lru_cache(maxsize=4)
def _store(lease: Lease) -> Store:
    store = Store.at(lease.location, leased=True)
    lease.check()  # so it is the cube that this lease's tasks were made for
    return store


def write(lease: Lease, block: Box, patches: list[Patch]) -> None:
    """Add results to a block. Finished cells are left as they are, so doing it twice changes nothing."""
    with lease.location.in_use():
        store = _store(lease)
        try:
            arrays = store.read_block(block)
        except Damaged:
            lease.check()
            store.forget(block)  # the run will find its other cells unfinished
            arrays = store.read_block(block)
        states = arrays[store.record_of(block)]
        if not (patches := [patch for patch in patches if np.any(states[patch[0]] != DONE)]):
            return
        apply(patches, arrays)
        try:
            store.write_block(block, arrays)
        finally:
            if not lease.is_current() and not ((states == DONE).all() and _is_in_place(store)):
                store.forget(block)  # a later run may have put other cells, or more, under these names


def _is_in_place(store: Store) -> bool:
    layout = Layout.at(store.location)
    return layout is not None and layout.arrays == store.layout.arrays
