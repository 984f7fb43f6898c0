"""The soft threshold of real or complex entries, in single or double precision.

Arrays are flat. Moduli and thresholds are always doubles.
"""

import math
from typing import Any

import numpy as np

from fastrecov.kernels.compiler.arrays import address
from fastrecov.kernels.compiler.jit import reduction, subroutine
from fastrecov.kernels.solvers.l1 import Array, kept_share
from fastrecov.kernels.solvers.overlap import overlap

# Between these thresholds, it does not matter to a result that squares vanish or overflow.
LEAST_PLAIN, _MOST_PLAIN = 1e-140, 1e137

_UP, _DOWN = 2.0**600, 2.0**-600
_LARGEST_SQUARE = 1e308


@subroutine
def plain_modulus(z: Any) -> float:
    """|z|, if its square is a double. The built-in `abs` of a complex number does not vectorise."""
    re, im = np.float64(z.real), np.float64(z.imag)
    return abs(re) if isinstance(z, (np.float32, np.float64)) else math.sqrt(re * re + im * im)


@subroutine
def modulus(z: Any) -> float:
    """|z| at any scale, for twice the work."""
    if isinstance(z, (np.float32, np.float64, np.complex64)):
        return plain_modulus(z)
    re, im = abs(z.real), abs(z.imag)
    huge, tiny = re + im > 1e150, re + im < 1e-150
    scale, back = (_DOWN, _UP) if huge else (_UP, _DOWN) if tiny else (1.0, 1.0)
    re, im = re * scale, im * scale
    return math.sqrt(re * re + im * im) * back


@subroutine
def shrunk(z: Any, threshold: float) -> tuple[Any, Any]:
    """`z` with its modulus lowered by `threshold`, and that new modulus."""
    if isinstance(z, (np.float32, np.float64)):
        cut = z if z < threshold else threshold
        left = z - (cut if cut > -threshold else -threshold)
        return left, abs(left)
    else:  # so that Numba drops the branch of the other type
        size = modulus(z)
        share = kept_share(size, threshold)
        return complex(share * z.real, share * z.imag), share * size


@subroutine
def _plainly_shrunk(z: Any, threshold: float) -> tuple[Any, Any]:
    """The same for a plain threshold. A modulus above 1e154 is returned as that."""
    if isinstance(z, (np.float32, np.float64, np.complex64)):
        return shrunk(z, threshold)
    else:
        square = z.real * z.real + z.imag * z.imag
        size = math.sqrt(_LARGEST_SQUARE if square > _LARGEST_SQUARE else square)
        share = kept_share(size, threshold)
        return complex(share * z.real, share * z.imag), share * size


@subroutine
def require_same_or_apart(z: Array, out: Array) -> None:
    if address(z) != address(out) and overlap(z, out):
        raise ValueError("out overlaps z: pass z itself, or an array apart from it")


@reduction
def soft_threshold(z: Array, threshold: float, out: Array) -> float:
    """Shrink each modulus by `threshold` into `out`, and return the ℓ1 norm of the result."""
    if not threshold >= 0:
        raise ValueError("threshold must be at least 0")
    require_same_or_apart(z, out)
    norm = 0.0
    if not LEAST_PLAIN <= threshold <= _MOST_PLAIN:
        for k in range(out.size):
            out[k], size = shrunk(z[k], threshold)
            norm += size
        return norm
    if address(z) == address(out):  # the loop below is only vectorised for arrays that are apart
        for k in range(out.size):
            out[k], size = _plainly_shrunk(out[k], threshold)
            norm += size
    else:
        for k in range(out.size):
            out[k], size = _plainly_shrunk(z[k], threshold)
            norm += size
    if norm > _MOST_PLAIN:
        norm = 0.0
        for k in range(out.size):
            norm += modulus(out[k])
    return norm


@reduction
def soft_threshold_each(z: Array, thresholds: Array, out: Array) -> float:
    """The same with a threshold for each entry."""
    valid = 0
    for k in range(thresholds.size):
        valid += thresholds[k] >= 0
    if valid < thresholds.size:
        raise ValueError("threshold must be at least 0")
    if overlap(thresholds, out):
        raise ValueError("out overlaps threshold: pass an array apart from it")
    require_same_or_apart(z, out)
    norm = 0.0
    if address(z) == address(out):
        for k in range(out.size):
            out[k], size = shrunk(out[k], np.float64(thresholds[k]))
            norm += size
    else:
        for k in range(out.size):
            out[k], size = shrunk(z[k], np.float64(thresholds[k]))
            norm += size
    return norm
