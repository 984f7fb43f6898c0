"""For each patch of a pilot, the shifts at which the pilot looks most like it.

A patch is two cells wide and two deep, and patches start at every cell, so each cell's
distances are computed once and serve four patches. Lanes hold 16 neighbouring shifts along x.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrecov.kernels.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.lanes import (
    LANES,
    Floats,
    Offsets,
    Single,
    bits_below,
    broadcast,
    count_bits,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
    total,
)

_BISECTIONS = 24
_NONE_YET: Any = np.int64(0)  # a bare 0 would compile its callee a second time


class SearchPlan(NamedTuple):
    cell: Offsets  # a cell's samples, from its corner
    z_hop: int  # from one cell to the next, in the plane
    x_hop: int
    shifts: Offsets  # the first of each 16 shifts; a multiple of 4 of them
    unshifted: int  # which of all the shifts is zero
    group: int  # how many matches to keep


@lane_subroutine
def _cell_distances(plan: SearchPlan, pilot: Floats, corner: int, distances: Floats) -> None:
    for index in range(0, plan.shifts.size, 4):
        s0, s1 = plan.shifts[index], plan.shifts[index + 1]
        s2, s3 = plan.shifts[index + 2], plan.shifts[index + 3]
        d0 = d1 = d2 = d3 = splat(0.0)
        for sample in plan.cell:
            at = corner + sample
            value = broadcast(pilot, at)
            e0, e1 = load(pilot, at + s0) - value, load(pilot, at + s1) - value
            e2, e3 = load(pilot, at + s2) - value, load(pilot, at + s3) - value
            d0, d1, d2, d3 = d0 + e0 * e0, d1 + e1 * e1, d2 + e2 * e2, d3 + e3 * e3
        store(distances, index * LANES, d0)
        store(distances, (index + 1) * LANES, d1)
        store(distances, (index + 2) * LANES, d2)
        store(distances, (index + 3) * LANES, d3)


@lane_subroutine
def _count_below(distances: Floats, limit: Single) -> int:
    count = 0
    for index in range(distances.size // LANES):
        count += count_bits(bits_below(load(distances, index * LANES), limit))
    return count


@lane_subroutine
def _take_between(
    plan: SearchPlan, distances: Floats, low: Single, high: Single, matches: Offsets, found: int
) -> int:
    for index in range(plan.shifts.size):
        values = load(distances, index * LANES)
        bits = bits_below(values, high) & ~bits_below(values, low)
        while bits and found < plan.group:
            matches[found] = plan.shifts[index] + lowest_bit(bits)
            bits &= bits - 1
            found += 1
    return found


@lane_subroutine
def _take_nearest(plan: SearchPlan, distances: Floats, guess: float, matches: Offsets) -> None:
    """Bisect for a limit with just a group's worth of distances below it."""
    low, high, limit = np.float32(0.0), np.float32(np.inf), np.float32(guess)
    for _ in range(_BISECTIONS):
        count = _count_below(distances, limit)
        if count <= plan.group:
            low = limit
        if count >= plan.group:
            high = limit
        if count == plan.group:
            break
        limit = np.float32(2.0) * low if math.isinf(high) else np.float32(0.5) * (low + high)
    found = _take_between(plan, distances, np.float32(-np.inf), low, matches, _NONE_YET)
    if found < plan.group:  # ties
        _take_between(plan, distances, low, high, matches, found)


@lane_kernel
def match_patches(
    plan: SearchPlan, pilot: Floats, corner: int, matches: Offsets, cells: Floats, distances: Floats
) -> None:
    """Fill matches[column, row] with the corners of the patches nearest that one, itself included.

    The grid of patches starts at `corner`. `cells` holds two columns of cells' distances.
    """
    columns, rows = matches.shape[:2]
    for column in range(columns + 1):
        new, old = cells[column % 2], cells[1 - column % 2]
        for row in range(rows + 1):
            at = corner + row * plan.z_hop + column * plan.x_hop
            _cell_distances(plan, pilot, at, new[row])
            if row == 0 or column == 0:
                continue
            a, b, c, d = old[row - 1], old[row], new[row - 1], new[row]
            least = second = splat(np.inf)
            for start in range(0, distances.size, LANES):
                summed = (load(a, start) + load(b, start)) + (load(c, start) + load(d, start))
                summed = minimum(summed, 1e30)  # overflow must not leave a group short
                store(distances, start, summed)
                least, second = minimum(least, summed), minimum(second, maximum(least, summed))
            distances[plan.unshifted] = -1.0
            group = matches[column - 1, row - 1]
            _take_nearest(plan, distances, total(second) / LANES + 1e-6, group)
            for member in range(plan.group):
                group[member] += at - plan.z_hop - plan.x_hop
