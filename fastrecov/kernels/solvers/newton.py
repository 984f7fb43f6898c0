"""A Newton step on the weights that are not zero.

Neighbouring bands are nearly parallel when noise is low. Coordinate descent then finds which
weights matter, but takes thousands of sweeps to settle their values.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrecov.kernels.compiler.jit import as_int64, kernel, reduction, subroutine
from fastrecov.kernels.solvers.gram import pull
from fastrecov.kernels.solvers.l1 import Array

_DAMPING = 1e-12  # of the diagonal: there may be more unknowns than samples
_FREE, _BOUND, _STEP, _NORMAL, _MOVED = range(5)


class NewtonBuffers(NamedTuple):
    support: Array
    factor: Array  # Cholesky's L, with the reciprocals of its diagonal
    normals: Array  # orthonormal rows, one for each unknown that is pinned
    vectors: Array


def newton_buffers(capacity: int) -> NewtonBuffers:
    side = 2 * capacity
    matrices = np.empty((side, side)), np.empty((side, side)), np.empty((5, side))
    return NewtonBuffers(np.empty(capacity, np.int64), *matrices)


@reduction
def _dot(a: Array, i: int, b: Array, j: int, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += a[i, k] * b[j, k]
    return total


@subroutine
def _whiten(factor: Array, vectors: Array, row: int, side: int) -> None:
    """Multiply a row of `vectors` by the inverse of L."""
    for i in range(side):
        vectors[row, i] = (vectors[row, i] - _dot(factor, i, vectors, row, i)) * factor[i, i]


@subroutine
def _solve_step(factor: Array, vectors: Array, row: int, side: int) -> None:
    """Turn a whitened row into the step, by the inverse of Lᵀ."""
    for i in range(side):
        vectors[_STEP, i] = vectors[row, i]
    for i in range(side - 1, -1, -1):
        solved = vectors[_STEP, i] = vectors[_STEP, i] * factor[i, i]
        for j in range(i):
            vectors[_STEP, j] -= solved * factor[i, j]


@subroutine
def _factorise(
    gram: Array, weights: Array, support: Array, threshold: float, factor: Array
) -> None:
    """Factorise the Hessian. A modulus curves across its phase, and not along it."""
    for a in range(support.size):
        for b in range(a + 1):
            for row in range(2):
                factor[2 * a + row, 2 * b] = gram[2 * support[a] + row, 2 * support[b]]
                factor[2 * a + row, 2 * b + 1] = gram[2 * support[a] + row, 2 * support[b] + 1]
        re, im = weights[support[a]].real, weights[support[a]].imag
        power = re * re + im * im
        bend = threshold / (power * math.sqrt(power))
        factor[2 * a, 2 * a] += bend * im * im
        factor[2 * a + 1, 2 * a] -= bend * re * im
        factor[2 * a + 1, 2 * a + 1] += bend * re * re
    for i in range(2 * support.size):
        for j in range(i):
            factor[i, j] = (factor[i, j] - _dot(factor, i, factor, j, j)) * factor[j, j]
        pivot = max(factor[i, i] - _dot(factor, i, factor, i, i), 0.0) + _DAMPING * factor[i, i]
        factor[i, i] = 1 / math.sqrt(pivot) if pivot > 0 else 1.0


@subroutine
def _pin(buffers: NewtonBuffers, unknown: int, value: float, pinned: int, side: int) -> None:
    """Move the whitened step as little as it takes for `unknown` to change by `value`."""
    _, factor, normals, vectors = buffers
    for i in range(side):
        normals[pinned, i] = i == unknown
    _whiten(factor, normals, pinned, side)
    miss = value - _dot(normals, pinned, vectors, as_int64(_BOUND), side)
    for earlier in range(pinned):
        shared = _dot(normals, pinned, normals, earlier, side)
        for i in range(side):
            normals[pinned, i] -= shared * normals[earlier, i]
    scale = 1 / math.sqrt(_dot(normals, pinned, normals, pinned, side))
    for i in range(side):
        normals[pinned, i] *= scale
        vectors[_BOUND, i] += miss * scale * normals[pinned, i]


@subroutine
def _drop_crossers(weights: Array, buffers: NewtonBuffers, count: int) -> bool:
    """Solve for the step, sending to zero each weight that it would carry through zero."""
    support, factor, _, vectors = buffers
    side = 2 * count
    for i in range(side):
        vectors[_BOUND, i], vectors[_MOVED, i] = vectors[_FREE, i], 0.0
    dropped, bound = as_int64(0), as_int64(_BOUND)
    while True:
        _solve_step(factor, vectors, bound, side)
        first, deepest = as_int64(-1), -1.0
        for a in range(count):
            re, im = weights[support[a]].real, weights[support[a]].imag
            if vectors[_MOVED, a]:
                vectors[_STEP, 2 * a], vectors[_STEP, 2 * a + 1] = -re, -im
                continue
            growth = (re * vectors[_STEP, 2 * a] + im * vectors[_STEP, 2 * a + 1]) / (re**2 + im**2)
            if growth < deepest:
                first, deepest = a, growth
        if first < 0:
            return dropped > 0
        vectors[_MOVED, first] = 1.0
        _pin(buffers, 2 * first, -weights[support[first]].real, 2 * dropped, side)
        _pin(buffers, 2 * first + 1, -weights[support[first]].imag, 2 * dropped + 1, side)
        dropped += 1


@subroutine
def _take_step(
    gram: Array,
    weights: Array,
    gradient: Array,
    support: Array,
    vectors: Array,
    threshold: float,
    halvings: int,
) -> tuple[bool, float]:
    """Go as far along the step as lowers the objective. Returns success, and the fall in ‖r‖₂²."""
    moved, slope, curve = vectors[_MOVED, : gradient.size], 0.0, 0.0
    for j in range(moved.size):
        moved[j] = 0.0
    for a, k in enumerate(support):
        pull(gram, k, complex(vectors[_STEP, 2 * a], vectors[_STEP, 2 * a + 1]), moved)
    for a, k in enumerate(support):
        for part in range(2):
            slope += vectors[_STEP, 2 * a + part] * gradient[2 * k + part]
            curve -= vectors[_STEP, 2 * a + part] * moved[2 * k + part]
    length = 1.0
    for _ in range(halvings):
        growth = 0.0
        for a, k in enumerate(support):
            old = weights[k]
            step = length * complex(vectors[_STEP, 2 * a], vectors[_STEP, 2 * a + 1])
            new = old + step  # |new| - |old| follows, in a form that does not cancel
            sizes = math.sqrt(old.real**2 + old.imag**2) + math.sqrt(new.real**2 + new.imag**2)
            growth += (
                step.real * (old.real + new.real) + step.imag * (old.imag + new.imag)
            ) / sizes
        fall = length * (2 * slope - length * curve)
        if fall > 2 * threshold * growth:
            for a, k in enumerate(support):
                weights[k] += length * complex(vectors[_STEP, 2 * a], vectors[_STEP, 2 * a + 1])
            for j in range(moved.size):
                gradient[j] += length * moved[j]
            return True, fall
        length /= 2
    return False, 0.0


@kernel
def newton_step(
    gram: Array,
    weights: Array,
    gradient: Array,
    threshold: float,
    norm_wanted: float,
    reach: float,
    buffers: NewtonBuffers,
) -> tuple[float, float]:
    """Descend ‖r‖₂²/2 + threshold·‖weights‖₁. Returns the threshold, and the fall in ‖r‖₂².

    The threshold first moves, by a factor of at most `reach`, to where the step should end at
    ‖weights‖₁ = `norm_wanted`. `gradient` is a real view of Aᴴr, and is kept up to date.
    """
    support, factor, _, vectors = buffers
    count, norm = as_int64(0), 0.0
    for k in range(weights.size):
        size = math.sqrt(weights[k].real ** 2 + weights[k].imag ** 2)
        if size > 1e-80:
            for part, value in enumerate((weights[k].real, weights[k].imag)):
                vectors[_NORMAL, 2 * count + part] = value / size
                vectors[_FREE, 2 * count + part] = gradient[2 * k + part] - threshold * value / size
            support[count], count, norm = k, count + 1, norm + size
    if count == 0:
        return threshold / reach, 0.0
    support, side = support[:count], 2 * count
    free, normal = as_int64(_FREE), as_int64(_NORMAL)
    _factorise(gram, weights, support, threshold, factor)
    _whiten(factor, vectors, free, side)
    if reach > 1:
        _whiten(factor, vectors, normal, side)
        excess = norm + _dot(vectors, normal, vectors, free, side) - norm_wanted
        wanted = threshold + excess / _dot(vectors, normal, vectors, normal, side)
        wanted = min(max(wanted, threshold / reach), threshold * reach)
        for i in range(side):
            vectors[_FREE, i] -= (wanted - threshold) * vectors[_NORMAL, i]
        threshold = wanted
    # A step with weights dropped need not descend. A short enough plain one does.
    dropped = _drop_crossers(weights, buffers, count)
    halvings = 2 if dropped else 30
    taken, fall = _take_step(gram, weights, gradient, support, vectors, threshold, halvings)
    if dropped and not taken:
        _solve_step(factor, vectors, free, side)
        taken, fall = _take_step(
            gram, weights, gradient, support, vectors, threshold, 20 * halvings
        )
    return threshold, fall
