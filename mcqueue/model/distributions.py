"""Laws of service times, gaps and patience."""

import dataclasses
import functools
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcqueue.model import checks
from mcqueue.model.errors import InputError
from mcqueue.model.keys import short_repr

Floats = NDArray[np.float64]

MOST_CV = 30.0

# NumPy's own exp and log differ in the last bit between processors, and variates must not.
_exp = np.vectorize(math.exp, otypes=[float])
_log = np.vectorize(math.log, otypes=[float])
_log1p = np.vectorize(math.log1p, otypes=[float])


def _special() -> ModuleType:
    from scipy import special  # slow to import, and most runs never need it

    return special


def _composites() -> ModuleType:
    from mcqueue.model import composites  # which are laws themselves

    return composites


def _hazard(p: Floats, upper: bool) -> Floats:
    """The quantile of the unit exponential."""
    return -_log(p) if upper else -_log1p(-p)


def _from_hazard(hazard: Floats, upper: bool) -> Floats:
    return np.exp(-hazard) if upper else -np.expm1(-hazard)


class Distribution(ABC):
    """The law of a time that is never negative and has a finite mean.

    `2 + 3 * law` shifts and scales one, and `law + law` is the sum of two independent times.
    """

    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to it

    mean: float

    @abstractmethod
    def _moment(self, order: int) -> float:
        """E[X**order], or infinity."""

    @abstractmethod
    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        """The time with chance `p` below it, or with `upper` above it, which keeps far tails exact."""

    @abstractmethod
    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        """The chance of at most this time, which is not negative, or with `upper` of a longer one."""

    @property
    def _lowest(self) -> float:
        return 0.0

    @property
    def _parts(self) -> "Sequence[Distribution]":
        return ()

    def _scaled(self, factor: float) -> "Distribution":
        return dataclasses.replace(self, mean=factor * self.mean)  # type: ignore[type-var]

    def _shifted(self, time: float) -> "Distribution":
        return _composites().Shifted(law=self, shift=time)

    def __add__(self, other: object) -> "Distribution":
        return _composites().added(self, other)

    def __mul__(self, factor: object) -> "Distribution":
        return _composites().scaled(self, factor)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, time: object) -> "Distribution":
        return self.__rsub__(time) if isinstance(time, Distribution) else self + -checks.number("a term", time)

    def __rsub__(self, other: object) -> "Distribution":
        raise InputError("a law cannot be subtracted, since the result can be negative, and a time cannot")

    def __truediv__(self, divisor: object) -> "Distribution":
        return self * (1 / checks.positive("a law's divisor", divisor))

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

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        return _from_hazard(time / self.mean, upper)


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

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        return np.asarray(time < self.mean if upper else time >= self.mean, float)

    @property
    def _lowest(self) -> float:
        return self.mean

    def _shifted(self, time: float) -> Distribution:
        return Deterministic(mean=self.mean + time)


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

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        return np.clip((self.high - time if upper else time - self.low) / (self.high - self.low), 0, 1)

    @property
    def _lowest(self) -> float:
        return self.low

    def _scaled(self, factor: float) -> Distribution:
        return Uniform(low=factor * self.low, high=factor * self.high)

    def _shifted(self, time: float) -> Distribution:
        return Uniform(low=self.low + time, high=self.high + time)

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

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        time, width = np.clip(time, self.low, self.high), self.high - self.low
        below = (time - self.low) ** 2 / (width * (self.mode - self.low) or 1)
        above = (self.high - time) ** 2 / (width * (self.high - self.mode) or 1)
        return np.where(time < self.mode, 1 - below if upper else below, above if upper else 1 - above)

    @property
    def _lowest(self) -> float:
        return self.low

    def _scaled(self, factor: float) -> Distribution:
        return Triangular(low=factor * self.low, mode=factor * self.mode, high=factor * self.high)

    def _shifted(self, time: float) -> Distribution:
        return Triangular(low=self.low + time, mode=self.mode + time, high=self.high + time)

    def _simplest(self) -> Distribution:
        return Deterministic(mean=self.low) if self.low == self.high else self


def _spread(mean: float, cv: object, sd: object) -> tuple[float, float]:
    """The cv and the standard deviation, from either."""
    if (cv is None) == (sd is None):
        raise InputError("it needs cv or sd" + ", not both" * (cv is not None))
    given = checks.number("cv", cv) if sd is None else checks.number("sd", sd)
    return (given, given * mean) if sd is None else (given / mean, given)


@dataclass(frozen=True, init=False)
class _MeanAndCv(Distribution):
    mean: float
    cv: float

    def __init__(self, *, mean: float, cv: float | None = None, sd: float | None = None) -> None:
        mean = checks.positive("mean", mean)
        checks.settle(self, mean=mean, cv=_spread(mean, cv, sd)[0])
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

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        function = _special().gammaincc if upper else _special().gammainc
        return function(self.cv**-2, time / (self.mean * self.cv**2))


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

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        return Gamma(mean=self.mean, cv=self.phases**-0.5)._chance(time, upper)

    def _simplest(self) -> Distribution:
        return Exponential(mean=self.mean) if self.phases == 1 else self


class LogNormal(_MeanAndCv):
    """The lognormal law with this `mean` and coefficient of variation `cv` (not those of its logarithm)."""

    def _moment(self, order: int) -> float:
        return self.mean**order * (1 + self.cv**2) ** math.comb(order, 2)

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        sigma = math.sqrt(math.log1p(self.cv**2))
        return self.mean * _exp((-sigma if upper else sigma) * _special().ndtri(p) - sigma**2 / 2)

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        sigma = math.sqrt(math.log1p(self.cv**2))
        with np.errstate(divide="ignore"):
            return _special().ndtr((np.log(time / self.mean) + sigma**2 / 2) / (-sigma if upper else sigma))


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

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        power = _weibull_power(self.cv)
        return _from_hazard((time * math.gamma(1 + power) / self.mean) ** (1 / power), upper)


class HyperExponential(_MeanAndCv):
    """A choice between two exponentials that contribute equally to the `mean`; `cv` is at least 1."""

    def __init__(self, *, mean: float, cv: float | None = None, sd: float | None = None) -> None:
        checks.number("cv", _spread(checks.positive("mean", mean), cv, sd)[0], least=1)
        super().__init__(mean=mean, cv=cv, sd=sd)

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

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        return np.sum([chance * _from_hazard(time / mean, upper) for chance, mean in self._branches], axis=0)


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
    def _lowest(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    def _moment(self, order: int) -> float:
        return self.shape * self._lowest**order / (self.shape - order) if order < self.shape else math.inf

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        return self._lowest * _exp(_hazard(p, upper) / self.shape)

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        return _from_hazard(self.shape * np.log(np.maximum(time / self._lowest, 1)), upper)


@dataclass(frozen=True, init=False, repr=False)
class Normal(Distribution):
    """The normal law with this `mean` and `sd`, cut at 0: negative values are left out, which raises the mean."""

    _centre: float
    sd: float

    def __init__(self, *, mean: float, sd: float | None = None, cv: float | None = None) -> None:
        centre = checks.positive("mean", mean)
        checks.settle(self, _centre=centre, sd=_spread(centre, cv, sd)[1])
        checks.settle(self, mean=self._moment(1))

    def __repr__(self) -> str:
        return f"Normal(mean={self._centre!r}, sd={self.sd!r})"

    @property
    def _cut(self) -> float:
        """The chance that is left out."""
        return math.erfc(self._centre / self.sd / math.sqrt(2)) / 2

    def _moment(self, order: int) -> float:
        if not self.sd:
            return self._centre**order
        density = math.exp(-((self._centre / self.sd) ** 2) / 2) / math.sqrt(2 * math.pi)
        before, moment = 1.0, self._centre + self.sd * density / (1 - self._cut)
        for k in range(1, order):
            before, moment = moment, self._centre * moment + k * self.sd**2 * before
        return moment

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        kept, inverse = (1 - self._cut) * p, _special().ndtri
        if upper:
            return np.maximum(self._centre - self.sd * inverse(kept), 0)
        edge = self._centre / self.sd
        with np.errstate(all="ignore"):  # just above 0 the difference below would cancel, and this series does not
            step = kept * math.sqrt(2 * math.pi) * np.exp(edge**2 / 2)
            series = step * (1 - edge * step / 2 + (2 * edge**2 + 1) * step**2 / 6)
        return self.sd * np.where(step * (1 + edge) < 1e-4, series, edge + inverse(self._cut + kept))

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        z = (time - self._centre) / self.sd
        return np.maximum(_special().ndtr(-z) if upper else _special().ndtr(z) - self._cut, 0) / (1 - self._cut)

    def _scaled(self, factor: float) -> Distribution:
        return Normal(mean=factor * self._centre, sd=factor * self.sd)

    def _simplest(self) -> Distribution:
        return self if self.sd else Deterministic(mean=self._centre)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Empirical(Distribution):
    """One of the observed `values`, with chances in proportion to their `weights`, or else equal."""

    values: Sequence[float] | Floats
    weights: Sequence[float] | Floats | None = None

    __repr__ = short_repr

    def __post_init__(self) -> None:
        values, weights = np.array(checks.number_list("values", self.values)), None
        if self.weights is None:
            values.sort()
        else:
            weights = np.array(checks.chances(self.weights, len(values), "values"))
            values, places = np.unique(values[weights > 0], return_inverse=True)
            weights = np.bincount(places, weights[weights > 0])
            weights.flags.writeable = False
        values.flags.writeable = False
        checks.settle(self, values=values, weights=weights)
        checks.settle(self, mean=self._moment(1))

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, Empirical):
            return self is other
        return np.array_equal(self.values, other.values) and np.array_equal(self.weights, other.weights)  # type: ignore[arg-type]

    def __hash__(self) -> int:
        return hash((len(self.values), self.mean))

    @functools.cached_property
    def _distinct(self) -> tuple[Floats, Floats]:
        if self.weights is not None:
            return np.asarray(self.values), np.asarray(self.weights)
        values, counts = np.unique(self.values, return_counts=True)
        return values, counts / len(self.values)

    def _moment(self, order: int) -> float:
        powers: Any = math.prod([np.asarray(self.values)] * order)
        return math.fsum(powers) / len(self.values) if self.weights is None else math.fsum(powers * self.weights)

    def _quantile(self, p: Floats, upper: bool = False) -> Floats:
        size, way = len(self.values), -1 if upper else 1
        ranks = p * size if self.weights is None else np.searchsorted(np.cumsum(self.weights[::way]), p, "right")
        return np.asarray(self.values)[::way][np.minimum(ranks.astype(int), size - 1)]

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        values, chances = self._distinct
        totals = np.append(np.cumsum(chances[::-1])[::-1], 0) if upper else np.append(0, np.cumsum(chances))
        return totals[np.searchsorted(values, time, "right")]

    @property
    def _lowest(self) -> float:
        return float(self.values[0])

    def _scaled(self, factor: float) -> Distribution:
        return Empirical(values=factor * np.asarray(self.values), weights=self.weights)

    def _shifted(self, time: float) -> Distribution:
        return Empirical(values=time + np.asarray(self.values), weights=self.weights)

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

    def _chance(self, time: Floats, upper: bool = False) -> Floats:
        above = getattr(self.frozen, "sf", None) or self.frozen.ccdf
        return np.asarray((above if upper else self.frozen.cdf)(time), dtype=float)

    @property
    def _lowest(self) -> float:
        return float(self.frozen.support()[0])

    def _scaled(self, factor: float) -> Distribution:
        return _composites().Shifted(law=self, shift=0.0, scale=factor)

    def _simplest(self) -> Distribution:
        memoryless = self.family == "expon" and self.frozen.support()[0] == 0
        return Exponential(mean=self.mean) if memoryless else self


# What the rest of the package asks of a law. Users' objects show only their parameters.


def moment_of(law: Distribution, order: int) -> float:
    """E[X**order], or infinity."""
    return law._moment(order)


def quantile_of(law: Distribution, p: Floats, upper: bool = False) -> Floats:
    """The time with chance `p` below it, or with `upper` above it."""
    return law._quantile(p, upper)


def chance_of(law: Distribution, time: Floats, upper: bool = False) -> Floats:
    """The chance of at most `time`, which must not be negative, or with `upper` of a longer one."""
    return law._chance(time, upper)


def distinct_values(law: Empirical) -> tuple[Floats, Floats]:
    """In order, and their chances."""
    return law._distinct


def squared_cv(law: Distribution) -> float:
    return law._squared_cv


def simplest(law: Distribution) -> Distribution:
    return law._simplest()


def branches_of(law: HyperExponential) -> list[tuple[float, float]]:
    return law._branches


def as_distribution(name: str, value: Any) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return Deterministic(mean=checks.number(name, value))
    if hasattr(value, "support") and (hasattr(value, "ppf") or hasattr(value, "icdf")):
        try:
            return SciPyLaw(value)
        except TypeError:
            raise InputError(f"{name}: give SciPy's distribution its parameters first") from None
    raise InputError(f"{name} must be a time, or a distribution such as exponential(mean=1), not {checks.shown(value)}")
