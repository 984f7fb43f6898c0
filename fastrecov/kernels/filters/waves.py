"""Passes over a window for a sum of waves: their residual, and its products with each wave.

A wave is a row (c, s_z, s_y, s_x) of complex numbers, and stands for c·exp(s·t) at the sample t,
or for the real part of that in real data. A window is (parts, z, y, x), with x padded by zeros to
whole vectors. A wave is one short table times a factor for each piece of a row.
"""

import cmath
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.vector import LANES, Floats, load, splat, store, total

Waves: TypeAlias = NDArray[Any]

_FADED = 1e-30  # a squared modulus below which products would go denormal, and slow


@lane_subroutine
def _alive(value: complex) -> complex:
    return value if value.real**2 + value.imag**2 > _FADED else 0j


@lane_subroutine
def _tabulate(rate: complex, cosines: Floats, sines: Floats) -> complex:
    """Fill them with Re and Im of exp(rate·x). Returns the next value."""
    value, step = 1 + 0j, cmath.exp(rate)
    for x in range(LANES):
        cosines[x], sines[x] = value.real, value.imag
        value = _alive(value * step)
    step, re, im = value, load(cosines, 0), load(sines, 0)
    for x in range(LANES, cosines.size, LANES):
        store(cosines, x, splat(value.real) * re - splat(value.imag) * im)
        store(sines, x, splat(value.real) * im + splat(value.imag) * re)
        value = _alive(value * step)
    return value


@lane_kernel
def subtract_waves(
    waves: Waves, width: int, table: Floats, data: Floats, residual: Floats
) -> float:
    """Write `data` less the waves to `residual`, and return its energy. Two waves share a pass."""
    parts, depth, height, padded = data.shape
    source, target, piece = data.reshape(data.size), residual.reshape(data.size), table.shape[1]
    cosines, sines, more_cosines, more_sines = table[0], table[1], table[2], table[3]
    for k in range(0, waves.shape[0], 2):
        one, two, start = waves[k], waves[min(k + 1, waves.shape[0] - 1)], 0
        along = _tabulate(one[3], cosines, sines), _tabulate(two[3], more_cosines, more_sines)
        down = cmath.exp(one[1]), cmath.exp(two[1])
        across = cmath.exp(one[2]), cmath.exp(two[2])
        for part in range(parts):
            turn = 1j if part else -1 + 0j
            slab = one[0] * turn, two[0] * turn * (k + 1 < waves.shape[0])
            for _ in range(depth):
                row = slab
                for _ in range(height):
                    factor = row
                    for first in range(0, padded, piece):
                        factor = _alive(factor[0]), _alive(factor[1])
                        a, b = splat(factor[0].real), splat(factor[0].imag)
                        c, d = splat(factor[1].real), splat(factor[1].imag)
                        for x in range(0, min(piece, padded - first), LANES):
                            left = load(source, start + first + x)
                            left = left + a * load(cosines, x) - b * load(sines, x)
                            left = left + c * load(more_cosines, x) - d * load(more_sines, x)
                            store(target, start + first + x, left)
                        factor = factor[0] * along[0], factor[1] * along[1]
                    row, start = (row[0] * across[0], row[1] * across[1]), start + padded
                slab = slab[0] * down[0], slab[1] * down[1]
        source = target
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
        along = _tabulate(waves[k, 3], cosines, sines)
        for x in range(piece):
            at = np.float32(np.int32(x))
            x_cosines[x], x_sines[x] = at * cosines[x], at * sines[x]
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
