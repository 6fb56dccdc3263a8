"""Make a store ready for a study: create it, grow it, or mend its structure, keeping all finished cells.

All three build the new cube in a folder inside the store and then copy it into place. The root's description
is written last in both, so at any instant one of the two is whole, and a killed run is picked up from there.
"""

import json
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from mcqueue.model.cube import Box, box_shape, stored_run
from mcqueue.model.errors import InputError
from mcqueue.model.experiment import point_name
from mcqueue.sweeps.checked import RECORDS, Damaged
from mcqueue.sweeps.description import key_differences, model_differences
from mcqueue.sweeps.lease import LOCK, Lease
from mcqueue.sweeps.location import METADATA, Location
from mcqueue.sweeps.sizing import block_shape
from mcqueue.sweeps.store import STAGING, Store, attributes_at
from mcqueue.sweeps.study import Study, identity_of
from mcqueue.sweeps.variables import POINT_VARIABLES

_POINTS_PER_CHUNK = 2**16


def refuse_if_foreign(location: Location, study: Study) -> None:
    """Before anything is written: the place must be free, or hold a part of this study."""
    if location.is_file():
        raise InputError(f"{location} is a file, not a store; choose another place")
    if attributes_at(location / STAGING) or attributes_at(location):
        stored = Store.at(location)
        if (
            stored.attrs["fingerprint"] != study.attrs["fingerprint"]
            or stored.attrs["stream_version"] != study.attrs["stream_version"]
        ):
            _places_in(study, stored)
    elif others := sorted(set(location.names()) - {STAGING, LOCK}):
        raise InputError(
            f"{location} is not an mcqueue store and is left alone (it holds {others[0]!r}); choose another place"
        )


def prepare(location: Location, study: Study, lease: Lease) -> Store:
    if attributes_at(location / STAGING):
        _publish(location, lease)
    (location / STAGING).remove()
    old = Store.at(location) if attributes_at(location) else None
    if old is None or old.attrs["fingerprint"] != study.attrs["fingerprint"] or old.damage_outside_blocks():
        new = _create(location / STAGING, study)
        if old is not None:
            _carry_over(old, new, _places_in(study, old))
        lease.check()
        _write_root(new.location, new.attrs)
        _publish(location, lease)
    else:
        _write_root(location, old.attrs | study.attrs)
        for name in location.walk():
            if name.endswith(".partial") and not name.startswith(LOCK):  # left by a killed writer
                (location / name).remove()
    return Store.at(location, read_only=False)


def _write_root(location: Location, attrs: dict[str, Any]) -> None:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    (location / METADATA).write(json.dumps(group, indent=1).encode())


def _create(location: Location, study: Study) -> Store:
    """The arrays, and all that is known before the run. It is no store until its root is written."""
    target, block, coords = location.zarr_store(read_only=False), block_shape(study), study.coords()

    def create(name: str, dims: tuple[str, ...], leading: tuple[int, ...], dtype: Any, fill: Any, attrs: dict) -> None:
        shape = tuple(len(coords[dim]) for dim in dims)
        zarr.create_array(
            target,
            name=name,
            shape=shape,
            chunks=leading + shape[len(leading) :],
            dtype=dtype,
            fill_value=fill,
            dimension_names=dims,
            attributes=attrs,
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            chunk_key_encoding={"name": "default", "separator": "."},
        )

    groups = {"status": study.cells, "reference_status": study.references, "points": POINT_VARIABLES}
    chunks = {"status": block, "reference_status": block[:-1], "points": box_shape(study.shape, _POINTS_PER_CHUNK)}
    for group, variables in groups.items():
        for name, x in variables.items():
            stamp = {"fingerprint": study.attrs["fingerprint"]} if name == "status" else {}
            create(name, study.dims(x), chunks[group], x.dtype, x.fill, x.attrs | stamp)
    for name, labels in coords.items():
        create(name, (name,), (), str if labels.dtype == object else labels.dtype, None, {})
    names = {group: list(variables) for group, variables in groups.items()} | {"coordinates": list(coords)}
    store = Store(location, study.attrs | {"variables": names}, read_only=False)
    for name, values in (study.points | coords).items():
        store.array(name)[...] = values
    return store


def _publish(location: Location, lease: Lease) -> None:
    staging = location / STAGING
    attrs = attributes_at(staging) or {}
    ours = {name for group in attrs["variables"].values() for name in group}
    lease.check()
    (location / METADATA).remove()
    for name in location.names():
        if name in ours or name == "batch" or name.endswith("_batches"):
            (location / name).remove()
    for name in sorted(staging.walk(), key=METADATA.__eq__):
        (location / name).write((staging / name).read() or b"")
    (staging / METADATA).remove()
    staging.remove()


def _places_in(study: Study, old: Store) -> list[np.ndarray]:
    """Where each stored value of each axis lies in the study's. Anything else that differs is refused."""
    run, grid = stored_run(old.attrs), json.loads(old.attrs["experiment"])["grid"]
    wanted = json.loads(study.attrs["experiment"])["grid"]
    differences = list(key_differences(identity_of(run), identity_of(study.run)))
    differences += key_differences(*({"stream_version": attrs["stream_version"]} for attrs in (old.attrs, study.attrs)))
    if run.most_replications > study.run.most_replications:
        differences.append(
            f"it has room for {run.most_replications} replications, and {study.run.most_replications} are asked for"
        )
    places = []
    if list(grid) != list(wanted):
        differences.append(f"the axes are {list(grid)} in the store, and {list(wanted)} here")
    else:
        for axis, labels in grid.items():
            position = {label: place for place, label in enumerate(wanted[axis])}
            if dropped := [label for label in labels if label not in position]:
                differences.append(f"axis {axis!r} has {dropped[0]!r} in the store, but not here")
            places.append(np.array([position.get(label, 0) for label in labels]))
    if not differences and old.attrs["fingerprint"] != study.attrs["fingerprint"]:
        differences = _first_changed_model(study, old, places)
    if differences:
        raise InputError(
            f"the store {old.location} holds a different experiment, and is left alone: {'; '.join(differences[:5])}. "
            "Choose another store, or delete this one"
        )
    return places


def _first_changed_model(study: Study, old: Store, places: list[np.ndarray]) -> list[str]:
    stored = np.asarray(old.array("model")[...], dtype=object)
    for index in np.argwhere(np.asarray(stored != study.points["model"][np.ix_(*places)]))[:1]:
        here = tuple(int(axis[i]) for axis, i in zip(places, index, strict=True))
        name = point_name(study.experiment._point(here))
        found = model_differences(stored[tuple(index)], study.points["model"][here])
        return [f"{name}: {line}" if name else line for line in found]
    return []


def _carry_over(old: Store, new: Store, places: list[np.ndarray]) -> None:
    """Copy the finished cells, one new block at a time. Damaged old blocks are left to be computed again."""
    try:
        for record in RECORDS:
            old_blocks = list(old.blocks(record))
            starts = np.array([[cut.start for cut in block] for block in old_blocks], int).reshape(len(old_blocks), -1)
            maps = [*places, np.arange(old.array("status").shape[-1])][: starts.shape[1]]
            for block in new.blocks(record):
                inside = [
                    np.flatnonzero((to >= cut.start) & (to < cut.stop)) for to, cut in zip(maps, block, strict=True)
                ]
                touched = np.ones(len(old_blocks), bool)
                for axis, (cells, size) in enumerate(zip(inside, old.array(record).chunks, strict=True)):
                    touched &= np.isin(starts[:, axis], cells // size * size)
                sources = [old_blocks[n] for n in np.flatnonzero(touched) if old.is_written(old_blocks[n])]
                if sources:
                    _fill(new, block, old, sources, inside, maps)
    except Damaged:
        return  # an array cannot even be opened, so no block of its kind is whole


def _fill(
    new: Store, block: Box, old: Store, sources: list[Box], inside: list[np.ndarray], maps: list[np.ndarray]
) -> None:
    arrays, record = new.read_block(block), new.record_of(block)
    for source in sources:
        try:
            found = old.read_block(source)
        except Damaged:
            continue
        cells = [own[(own >= cut.start) & (own < cut.stop)] for own, cut in zip(inside, source, strict=True)]
        taken = [own - cut.start for own, cut in zip(cells, source, strict=True)]
        put = [to[own] - cut.start for own, to, cut in zip(cells, maps, block, strict=True)]
        for name in arrays.keys() & found.keys():
            _copy(old, new, name, found[name][np.ix_(*taken)], arrays[name], put)
    if arrays[record].any():
        new.write_block(block, arrays)


def _copy(old: Store, new: Store, name: str, values: Any, target: np.ndarray, put: list[np.ndarray]) -> None:
    """New grid points may have brought new stations or classes, so the old ones are found by name."""
    old_dims, dims = (store.dims(name)[len(put) :] for store in (old, new))
    own = [_positions(old, new, dim) if dim in old_dims else np.array([0]) for dim in dims]
    target[np.ix_(*put, *own)] = np.reshape(values, [len(cells) for cells in (*put, *own)])


def _positions(old: Store, new: Store, dim: str) -> np.ndarray:
    if old.attrs["fingerprint"] == new.attrs["fingerprint"]:  # only being mended, perhaps in these very labels
        return np.arange(new.array(dim).shape[0])
    position = {label: place for place, label in enumerate(new.labels(dim))}
    return np.array([position[label] for label in old.labels(dim)])
