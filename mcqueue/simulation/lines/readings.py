"""Copies of a line's running sums, each taken as its own station passes each mark."""

from typing import NamedTuple

from mcqueue.jit import Array, inline, inner
from mcqueue.jit.vectors import LANES, load, store, where


class Readings(NamedTuple):
    marks: Array  # [variant, mark]: numbers of customers
    steps: Array  # every step at which some station passes a mark, in order
    copies: Array  # [pack, variant, mark, stage]


@inline
def next_reading(readings: Readings, step: int) -> int:
    """The first step after this one at which sums must be copied."""
    low, high = 0, len(readings.steps) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if readings.steps[middle] > step else (middle + 1, high)
    return readings.steps[low]


@inner
def take_reading(readings: Readings, pack: int, variant: int, line: Array, sums: Array, step: int) -> None:
    rows = sums.itemsize // (8 * LANES)  # a record is rows of lanes, and the clock is the first
    for mark in range(readings.marks.shape[1]):
        behind, copies = step - readings.marks[variant, mark], readings.copies[pack, variant, mark]
        for n in range(len(line) if behind >= 0 else 0):
            delay, copy, own = load(line[n].delay, 0), copies[n].clock, sums[n].clock
            # A pool's departures come out in order m - 1 steps after its customers go in.
            store(copy, 0, where(delay + max(line[n].servers - 1, 0) == behind, load(own, 0), load(copy, 0)))
            for row in range(1, rows if behind <= line[n].longest_delay else 0):
                store(copy, row, where(delay == behind, load(own, row), load(copy, row)))
