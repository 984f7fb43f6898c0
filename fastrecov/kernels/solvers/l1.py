"""The ℓ1 norm of real or complex entries: its soft threshold, and the projection on its ball.

Projecting is soft-thresholding at the level where the moduli that are left sum to the radius.
Arrays are flat and contiguous, in single or double precision. Moduli are always doubles.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import as_int64, kernel, reduction, subroutine

Array = NDArray[Any]

_STRETCH = 1024  # entries sifted at a time, so that their moduli stay in the nearest cache
_UP, _DOWN = 2.0**600, 2.0**-600


@subroutine
def modulus(z: Any) -> float:
    """|z|, without overflow. The built-in `abs` of a complex number does not vectorise."""
    re, im = abs(np.float64(z.real)), abs(np.float64(z.imag))
    if isinstance(z, (np.float32, np.float64)):
        return re
    huge, tiny = re + im > 1e150, re + im < 1e-150
    scale, back = (_DOWN, _UP) if huge else (_UP, _DOWN) if tiny else (1.0, 1.0)
    return math.sqrt((re * scale) ** 2 + (im * scale) ** 2) * back


@subroutine
def kept_share(size: float, threshold: float) -> float:
    """What a soft threshold multiplies an entry of modulus `size` by."""
    return (size - threshold) / size if size > threshold else 0.0


@reduction
def sum_squares(values: Array) -> float:
    total = 0.0
    for k in range(values.size):
        total += values[k].real ** 2 + values[k].imag ** 2
    return total


@reduction
def soft_threshold(z: Array, threshold: float, out: Array) -> float:
    """Shrink each modulus by `threshold` into `out`, and return the ℓ1 norm of the result."""
    norm = 0.0
    for k in range(z.size):
        size = modulus(z[k])
        out[k] = z[k] * kept_share(size, threshold)
        norm += size - threshold if size > threshold else 0.0
    return norm


@reduction
def sift(z: Array, low: float, high: float, between: Array) -> tuple[int, float, int]:
    """Collect the moduli in (low, high] at the front of `between`, which is as long as `z`.

    Returns how many those are, then the sum and the number of larger ones, NaN included.
    """
    kept, mass, count = 0, 0.0, 0
    for start in range(0, z.size, _STRETCH):
        stretch, sizes = z[start : start + _STRETCH], between[kept:]
        for k in range(stretch.size):  # merged with the next loop, it would not vectorise
            sizes[k] = modulus(stretch[k])
        for k in range(stretch.size):
            size = sizes[k]
            mass += 0.0 if size <= high else size
            count += 0 if size <= high else 1
            sizes[k] = size if size <= high else low
        found = np.uint64(0)
        for k in range(stretch.size):
            size = sizes[k]
            sizes[found] = size  # always stored and only sometimes kept: no branch to mispredict
            found += np.uint64(size > low)
        kept += as_int64(found)
    return kept, mass, count


@reduction
def select_threshold(sizes: Array, radius: float, mass: float, count: int) -> float:
    """The threshold that leaves `radius` of `sizes`, and of `count` larger moduli of sum `mass`.

    Randomised selection (Duchi, Shalev-Shwartz, Singer and Chandra, 2008), in expected linear
    time. It overwrites `sizes`. The result is negative where they sum to less than `radius`.
    """
    left, draw = sizes.size, 1
    while left:
        draw = draw * 48271 % 2147483647
        pivot, above, number = sizes[draw % left], 0.0, 0
        for k in range(left):
            above += sizes[k] if sizes[k] >= pivot else 0.0
            number += sizes[k] >= pivot
        survives = mass + above - (count + number) * pivot <= radius or count + number == 1
        if survives:
            mass, count = mass + above, count + number
        low, high = (-math.inf, pivot) if survives else (pivot, math.inf)
        found = np.uint64(0)
        for k in range(left):
            size = sizes[k]
            sizes[found] = size
            found += np.uint64((size > low) & (size < high))
        left = as_int64(found)
        if count == 0 and left == 0:
            return pivot  # `radius` is lost in the rounding of the largest moduli
    return (mass - radius) / count if count else -1.0


@kernel
def ball_threshold(z: Array, radius: float, guess: float, scratch: Array) -> float:
    """The threshold that projects `z` on the ball: quicker if it is close to `guess`, or 0."""
    low, high = 0.8 * guess, 1.25 * guess
    for _ in range(2):
        kept, mass, count = sift(z, low, high, scratch)
        threshold = max(select_threshold(scratch[:kept], radius, mass, count), 0.0)
        if low <= threshold <= high:
            break
        low, high = 0.0, math.inf
    return threshold
