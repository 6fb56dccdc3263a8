"""What runs on a Dask worker: compute a task, and write its block if the store can be seen from there."""

import functools
import hashlib
import pickle
from contextlib import suppress
from pathlib import Path

from distributed import Status, get_worker
from distributed.worker import thread_state

from mcqueue.model.cube import Box
from mcqueue.model.errors import RunError
from mcqueue.sweeps.checked import Damaged
from mcqueue.sweeps.lease import Lease
from mcqueue.sweeps.store import Store
from mcqueue.sweeps.tasks import Abandoned, Patch, apply
from mcqueue.version import __version__

_stores: dict[str, Store] = {}


@functools.cache
def installation() -> str:
    """The version, and a digest of the sources that tells two checkouts of one version apart."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} ({digest.hexdigest()[:8]})"


def sees(lease: Lease) -> bool:
    with suppress(Exception):  # no credentials, no such mount or no driver: all mean no
        return lease.is_current()
    return False


def work(expected: str, message: bytes) -> list[Patch] | None:
    """Return the results only if they could not be written. The message is opaque, so no log shows it."""
    if installation() != expected:
        raise RunError(f"a worker has mcqueue {installation()}, but this run needs {expected}")
    task, lease = pickle.loads(message)
    worker, key = get_worker(), thread_state.key

    def pause() -> None:
        state = worker.state.tasks.get(key)
        if worker.status in (Status.closing, Status.closed) or state is None or state.state == "cancelled":
            raise Abandoned

    try:
        patches = task.compute(pause)
        pause()
    except Abandoned:
        return None
    if not sees(lease):
        return patches
    write(lease, task.block, patches)
    return None


def write(lease: Lease, block: Box, patches: list[Patch]) -> None:
    """Add results to a block. Doing so twice changes nothing."""
    with lease.location.in_use():
        if (store := _stores.get(lease.name)) is None:
            _stores.clear()
            store = _stores[lease.name] = Store.at(lease.location, read_only=False)
        try:
            arrays = store.read_block(block)
        except Damaged:
            store.forget(block)  # the run will find its other cells unfinished
            arrays = store.read_block(block)
        apply(patches, arrays)
        store.write_block(block, arrays)
        if not lease.is_current():
            # Another run took over during the write, and may have meant something else by these chunks.
            store.forget(block)
