"""Averaging each sample with its neighbours, except across an edge."""

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.register import WIDTH, load, splat
from fastrecov.kernels.lanes.vector import Floats, Offsets, maximum, store

FENCE = 1e18  # a guide so far from every other that nothing is averaged with it
SHARE = 0.27  # of each of two neighbours, where the guide is flat
_STRETCH = 2048  # samples


@lane_kernel
def take_rows(
    data: Floats, pilot: Floats, rows: Offsets, width: int, detail: float, pair: Floats, to: Offsets
) -> None:
    """Copy rows, in whole vectors, into a pair of planes: (values, guide)."""
    for row in range(rows.size):
        for x in range(0, width, WIDTH):
            value, level = load(data, rows[row] + x), load(pilot, rows[row] + x)
            store(pair[0], to[row] + x, value)
            store(pair[1], to[row] + x, level + detail * (value - level))


@lane_subroutine
def _average(old: Floats, new: Floats, first: int, last: int, shift: int, scale: float) -> None:
    values, guide, new_values, new_guide = old[0], old[1], new[0], new[1]
    full, falling = splat(SHARE**0.5), splat(SHARE**0.5 * scale)
    for at in range(first, last, WIDTH):
        level, value = load(guide, at), load(values, at)
        before, after = load(guide, at - shift) - level, load(guide, at + shift) - level
        left = maximum(full - falling * before * before, 0.0)
        right = maximum(full - falling * after * after, 0.0)
        left, right = left * left, right * right
        store(new_guide, at, level + left * before + right * after)
        before, after = load(values, at - shift) - value, load(values, at + shift) - value
        store(new_values, at, value + left * before + right * after)


@lane_kernel
def average_neighbours(
    planes: Floats, first: int, last: int, passes: Offsets, sharpness: Floats
) -> None:
    """Make each pass from one of two pairs of flat planes, (values, guide), into the other.

    A pass is (shift, lag). Between first and last, it mixes both planes with their samples `shift`
    before and after, by weights (1 - sharpness * (difference of guides)²)₊². The passes advance
    together, each its `lag` behind, so they find the samples in the cache.
    """
    for front in range(first, last + passes[len(passes) - 1, 1], _STRETCH):
        for index in range(len(passes)):
            shift, start = passes[index, 0], front - passes[index, 1]
            old, new = planes[index % 2], planes[1 - index % 2]
            stop = min(start + _STRETCH, last)
            _average(old, new, max(start, first), stop, shift, sharpness[index])
