"""Arrivals, services and patience, from the event engine's streams."""

import math

from mcqueue.jit import Array, inline, inner
from mcqueue.jit.bundles import stay_apart
from mcqueue.jit.vectors import (
    LANES,
    Vector,
    fma,
    gather,
    gather_four,
    lane_numbers,
    least,
    load,
    minimum,
    set_bits,
    splat,
    store,
    where,
)
from mcqueue.simulation.sampling.samplers import draw
from mcqueue.simulation.stations.state import GAP, PATIENCE, PATIENCE_RING, SERVICE, TILE, StationWorld


@inline
def draw_rows(world: StationWorld, purpose: int, positions: Vector, rows: int) -> None:
    draw(
        world.laws[purpose],
        world.tables,
        load(world.identities, world.run[0].pack),
        positions,
        1,
        world.variates,
        range(rows),
    )


@inner
def draw_customers(world: StationWorld, most: int) -> int:
    """Up to `most` rows of those who arrive in this epoch, with their services. Returns how many."""
    stay_apart()
    plan, run, lanes = world.plan[0], world.run[0], world.lanes[0]
    first = came = load(lanes.came, 0)
    progress = reached = load(lanes.progress, 0)
    allowed, rows, pieces = load(lanes.may_come, 0) - came, 0, plan.rate_pieces
    low = high = start = pace = splat(-1.0)
    comes, upcoming = allowed > 0, splat(math.inf)
    draw_rows(world, GAP, first, most)
    while rows < most:
        arrival = progress = progress + load(world.variates, rows) * plan.gap_scale
        if pieces:
            if set_bits(progress > high):
                low, high, start, pace = _piece_of_rate(world.rates, pieces, progress)
            arrival = fma(progress - low, pace, start)
        would_come = comes & (allowed > rows)
        comes = would_come & (arrival <= run.door)
        upcoming = where(would_come & ~comes, arrival, upcoming)
        if not set_bits(comes):
            break
        store(world.arrivals, rows, where(comes, arrival, math.inf))
        reached, came = where(comes, progress, reached), where(comes, came + 1, came)
        rows += 1
    run.next_arrival = least(minimum(upcoming, where(comes, splat(0.0), math.inf)))
    store(lanes.progress, 0, reached)
    store(lanes.came, 0, came)
    draw_rows(world, SERVICE, first, rows)
    return rows


@inline
def _piece_of_rate(rates: Array, pieces: int, progress: Vector) -> tuple[Vector, ...]:
    """The piece in which `progress` arrivals are expected."""
    found = splat(0)
    while pieces > 1:
        half = pieces >> 1
        found = where(gather(rates, found + 4 * half) <= progress, found + 4 * half, found)
        pieces -= half
    return gather_four(rates, found)


@inner
def stock_patience(world: StationWorld, needed: int) -> None:
    """Only those who have to wait draw a patience, so each lane has its own ring of variates to come."""
    stay_apart()
    lanes = world.lanes[0]
    for lane in range(LANES):
        position = lanes.patience_drawn[lane]
        if position < lanes.patience_used[lane] + needed:
            identity = splat(world.identities[world.run[0].pack * LANES + lane])
            row = (lane * PATIENCE_RING + position % PATIENCE_RING) // LANES
            rows = range(row, row + TILE // LANES)
            draw(world.laws[PATIENCE], world.tables, identity, lane_numbers() + position, LANES, world.patience, rows)
            lanes.patience_drawn[lane] += TILE


@inline
def deadlines(world: StationWorld, since: Vector, waits: Vector, used: Vector) -> tuple[Vector, Vector]:
    """When those who begin to wait would give up, and the new count of variates `used`."""
    if not world.plan[0].is_impatient:
        return splat(math.inf), used
    variate = gather(world.patience, lane_numbers() * PATIENCE_RING + (used & PATIENCE_RING - 1))
    return where(waits, since + variate * world.plan[0].patience_scale, math.inf), where(waits, used + 1, used)
