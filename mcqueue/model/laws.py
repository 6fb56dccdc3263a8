"""Every law, by the name that experiment files call it."""

from mcqueue.model import distributions
from mcqueue.model.composites import Mixture, Shifted, Sum
from mcqueue.model.distributions import Distribution, SciPyLaw

LAWS: dict[str, type[Distribution]] = {
    "exponential": distributions.Exponential,
    "deterministic": distributions.Deterministic,
    "uniform": distributions.Uniform,
    "triangular": distributions.Triangular,
    "erlang": distributions.Erlang,
    "gamma": distributions.Gamma,
    "lognormal": distributions.LogNormal,
    "weibull": distributions.Weibull,
    "hyperexponential": distributions.HyperExponential,
    "pareto": distributions.Pareto,
    "normal": distributions.Normal,
    "empirical": distributions.Empirical,
    "mixture": Mixture,
}

# With those that are not called by name.
NAMES = {law: name for name, law in LAWS.items()} | {Shifted: "shifted", Sum: "sum", SciPyLaw: "scipy"}


def laws_in(law: Distribution) -> list[Distribution]:
    """The law, and all that it is made of."""
    return [law, *(inner for part in law._parts for inner in laws_in(part))]


def law_features(law: Distribution) -> list[str]:
    return [f"law={NAMES.get(type(part), type(part).__name__)}" for part in laws_in(law)]
