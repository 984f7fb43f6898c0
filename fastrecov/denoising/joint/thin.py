"""Keeping what is thin along some axis: a flash in one frame, or a line in a few pixels.

The rule is that of `pipeline/features`: where the data rejects the result, the data wins. That
module looks for round bumps, and a thin feature is round only within its own slice. So each slice
of what was removed is screened, and those with more in them than chance allows go through the
pipeline themselves.
"""

import itertools
import math

import numpy as np

from fastrecov.denoising.joint.cells import cell_sums
from fastrecov.denoising.joint.readings import Filters, Reading
from fastrecov.denoising.joint.subspace import dots, orthonormal, product
from fastrecov.denoising.joint.unfolding import FEWEST_FILTERED
from fastrecov.denoising.joint.variance import twists
from fastrecov.denoising.pipeline.tile import review_tile
from fastrecov.engine.method import Array
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Shape

_FALSE_ALARMS = 0.1  # for each axis of a tile. One costs little but time
_MOST_SLICES = 8  # one in this many is looked at: more would be no rare thing
_MOST_UNSHRUNK = 2.0
_WIDEST = 32  # box, in samples
_MEDIAN_SIZE = 0.6745  # of a unit Gaussian


def chance_level(looks: float) -> float:
    """A bound on the largest of so many unit Gaussians, from the tail exp(-z²/2) / 4."""
    return math.sqrt(2 * math.log(max(looks / 4, 1) / _FALSE_ALARMS))


def surprise(slices: Array) -> Array:
    """How far each slice's most unlikely statistic lies beyond chance, in deviations.

    The statistics are sums over half-overlapping boxes of each size, which find a compact feature,
    and the energy in each size's disjoint boxes, which finds a long or scattered one.
    """
    count, axes = len(slices), range(1, slices.ndim)
    worst, sums, samples = np.full(count, -np.inf), np.ascontiguousarray(slices), 1
    for _ in range(int(math.log2(_WIDEST))):
        if not (long := [axis for axis in axes if sums.shape[axis] > 1]):
            break
        boxes, samples = sums, samples << len(long)
        for axis in long:
            before = (slice(None),) * axis
            boxes = boxes[(*before, slice(1, None))] + boxes[(*before, slice(-1))]
        boxes = boxes.reshape(count, -1)
        sums = cell_sums(sums, (1, *[2] * len(axes)))
        flat = sums.reshape(count, -1)
        # Wilson and Hilferty's cube root makes a chi-squared nearly Gaussian.
        spread = math.sqrt(2 / 9 / flat.shape[1])
        powers = np.einsum("ij,ij->i", flat, flat) / (samples * flat.shape[1])
        usual = max(float(np.median(powers)), 1)
        energies = (np.cbrt(powers / usual) - 1) / spread + spread
        peaks = np.maximum(boxes.max(1), -boxes.min(1)) / math.sqrt(samples * usual)
        worst = np.maximum(worst, peaks - chance_level(boxes.size))
        worst = np.maximum(worst, energies - chance_level(count * math.log2(_WIDEST)))
    return worst


def at_least_own(noise: Array, deviation: Array) -> Array:
    """`deviation`, raised for any slice whose own twists are stronger, since those are noise."""
    even = noise / deviation
    for axis in range(noise.ndim):
        within = twists(np.moveaxis(even, axis, 0), range(1, noise.ndim))
        powers = np.square(within).mean(tuple(range(1, noise.ndim)))
        factors = np.sqrt(np.maximum(powers, 1)).reshape(-1, *[1] * (noise.ndim - 1 - axis))
        deviation = deviation * factors
        even /= factors
    return deviation


def restore_bumps(data: Array, reading: Reading, deviation: Array, filters: Filters) -> None:
    """Take round features out of `reading.noise`, in place: low rank would fill a vacancy."""
    even, slope = data / deviation, float(reading.slope.mean(dtype=float))
    added = None if reading.error is None else np.empty_like(even)
    review_tile(even, reading.noise / deviation, slope, filters.tools, added)
    np.multiply(even, deviation, out=reading.noise)
    if reading.error is not None and added is not None:
        reading.error[...] += added * np.square(deviation)


def restore_slices(reading: Reading, deviation: Array, filters: Filters) -> None:
    """The same for those that are thin along one axis, and then along all but one."""
    axes = range(reading.noise.ndim)
    for count in range(1, len(axes)):
        for thin in itertools.combinations(axes, count):
            _restore(reading, deviation, thin, filters)


def _restore(reading: Reading, deviation: Array, thin: Shape, filters: Filters) -> None:
    def thin_first(array: Array) -> Array:
        return np.moveaxis(array, thin, range(len(thin)))

    slices, scales = reading.each(thin_first), thin_first(deviation)
    counts, shape = scales.shape[: len(thin)], scales.shape[len(thin) :]
    if math.prod(shape) < FEWEST_FILTERED:
        return
    even = np.divide(slices.noise, scales, order="C").reshape(-1, *shape)
    scores = surprise(even)
    if not (chosen := np.flatnonzero(scores > 0)).size:
        return
    chosen = chosen[np.argsort(-scores[chosen], kind="stable")[: -(-len(scores) // _MOST_SLICES)]]
    rest, places = even[chosen], np.unravel_index(chosen, counts)
    again = filters.lighter.along(rest, range(1, rest.ndim))
    found = rest - again.noise
    # The filters shrink what they find. Least squares gives it the height that the data shows.
    along = tuple(range(1, rest.ndim))
    seen, own = (np.sum(found * other, along, keepdims=True) for other in (rest, found))
    factors = np.clip(seen / np.maximum(own, 1), 1, _MOST_UNSHRUNK)
    slices.noise[places] -= found * factors * scales[places]
    if slices.error is not None and again.error is not None:
        slices.error[places] += again.error * np.square(scales[places])


def flashes(rest: Array, traces: Array, maps: Array, scheduler: Scheduler) -> Array | None:
    """The multiples of these maps that stand out in single rows of a residual, if any do.

    A known shape, such as a dendrite, may be too long and faint for any box to find.
    """
    maps = orthonormal(maps, scheduler)
    heights = dots(maps, rest, scheduler)
    if not heights.size:
        return None
    # Along the traces themselves lies only what the filters have rightly shrunk.
    heights -= product(dots(heights, traces, scheduler), traces, scheduler)
    usual = np.maximum(np.median(np.abs(heights), axis=1, keepdims=True) / _MEDIAN_SIZE, 1)
    heights[np.abs(heights) < usual * (chance_level(heights.size) + 0.5)] = 0
    return product(heights.T, maps, scheduler) if heights.any() else None
