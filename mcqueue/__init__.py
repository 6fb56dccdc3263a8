"""Monte Carlo experiments on queueing systems, beside the exact answers."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from mcqueue.version import __version__ as __version__

# Each name is imported on first use, since Numba, Dask and xarray take seconds to load.
_HOMES = {
    "model.arrivals": ["Poisson"],
    "model.curves": ["Steps"],
    "model.distributions": [
        *("Deterministic", "Empirical", "Erlang", "Exponential", "Gamma", "HyperExponential"),
        *("LogNormal", "Pareto", "Triangular", "Uniform", "Weibull"),
    ],
    "model.errors": ["InputError", "ResultWarning", "RunError"],
    "model.network": ["Network"],
    "model.station": ["CustomerClass", "Station"],
    "files.experiment": ["load"],
    "reference.solve": ["solve"],
    "reference.transient.api": ["transient"],
    "reference.staffing": ["staff"],
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_import_module(f"mcqueue.{home}"), name)
    raise AttributeError(f"module 'mcqueue' has no attribute {name!r}")
