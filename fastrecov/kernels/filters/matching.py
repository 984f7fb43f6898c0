"""For each patch of a pilot, the shifts at which the pilot looks most like it.

Lanes hold 16 neighbouring shifts along x.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrecov.kernels.compiler.jit import as_int64, lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.register import WIDTH, Register, broadcast
from fastrecov.kernels.lanes.register import load as fetch
from fastrecov.kernels.lanes.register import splat as fill
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Offsets,
    Single,
    bits_below,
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
_FARTHEST = 1e30  # an overflow must not leave a group short


class SearchPlan(NamedTuple):
    columns: Offsets  # a patch's samples at every fourth z, from its corner
    z_stride: int
    shifts: Offsets  # the first of each 16 shifts along x, in runs of 8 down z
    unshifted: int  # which of all the shifts is zero
    group: int  # how many matches to keep


@lane_subroutine
def _square(a: Register, b: Register) -> Register:
    return (a - b) * (a - b)


@lane_subroutine
def _measure(plan: SearchPlan, pilot: Floats, corner: int, distances: Floats) -> None:
    """Eight shifts down z, against four samples down z: each load serves up to four terms.

    The terms are in the order that needs the fewest registers. With two more, AVX2 spills.
    """
    step = plan.z_stride
    for index in range(0, plan.shifts.size, 8):
        for lane in range(0, LANES, WIDTH):
            d0 = d1 = d2 = d3 = d4 = d5 = d6 = d7 = fill(0.0)
            for column in plan.columns:
                own = corner + column
                p0, p1 = broadcast(pilot, own), broadcast(pilot, own + step)
                p2, p3 = broadcast(pilot, own + 2 * step), broadcast(pilot, own + 3 * step)
                at = own + plan.shifts[index] + lane
                d0 += _square(fetch(pilot, at), p0)
                v = fetch(pilot, at + step)
                d0, d1 = d0 + _square(v, p1), d1 + _square(v, p0)
                v = fetch(pilot, at + 2 * step)
                d0, d1, d2 = d0 + _square(v, p2), d1 + _square(v, p1), d2 + _square(v, p0)
                v = fetch(pilot, at + 3 * step)
                d0, d1 = d0 + _square(v, p3), d1 + _square(v, p2)
                d2, d3 = d2 + _square(v, p1), d3 + _square(v, p0)
                v = fetch(pilot, at + 4 * step)
                d1, d2 = d1 + _square(v, p3), d2 + _square(v, p2)
                d3, d4 = d3 + _square(v, p1), d4 + _square(v, p0)
                v = fetch(pilot, at + 5 * step)
                d2, d3 = d2 + _square(v, p3), d3 + _square(v, p2)
                d4, d5 = d4 + _square(v, p1), d5 + _square(v, p0)
                v = fetch(pilot, at + 6 * step)
                d3, d4 = d3 + _square(v, p3), d4 + _square(v, p2)
                d5, d6 = d5 + _square(v, p1), d6 + _square(v, p0)
                v = fetch(pilot, at + 7 * step)
                d4, d5 = d4 + _square(v, p3), d5 + _square(v, p2)
                d6, d7 = d6 + _square(v, p1), d7 + _square(v, p0)
                v = fetch(pilot, at + 8 * step)
                d5, d6, d7 = d5 + _square(v, p3), d6 + _square(v, p2), d7 + _square(v, p1)
                v = fetch(pilot, at + 9 * step)
                d6, d7 = d6 + _square(v, p3), d7 + _square(v, p2)
                d7 += _square(fetch(pilot, at + 10 * step), p3)
            sums = d0, d1, d2, d3, d4, d5, d6, d7
            for z in range(8):
                store(distances, (index + z) * LANES + lane, minimum(sums[z], _FARTHEST))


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
    found = _take_between(plan, distances, np.float32(-np.inf), low, matches, as_int64(0))
    if found < plan.group:  # ties
        _take_between(plan, distances, low, high, matches, found)


@lane_kernel
def match_patches(
    plan: SearchPlan, pilot: Floats, corners: Offsets, matches: Offsets, distances: Floats
) -> None:
    """Fill matches[i] with the corners of the patches nearest corners[i], itself included."""
    for index in range(corners.size):
        _measure(plan, pilot, corners[index], distances)
        least = second = splat(np.inf)
        for start in range(0, distances.size, LANES):
            values = load(distances, start)
            least, second = minimum(least, values), minimum(second, maximum(least, values))
        distances[plan.unshifted] = -1.0
        group = matches[index]
        _take_nearest(plan, distances, total(second) / LANES + 1e-6, group)
        for member in range(plan.group):
            group[member] += corners[index]
