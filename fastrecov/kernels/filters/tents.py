"""Finding bumps in white noise, and taking them out of it, by matching pursuit on tents.

A tent of width w along an axis has the 2w - 1 taps 1, 2, ..., w, ..., 2, 1, and w is a power of
two. Its place is that of its first tap. Arrays are flat, with enough zeros around each row.
"""

import math

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Offsets,
    bits_below,
    load,
    lowest_bit,
    store,
)

SAMPLES_PER_ALARM = 70_000  # in so many, noise alone makes about one doubtful bump of each tent
MARGIN = 1.25  # from a doubtful height to a certain one, in deviations of the noise


@lane_subroutine
def _doubtful(widths: Offsets) -> float:
    """Lower for a wide tent, which has fewer independent places in which to be lucky."""
    return math.sqrt(2 * math.log(SAMPLES_PER_ALARM / (widths[0] * widths[1] * widths[2])))


@lane_subroutine
def _norm(widths: Offsets) -> float:
    energy = 1.0
    for width in widths:
        energy *= width * (2 * width * width + 1) / 3
    return math.sqrt(energy)


@lane_kernel
def find_bumps(
    noise: Floats,
    places: int,
    tents: Offsets,
    strides: Offsets,
    sums: Floats,
    found: Offsets,
    heights: Floats,
) -> int:
    """List each (place, tent) that stands out in `found`, as far as they fit. Returns how many.

    A tent that is nowhere narrower than the one before it starts from that one's sums.
    """
    count = 0
    for tent in range(len(tents)):
        afresh = tent == 0
        for axis in range(3):
            afresh |= tents[tent, axis] < tents[max(tent - 1, 0), axis]
        if afresh:
            for at in range(0, noise.size, LANES):
                store(sums, at, load(noise, at))
        for axis in range(3):
            width = 1 if afresh else tents[tent - 1, axis]
            while width < tents[tent, axis]:
                step = width * strides[axis]
                for at in range(0, places, LANES):
                    ends = load(sums, at) + load(sums, at + 2 * step)
                    store(sums, at, ends + 2.0 * load(sums, at + step))
                width *= 2
        norm = _norm(tents[tent])
        limit = (_doubtful(tents[tent]) * norm) ** 2
        for at in range(0, places, LANES):
            bits = bits_below(limit, load(sums, at) * load(sums, at))
            while bits and count < heights.size:
                found[count, 0], found[count, 1] = at + lowest_bit(bits), tent
                heights[count] = abs(sums[found[count, 0]]) / norm
                bits &= bits - 1
                count += 1
    return count


@lane_subroutine
def _visit(noise: Floats, place: int, widths: Offsets, strides: Offsets, times: float) -> float:
    """Subtract a multiple of a tent, and return what is left's product with it."""
    product = 0.0
    for z in range(1, 2 * widths[0]):
        for y in range(1, 2 * widths[1]):
            row = place + (z - 1) * strides[0] + (y - 1) * strides[1] - 1
            ridge = min(z, 2 * widths[0] - z) * min(y, 2 * widths[1] - y)
            for x in range(1, 2 * widths[2]):
                tap = ridge * min(x, 2 * widths[2] - x)
                noise[row + x] -= times * tap
                product += noise[row + x] * tap
    return product


@lane_kernel
def remove_bumps(noise: Floats, found: Offsets, tents: Offsets, strides: Offsets) -> None:
    """Take out each bump in turn, if it still stands out once those before it are gone."""
    for index in range(len(found)):
        place, widths = found[index, 0], tents[found[index, 1]]
        norm = _norm(widths)
        height = _visit(noise, place, widths, strides, 0.0) / norm
        excess = abs(height) - _doubtful(widths)
        if excess > 0:
            belief = min(excess / MARGIN, 1.0) ** 2
            _visit(noise, place, widths, strides, belief * height / norm)
