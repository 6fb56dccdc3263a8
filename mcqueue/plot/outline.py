"""The shape of a model, from a network, an experiment, or the description that a cube keeps."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcqueue.language.expressions import Scope
from mcqueue.model.distributions import Exponential
from mcqueue.model.errors import InputError
from mcqueue.model.experiment import Experiment, as_experiment, as_network
from mcqueue.model.network import Network
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.model.station import CustomerClass, Station

Model = Network | ResolvedNetwork | Experiment | xr.Dataset


def outlines_of(model: Model, results: xr.Dataset) -> list[ResolvedNetwork]:
    """Those of the grid points that are left in the results."""
    if isinstance(model, Experiment):
        grid = as_experiment(model)
        labels = {axis: np.atleast_1d(results[axis]) for axis in grid.grid if axis in results.coords}
        return [grid.network(i) for i in grid.indices() if all(grid.point(i)[axis] in labels[axis] for axis in labels)]
    if isinstance(model, xr.Dataset) and "model" in model:
        kept = {dim: np.atleast_1d(results[dim]) for dim in model["model"].dims if dim in results.coords}
        cube = model[["model"]].sel(kept)
        return [outline_of(cube.isel(dict(zip(cube.dims, i, strict=True)))) for i in np.ndindex(cube["model"].shape)]
    return [outline_of(model)]


def outline_of(model: Model) -> ResolvedNetwork:
    """Over a grid, that of the first point. One from a cube has stations, staff and routes, but no service times."""
    if isinstance(model, Experiment):
        return as_experiment(model).network([0] * len(model.grid))
    if not isinstance(model, xr.Dataset):
        return as_network(model)
    if "model" not in model or "experiment" not in model.attrs:
        raise InputError("only a cube describes its model; give the cube, the network or the loaded experiment")
    data = json.loads(model.attrs["experiment"])["data"]
    stations = json.loads(model["model"].isel(dict.fromkeys(model["model"].dims, 0)).item())
    return ResolvedNetwork([Station(**_keys(keys, data)) for keys in stations])


def _keys(described: Mapping[str, Any], data: Mapping[str, str]) -> dict[str, Any]:
    keys = {key: value for key, value in described.items() if key not in ("service", "patience")}
    for key in ("servers", "arrivals"):
        if isinstance(text := keys.get(key), str):
            try:
                keys[key] = Scope().read(data.get(text, text)).value({})
            except InputError:
                if key == "servers":
                    raise
                keys[key] = Exponential(mean=1)  # such as SciPy's laws; it only marks where customers come in
    if "classes" in keys:
        keys["classes"] = {name: CustomerClass(**_keys(own, data)) for name, own in keys["classes"].items()}
    return keys
