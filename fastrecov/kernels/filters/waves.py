"""Passes over a window for a sum of waves: their residual, and its products with each wave.

A wave is a row (c, s_z, s_y, s_x) of complex numbers, and stands for c·exp(s·t) at the sample t,
or for the real part of that in real data. A window is (parts, z, y, x), with x padded by zeros to
whole vectors. A wave is one short table times a factor for each piece of a row.
"""

import cmath
from typing import Any, TypeAlias

from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.vector import LANES, Floats, accumulate, load, splat, total

Waves: TypeAlias = NDArray[Any]

_FADED = 1e-30  # a squared modulus below which products would go denormal, and slow


@lane_subroutine
def _tabulate(rate: complex, table: Floats) -> complex:
    """Fill `table`'s rows with Re, Im, x·Re and x·Im of exp(rate·x). Returns the next value."""
    value, step = 1 + 0j, cmath.exp(rate)
    for x in range(table.shape[1]):
        table[0, x], table[1, x] = value.real, value.imag
        table[2, x], table[3, x] = x * value.real, x * value.imag
        value = value * step if value.real**2 + value.imag**2 > _FADED else 0j
    return value


@lane_kernel
def subtract_waves(
    waves: Waves, width: int, table: Floats, data: Floats, residual: Floats
) -> float:
    """Write `data` less the waves to `residual`, and return its energy."""
    parts, depth, height, padded = data.shape
    source, target, piece = data.reshape(data.size), residual.reshape(data.size), table.shape[1]
    for at in range(source.size):
        target[at] = source[at]
    cosines, sines = table[0], table[1]
    for k in range(waves.shape[0]):
        along = _tabulate(waves[k, 3], table)
        down, across, start = cmath.exp(waves[k, 1]), cmath.exp(waves[k, 2]), 0
        for part in range(parts):
            slab = waves[k, 0] * (1j if part else -1 + 0j)
            for _ in range(depth):
                row = slab
                for _ in range(height):
                    factor = row
                    for first in range(0, padded, piece):
                        if factor.real**2 + factor.imag**2 > _FADED:
                            re, im = splat(factor.real), splat(factor.imag)
                            for x in range(0, min(piece, padded - first), LANES):
                                change = re * load(cosines, x) - im * load(sines, x)
                                accumulate(target, start + first + x, change)
                        factor *= along
                    row, start = row * across, start + padded
                slab *= down
    energy = 0.0
    for start in range(0, target.size, padded):
        for at in range(start + width, start + padded):
            target[at] = 0.0
        for first in range(0, padded, piece):
            squares = splat(0.0)
            for at in range(start + first, start + min(first + piece, padded), LANES):
                squares += load(target, at) * load(target, at)
            energy += total(squares)
    return energy


@lane_subroutine
def correlate_waves(waves: Waves, table: Floats, residual: Floats, sums: Waves) -> None:
    """Write the sums of the conjugate residual times each wave, and times z, y and x times it."""
    parts, depth, height, padded = residual.shape
    source, piece = residual.reshape(residual.size), table.shape[1]
    cosines, sines, x_cosines, x_sines = table[0], table[1], table[2], table[3]
    for k in range(waves.shape[0]):
        along = _tabulate(waves[k, 3], table)
        down, across, start = cmath.exp(waves[k, 1]), cmath.exp(waves[k, 2]), 0
        plain = by_z = by_y = by_x = 0j
        for part in range(parts):
            slab = waves[k, 0] * (-1j if part else 1 + 0j)
            for z in range(depth):
                row = slab
                for y in range(height):
                    factor = row
                    for first in range(0, padded, piece):
                        re = im = x_re = x_im = splat(0.0)
                        for x in range(0, min(piece, padded - first), LANES):
                            value = load(source, start + first + x)
                            re, im = re + value * load(cosines, x), im + value * load(sines, x)
                            x_re += value * load(x_cosines, x)
                            x_im += value * load(x_sines, x)
                        term = factor * complex(total(re), total(im))
                        plain, by_z, by_y = plain + term, by_z + z * term, by_y + y * term
                        by_x += first * term + factor * complex(total(x_re), total(x_im))
                        factor *= along
                    row, start = row * across, start + padded
                slab *= down
        sums[k, 0], sums[k, 1], sums[k, 2], sums[k, 3] = plain, by_z, by_y, by_x
