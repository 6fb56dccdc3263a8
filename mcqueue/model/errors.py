"""The errors and the warning that users meet."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The model, a setting or a file cannot be used. The message names the place and the cause."""


class RunError(RuntimeError):
    """Work that was asked for properly could not be finished."""


class ResultWarning(UserWarning):
    """A result needs care: it is unfinished, has no steady state, or its interval may mislead."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside, and say it only once."""
    try:
        yield
    except InputError as error:
        if place:
            within = str(error).replace(f": {place}: ", ": ", 1).removeprefix(f"{place}: ")
            error.args = (f"{place}: {within}",)
        raise
