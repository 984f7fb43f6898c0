"""A whitened tile, made ready for the readings that compete on it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastrecov.denoising.joint import local
from fastrecov.denoising.joint.low_rank import LowRank
from fastrecov.denoising.joint.readings import Filters, Reading
from fastrecov.denoising.joint.unfolding import Unfolding
from fastrecov.denoising.joint.variance import Deviations
from fastrecov.engine.method import Array
from fastrecov.engine.tiles import Box, Shape


class Filtering(NamedTuple):
    """The reading that filters these axes. Axis 0, if it is not one of them, holds channels."""

    axes: Shape
    joins_channels: bool = True

    def read(self, white: Array, filters: Filters) -> Reading:
        """From real or complex data, with NaN at gaps, to real arrays as `as_real` lays them."""
        joins = self.joins_channels and 0 not in self.axes
        noise, slope, error = filters.along(white, self.axes, 0 if joins else None)
        if white.dtype.kind != "c":
            return Reading(noise, slope, error)
        error = None if error is None else np.concatenate([error / 2] * 2)
        return Reading(as_real(noise), np.concatenate([slope] * 2), error)


def as_real(values: Array) -> Array:
    """Imaginary parts become further channels."""
    return np.concatenate([values.real, values.imag]) if values.dtype.kind == "c" else values


class Stack:
    """All of its readings are real arrays in the tile's own order of axes."""

    def __init__(
        self,
        white: Array,
        data: Array,
        present: Array | None,
        unfolding: Unfolding,
        deviations: Deviations,
        filters: Filters,
    ) -> None:
        """`data` is `white` as real numbers, with a guess wherever no sample is `present`."""
        self.white, self.data, self.present = white, data, present
        self.unfolding, self.deviations, self.filters = unfolding, deviations, filters
        self.series, self.places = unfolding.sides(data.shape)
        self._deviation = deviations.matrix()
        self._even = unfolding.matrix(data) / self._deviation
        self.low_rank = LowRank(self._even, self.series, self.places)
        self.rank = self.low_rank.find(filters)
        self.low_rank.fit(filters.quick)

    @cached_property
    def variance(self) -> Array:
        """Of each sample's noise, and 0 where there is no sample."""
        variance = np.ascontiguousarray(self.fold(np.square(self._deviation)))
        return variance if self.present is None else variance * self.present

    def fold(self, matrix: Array) -> Array:
        return self.unfolding.fold(matrix, self.data.shape)

    def draft(self) -> Reading:
        """The global low-rank reading, before its refit."""
        return self._in_own_units(self.low_rank.reading(self.filters.quick))

    def read_globally(self) -> Reading:
        self.low_rank.refit(self.filters, jointly=True)
        return self._in_own_units(self.low_rank.reading(self.filters))

    def read_locally(self) -> Reading:
        values = self._even.reshape(-1, *self.places)
        return self._in_own_units(local.read_locally(values, self.series, self.filters))

    def read_block(self, box: Box) -> Reading:
        """The local reading of one block of places."""
        values = self._even.reshape(-1, *self.places)
        reading = local.read_block(values, self.series, self.filters.quick.alone, box)
        reading.noise[...] *= self._deviation.reshape(values.shape)[:, *box]
        shape = self.data[self.box_of_places(box)].shape
        return reading.each(lambda part: self.unfolding.fold(part, shape))

    def read_filtered(self, way: Filtering, filters: Filters, box: Box | None = None) -> Reading:
        """`box` takes whole channels."""
        reading = way.read(self.white if box is None else self.white[box], filters)
        if self.present is not None:  # the filters count a gap as 0, and here it holds a guess
            within = ... if box is None else box
            reading.noise[...] += np.where(self.present[within], 0, self.data[within])
        return reading

    def rare(self, noise: Array) -> Reading:
        """The local components that are left in `noise`."""
        rest = (self.unfolding.matrix(noise) / self._deviation).reshape(-1, *self.places)
        return self._in_own_units(local.find_rare(rest, self.series, self.filters))

    def box_of_places(self, places: Box) -> Box:
        box = [slice(None)] * self.data.ndim
        for axis, part in zip(self.unfolding.places, places, strict=True):
            box[axis] = part
        return tuple(box)

    def _in_own_units(self, reading: Reading) -> Reading:
        reading = reading.each(lambda part: part.reshape(math.prod(self.series), -1))
        reading.noise[...] *= self._deviation
        if reading.error is not None:
            reading.error[...] *= np.square(self._deviation)
        return reading.each(self.fold)
