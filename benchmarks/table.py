"""Million services a second on one core, generation included, for mcqueue and its peers side by side.

python benchmarks/table.py [--cases TEXT ...] [--sides NAME ...] [--rounds 16] [--scale 1]

The peers come with `pip install ".[peers]"`. In each round every side runs once, with a new seed.
Speeds are medians over the rounds, and so are ratios, so that a machine whose speed drifts slows both sides alike.
A side whose answers miss the exact one is marked, and fails the benchmark.
"""

import argparse
import sys
from functools import partial

import numpy as np
import rows
from scipy import stats
from timing import length_for, median, timed

# Seconds for one run. Slow sides need longer to reach a steady state.
SECONDS = {"mcqueue": 0.5, "roof": 0.5, "scalar": 0.3, "NumPy": 0.3, "cimba": 0.5, "SimPy": 0.7, "Ciw": 1.0}


def is_right(answers, exact):
    """Within chance, and 3% for the empty start."""
    return abs(np.mean(answers) - exact) <= stats.t.isf(1e-4, len(answers) - 1) * stats.sem(answers) + 0.03 * exact


def available(row, names):
    for name in filter(row.sides.__contains__, names):
        try:
            yield name, row.side(name)
        except ImportError as error:
            print(f"{name} is left out: {error}", file=sys.stderr)


def measure(row, names, rounds, scale):
    sides = dict(available(row, names))
    lengths = {name: length_for(side, SECONDS[name] * scale) for name, side in sides.items()}
    runs = {name: [] for name in sides if lengths[name]}
    for seed in range(1, rounds + 1):
        for name, found in runs.items():
            (services, answer), seconds = timed(partial(sides[name], lengths[name], seed))
            found.append((services / seconds / 1e6, answer))
    exact = row.case.exact()
    rates = {name: np.array([rate for rate, _ in found]) for name, found in runs.items()}
    wrong = {name for name, found in runs.items() if name != "roof" and not is_right([x for _, x in found], exact)}
    return rates, wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of the rows' titles; $ is a title's end")
    parser.add_argument("--sides", nargs="+", default=list(SECONDS), choices=list(SECONDS))
    parser.add_argument("--rounds", type=int, default=16, help="at least 3")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the length of every run")
    arguments, failed = parser.parse_args(), False
    names, chosen = list(dict.fromkeys(["mcqueue", *arguments.sides])), rows.chosen(arguments.cases)
    if arguments.rounds < 3 or not chosen:
        parser.error("answers cannot be checked in under 3 rounds" if chosen else "no row has such a title")
    print("In brackets: mcqueue's speed over that side's.\n")
    print(f"| model | {' | '.join(names)} |\n|{' --- |' * (len(names) + 1)}")
    for title, row in chosen.items():
        rates, wrong = measure(row, names, arguments.rounds, arguments.scale)
        cells = dict.fromkeys(names, "")
        for name, rate in rates.items():
            ratio = f" ({median(rates['mcqueue'] / rate)}×)"
            cells[name] = median(rate) + ratio * (name != "mcqueue") + " WRONG" * (name in wrong)
        print(f"| {title} | {' | '.join(cells.values())} |", flush=True)
        failed |= bool(wrong)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
