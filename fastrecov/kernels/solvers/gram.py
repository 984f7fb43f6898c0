"""Gram matrices of bands, and coordinate descent on them.

The real and imaginary parts of a band's weight are two real unknowns, so that one matrix serves
complex data and real data, where only the real part of a weighted band counts.
"""

import math

from fastrecov.kernels.compiler.jit import kernel, reduction, subroutine
from fastrecov.kernels.solvers.l1 import Array, kept_share

Four = tuple[float, float, float, float]

_STRETCH = 512  # samples summed at a time, so that two bands stay in the nearest cache


@subroutine
def _add_products(gram: Array, new: int, old: int, real: bool, products: Four) -> None:
    rr, ri, ir, ii = products
    if not real:
        rr, ri, ir, ii = rr + ii, ri - ir, ir - ri, rr + ii
    gram[2 * new, 2 * old] += rr
    gram[2 * new, 2 * old + 1] -= ri
    gram[2 * new + 1, 2 * old] -= ir
    gram[2 * new + 1, 2 * old + 1] += ii


@reduction
def products(bands: Array, a: int, b: int, c: int, start: int, stop: int) -> tuple[Four, Four]:
    """Those of each part of band `a` with each part of bands `b` and `c`, over some samples."""
    ar, ai = bands[a, 0, start:stop], bands[a, 1, start:stop]
    br, bi = bands[b, 0, start:stop], bands[b, 1, start:stop]
    cr, ci = bands[c, 0, start:stop], bands[c, 1, start:stop]
    b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = 0.0
    for t in range(ar.size):
        re, im = ar[t], ai[t]
        b0, b1, b2, b3 = b0 + re * br[t], b1 + re * bi[t], b2 + im * br[t], b3 + im * bi[t]
        c0, c1, c2, c3 = c0 + re * cr[t], c1 + re * ci[t], c2 + im * cr[t], c3 + im * ci[t]
    return (b0, b1, b2, b3), (c0, c1, c2, c3)


@kernel
def extend_gram(
    bands: Array, samples: int, slots: Array, known: int, real: bool, gram: Array
) -> None:
    """Enter the products of the bands in `slots`, but for those among the first `known` of them.

    All the new bands go together, since reading the old ones from memory for each takes four
    times as long as the arithmetic.
    """
    for new in slots[known:]:
        for j in range(2 * slots.size):
            gram[2 * new, j] = gram[2 * new + 1, j] = 0.0
    for start in range(0, samples, _STRETCH):
        stop = min(start + _STRETCH, samples)
        for k in range(0, slots.size, 2):
            first, second = slots[k], slots[min(k + 1, slots.size - 1)]
            for n in range(max(k, known), slots.size):
                with_first, with_second = products(bands, slots[n], first, second, start, stop)
                _add_products(gram, slots[n], first, real, with_first)
                if n > k:
                    _add_products(gram, slots[n], second, real, with_second)
    for n in range(known, slots.size):
        i = 2 * slots[n]
        for old in slots[:n]:
            for j in range(2 * old, 2 * old + 2):
                gram[j, i], gram[j, i + 1] = gram[i, j], gram[i + 1, j]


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
