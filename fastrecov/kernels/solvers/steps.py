"""The step of the accelerated gradient method, in one pass over the unknowns.

The gradient is affine, so that at the extrapolated point follows from the last two. The operator
is then only ever applied to iterates, and each one's gap comes free.
"""

import math

from fastrecov.kernels.compiler.jit import kernel, reduction
from fastrecov.kernels.solvers.l1 import Array, kept_share


@kernel
def gradient_step(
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
    against = bend = length = 0.0
    for k in range(x.size):
        moved, turned = x[k] - last[k], g[k] - last_g[k]
        ahead_re, ahead_im = x[k].real + momentum * moved.real, x[k].imag + momentum * moved.imag
        re = ahead_re + step * (g[k].real + momentum * turned.real)
        im = ahead_im + step * (g[k].imag + momentum * turned.imag)
        share = kept_share(math.sqrt(re * re + im * im), threshold)
        re, im = share * re, share * im
        against += (ahead_re - re) * (re - x[k].real) + (ahead_im - im) * (im - x[k].imag)
        bend -= moved.real * turned.real + moved.imag * turned.imag
        length += moved.real**2 + moved.imag**2
        last[k] = complex(re, im)
    return against > 0, bend / length if length > 0 else 0.0
