"""Laws that are made of exponential phases."""

from typing import NamedTuple

from mcqueue.model.distributions import Distribution, Erlang, Exponential, Gamma, HyperExponential, branches_of


class Phase(NamedTuple):
    """A time starts in this phase with `chance`, and ends with it if it is `last`; else the next follows."""

    rate: float
    chance: float
    last: bool


def phase_count(law: Distribution | None) -> int:
    """How many phases the law has; 0 if it is not made of phases."""
    if isinstance(law, Exponential):
        return 1
    if isinstance(law, HyperExponential):
        return 2
    if isinstance(law, Erlang):
        return law.phases
    if isinstance(law, Gamma) and abs((shape := law.cv**-2) - round(shape)) <= 1e-12 * shape:
        return round(shape)
    return 0


def phases(law: Distribution) -> list[Phase]:
    if isinstance(law, HyperExponential):
        return [Phase(1 / mean, chance, True) for chance, mean in branches_of(law)]
    count = phase_count(law)
    return [Phase(count / law.mean, float(i == 0), i == count - 1) for i in range(count)]
