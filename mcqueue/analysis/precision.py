"""Whether each grid point has reached the run's `precision`."""

import numpy as np
import xarray as xr

from mcqueue.analysis.controls import Controls
from mcqueue.analysis.estimates import interval
from mcqueue.analysis.samples import grid_dims, samples_of


def needs_more(cube: xr.Dataset) -> np.ndarray:
    """True where a half-width of a measure in `precision_of` is too large a share of its mean.

    A value that is always zero, such as the loss at a station with room for all, is passed over, unless the
    measure is zero throughout: then its event has yet to be seen.
    """
    more = np.zeros([cube.sizes[dim] for dim in grid_dims(cube)], bool)
    for box, sample in samples_of(cube):
        controls = Controls(sample)
        for name in sample.run.precision_of:
            found = interval(sample, sample.over_the_run(name), controls)
            judged = (found.mean > 0) | ~(found.mean > 0).any(axis=1, keepdims=True)
            half = np.maximum(found.upper - found.mean, found.mean - found.lower)
            too_wide = judged & (half > (sample.run.precision or 0) * found.mean)
            more[box] |= too_wide.any(axis=1).reshape(sample.shape)
    return more
