"""Monte Carlo experiments on queueing systems, beside the exact answers."""

import lazy_loader as _lazy_loader

# The public names stand in __init__.pyi. Each is imported on first use, since Numba, Dask and xarray are slow
# to load.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
