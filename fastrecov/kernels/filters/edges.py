"""Averaging each sample with its neighbours, except across an edge."""

from fastrecov.kernels.compiler.jit import lane_kernel
from fastrecov.kernels.lanes.vector import LANES, Floats, Offsets, load, maximum, store

FENCE = 1e18  # a guide so far from every other that nothing is averaged with it
SHARE = 0.27  # of each of two neighbours, where the guide is flat


@lane_kernel
def average_neighbours(planes: Floats, passes: Offsets, sharpness: Floats) -> None:
    """Make each pass from one of two pairs of flat planes, (values, guide), into the other.

    A pass is (first, last, shift). Between first and last, it mixes both planes with their
    samples `shift` before and after, by weights (1 - sharpness * (difference of guides)²)₊².
    """
    for index in range(len(passes)):
        values, guide = planes[index % 2, 0], planes[index % 2, 1]
        new_values, new_guide = planes[1 - index % 2, 0], planes[1 - index % 2, 1]
        shift, scale = passes[index, 2], sharpness[index]
        for at in range(passes[index, 0], passes[index, 1], LANES):
            level, value = load(guide, at), load(values, at)
            before, after = load(guide, at - shift) - level, load(guide, at + shift) - level
            left = maximum(1.0 - scale * before * before, 0.0)
            right = maximum(1.0 - scale * after * after, 0.0)
            left, right = left * left, right * right
            store(new_guide, at, level + SHARE * (left * before + right * after))
            before, after = load(values, at - shift) - value, load(values, at + shift) - value
            store(new_values, at, value + SHARE * (left * before + right * after))
