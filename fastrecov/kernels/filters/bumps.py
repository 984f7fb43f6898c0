"""Measuring bumps in the estimated noise, and taking them out of it.

A bump is a product of (1 - u²)⁴ along z, y and x, with u the distance from its centre over its
radius: nearly a Gaussian whose deviation is the radius over √11. Its tilt along an axis is the
bump times u, which is how it changes when it moves. Lists of bumps have the columns below.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Offsets,
    accumulate,
    load,
    maximum,
    splat,
    total,
)

Bumps: TypeAlias = NDArray[np.float64]

ITEM, CENTRE, RADIUS = 0, 1, 4  # the last two are z, y and x
SEARCH, HEIGHT = 7, 8  # which search found it, and how high a peak
STRENGTH, TILTS = 9, 10  # the noise's projections on it and its tilts, scaled to deviation 1
NORMS = 13  # of the bump and its tilts, over the samples that are there
COLUMNS = 17

RADIUS_PER_DEVIATION = math.sqrt(11)
WEAKEST = 2.3  # a strength or tilt under this is never taken out by itself
_NARROWEST_TILT = 2.0  # below this radius a tilt is much the same as the bump
_RESIZE, _RESIZE_GAIN = 1.35, 3.0  # a step in radius, and what it must add to the squared strength


class Items(NamedTuple):
    """Where the signals, images or volumes lie in a plane."""

    origins: Offsets
    shape: Offsets
    z_stride: int
    y_stride: int
    largest: float  # radius
    ramp: Floats  # 0, 1, ..., 15


@lane_subroutine
def _span(items: Items, bump: Bumps, axis: int) -> tuple[int, int]:
    centre, radius = bump[CENTRE + axis], bump[RADIUS + axis]
    return max(int(centre - radius + 1), 0), min(int(centre + radius - 1e-3) + 1, items.shape[axis])


@lane_subroutine
def _visit(items: Items, noise: Floats, probe: Floats, bump: Bumps, subtract: bool) -> None:
    """Measure the projections where the probe is not 0, or subtract these multiples."""
    (front, back), (top, bottom) = _span(items, bump, 0), _span(items, bump, 1)
    left, right = _span(items, bump, 2)
    per_z, per_y, per_x = 1 / bump[RADIUS], 1 / bump[RADIUS + 1], 1 / bump[RADIUS + 2]
    origin = items.origins[int(bump[ITEM])]
    level = z_tilt = y_tilt = x_tilt = energy = z_energy = y_energy = x_energy = splat(0.0)
    for x in range(left, right, LANES):
        ux = (load(items.ramp, 0) + (x - bump[CENTRE + 2])) * per_x
        along = maximum(1.0 - ux * ux, 0.0)
        along *= along
        along *= along
        for z in range(front, back):
            uz = (z - bump[CENTRE]) * per_z
            for y in range(top, bottom):
                uy = (y - bump[CENTRE + 1]) * per_y
                weight = along * ((1 - uz * uz) * (1 - uy * uy)) ** 4
                at = origin + z * items.z_stride + y * items.y_stride + x
                if subtract:
                    height = bump[STRENGTH] + bump[TILTS] * uz + bump[TILTS + 1] * uy
                    accumulate(noise, at, (0.0 - weight) * (height + bump[TILTS + 2] * ux))
                else:
                    weight *= load(probe, at) * load(probe, at)
                    product, square = weight * load(noise, at), weight * weight
                    level, energy = level + product, energy + square
                    z_tilt, z_energy = z_tilt + uz * product, z_energy + uz * uz * square
                    y_tilt, y_energy = y_tilt + uy * product, y_energy + uy * uy * square
                    x_tilt, x_energy = x_tilt + ux * product, x_energy + ux * ux * square
    sums = total(level), total(z_tilt), total(y_tilt), total(x_tilt)
    energies = total(energy), total(z_energy), total(y_energy), total(x_energy)
    for k in range(4):
        bump[NORMS + k] = math.sqrt(energies[k] + 1e-3)
        usable = k == 0 or bump[RADIUS + k - 1] >= _NARROWEST_TILT
        bump[STRENGTH + k] = usable * sums[k] / bump[NORMS + k]


@lane_kernel
def measure_bumps(items: Items, noise: Floats, probe: Floats, bumps: Bumps) -> None:
    """Fill in each bump's strength and tilts."""
    for index in range(len(bumps)):
        _visit(items, noise, probe, bumps[index], np.False_)


@lane_subroutine
def _subtract(items: Items, noise: Floats, probe: Floats, bump: Bumps) -> None:
    for k in range(4):
        bump[STRENGTH + k] /= bump[NORMS + k]
    _visit(items, noise, probe, bump, np.True_)


@lane_subroutine
def _resize(items: Items, noise: Floats, probe: Floats, bump: Bumps) -> None:
    """Widen or narrow a measured bump along each axis, while that fits clearly better."""
    best, failures, trial = bump[STRENGTH] ** 2, 0, 0
    while failures < 6:
        axis, factor = trial // 2 % 3, _RESIZE if trial % 2 else 1 / _RESIZE
        radius = bump[RADIUS + axis]
        failures, trial = failures + 1, trial + 1
        if items.shape[axis] > 1 and 1 <= radius * factor <= items.largest:
            bump[RADIUS + axis] *= factor
            _visit(items, noise, probe, bump, np.False_)
            if bump[STRENGTH] ** 2 > best + _RESIZE_GAIN:
                best, failures = bump[STRENGTH] ** 2, 0
            else:
                bump[RADIUS + axis] = radius


@lane_kernel
def remove_bumps(items: Items, noise: Floats, probe: Floats, bumps: Bumps, fit: bool) -> None:
    """Take out each bump in turn, at the strength that it is listed with.

    To `fit` is to take out what is there instead, at the best size and with the tilts that stand
    out, if anything still does once the bumps before it are gone.
    """
    for index in range(len(bumps)):
        bump = bumps[index]
        strength = bump[STRENGTH]
        _visit(items, noise, probe, bump, np.False_)
        if fit:
            tilt = bump[TILTS] ** 2 + bump[TILTS + 1] ** 2 + bump[TILTS + 2] ** 2
            if max(bump[STRENGTH] ** 2, tilt / 2) < WEAKEST**2:
                continue
            _resize(items, noise, probe, bump)
            _visit(items, noise, probe, bump, np.False_)
            strength = bump[STRENGTH]
        bump[STRENGTH], bump[TILTS], bump[TILTS + 1], bump[TILTS + 2] = strength, 0.0, 0.0, 0.0
        _subtract(items, noise, probe, bump)
        if fit:
            _visit(items, noise, probe, bump, np.False_)
            bump[STRENGTH] = 0.0
            for axis in range(TILTS, TILTS + 3):
                bump[axis] *= max(0.0, 1 - (2 / (abs(bump[axis]) + 1e-9)) ** 4)
            _subtract(items, noise, probe, bump)
