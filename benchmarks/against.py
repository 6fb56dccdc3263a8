"""Our side of each row of the table, under this checkout and another in turn: has anything become slower?

python benchmarks/against.py PATH [--cases TEXT ...] [--rounds 12] [--seconds 0.4]

Each checkout has a process of its own, and both do the same work. It fails if a row has lost more than 5%.
"""

import argparse
import multiprocessing
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from timing import length_for, median, timed

HERE = Path(__file__).resolve().parents[1]


def use(checkout):
    sys.path.insert(0, str(checkout))
    import mcqueue

    assert Path(mcqueue.__file__).is_relative_to(checkout)


def titles(texts):
    import rows

    return list(rows.chosen(texts))


def side(title):
    import rows

    return rows.chosen([title])[title].side("mcqueue")


def length(title, seconds):
    return length_for(side(title), seconds)


def speed(title, customers, seed):
    (services, _), seconds = timed(partial(side(title), customers, seed))
    return float(services) / seconds / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path, help="the folder that holds the other checkout's package")
    parser.add_argument("--cases", nargs="+", default=[""], help="parts of the rows' titles; $ is a title's end")
    parser.add_argument("--rounds", type=int, default=12)
    parser.add_argument("--seconds", type=float, default=0.4, help="for one run of the slower checkout")
    arguments, failed = parser.parse_args(), False
    if not (arguments.other / "mcqueue").is_dir():
        parser.error(f"{arguments.other} holds no folder named mcqueue")
    process = partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"), use)
    print("| model | here | there | here over there |\n| --- | --- | --- | --- |")
    with process((HERE,)) as here, process((arguments.other.resolve(),)) as there:
        for title in here.submit(titles, arguments.cases).result():
            customers = here.submit(length, title, arguments.seconds).result()
            try:
                customers = min(customers, there.submit(length, title, arguments.seconds).result())
            except Exception as error:  # an older release lacks the newer rows' keys
                print(f"| {title} | | {type(error).__name__} | |", flush=True)
                continue
            speeds = {here: [], there: []}
            for seed in range(1, arguments.rounds + 1):
                for checkout in (here, there) if seed % 2 else (there, here):
                    speeds[checkout].append(checkout.submit(speed, title, customers, seed).result())
            ratios = [ours / theirs for ours, theirs in zip(*speeds.values(), strict=True)]
            slower = statistics.median(ratios) < 0.95
            cells = [title, *map(median, speeds.values()), median(ratios) + " SLOWER" * slower]
            print(f"| {' | '.join(cells)} |", flush=True)
            failed |= slower
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
