"""Picking the smallest of many numbers without sorting them."""

import math

import numpy as np

from fastrecov.kernels.compiler.jit import as_int64, lane_subroutine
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
    total,
)

_BISECTIONS = 24
_WORD = 4 * LANES  # values whose comparisons make one integer, which spares branches


@lane_subroutine
def _below(values: Floats, at: int, limit: Single) -> int:
    bits = 0
    for lane in range(0, _WORD, LANES):
        bits |= bits_below(load(values, at + lane), limit) << lane
    return bits


@lane_subroutine
def _take_between(values: Floats, low: Single, high: Single, taken: Offsets, found: int) -> int:
    for at in range(0, values.size, _WORD):
        bits = _below(values, at, high) & ~(_below(values, at, low) if low > -np.inf else 0)
        while bits and found < taken.size:
            taken[found] = at + lowest_bit(bits)
            bits &= bits - 1
            found += 1
    return found


@lane_subroutine
def take_smallest(values: Floats, fewest: int, taken: Offsets) -> int:
    """List the places of the smallest of 64k values, and return how many: `fewest` or more.

    It bisects for a limit with that many below it, but no more than `taken` holds. The first
    guess suits about 32.
    """
    least = second = splat(np.inf)
    for at in range(0, values.size, LANES):
        each = load(values, at)
        least, second = minimum(least, each), minimum(second, maximum(least, each))
    low, high = np.float32(0.0), np.float32(np.inf)
    limit = np.float32(total(second) / LANES + 1e-6)
    for _ in range(_BISECTIONS):
        count = 0
        for at in range(0, values.size, _WORD):
            count += count_bits(_below(values, at, limit))
        if count > taken.size:
            high = limit
        else:
            low = limit
            if count >= fewest:
                break
        limit = np.float32(1.5) * low if math.isinf(high) else np.float32(0.5) * (low + high)
    found = _take_between(values, np.float32(-np.inf), low, taken, as_int64(0))
    return found if found >= fewest else _take_between(values, low, high, taken, found)  # ties
