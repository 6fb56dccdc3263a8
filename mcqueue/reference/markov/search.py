"""Breadth-first search of the states that can be reached, with the flows between them."""

from typing import NamedTuple

import numpy as np

from mcqueue.jit import inner, kernel
from mcqueue.reference.markov.layout import Layout
from mcqueue.reference.markov.moves import ring, settle
from mcqueue.reference.markov.scratch import Scratch, copy

STATES, MOVES = range(2)
_BATCH = 50_000  # states between returns to Python, so that Ctrl-C works


class Store(NamedTuple):
    """States in the order found, with a hash table over them, and the moves out of each as sparse rows."""

    states: np.ndarray
    table: np.ndarray  # index + 1, or 0
    row_ends: np.ndarray
    targets: np.ndarray
    flows: np.ndarray
    used: np.ndarray  # how many STATES and MOVES

    @classmethod
    def empty(cls, states: int, width: int, rows: int) -> "Store":
        # Memory is claimed only as it is written, so room for the most states costs a small chain nothing.
        return cls(
            np.empty((states, width), np.int32),
            np.zeros(1 << (2 * states).bit_length(), np.int32),
            np.zeros(rows + 1, np.int64),
            np.empty(1024, np.int32),
            np.empty(1024),
            np.zeros(2, np.int64),
        )

    @property
    def found(self) -> np.ndarray:
        return self.states[: self.used[STATES]]

    @property
    def full(self) -> bool:
        return self.used[STATES] == len(self.states)

    def with_more_moves(self) -> "Store":
        targets, flows = (np.concatenate([old, np.empty_like(old)]) for old in (self.targets, self.flows))
        return self._replace(targets=targets, flows=flows)


def settled(
    layout: Layout, scratch: Scratch, states: np.ndarray, chances: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The law of the states in which these end within the instant; `most` of them if there are more."""
    store, room = Store.empty(0, 0, 0), 2 * len(states)
    while store.full and len(store.states) < most:
        store, row, room = Store.empty(min(room, most), states.shape[1], len(states)), 0, 4 * room
        while row < len(states) and not store.full:
            row = _follow(layout, scratch, store, states, chances, row, len(states), False, True)
            store = store.with_more_moves() if row < len(states) else store
    moves = store.used[MOVES]
    return store.found, np.bincount(store.targets[:moves], store.flows[:moves], len(store.found))


def search(layout: Layout, scratch: Scratch, starts: np.ndarray, most: int) -> Store:
    """All states that the settled `starts` lead to, those first. The search ends if it finds `most`."""
    store, ones = Store.empty(most, starts.shape[1], most), np.ones(most)
    while _follow(layout, scratch, store, starts, ones, 0, len(starts), False, True) < len(starts):
        if store.full:
            return store
        store = store.with_more_moves()
    row = 0
    while row < len(store.found) and not store.full:
        end = row + _BATCH
        row = _follow(layout, scratch, store, store.states, ones, row, end, True, True)
        store = store.with_more_moves() if row < min(end, len(store.found)) else store
    return store


def tally(layout: Layout, scratch: Scratch, states: np.ndarray, law: np.ndarray) -> None:
    """Add to the scratch's tallies the flows out of `states` when they have these probabilities."""
    store = Store.empty(1, states.shape[1], 0)
    for row in range(0, len(states), _BATCH):
        _follow(layout, scratch, store, states, law, row, min(row + _BATCH, len(states)), True, False)


@kernel
def _follow(
    layout: Layout,
    scratch: Scratch,
    store: Store,
    sources: np.ndarray,
    masses: np.ndarray,
    first: int,
    end: int,
    ringing: bool,
    recording: bool,
) -> int:
    """Follow each source's clocks, or without `ringing` just settle it. Returns the first row not done."""
    for row in range(first, end):
        if recording:
            if ringing and row == store.used[STATES]:
                return row
            store.used[MOVES] = store.row_ends[row]
        source = sources[row]
        for field in range(len(source) if ringing else 1):
            if not ringing:
                copy(source, scratch.stack[0])
                scratch.flows[0] = masses[row]
            elif not (source[field] and ring(layout, scratch, source, field, masses[row])):
                continue
            top = 0
            while top >= 0:
                top = settle(layout, scratch, top)
                if recording and not _record(store, scratch.stack[top], scratch.flows[top]):
                    return row
                top -= 1
        if recording:
            store.row_ends[row + 1] = store.used[MOVES]
    return end


@inner
def _record(store: Store, state: np.ndarray, flow: float) -> bool:
    move = store.used[MOVES]
    if move == len(store.targets) or store.used[STATES] == len(store.states):
        return False
    store.targets[move], store.flows[move] = _index(store, state), flow
    store.used[MOVES] += 1
    return True


@inner
def _index(store: Store, state: np.ndarray) -> int:
    """Where the state is in the store, which takes it in if it is new."""
    digest = np.uint64(0)
    for field in range(len(state)):
        digest = (digest + np.uint64(state[field])) * np.uint64(0x9E3779B97F4A7C15)
    mask = len(store.table) - 1
    place = int(np.int64(digest >> np.uint64(32)) & mask)
    while store.table[place]:
        known, differences = store.states[store.table[place] - 1], 0
        for field in range(len(state)):
            differences |= known[field] ^ state[field]
        if not differences:
            return store.table[place] - 1
        place = (place + 1) & mask
    copy(state, store.states[store.used[STATES]])
    store.used[STATES] += 1
    store.table[place] = store.used[STATES]
    return store.used[STATES] - 1
