"""Million services a second on one core, generation included, for mcqueue and its peers side by side.

python benchmarks/table.py [--cases TEXT ...] [--sides NAME ...]

The peers come with `pip install ".[peers]"`. In each of sixteen rounds every side runs once, with a new seed.
Speeds are medians over the rounds, and so are ratios, so that a machine whose speed drifts slows both sides alike.
A side whose answers miss the exact one is marked, and fails the benchmark.
"""

import argparse
import importlib
import sys
from functools import partial

import numpy as np
from cases import CASES
from timing import timed

# Each side's module, function, and seconds for one run. Slow sides need longer to reach a steady state.
SIDES = {
    "mcqueue": ("ours", "mcqueue", 0.5),
    "roof": ("ours", "roof", 0.5),
    "scalar": ("scalar", "scalar", 0.3),
    "NumPy": ("arrays", "numpy", 0.3),
    "cimba": ("with_cimba", "run", 0.5),
    "SimPy": ("with_simpy", "run", 0.7),
    "Ciw": ("with_ciw", "run", 1.0),
}
RUNS = 16


def length_for(side, case, seconds):
    """Customers for a run of about this long, or None if the side cannot do the case. This also compiles."""
    customers = 200
    if side(case, customers, 0) is None:
        return None
    # The better of two, since one pause would make every run too short.
    while (spent := timed(partial(side, case, customers, 0), repeats=2)[1]) < seconds / 3:
        customers *= 3
    return max(200, int(customers * seconds / spent))


def is_right(answers, exact):
    """Within five standard errors, and 3% for the empty start."""
    return abs(np.mean(answers) - exact) <= 5 * np.std(answers, ddof=1) / np.sqrt(RUNS) + 0.03 * exact


def measure(case, sides):
    lengths = {name: length_for(side, case, SIDES[name][2]) for name, side in sides.items()}
    runs = {name: [] for name in sides if lengths[name]}
    for seed in range(1, RUNS + 1):
        for name, found in runs.items():
            (services, answer), seconds = timed(partial(sides[name], case, lengths[name], seed))
            found.append((services / seconds / 1e6, answer))
    exact = case.exact()
    rates = {name: np.array([rate for rate, _ in found]) for name, found in runs.items()}
    wrong = {name for name, found in runs.items() if name != "roof" and not is_right([x for _, x in found], exact)}
    return rates, wrong


def median(values):
    return f"{float(f'{np.median(values):.3g}'):,g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of the rows' names")
    parser.add_argument("--sides", nargs="+", default=list(SIDES), choices=list(SIDES))
    arguments, sides, failed = parser.parse_args(), {}, False
    for name in dict.fromkeys(["mcqueue", *arguments.sides]):
        try:
            sides[name] = getattr(importlib.import_module(f"sides.{SIDES[name][0]}"), SIDES[name][1])
        except ImportError as error:
            print(f"{name} is left out: {error}", file=sys.stderr)
    print("In brackets: mcqueue's speed over that side's.\n")
    print(f"| model | {' | '.join(sides)} |\n|{' --- |' * (len(sides) + 1)}")
    for title, case in CASES.items():
        if any(text in title for text in arguments.cases):
            rates, wrong = measure(case, sides)
            cells = dict.fromkeys(sides, "")
            for name, rate in rates.items():
                ratio = f" ({median(rates['mcqueue'] / rate)}×)"
                cells[name] = median(rate) + ratio * (name != "mcqueue") + " WRONG" * (name in wrong)
            print(f"| {title} | {' | '.join(cells.values())} |", flush=True)
            failed |= bool(wrong)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
