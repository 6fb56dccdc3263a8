"""A view of a store in which damage raises an error. Zarr alone reads a missing chunk as NaN."""

import json
from typing import Any

import google_crc32c
from zarr.abc.store import Store
from zarr.storage import WrapperStore

from mcqueue.model.errors import RunError
from mcqueue.sweeps.location import METADATA, Location

# Written last, each says that the chunks of other variables at its place are there. Its own may be absent.
RECORDS = ("status", "reference_status")
_OPTIONAL = (*RECORDS, "error")


class Damaged(RunError):
    """A chunk is missing or is not what was written."""

    def __init__(self, message: str, finding: str = "") -> None:
        super().__init__(message)
        self.finding = finding


def damage(location: Location, finding: str) -> Damaged:
    advice = "`mcqueue verify` lists all damage, and running the sweep again recomputes just that"
    return Damaged(f"the store {location} is damaged: {finding}. {advice}", finding)


class CheckedStore(WrapperStore[Store]):
    def __init__(self, store: Store, location: Location, attrs: dict[str, Any]) -> None:
        super().__init__(store)
        self._location, self._attrs = location, attrs
        self._record_of = {name: record for record in RECORDS for name in attrs["variables"][record]}
        self._axes = len(json.loads(attrs["experiment"])["grid"])

    def _with_store(self, store: Store) -> "CheckedStore":
        return CheckedStore(store, self._location, self._attrs)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        name, _, chunk = key.partition("/")
        content = await self._store.get(key, prototype, byte_range)
        if chunk.partition(".")[0] != "c":
            return content
        if content is None and name not in _OPTIONAL and await self._is_promised(name, chunk):
            content = await self._store.get(key, prototype, byte_range)  # a running sweep may just have written it
            if content is None:
                await self._check_layout(prototype)
                raise damage(self._location, f"{key} is missing")
        await self._check_layout(prototype)
        if content is not None and byte_range is None:
            data = content.to_bytes()
            if len(data) < 5 or google_crc32c.value(data[:-4]) != int.from_bytes(data[-4:], "little"):
                raise damage(self._location, f"{key} fails its checksum")
        return content

    async def _is_promised(self, name: str, chunk: str) -> bool:
        record = self._record_of.get(name)
        if record is None:
            return True
        place = chunk.split(".")[: 1 + self._axes + (record == "status")]
        return await self._store.exists(f"{record}/{'.'.join(place)}")

    async def _check_layout(self, prototype: Any) -> None:
        """A grown store has other cells under the same names."""
        metadata = await self._store.get(f"status/{METADATA}", prototype)
        if metadata is None or self._attrs["fingerprint"].encode() not in metadata.to_bytes():
            raise RunError(f"the store {self._location} has been grown or removed since it was opened; open it again")
