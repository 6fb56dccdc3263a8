"""The Zarr metadata of a cube. Zarr gives it no checksum, so it is kept twice, and each copy can be checked."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import google_crc32c
import numpy as np

from mcqueue.model.cube import FORMAT_VERSION
from mcqueue.model.errors import InputError, RunError
from mcqueue.sweeps.location import Location

METADATA = "zarr.json"
OWN = "_mcqueue"  # to other readers, an empty group
COPY = f"{OWN}/{METADATA}"
# The attributes that describe the store, not the cube.
BOOKKEEPING = ("variables", "finished", "checksum")

Document = dict[str, Any]


class Damaged(RunError):
    """A file is missing or is not what was written."""

    def __init__(self, message: str, finding: str = "") -> None:
        super().__init__(message)
        self.finding = finding


def damage(location: Location, finding: str) -> Damaged:
    advice = "`mcqueue verify` lists all damage, and running the same sweep again recomputes just that"
    return Damaged(f"the store {location} is damaged: {finding}. {advice}", finding)


def group_document(attrs: Document) -> Document:
    return {"zarr_format": 3, "node_type": "group", "attributes": attrs}


def array_document(sizes: dict[str, int], leading: tuple[int, ...], dtype: Any, attrs: Document) -> Document:
    """Written out, so that no change in Zarr's defaults can change the format. Only `leading` axes are cut."""
    shape, kind = list(sizes.values()), "O" if dtype is str else np.dtype(dtype).kind
    serializer = {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "dimension_names": list(sizes),
        "data_type": "string" if kind == "O" else np.dtype(dtype).name,
        "fill_value": {"O": "", "f": "NaN", "b": False}.get(kind, 0),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [*leading, *shape[len(leading) :]]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if kind == "O" else serializer,
            {"name": "zstd", "configuration": {"level": 1, "checksum": False}},
            {"name": "crc32c"},
        ],
        "attributes": attrs,
    }


@dataclass(frozen=True)
class Layout:
    attrs: Document
    arrays: dict[str, Document]

    @classmethod
    def at(cls, location: Location) -> "Layout | None":
        """From whichever copy is whole, or None where there is no cube."""
        root, copy = (_attributes(location / name) for name in (METADATA, COPY))
        if "fingerprint" in root and (version := root.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(f"the store {location} has format {version}, which needs a later version of mcqueue")
        with suppress(KeyError, TypeError, AttributeError):
            return cls._checked(copy["root"], copy["arrays"])
        with suppress(KeyError, TypeError, AttributeError):
            names = [name for group in root["variables"].values() for name in group]
            return cls._checked(root, {name: _document(location / name / METADATA) for name in names})
        # A copy that is whole by now has just been written.
        if root.keys() >= set(BOOKKEEPING) and copy == _attributes(location / COPY):
            raise RunError(f"both copies of the metadata in the store {location} are damaged; it cannot be mended")
        return None

    @classmethod
    def _checked(cls, root: Document, arrays: dict[str, Document]) -> "Layout":
        layout = cls({key: value for key, value in root.items() if key != "checksum"}, arrays)
        if layout._root != root:
            raise KeyError("checksum")
        return layout

    @cached_property
    def _root(self) -> Document:
        text = json.dumps([self.attrs, self.arrays], sort_keys=True)
        return self.attrs | {"checksum": google_crc32c.value(text.encode())}

    def _files(self) -> dict[str, Document]:
        return {
            **{f"{name}/{METADATA}": array for name, array in self.arrays.items()},
            METADATA: group_document(self._root),
            COPY: group_document({"root": self._root, "arrays": self.arrays}),
        }

    def write(self, location: Location, names: list[str] | None = None) -> None:
        """These files, or all. The root and the copy go last, since they are what makes it a store."""
        files = self._files()
        for name in filter((names or files).__contains__, files):
            (location / name).write(json.dumps(files[name], indent=None if name == COPY else 1).encode())

    def damaged_files(self, location: Location) -> list[str]:
        files = self._files()
        found = dict(zip(files, location.each(lambda name: _document(location / name), files), strict=True))
        with suppress(KeyError, TypeError, AttributeError):
            # A run killed between its two writes leaves a root that is whole, though a step ahead of the copy.
            files[METADATA] = group_document(self._checked(found[METADATA]["attributes"], self.arrays)._root)
        found[METADATA].pop("consolidated_metadata", None)  # other tools may add it
        return [name for name in files if found[name] != files[name]]


def _document(file: Location) -> Document:
    with suppress(ValueError):
        if isinstance(document := json.loads(file.read() or b""), dict):
            return document
    return {}


def _attributes(file: Location) -> Document:
    attrs = _document(file).get("attributes")
    return attrs if isinstance(attrs, dict) else {}
