"""How a long command ends when it cannot finish: with a status that is not 0, and the command that resumes it."""

import os
import shlex
import sys
from typing import NoReturn

INTERRUPTED = 130


def same_command() -> str:
    """As a line to copy, but without any credentials in a store's URL."""
    from mcqueue.store.location import Location

    return "    " + shlex.join(["mcqueue", *(Location(word).redacted(word) for word in sys.argv[1:])])


def exit_interrupted(place: object = None) -> NoReturn:
    kept = "" if place is None else f" in {place}"
    message = f"\ninterrupted. Finished work is kept{kept}: run the same command to resume\n{same_command()}"
    print(message, file=sys.stderr, flush=True)
    os._exit(INTERRUPTED)  # a thread that is compiling cannot be stopped, and is not worth waiting for
