"""Measuring bumps in the estimated noise, and taking them out of it.

A bump is a product of (1 - u²)⁴ along z, y and x, with u the distance from its centre over its
radius: nearly a Gaussian whose deviation is the radius over √11. Its tilt along an axis is the
bump times u, which is how it changes when it moves. Lists of bumps have the columns below.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import as_int64, lane_subroutine
from fastrecov.kernels.lanes.register import WIDTH, load, splat
from fastrecov.kernels.lanes.vector import Floats, Offsets, accumulate, maximum, total, where_below

Bumps: TypeAlias = NDArray[np.float64]

CENTRE, RADIUS = 0, 3  # each z, y and x
SEARCH, HEIGHT = 6, 7  # which search found it, and how high a peak
STRENGTH, TILTS = 8, 9  # the noise's projections on it and on its tilts, scaled to deviation 1
NORMS = 12  # of the same four, over the samples that are there, in deviations of the noise
COLUMNS = 16

RADIUS_PER_DEVIATION = math.sqrt(11)
MEASURED = 0.72  # of the radius. What lies beyond is under a thousandth of the energy
WEAKEST = 2.3  # a strength or tilt under this is never taken out by itself
_NARROWEST_TILT = 2.0  # below this radius a tilt is much the same as the bump
_RESIZE, _RESIZE_GAIN = 1.3, 3.0  # a step in radius, and what it must add to the squared strength
_Z, _Y, _X = as_int64(0), as_int64(1), as_int64(2)
_UNKNOWNS = 2.0  # a fitted bump's squared error: its height, and about as much for its shape


class Items(NamedTuple):
    """Where the signals, images or volumes lie in a plane."""

    origins: Offsets
    shape: Offsets
    z_stride: int
    y_stride: int
    largest: float  # radius
    ramp: Floats  # 0, 1, 2, ...


class Item(NamedTuple):
    """One of them, with its planes."""

    layout: Items
    origin: int
    deviation: float  # of the noise
    noise: Floats
    probe: Floats  # 0 where there is no sample
    variance: Floats  # of the result's error. Empty if nobody asked for it


@lane_subroutine
def _span(item: Item, bump: Bumps, axis: int, share: float) -> tuple[int, int]:
    """The samples within this share of the radius, which is cut to the largest allowed."""
    bump[RADIUS + axis] = min(bump[RADIUS + axis], item.layout.largest)
    centre, radius = bump[CENTRE + axis], max(share * bump[RADIUS + axis], 1.0)
    end = min(int(centre + radius - 1e-3) + 1, item.layout.shape[axis])
    return max(int(centre - radius + 1), 0), end


@lane_subroutine
def _profile(u: Floats) -> Floats:
    height = maximum(1.0 - u * u, 0.0)
    height *= height
    return height * height


@lane_subroutine
def measure(item: Item, bump: Bumps) -> None:
    """Fill in the strength, the tilts and their norms."""
    (front, back), (top, bottom) = _span(item, bump, _Z, MEASURED), _span(item, bump, _Y, MEASURED)
    (left, right), layout, per_z = _span(item, bump, _X, MEASURED), item.layout, 1 / bump[RADIUS]
    per_y = 1 / bump[RADIUS + 1]
    level = z_tilt = y_tilt = x_tilt = energy = z_energy = y_energy = x_energy = splat(0.0)
    for x in range(left, right, WIDTH):
        ux = (load(layout.ramp, 0) + (x - bump[CENTRE + 2])) * (1 / bump[RADIUS + 2])
        along = where_below(load(layout.ramp, 0), 1.0 * (right - x), _profile(ux), 0.0)
        for y in range(top, bottom):
            uy = splat((y - bump[CENTRE + 1]) * per_y)
            uz = splat((front - bump[CENTRE]) * per_z)
            sums = z_sums = squares = z_squares = splat(0.0)
            for z in range(front, back):
                at = item.origin + z * layout.z_stride + y * layout.y_stride + x
                sign = load(item.probe, at)
                weight = _profile(uz) * (sign * sign)
                tilt, value = weight * uz, load(item.noise, at)
                sums, z_sums = sums + weight * value, z_sums + tilt * value
                squares, z_squares = squares + weight * weight, z_squares + tilt * tilt
                uz += per_z
            weight = along * _profile(uy)
            sums, squares = weight * sums, weight * weight * squares
            level, energy = level + sums, energy + squares
            z_tilt, z_energy = z_tilt + weight * z_sums, z_energy + weight * weight * z_squares
            y_tilt, y_energy = y_tilt + uy * sums, y_energy + uy * uy * squares
            x_tilt, x_energy = x_tilt + ux * sums, x_energy + ux * ux * squares
    projections = total(level), total(z_tilt), total(y_tilt), total(x_tilt)
    energies = total(energy), total(z_energy), total(y_energy), total(x_energy)
    for k in range(4):
        bump[STRENGTH + k], bump[NORMS + k] = 0.0, 1.0
        if k == 0 or bump[RADIUS + k - 1] >= _NARROWEST_TILT:
            norm = math.sqrt(energies[k] + np.float32(1e-3))
            bump[STRENGTH + k], bump[NORMS + k] = (
                projections[k] / (norm * item.deviation),
                norm / item.deviation,
            )


@lane_subroutine
def subtract(item: Item, bump: Bumps, unknowns: float) -> None:
    """Take a measured bump out as it is listed, and add the error of fitting these `unknowns`."""
    (front, back), (top, bottom) = _span(item, bump, _Z, 1.0), _span(item, bump, _Y, 1.0)
    (left, right), layout = _span(item, bump, _X, 1.0), item.layout
    for k in range(4):
        bump[STRENGTH + k] /= bump[NORMS + k]
    for x in range(left, right, WIDTH):
        ux = (load(layout.ramp, 0) + (x - bump[CENTRE + 2])) * (1 / bump[RADIUS + 2])
        for y in range(top, bottom):
            uy = splat((y - bump[CENTRE + 1]) / bump[RADIUS + 1])
            across = _profile(ux) * _profile(uy)
            height = bump[STRENGTH] + bump[TILTS + 1] * uy + bump[TILTS + 2] * ux
            for z in range(front, back):
                at = item.origin + z * layout.z_stride + y * layout.y_stride + x
                uz = splat((z - bump[CENTRE]) / bump[RADIUS])
                weight = across * _profile(uz)
                accumulate(item.noise, at, (0.0 - weight) * (height + bump[TILTS] * uz))
                if item.variance.size:
                    accumulate(item.variance, at, weight * weight * (unknowns / bump[NORMS] ** 2))


@lane_subroutine
def squared_tilt(bump: Bumps) -> float:
    return bump[TILTS] ** 2 + bump[TILTS + 1] ** 2 + bump[TILTS + 2] ** 2


@lane_subroutine
def subtract_level(item: Item, bump: Bumps, strength: float, unknowns: float) -> None:
    bump[STRENGTH], bump[TILTS], bump[TILTS + 1], bump[TILTS + 2] = strength, 0.0, 0.0, 0.0
    subtract(item, bump, unknowns)


@lane_subroutine
def _resize(item: Item, bump: Bumps) -> None:
    """Widen or narrow a measured bump along each axis, while that fits clearly better."""
    best, failures, trial = bump[STRENGTH] ** 2, 0, 0
    while failures < 6:
        axis, factor = trial // 2 % 3, _RESIZE if trial % 2 else 1 / _RESIZE
        radius = bump[RADIUS + axis]
        failures, trial = failures + 1, trial + 1
        if item.layout.shape[axis] > 1 and 1 <= radius * factor <= item.layout.largest:
            bump[RADIUS + axis] *= factor
            measure(item, bump)
            if bump[STRENGTH] ** 2 > best + _RESIZE_GAIN:
                best, failures = bump[STRENGTH] ** 2, 0
            else:
                bump[RADIUS + axis] = radius
    measure(item, bump)


@lane_subroutine
def fit_and_subtract(item: Item, bump: Bumps) -> None:
    """Take out what is there now, if it still stands out: at its best size, with clear tilts."""
    measure(item, bump)
    if max(bump[STRENGTH] ** 2, squared_tilt(bump) / 2) < WEAKEST**2:
        return
    _resize(item, bump)
    subtract_level(item, bump, bump[STRENGTH], _UNKNOWNS)
    measure(item, bump)
    bump[STRENGTH] = 0.0
    for axis in range(TILTS, TILTS + 3):
        bump[axis] *= max(0.0, 1 - (2 / (abs(bump[axis]) + 1e-9)) ** 4)
    subtract(item, bump, 0.0)
