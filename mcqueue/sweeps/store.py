"""A cube on disk: open it, and read and write its blocks."""

import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
import zarr

from mcqueue.model.cube import FAILED, FORMAT_VERSION, UNFINISHED, Box, boxes, shape_of
from mcqueue.model.errors import InputError
from mcqueue.sweeps.checked import RECORDS, CheckedStore, Damaged, damage
from mcqueue.sweeps.location import METADATA, Location

STAGING = "_next"


def attributes_at(location: Location) -> dict[str, Any] | None:
    """Those of the cube there, or None if there is none."""
    try:
        attrs = json.loads((location / METADATA).read() or "")["attributes"]
        version, _, _ = attrs["format_version"], attrs["fingerprint"], json.loads(attrs["experiment"])
    except (ValueError, KeyError, TypeError):
        return None
    if version != FORMAT_VERSION:
        raise InputError(f"the store {location} has format {version}, which needs a later version of mcqueue")
    return attrs


class Store:
    def __init__(self, location: Location, attrs: dict[str, Any], read_only: bool = True) -> None:
        self.location, self.attrs = location, attrs
        self._zarr: Any = CheckedStore(location.zarr_store(read_only), location, attrs)
        self._arrays: dict[str, zarr.Array] = {}
        self._labels: dict[str, list[Any]] = {}

    @classmethod
    def at(cls, location: Location, read_only: bool = True) -> "Store":
        """While a grown cube is being moved into place, that is the one to read."""
        for place in (location / STAGING, location):
            if attrs := attributes_at(place):
                return cls(place, attrs, read_only)
        raise InputError(
            f"{location} is not an mcqueue store" if location.names() else f"there is no store at {location}"
        )

    def array(self, name: str) -> zarr.Array:
        if name not in self._arrays:
            try:
                array = zarr.open_array(
                    self._zarr, path=name, zarr_format=3, mode="r" if self._zarr.read_only else "r+"
                )
            except (ValueError, KeyError, TypeError, FileNotFoundError):
                raise damage(self.location, f"{name}/{METADATA} cannot be read") from None
            self._arrays[name] = array.with_config({"write_empty_chunks": True})
        return self._arrays[name]

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(map(str, getattr(self.array(name).metadata, "dimension_names", None) or ()))

    def labels(self, dim: str) -> list[Any]:
        if dim not in self._labels:
            self._labels[dim] = np.asarray(self.array(dim)[...]).tolist()
        return self._labels[dim]

    def dataset(self) -> xr.Dataset:
        """The cube, read as it is used."""
        names = [name for group in self.attrs["variables"].values() for name in group]
        try:
            cube = xr.open_dataset(
                self._zarr, engine="zarr", consolidated=False, zarr_format=3, decode_timedelta=False, cache=False
            )
            missing = [name for name in names if name not in cube.variables]
        except (ValueError, KeyError, TypeError):
            missing = names
        for name in missing:
            self.array(name)  # which names the damage
        if missing:
            raise damage(self.location, "its arrays do not fit together")
        texts = {name: index.astype(object) for name, index in cube.indexes.items() if index.dtype.kind not in "iuf"}
        cube = cube[[name for name in names if name in cube.data_vars]].assign_coords(texts)
        cube.attrs = {key: value for key, value in self.attrs.items() if key != "variables"}
        return cube

    def blocks(self, record: str) -> Iterator[Box]:
        return boxes(self.array(record).shape, self.array(record).chunks)

    def record_of(self, block: Box) -> str:
        return RECORDS[len(block) < self.array("status").ndim]

    def is_written(self, block: Box) -> bool:
        return self._record_file(block).is_file()

    def _record_file(self, block: Box) -> Location:
        record = self.record_of(block)
        place = [cut.start // size for cut, size in zip(block, self.array(record).chunks, strict=True)]
        return self.location / record / ".".join(map(str, ["c", *place]))

    def read_block(self, block: Box) -> dict[str, np.ndarray]:
        """All variables of a block, or blanks if it was never finished. Raises Damaged."""
        arrays = {name: self.array(name) for name in self.attrs["variables"][self.record_of(block)]}
        if self.is_written(block):
            return {name: _in_memory(array[block]) for name, array in arrays.items()}
        return {
            name: np.full(
                shape_of(block) + x.shape[len(block) :], x.fill_value, object if x.dtype.kind == "T" else x.dtype
            )
            for name, x in arrays.items()
        }

    def write_block(self, block: Box, arrays: dict[str, np.ndarray]) -> None:
        """The record goes last, so that a block cut short does not count."""
        record = self.record_of(block)
        for name in sorted(arrays, key=record.__eq__):
            if name != "error" or (arrays[record] == FAILED).any() or self._has_errors:
                self.array(name)[block] = arrays[name]

    @property
    def _has_errors(self) -> bool:
        return len((self.location / "error").names()) > 1

    def forget(self, block: Box) -> None:
        self._record_file(block).remove()

    def survey(self, record: str) -> Iterator[tuple[Box, np.ndarray | Damaged]]:
        """Each block with its states, after reading all of it, or with the damage found."""
        for block in self.blocks(record):
            try:
                written = self.is_written(block)
                yield (
                    block,
                    self.read_block(block)[record] if written else np.full(shape_of(block), UNFINISHED, np.int8),
                )
            except Damaged as error:
                yield block, error

    def damage_outside_blocks(self) -> list[str]:
        """In any array's description, or in what is written before the run."""
        findings = []
        for group, names in self.attrs["variables"].items():
            for name in names:
                try:
                    array = self.array(name)
                    for box in boxes(array.shape, array.chunks) if group not in RECORDS else ():
                        array[box]
                except Damaged as error:
                    findings.append(error.finding)
        return findings


def _in_memory(values: Any) -> np.ndarray:
    values = np.asarray(values)
    return values.astype(object if values.dtype.kind in "TU" else values.dtype)


def open(store: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """The cube in a store, finished or not. Values are read when used, and damage raises RunError then."""
    location = Location.of(store, storage_options)
    with location.in_use():
        return trimmed(Store.at(location).dataset())


def trimmed(cube: xr.Dataset) -> xr.Dataset:
    """Without the replications up to `max_replications` that no grid point came to need."""
    return cube.isel(replication=slice(int(cube["replications_wanted"].max())))
