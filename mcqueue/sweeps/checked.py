"""A view of a store in which damage raises an error. Zarr alone reads a missing chunk as NaN."""

import asyncio
import json
from typing import Any

import google_crc32c
from zarr.abc.store import Store
from zarr.storage import WrapperStore

from mcqueue.model.errors import RunError
from mcqueue.sweeps.layout import METADATA, Layout, damage, group_document
from mcqueue.sweeps.location import Location

# Written last, each says that the chunks of other variables at its place are there. Its own may be absent.
RECORDS = ("status", "reference_status")
STAMP = f"status/{METADATA}"  # a small file that holds the fingerprint


class Moved(RunError):
    """The cube that was opened is no longer there."""


class CheckedStore(WrapperStore[Store]):
    def __init__(self, store: Store, location: Location, layout: Layout) -> None:
        super().__init__(store)
        self._location, self._layout = location, layout
        self._record_of = {name: record for record in RECORDS for name in layout.attrs["variables"][record]}

    def _with_store(self, store: Store) -> "CheckedStore":
        return CheckedStore(store, self._location, self._layout)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    def __repr__(self) -> str:
        return repr(self._location)

    __str__ = __repr__

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key == METADATA:  # all of it at once, and as it was when it was checked
            arrays = {"kind": "inline", "must_understand": False, "metadata": self._layout.arrays}
            root = group_document({}) | {"consolidated_metadata": arrays}
            return prototype.buffer.from_bytes(json.dumps(root).encode())
        name, _, chunk = key.partition("/")
        content, missing = await self._store.get(key, prototype, byte_range), False
        if chunk.partition(".")[0] != "c":
            return content
        if content is None and name not in RECORDS and await self._is_promised(name, chunk):
            content = await self._store.get(key, prototype, byte_range)  # a running sweep may just have written it
            missing = content is None
        if self.read_only:  # a writer has the lease to go by
            await self._check_not_moved(prototype)
        if missing:
            raise damage(self._location, f"{key} is missing")
        if content is not None and byte_range is None:
            data = content.to_bytes()
            if len(data) < 5 or google_crc32c.value(data[:-4]) != int.from_bytes(data[-4:], "little"):
                raise damage(self._location, f"{key} fails its checksum")
        return content

    async def _is_promised(self, name: str, chunk: str) -> bool:
        record = self._record_of.get(name)
        if record is None:
            return True
        place = chunk.split(".")[: 1 + len(self._layout.arrays[record]["shape"])]
        return await self._store.exists(f"{record}/{'.'.join(place)}")

    async def _check_not_moved(self, prototype: Any) -> None:
        """A grown store has other cells under the same names."""
        stamp, fingerprint = await self._store.get(STAMP, prototype), self._layout.attrs["fingerprint"]
        if stamp is None or fingerprint.encode() not in stamp.to_bytes():
            layout = await asyncio.to_thread(Layout.at, self._location)
            if layout is None or layout.attrs["fingerprint"] != fingerprint:
                raise Moved(f"the store {self._location} has been grown or removed since it was opened; open it again")
