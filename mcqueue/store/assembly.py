"""A Dataset from arrays that are known to fit together. xarray's own checks would take longer than a small run."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

Described = tuple[tuple[str, ...], np.ndarray, Mapping[str, object]]  # dimensions, values and attributes


def assemble(variables: Mapping[str, Described], coords: Mapping[str, np.ndarray], attrs: Mapping) -> xr.Dataset:
    """The shortcut is outside xarray's public interface. Should it move, the checks are made after all."""
    try:
        indexes = {dim: xr.indexes.PandasIndex(labels, dim, labels.dtype) for dim, labels in coords.items()}
        every = {name: xr.Variable(*described, fastpath=True) for name, described in variables.items()}
        every |= {dim: index.create_variables()[dim] for dim, index in indexes.items()}
        return _shortcut()(every, set(coords), attrs=dict(attrs), indexes=indexes)
    except (AttributeError, TypeError):
        return xr.Dataset(variables, coords, attrs)


def _shortcut() -> Callable[..., xr.Dataset]:
    return xr.Dataset._construct_direct  # noqa: SLF001
