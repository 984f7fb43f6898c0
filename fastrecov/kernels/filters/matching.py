"""For each patch of a pilot, the shifts at which the pilot looks most like it.

Lanes hold 16 neighbouring shifts along x.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrecov.kernels.compiler.jit import as_int64, lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.vector import (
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
_FARTHEST = 1e30  # an overflow must not leave a group short


class SearchPlan(NamedTuple):
    columns: Offsets  # a patch's samples at its first z, from its corner
    depth: int  # a patch's z, a multiple of 4
    z_stride: int
    shifts: Offsets  # the first of each 16 shifts along x, in runs of 8 down z
    unshifted: int  # which of all the shifts is zero
    group: int  # how many matches to keep


@lane_subroutine
def _measure(plan: SearchPlan, pilot: Floats, corner: int, distances: Floats) -> None:
    """Eight shifts down z slide over the same vectors, which spares most of the loads."""
    step = plan.z_stride
    for index in range(0, plan.shifts.size, 8):
        d0 = d1 = d2 = d3 = d4 = d5 = d6 = d7 = splat(0.0)
        for column in plan.columns:
            own = corner + column
            at = own + plan.shifts[index]
            v0, v1, v2 = load(pilot, at), load(pilot, at + step), load(pilot, at + 2 * step)
            v3, v4 = load(pilot, at + 3 * step), load(pilot, at + 4 * step)
            v5, v6 = load(pilot, at + 5 * step), load(pilot, at + 6 * step)
            at += 7 * step
            for _ in range(plan.depth // 4):
                for _ in range(4):  # a fixed count, for the compiler to unroll
                    value, v7 = broadcast(pilot, own), load(pilot, at)
                    e0, e1, e2, e3 = v0 - value, v1 - value, v2 - value, v3 - value
                    d0, d1, d2, d3 = d0 + e0 * e0, d1 + e1 * e1, d2 + e2 * e2, d3 + e3 * e3
                    e0, e1, e2, e3 = v4 - value, v5 - value, v6 - value, v7 - value
                    d4, d5, d6, d7 = d4 + e0 * e0, d5 + e1 * e1, d6 + e2 * e2, d7 + e3 * e3
                    v0, v1, v2, v3, v4, v5, v6 = v1, v2, v3, v4, v5, v6, v7
                    own, at = own + step, at + step
        sums = d0, d1, d2, d3, d4, d5, d6, d7
        for z in range(8):
            store(distances, (index + z) * LANES, minimum(sums[z], _FARTHEST))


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
