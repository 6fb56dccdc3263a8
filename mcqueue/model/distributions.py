"""Laws of service times, gaps and patience."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcqueue.model import checks
from mcqueue.model.errors import InputError

Floats = NDArray[np.float64]

MOST_CV = 30.0

# NumPy's own exp and log differ in the last bit between processors, and variates must not.
_exp = np.vectorize(math.exp, otypes=[float])
_log = np.vectorize(math.log, otypes=[float])
_log1p = np.vectorize(math.log1p, otypes=[float])


def _special() -> Any:
    from scipy import special  # slow to import, and most runs never need it

    return special


def _hazard(p: Floats, upper: bool) -> Floats:
    """The quantile of the unit exponential."""
    return -_log(p) if upper else -_log1p(-p)


class Distribution(ABC):
    """The law of a time that is never negative and has a finite mean."""

    mean: float

    @abstractmethod
    def _moment(self, order: int) -> float:
        """E[X**order], or infinity."""

    @abstractmethod
    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        """The time with chance `p` below it, or with `upper` above it, which keeps far tails exact."""

    @property
    def _squared_cv(self) -> float:
        return max(self._moment(2) / self.mean**2 - 1, 0.0) if self.mean else 0.0

    def _simplest(self) -> "Distribution":
        """The same law in its simplest family, such as the exponential for a gamma with cv = 1."""
        return self


@dataclass(frozen=True, init=False)
class Exponential(Distribution):
    """Memoryless times, given by their `mean` or their `rate`."""

    mean: float

    def __init__(self, *, mean: float | None = None, rate: float | None = None) -> None:
        if (mean is None) == (rate is None):
            raise InputError("exponential needs either mean or rate")
        checks.settle(self, mean=checks.positive("mean", mean) if rate is None else 1 / checks.positive("rate", rate))

    def _moment(self, order: int) -> float:
        return math.factorial(order) * self.mean**order

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        return self.mean * _hazard(p, upper)


@dataclass(frozen=True, kw_only=True)
class Deterministic(Distribution):
    """Always the same time."""

    mean: float

    def __post_init__(self) -> None:
        checks.settle(self, mean=checks.number("mean", self.mean))

    def _moment(self, order: int) -> float:
        return self.mean**order

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        return np.full(np.shape(p), self.mean)


@dataclass(frozen=True, kw_only=True)
class Uniform(Distribution):
    """Equally likely anywhere from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        low = checks.number("low", self.low)
        high = checks.number("high", self.high, least=low)
        checks.settle(self, low=low, high=high, mean=(low + high) / 2)

    def _moment(self, order: int) -> float:
        return sum(self.low**i * self.high ** (order - i) for i in range(order + 1)) / (order + 1)

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        width = self.high - self.low
        return self.high - width * p if upper else self.low + width * p

    def _simplest(self) -> Distribution:
        return Deterministic(mean=self.low) if self.low == self.high else self


@dataclass(frozen=True, kw_only=True)
class Triangular(Distribution):
    """From `low` to `high`, and most likely at `mode`."""

    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        low = checks.number("low", self.low)
        mode = checks.number("mode", self.mode, least=low)
        high = checks.number("high", self.high, least=mode)
        checks.settle(self, low=low, mode=mode, high=high, mean=(low + mode + high) / 3)

    def _moment(self, order: int) -> float:
        terms = [
            self.low**i * self.mode**j * self.high ** (order - i - j)
            for i in range(order + 1)
            for j in range(order + 1 - i)
        ]
        return sum(terms) / len(terms)

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        below, above = (1 - p, p) if upper else (p, 1 - p)
        width, rise, fall = self.high - self.low, self.mode - self.low, self.high - self.mode
        rising, falling = self.low + np.sqrt(below * width * rise), self.high - np.sqrt(above * width * fall)
        return np.where(below * width < rise, rising, falling)

    def _simplest(self) -> Distribution:
        return Deterministic(mean=self.low) if self.low == self.high else self


@dataclass(frozen=True, kw_only=True)
class _MeanAndCv(Distribution):
    mean: float
    cv: float

    def __post_init__(self) -> None:
        checks.settle(self, mean=checks.positive("mean", self.mean), cv=checks.number("cv", self.cv))
        if self.cv > MOST_CV or 0 < self.cv < 1e-3:
            raise InputError(f"cv must be 0 or lie between 0.001 and {MOST_CV:g}, but is {self.cv:g}")

    def _simplest(self) -> Distribution:
        if self.cv == 0:
            return Deterministic(mean=self.mean)
        return Exponential(mean=self.mean) if self.cv == 1 and not isinstance(self, LogNormal) else self


class Gamma(_MeanAndCv):
    """The gamma law with this `mean` and coefficient of variation `cv`."""

    def _moment(self, order: int) -> float:
        return self.mean**order * math.prod(1 + i * self.cv**2 for i in range(order))

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        inverse = _special().gammainccinv if upper else _special().gammaincinv
        return self.mean * self.cv**2 * inverse(self.cv**-2, p)


@dataclass(frozen=True, kw_only=True)
class Erlang(Distribution):
    """The sum of `phases` equal exponential times."""

    mean: float
    phases: int

    def __post_init__(self) -> None:
        phases = checks.count("phases", self.phases, least=1, most=10**6)
        checks.settle(self, mean=checks.positive("mean", self.mean), phases=phases)

    def _moment(self, order: int) -> float:
        return self.mean**order * math.prod(1 + i / self.phases for i in range(order))

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        return Gamma(mean=self.mean, cv=self.phases**-0.5)._quantile(p, upper)

    def _simplest(self) -> Distribution:
        return Exponential(mean=self.mean) if self.phases == 1 else self


class LogNormal(_MeanAndCv):
    """The lognormal law with this `mean` and coefficient of variation `cv` (not those of its logarithm)."""

    def _moment(self, order: int) -> float:
        return self.mean**order * (1 + self.cv**2) ** math.comb(order, 2)

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        sigma = math.sqrt(math.log1p(self.cv**2))
        return self.mean * _exp((-sigma if upper else sigma) * _special().ndtri(p) - sigma**2 / 2)


@functools.lru_cache(maxsize=1024)
def _weibull_power(cv: float) -> float:
    """The power of an exponential time that has this cv: the inverse of the Weibull shape."""
    low, high = 0.0, 16.0
    for _ in range(64):
        power = (low + high) / 2
        if math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) < math.log1p(cv**2):
            low = power
        else:
            high = power
    return power


class Weibull(_MeanAndCv):
    """The Weibull law with this `mean` and coefficient of variation `cv`."""

    def _moment(self, order: int) -> float:
        power = _weibull_power(self.cv)
        return (self.mean / math.gamma(1 + power)) ** order * math.gamma(1 + order * power)

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        power = _weibull_power(self.cv)
        return self.mean / math.gamma(1 + power) * _exp(power * _log(_hazard(p, upper)))


class HyperExponential(_MeanAndCv):
    """A choice between two exponentials that contribute equally to the `mean`; `cv` is at least 1."""

    def __post_init__(self) -> None:
        checks.number("cv", self.cv, least=1)
        super().__post_init__()

    @property
    def _branches(self) -> list[tuple[float, float]]:
        """The chance and the mean of the short branch, then of the long one."""
        rare = (1 - math.sqrt((self.cv**2 - 1) / (self.cv**2 + 1))) / 2
        return [(chance, self.mean / (2 * chance)) for chance in (1 - rare, rare)]

    def _moment(self, order: int) -> float:
        return math.factorial(order) * sum(chance * mean**order for chance, mean in self._branches)

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        (common, short), (rare, long) = self._branches
        hazard = _hazard(p, upper)
        # The cumulative hazard is concave, so Newton's method climbs to the root from the left.
        time = short * hazard
        for _ in range(100):
            first, second = common * _exp(-time / short), rare * _exp(-time / long)
            below = -common * _special().expm1(-time / short) - rare * _special().expm1(-time / long)
            reached = np.where(below < 0.5, -_log1p(-np.minimum(below, 0.5)), -_log(first + second))
            step = (hazard - reached) * (first + second) / (first / short + second / long)
            time = time + step
            if np.all(np.abs(step) <= 1e-12 * time):
                break
        return time


@dataclass(frozen=True, kw_only=True)
class Pareto(Distribution):
    """A heavy tail: moments of order `shape` and above are infinite."""

    mean: float
    shape: float

    def __post_init__(self) -> None:
        checks.settle(self, mean=checks.positive("mean", self.mean), shape=checks.number("shape", self.shape))
        if self.shape <= 1:
            raise InputError(f"shape must be above 1 for the mean to exist, but is {self.shape:g}")

    @property
    def _least(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    def _moment(self, order: int) -> float:
        return self.shape * self._least**order / (self.shape - order) if order < self.shape else math.inf

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        return self._least * _exp(_hazard(p, upper) / self.shape)


@dataclass(frozen=True, kw_only=True, eq=False)
class Empirical(Distribution):
    """Each of the observed `values` with equal chance."""

    values: Sequence[float] | Floats

    def __post_init__(self) -> None:
        ordered = np.sort(checks.number_list("values", self.values))
        ordered.flags.writeable = False
        checks.settle(self, values=ordered, mean=math.fsum(ordered) / len(ordered))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Empirical) and (self is other or np.array_equal(self.values, other.values))

    def __hash__(self) -> int:
        return hash((len(self.values), self.mean))

    def _moment(self, order: int) -> float:
        return math.fsum(math.prod([np.asarray(self.values)] * order)) / len(self.values)  # type: ignore[arg-type]

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        size = len(self.values)
        return np.asarray(self.values)[:: -1 if upper else 1][np.minimum((p * size).astype(int), size - 1)]

    def _simplest(self) -> Distribution:
        return Deterministic(mean=self.values[0]) if self.values[0] == self.values[-1] else self


@dataclass(frozen=True, repr=False)
class SciPyLaw(Distribution):
    """A frozen SciPy distribution. Two are equal when their families and quantiles are."""

    frozen: Any = field(compare=False)
    family: str = field(init=False)
    values: tuple[float, ...] = field(init=False)

    def __post_init__(self) -> None:
        family = getattr(getattr(self.frozen, "dist", None), "name", None) or type(self.frozen).__name__
        lowest, mean = float(self.frozen.support()[0]), float(self.frozen.mean())
        if not lowest >= 0:
            raise InputError(f"SciPy's {family} must give no negative times, but starts at {lowest:g}")
        probe = self._quantile((np.arange(256) + 0.5) / 256)
        checks.settle(
            self,
            family=family,
            mean=checks.positive(f"the mean of SciPy's {family}", mean),
            values=tuple(float(f"{value:.10g}") for value in (mean, *probe)),
        )

    def __repr__(self) -> str:
        return f"scipy.stats.{self.family}(mean={self.mean:g})"

    def _moment(self, order: int) -> float:
        known = vars(self).setdefault("_moments", {})
        if order not in known:
            # SciPy's summary statistics know which moments diverge; its `moment` may integrate regardless.
            finite = not hasattr(self.frozen, "stats") or np.isfinite(self.frozen.stats("mvsk"[order - 1]))
            value = float(self.frozen.moment(order)) if finite else math.inf
            known[order] = value if value >= 0 else math.inf
        return known[order]

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        names = ("isf", "iccdf") if upper else ("ppf", "icdf")
        inverse: Callable[[Floats], Floats] = getattr(self.frozen, names[0], None) or getattr(self.frozen, names[1])
        return np.asarray(inverse(p), dtype=float)

    def _simplest(self) -> Distribution:
        memoryless = self.family == "expon" and self.frozen.support()[0] == 0
        return Exponential(mean=self.mean) if memoryless else self


# By the names that experiment files call them.
LAWS: dict[str, type[Distribution]] = {
    law.__name__.lower(): law
    for law in (
        *(Exponential, Deterministic, Uniform, Triangular, Erlang, Gamma, LogNormal, Weibull, HyperExponential),
        *(Pareto, Empirical),
    )
}


def law_features(law: Distribution) -> list[str]:
    return ["law=scipy" if isinstance(law, SciPyLaw) else f"law={type(law).__name__.lower()}"]


# What the rest of the package asks of a law. Users' objects show only their parameters.


def moment_of(law: Distribution, order: int) -> float:
    """E[X**order], or infinity."""
    return law._moment(order)


def quantile_of(law: Distribution, p: Floats, upper: bool = False) -> Floats:
    """The time with chance `p` below it, or with `upper` above it."""
    return law._quantile(p, upper)


def squared_cv(law: Distribution) -> float:
    return law._squared_cv


def simplest(law: Distribution) -> Distribution:
    return law._simplest()


def branches_of(law: HyperExponential) -> list[tuple[float, float]]:
    return law._branches


def as_distribution(name: str, value: Any) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if hasattr(value, "support") and (hasattr(value, "ppf") or hasattr(value, "icdf")):
        try:
            return SciPyLaw(value)
        except TypeError:
            raise InputError(f"{name}: give SciPy's distribution its parameters first") from None
    raise InputError(f"{name} must be a distribution such as exponential(mean=1), not {checks.shown(value)}")
