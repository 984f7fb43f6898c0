"""One fit, as the kernels see it."""

import math
from typing import NamedTuple

import numpy as np

from fastrecov.kernels.compiler.arrays import parts_to_write
from fastrecov.kernels.compiler.jit import kernel, reduction
from fastrecov.kernels.solvers.l1 import Array
from fastrecov.kernels.solvers.toeplitz import band

_EXPONENT_BITS = 0x7FF << 52


class Fit(NamedTuple):
    """A window and the filter fitted to it. All arrays but `frequencies` are complex128."""

    window: Array  # three axes, scaled to about 1
    size: tuple[int, int, int]
    real: bool
    frequencies: Array  # the flat position in the filter's spectrum of each unknown
    target: Array  # b
    x: Array  # the unknowns
    residual: Array  # r = b - Ax
    gradient: Array  # Aᴴr


@reduction
def load_window(fit: Fit, origin: tuple[int, int, int]) -> tuple[float, float, float]:
    """Scale the window by a power of two, which is exact, and copy the target out of it.

    Returns the divisor, the scaled window's energy, and its energy about its mean. The energy is
    finite if and only if the window is.
    """
    window, size = fit.window, fit.size
    values, top = parts_to_write(window), 0
    bits = values.view(np.int64)
    for k in range(bits.size):  # the largest exponent: a maximum of floats would not vectorise
        top = max(top, bits[k] & _EXPONENT_BITS)
    exponent = min(max((top >> 52) - 1022, -1000), 1000)
    shrink, re, im = math.ldexp(1.0, -exponent), 0.0, 0.0
    for k in range(window.size):
        values[2 * k] *= shrink
        values[2 * k + 1] *= shrink
        re, im = re + values[2 * k], im + values[2 * k + 1]
    mean, variation = complex(re / window.size, im / window.size), 0.0
    for k in range(window.size):
        variation += (values[2 * k] - mean.real) ** 2 + (values[2 * k + 1] - mean.imag) ** 2
    t = 0
    for i in range(size[0] - 1 - origin[0], window.shape[0] - origin[0]):
        for j in range(size[1] - 1 - origin[1], window.shape[1] - origin[1]):
            row = window[i, j, size[2] - 1 - origin[2] : window.shape[2] - origin[2]]
            target, t = fit.target[t:], t + row.size
            for k in range(row.size):
                target[k] = row[k]
    return 1 / shrink, variation + window.size * (mean.real**2 + mean.imag**2), variation


@kernel
def all_bands(fit: Fit, scratch: Array, bands: Array) -> None:
    for unknown in range(fit.x.size):
        band(fit.window, fit.size, fit.frequencies[unknown], scratch, bands[unknown])
