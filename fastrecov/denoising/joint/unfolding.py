"""A tile as a matrix: a row for each frame or channel, and a column for each place."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrecov.denoising.joint.readings import Filters, Reading
from fastrecov.denoising.joint.subspace import leading, noise_edge, recoverable_energy
from fastrecov.engine.layout import MAX_AXES
from fastrecov.engine.method import Array
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Shape

SHORTEST_FILTERED = 5  # a shorter axis is as a rule colours, or real and imaginary parts
FEWEST_FILTERED = 16  # samples. The risk of a filter cannot be told from fewer
_SCORED_COMPONENTS = 16
_UNEVEN = 1.2  # the noise is not yet even, so its edge may lie this much higher


class Unfolding(NamedTuple):
    """Axis 0 holds the tile's channels, and is always among `series`."""

    series: Shape
    places: Shape

    @classmethod
    def of(cls, series: Sequence[int], ndim: int) -> "Unfolding":
        own = tuple(sorted({0, *series}))
        return cls(own, tuple(axis for axis in range(ndim) if axis not in own))

    def sides(self, shape: Shape) -> tuple[Shape, Shape]:
        return tuple(shape[a] for a in self.series), tuple(shape[a] for a in self.places)

    def unfold(self, array: Array) -> Array:
        """(*series, *places), contiguous."""
        return np.ascontiguousarray(array.transpose(self.series + self.places))

    def fold(self, matrix: Array, shape: Shape) -> Array:
        """A view in the tile's own order of axes."""
        order = self.series + self.places
        return matrix.reshape([shape[axis] for axis in order]).transpose(np.argsort(order))

    def matrix(self, array: Array) -> Array:
        return self.unfold(array).reshape(math.prod(self.sides(array.shape)[0]), -1)


def long_axes(shape: Shape) -> list[int]:
    return [axis for axis, n in enumerate(shape) if n >= SHORTEST_FILTERED]


def filter_rows(rows: Array, side: Shape, filters: Filters, jointly: bool = False) -> Reading:
    """Denoise each row as a signal, image or volume of this shape, if it is large enough."""
    axes = sorted(sorted(long_axes(side), key=side.__getitem__)[-MAX_AXES:])
    if math.prod(side[axis] for axis in axes) < FEWEST_FILTERED or not len(rows):
        ones = np.ones_like(rows)
        return Reading(np.zeros_like(rows), ones, ones if filters.wants_error else None)
    reading = filters.along(rows.reshape(-1, *side), [1 + a for a in axes], 0 if jointly else None)
    return reading.each(lambda part: part.reshape(rows.shape))


def unfoldings(shape: Shape) -> list[Unfolding]:
    """Those worth trying. Places are the side with more axes, or else with more samples."""
    axes, found = list(range(1, len(shape))), []
    splits = [(axes[:cut], axes[cut:]) for cut in range(1, len(axes))]
    if len(axes) == 3:  # bands interleaved by line
        splits.append((axes[1:2], axes[::2]))
    if shape[0] > 1:
        splits.append(([], axes))
    for sides in splits:
        series, places = sorted(sides, key=lambda s: (len(s), math.prod(shape[a] for a in s)))
        if len(places) <= MAX_AXES:
            found.append(Unfolding.of(series, len(shape)))
    return found


def best_unfolding(data: Array, variance: float, scheduler: Scheduler) -> Unfolding:
    """The one in which a few components recover the most.

    Where a few are not enough that says little, and custom decides: places are the side that is
    nearest to a square, and frames come first.
    """

    def oblongness(option: Unfolding) -> tuple[bool, float]:
        places = option.sides(data.shape)[1]
        is_apart = option.places[-1] - option.places[0] >= len(places)
        return is_apart, round(math.log2(max(places) / min(places)) * 2) - len(places)

    options = sorted(unfoldings(data.shape), key=oblongness)
    if len(options) == 1:
        return options[0]
    energies = []
    for option in options:
        matrix = option.matrix(data)
        strengths = leading(matrix, _SCORED_COMPONENTS, scheduler).strengths / math.sqrt(variance)
        is_enough = strengths[-1] < _UNEVEN * noise_edge(matrix.shape)
        counts = is_enough or option is options[0] or len(strengths) < _SCORED_COMPONENTS
        energies.append(recoverable_energy(strengths, matrix.shape) if counts else 0)
    return options[int(np.argmax(energies))]
