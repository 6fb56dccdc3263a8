"""A cube on disk: read and write its blocks, and find their damage."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from zarr.storage import StorePath

from mcqueue.model.cube import UNFINISHED, Box, boxes, shape_of
from mcqueue.model.errors import InputError
from mcqueue.sweeps.checked import RECORDS, CheckedStore
from mcqueue.sweeps.layout import COPY, METADATA, OWN, Damaged, Layout, damage
from mcqueue.sweeps.location import Location

STAGING = f"{OWN}/next"


class Store:
    def __init__(self, location: Location, layout: Layout, read_only: bool = True) -> None:
        self.location, self.layout = location, layout
        self.zarr: Any = CheckedStore(location.zarr_store(read_only), location, layout)
        self._arrays: dict[str, zarr.Array] = {}
        self._labels: dict[str, list[Any]] = {}

    @classmethod
    def find(cls, location: Location, read_only: bool = True) -> "Store | None":
        """While a grown cube is being moved into place, that is the one to read."""
        for place in (location / STAGING, location, location / STAGING):  # a move may begin meanwhile
            if layout := Layout.at(place):
                return cls(place, layout, read_only)
        return None

    @classmethod
    def at(cls, location: Location, read_only: bool = True) -> "Store":
        if store := cls.find(location, read_only):
            return store
        if set(location.names()) - {OWN}:
            raise InputError(f"{location} is not an mcqueue store")
        raise InputError(f"there is no store at {location}")

    @property
    def attrs(self) -> dict[str, Any]:
        return self.layout.attrs

    def update_attrs(self, changes: dict[str, Any]) -> None:
        if self.attrs | changes != self.attrs:
            self.layout = Layout(self.attrs | changes, self.layout.arrays)
            self.layout.write(self.location, [METADATA, COPY])

    def array(self, name: str) -> zarr.Array:
        if name not in self._arrays:
            document: Any = self.layout.arrays[name]
            array = zarr.AsyncArray(document, StorePath(self.zarr, name), {"write_empty_chunks": True})
            self._arrays[name] = zarr.Array(array)
        return self._arrays[name]

    def read(self, name: str, box: Box = ()) -> np.ndarray:
        values = np.asarray(self.array(name)[box])
        return values.astype(object) if values.dtype.kind in "TU" else values

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(self.layout.arrays[name]["dimension_names"])

    def labels(self, dim: str) -> list[Any]:
        if dim not in self._labels:
            self._labels[dim] = self.read(dim).tolist()
        return self._labels[dim]

    def blocks(self, name: str) -> Iterator[Box]:
        return boxes(self.array(name).shape, self.array(name).chunks)

    def record_of(self, block: Box) -> str:
        return RECORDS[len(block) < len(self.dims("status"))]

    def record_key(self, block: Box) -> str:
        record = self.record_of(block)
        place = [cut.start // size for cut, size in zip(block, self.array(record).chunks, strict=True)]
        return ".".join(map(str, [f"{record}/c", *place]))

    def _recorded(self, record: str) -> set[str]:
        return {f"{record}/{name}" for name in (self.location / record).names()}

    def written(self, record: str) -> list[Box]:
        keys = self._recorded(record)
        return [block for block in self.blocks(record) if self.record_key(block) in keys]

    def missing(self, record: str) -> list[Box]:
        """The blocks that are wanted and not written. In a finished store, they are damage."""
        keys = self._recorded(record)
        absent = [block for block in self.blocks(record) if self.record_key(block) not in keys]
        if not absent or record != "status":
            return absent
        wanted = self.read("replications_wanted")
        return [block for block in absent if (wanted[block[:-1]] > block[-1].start).any()]

    def read_block(self, block: Box) -> dict[str, np.ndarray]:
        """All variables of a block, or blanks if it was never finished. Raises Damaged."""
        names = self.attrs["variables"][self.record_of(block)]
        if (self.location / self.record_key(block)).is_file():
            return dict(zip(names, self.location.each(lambda name: self.read(name, block), names), strict=True))
        return {name: _blank(self.array(name), block) for name in names}

    def write_block(self, block: Box, arrays: dict[str, np.ndarray]) -> None:
        """The record goes last, so that a block cut short does not count."""
        record = self.record_of(block)
        self.location.each(lambda name: self.array(name).__setitem__(block, arrays[name]), arrays.keys() - {record})
        self.array(record)[block] = arrays[record]

    def forget(self, block: Box) -> None:
        (self.location / self.record_key(block)).remove()

    def survey(self, record: str) -> Iterator[tuple[Box, np.ndarray | Damaged]]:
        """Each block with its states, after reading all of it, or with the damage found."""
        keys = self._recorded(record)
        lost = set(map(self.record_key, self.missing(record))) if self.attrs["finished"] else ()
        for block in self.blocks(record):
            try:
                if (key := self.record_key(block)) in lost:
                    raise damage(self.location, f"{key} is missing")
                states = self.read_block(block)[record] if key in keys else np.full(shape_of(block), UNFINISHED)
            except Damaged as error:
                yield block, error
            else:
                yield block, states

    def damage_in(self, names: list[str], box: Box) -> list[str]:
        def finding(name: str) -> str:
            try:
                self.array(name)[box]
            except Damaged as error:
                return error.finding
            return ""

        return list(filter(None, self.location.each(finding, names)))

    def damage_to_points(self) -> list[str]:
        """In the coordinates, and in the variables that are written before the run."""
        names = self.attrs["variables"]["points"] + self.attrs["variables"]["coordinates"]
        return [finding for name in names for box in self.blocks(name) for finding in self.damage_in([name], box)]

    def damage_to_metadata(self) -> list[str]:
        if self.location.url.endswith(STAGING):  # which has only the copy
            return []
        return [f"{name} is missing or altered" for name in self.layout.damaged_files(self.location)]


def _blank(array: zarr.Array, block: Box) -> np.ndarray:
    shape = shape_of(block) + array.shape[len(block) :]
    return np.full(shape, array.fill_value, object if array.dtype.kind == "T" else array.dtype)
