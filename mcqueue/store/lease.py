"""The right to write to a store, which one run holds at a time and a killed run does not keep.

Each holder creates the next numbered file in the lock folder, which only one can do, and rewrites it every
second. The highest number holds the lease. It works alike on local disks, network disks and object stores.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from mcqueue.model.errors import RunError
from mcqueue.store.layout import OWN
from mcqueue.store.location import Location

LOCK = f"{OWN}/lock"
_BEAT = 1.0
SILENCE = 10.0  # seconds without a beat after which a holder on another machine counts as dead


@dataclass(frozen=True)
class Lease:
    """Tasks carry it, and write only while it is the current one."""

    location: Location
    number: int
    token: str

    def is_current(self) -> bool:
        content = _file(self.location, self.number).read() or b""
        return self.token.encode() in content and _latest(self.location) == self.number

    def check(self) -> None:
        if not self.is_current():
            raise RunError(f"another run has taken over the store {self.location}")


def _file(location: Location, number: int) -> Location:
    return location / LOCK / f"{number}.json"


def _latest(location: Location) -> int:
    names = [name.removesuffix(".json") for name in (location / LOCK).names()]
    return max((int(name) for name in names if name.isdecimal()), default=0)


def _machine() -> str:
    """Process numbers can be compared only within one boot of one host, and one container."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [os.readlink("/proc/self/ns/pid"), Path("/proc/sys/kernel/random/boot_id").read_text().strip()]
    return " ".join(parts)


def _refuse_if_alive(location: Location, number: int) -> None:
    first = _file(location, number).read()
    try:
        holder = json.loads(first or b"")
        machine, pid, born = str(holder["machine"]), int(holder["process"]), float(holder["born"])
        who = f" (process {pid} on {machine.partition(' ')[0]})"
    except (ValueError, KeyError, TypeError):  # being written just now, or never was
        machine, pid, born, who = "", 0, 0, ""
    busy = RunError(f"another run is writing to the store {location}{who}; wait for it or stop it")
    # This very process outlives its runs, so there only the beats can tell.
    if machine == _machine() and pid != os.getpid():
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            if abs(process.create_time() - born) < 2 and process.status() != psutil.STATUS_ZOMBIE:
                raise busy
        return
    deadline = time.monotonic() + SILENCE
    while time.monotonic() < deadline and (latest := _file(location, number).read()) is not None:
        if latest != first:
            raise busy
        time.sleep(_BEAT / 4)


class Holder:
    """A context that holds the lease."""

    def __init__(self, location: Location) -> None:
        self._location, self._token, self._done = location, uuid.uuid4().hex, threading.Event()
        self._beats = threading.Thread(target=self._beat, daemon=True)

    def _content(self) -> bytes:
        own = {"token": self._token, "machine": _machine(), "process": os.getpid()}
        return json.dumps(own | {"born": psutil.Process().create_time(), "beat": time.time()}).encode()

    def __enter__(self) -> Lease:
        while True:
            if latest := _latest(self._location):
                _refuse_if_alive(self._location, latest)
            with suppress(FileExistsError):
                _file(self._location, latest + 1).write(self._content(), only_new=True)
                break
        self.lease = Lease(self._location, latest + 1, self._token)
        self.lease.check()
        self._beats.start()
        return self.lease

    def _beat(self) -> None:
        while not self._done.wait(_BEAT):
            with suppress(Exception):  # the run itself reports a store that has gone
                if self.lease.is_current():
                    _file(self._location, self.lease.number).write(self._content())

    def __exit__(self, *_: Any) -> None:
        self._done.set()
        self._beats.join(5)
        with suppress(Exception):
            if self.lease.is_current():
                (self._location / LOCK).remove()
