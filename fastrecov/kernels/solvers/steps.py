"""The step of the accelerated gradient method, in one pass over the unknowns.

The gradient is affine, so that at the extrapolated point follows from the last two. The operator
is then only ever applied to iterates, and each one's gap comes free.
"""

import math
from typing import Any

import numpy as np

from fastrecov.kernels.compiler.jit import kernel, reduction, subroutine
from fastrecov.kernels.solvers.l1 import Array
from fastrecov.kernels.solvers.overlap import overlap
from fastrecov.kernels.solvers.shrink import shrunk


@subroutine
def _times(factor: float, z: Any) -> Any:
    """In double precision. The built-in product would make `factor` complex first."""
    if isinstance(z, (np.float32, np.float64)):
        return factor * z
    else:  # so that Numba drops the branch of the other type
        return complex(factor * z.real, factor * z.imag)


@subroutine
def _inner(a: Any, b: Any) -> float:
    return np.float64(a.real) * b.real + np.float64(a.imag) * b.imag


@kernel
def unshrunk_step(
    x: Array, last: Array, g: Array, last_g: Array, momentum: float, step: float, out: Array
) -> None:
    """The point that `fused_step` shrinks, for a projection to find its threshold from."""
    for k in range(x.size):
        ahead = x[k] + momentum * (x[k] - last[k])
        out[k] = ahead + step * (g[k] + momentum * (g[k] - last_g[k]))


@reduction
def fused_step(
    x: Array, last: Array, g: Array, last_g: Array, momentum: float, step: float, threshold: float
) -> tuple[bool, float]:
    """Extrapolate from `last` through `x`, step along Aᴴr and shrink, overwriting `last`.

    Returns whether to restart (the step opposed the momentum: O'Donoghue and Candès, 2015), and
    the curvature of ‖r‖₂²/2 between `last` and `x`.
    """
    if not threshold >= 0:
        raise ValueError("threshold must be at least 0")
    if not (math.isfinite(momentum) and 0 <= step < math.inf):
        raise ValueError("momentum must be finite, and step finite and at least 0")
    if overlap(last, x) or overlap(last, g) or overlap(last, last_g):
        raise ValueError("last is overwritten, so it must not overlap the other arrays")
    against = bend = length = 0.0
    for k in range(x.size):
        moved, turned = x[k] - last[k], g[k] - last_g[k]
        ahead = x[k] + _times(momentum, moved)
        new, _ = shrunk(ahead + _times(step, g[k] + _times(momentum, turned)), threshold)
        against += _inner(ahead - new, new - x[k])
        bend -= _inner(moved, turned)
        length += _inner(moved, moved)
        last[k] = new
    return against > 0, bend / length if length > 0 else 0.0
