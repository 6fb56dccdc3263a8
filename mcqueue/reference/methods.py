"""Every method, with the features that it handles. None is offered a model with any other."""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType

from mcqueue.model.features import SCHEDULES, TEXTBOOK, TEXTBOOK_DISCIPLINES, Handler
from mcqueue.model.resolved import ResolvedNetwork
from mcqueue.reference.solution import NoExactAnswer

# Within these, each method has conditions of its own on where in the model a feature stands.
_CLASSICAL = TEXTBOOK | TEXTBOOK_DISCIPLINES | {"patience"}


class Method(Handler):
    """Its `module` has a function `solve`, and is imported on first use, since Numba and SciPy are slow to load."""

    def __init__(self, name: str, module: str, *handled: str | Iterable[str]) -> None:
        super().__init__(name, *handled)
        self._module = module

    def check(self, network: ResolvedNetwork) -> None:
        if reason := self.declines(network):
            raise NoExactAnswer(reason)

    def offered(self, network: ResolvedNetwork) -> ModuleType:
        self.check(network)
        return import_module(f"{__package__}.{self._module}")


# Steady states, in the order in which they are tried. A formula gives None for a model of another shape.
PRODUCT_FORM = Method("the product form", "steady.product_form", _CLASSICAL)
FORMULAS = (
    Method("the birth-death chain", "steady.finite_station", _CLASSICAL),
    Method("Cobham's formula", "steady.priorities", _CLASSICAL),
    Method("Takacs's formula", "steady.renewal", _CLASSICAL),
)
MARKOV_CHAIN = Method("the Markov chain", "steady.global_balance", _CLASSICAL)

# Through time. The forward equations of a queue or of a network are solved by any of the integrators.
QUEUE_EQUATIONS = Method("the transient solver", "transient.birth_death", _CLASSICAL, SCHEDULES)
NETWORK_EQUATIONS = Method("the transient solver", "transient.networks", _CLASSICAL, SCHEDULES)
QUEUE_METHODS = {
    name: Method(f"method {name!r}", f"transient.{name.replace('-', '_')}", _CLASSICAL, SCHEDULES)
    for name in ("infinite-servers", "discrete-time", "closure")
}

STEADY = (PRODUCT_FORM, *FORMULAS, MARKOV_CHAIN)
TRANSIENT = (QUEUE_EQUATIONS, NETWORK_EQUATIONS, *QUEUE_METHODS.values())
