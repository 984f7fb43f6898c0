"""Gram matrices of bands, and coordinate descent on them.

The real and imaginary parts of a band's weight are two real unknowns, so that one matrix serves
complex data and real data, where only the real part of a weighted band counts.
"""

import math

from fastrecov.kernels.compiler.jit import kernel, reduction, subroutine
from fastrecov.kernels.solvers.l1 import Array, kept_share


@reduction
def gram_row(bands: Array, new: int, count: int, real: bool, gram: Array) -> None:
    """Enter the products of band `new` with the first `count` bands, two rows and two columns."""
    for old in range(count):
        rr = ri = ir = ii = 0.0
        for t in range(bands.shape[1]):
            a, b = bands[new, t], bands[old, t]
            rr += a.real * b.real
            ri += a.real * b.imag
            ir += a.imag * b.real
            ii += a.imag * b.imag
        if not real:
            rr, ri, ir, ii = rr + ii, ri - ir, ir - ri, rr + ii
        i, j = 2 * new, 2 * old
        gram[i, j] = gram[j, i] = rr
        gram[i, j + 1] = gram[j + 1, i] = -ri
        gram[i + 1, j] = gram[j, i + 1] = -ir
        gram[i + 1, j + 1] = gram[j + 1, i + 1] = ii


@subroutine
def pull(gram: Array, k: int, change: complex, gradient: Array) -> None:
    """Update `gradient`, a real view of Aᴴr, for a `change` in weight `k`."""
    for j in range(gradient.size):
        gradient[j] -= gram[2 * k, j] * change.real + gram[2 * k + 1, j] * change.imag


@kernel
def sweep(gram: Array, weights: Array, gradient: Array, threshold: float) -> float:
    """Descend ‖r‖₂²/2 + threshold·‖weights‖₁ in each weight in turn. Returns the fall in ‖r‖₂².

    `gradient` is a real view of Aᴴr, and is kept up to date.
    """
    fall = 0.0
    for k in range(weights.size):
        i = 2 * k
        slope = complex(gradient[i], gradient[i + 1])
        if weights[k] == 0 and slope.real**2 + slope.imag**2 <= threshold**2:
            continue
        mean, skew = (gram[i, i] + gram[i + 1, i + 1]) / 2, (gram[i, i] - gram[i + 1, i + 1]) / 2
        curvature = mean + math.sqrt(skew**2 + gram[i, i + 1] ** 2)  # the larger eigenvalue
        step = 1 / curvature if curvature > 0 else 0.0
        moved = weights[k] + slope * step
        share = kept_share(math.sqrt(moved.real**2 + moved.imag**2), threshold * step)
        new = moved * share if step else 0j
        change, weights[k] = new - weights[k], new
        pull(gram, k, change, gradient)
        fall += change.real * (slope.real + gradient[i])
        fall += change.imag * (slope.imag + gradient[i + 1])
    return fall
