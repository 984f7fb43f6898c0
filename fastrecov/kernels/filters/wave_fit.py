"""Least squares on a sum of waves, by the Levenberg-Marquardt method.

A step multiplies a wave by (1 + a)·exp(b·(t - centre)), about the centre of its energy. The eight
real unknowns of a wave are the real and imaginary parts of a, b_z, b_y and b_x. Their Gram matrix
is a product of one sum for each axis, so it costs nothing that grows with the window.
"""

import cmath
import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine, reduction
from fastrecov.kernels.filters.waves import Waves, correlate_waves, subtract_waves
from fastrecov.kernels.lanes.vector import Floats

# Over a whole axis, in nepers. Beyond these, squares would leave the range of the floats.
_MOST_DECAY, _MOST_GROWTH = 200.0, 16.0
_SETTLED_SHARE = 2e-2  # of what the waves leave beyond the noise: a fall not worth another step
_LEAST_DAMPING, _MOST_DAMPING = 1e-7, 10.0


class WaveFit(NamedTuple):
    """A window, and room for a fit to it."""

    shape: NDArray[Any]  # z, y, x
    data: Floats
    residual: Floats
    table: Floats
    trial: Waves
    sums: Waves
    centres: NDArray[Any]  # (waves, 4), after a first column of zeros
    moments: NDArray[Any]  # (2, 3, 2, 2)
    gram: NDArray[Any]  # in its lower triangle
    factor: NDArray[Any]
    vectors: NDArray[Any]  # the gradient, the scale of the damping, and the step


@lane_subroutine
def _power_sums(ratio: complex, length: int) -> tuple[complex, complex, complex]:
    """The sums of ratio**t times 1, t and t², by doubling: the closed forms cancel near 1."""
    s0, s1, s2, power, done, bit = 1 + 0j, 0j, 0j, ratio, 1.0, 1
    while 2 * bit <= length:
        bit *= 2
    while bit > 1:
        bit //= 2
        s2 += power * (s2 + done * (2 * s1 + done * s0))
        s1 += power * (s1 + done * s0)
        s0 += power * s0
        power, done = power * power, 2 * done
        if length & bit:
            s0, s1, s2 = s0 + power, s1 + done * power, s2 + done * done * power
            power, done = power * ratio, done + 1
    return s0, s1, s2


@lane_subroutine
def _enter_pair(fit: WaveFit, waves: Waves, places: NDArray[Any], k: int, j: int) -> None:
    """The block of the Gram matrix for waves k and j. Real data adds products with no conjugate."""
    real, moments, steps = fit.data.shape[0] == 1, fit.moments, fit.trial
    for kind in range(1 + real):
        for axis in range(3):
            own = steps[k, axis + 1] if kind else steps[k, axis + 1].conjugate()
            s0, s1, s2 = _power_sums(own * steps[j, axis + 1], fit.shape[axis])
            if axis == 0:
                scale = (waves[k, 0] if kind else waves[k, 0].conjugate()) * waves[j, 0]
                s0, s1, s2 = scale * s0, scale * s1, scale * s2
            a, b = fit.centres[k, axis + 1], fit.centres[j, axis + 1]
            moments[kind, axis, 0, 0], moments[kind, axis, 1, 0] = s0, s1 - a * s0
            moments[kind, axis, 0, 1] = s1 - b * s0
            moments[kind, axis, 1, 1] = s2 - (a + b) * s1 + a * b * s0
    for p in range(4):
        for q in range(4):
            if max(places[k, p, 0], places[k, p, 1]) < 0:
                break
            h = s = 0.5 + 0j
            for axis in range(3):
                h *= moments[0, axis, int(p == axis + 1), int(q == axis + 1)]
                s *= moments[1, axis, int(p == axis + 1), int(q == axis + 1)]
            if not real:
                h, s = 2 * h, 0j
            block = (h.real + s.real, -h.imag - s.imag, h.imag - s.imag, h.real - s.real)
            for corner in range(4):
                row, column = places[k, p, corner // 2], places[j, q, corner % 2]
                if row >= column >= 0:
                    fit.gram[row, column] = block[corner]
                    if row == column:
                        fit.vectors[1, row] = h.real


@lane_subroutine
def _linearise(fit: WaveFit, waves: Waves, places: NDArray[Any]) -> None:
    correlate_waves(waves, fit.table, fit.residual, fit.sums)
    for k in range(waves.shape[0]):
        for p in range(4):
            product = fit.sums[k, p]
            if p:
                step = fit.trial[k, p] = cmath.exp(waves[k, p])
                s0, s1, _ = _power_sums(step * step.conjugate(), fit.shape[p - 1])
                fit.centres[k, p] = s1.real / s0.real
                product -= fit.centres[k, p] * fit.sums[k, 0]
            for part in range(2):
                if places[k, p, part] >= 0:
                    fit.vectors[0, places[k, p, part]] = -product.imag if part else product.real
        for j in range(k + 1):
            _enter_pair(fit, waves, places, k, j)


@reduction
def _solve(
    gram: NDArray[Any], factor: NDArray[Any], vectors: NDArray[Any], count: int, damping: float
) -> float:
    """The damped step, by Cholesky's method. Returns about the fall in energy that it promises."""
    gradient, scales, step, promise = vectors[0], vectors[1], vectors[2], 0.0
    for i in range(count):
        row, forward = factor[i], gradient[i]
        for j in range(i + 1):
            other, value = factor[j], gram[i, j]
            for m in range(j):
                value -= row[m] * other[m]
            if j < i:
                row[j] = value * other[j]
                forward -= row[j] * step[j]
            else:  # the diagonal holds reciprocals
                row[i] = 1 / math.sqrt(max(value, 0.0) + damping * scales[i] + 1e-200)
        step[i] = forward * row[i]
        promise += step[i] * step[i]
    for back in range(count):
        i = count - 1 - back
        step[i] *= factor[i, i]
        for j in range(i):
            step[j] -= factor[i, j] * step[i]
    return promise


@lane_subroutine
def _move(fit: WaveFit, waves: Waves, places: NDArray[Any]) -> None:
    step = fit.vectors[2]
    for k in range(waves.shape[0]):
        gain, shift = 1 + 0j, 0j
        for p in range(4):
            re, im = places[k, p, 0], places[k, p, 1]
            change = complex(step[re] if re >= 0 else 0.0, step[im] if im >= 0 else 0.0)
            if p == 0:
                gain += change
                continue
            rate, length = waves[k, p] + change, fit.shape[p - 1]
            decay = min(max(rate.real, -_MOST_DECAY / length), _MOST_GROWTH / length)
            fit.trial[k, p] = complex(decay, rate.imag)
            shift += (waves[k, p] - fit.trial[k, p]) * fit.centres[k, p]
        fit.trial[k, 0] = waves[k, 0] * gain * cmath.exp(shift)


@lane_kernel
def refine_waves(
    fit: WaveFit, waves: Waves, places: NDArray[Any], count: int, steps: int, least: float
) -> float:
    """Improve `waves` until a step gains less than `least`, or too little. Returns the energy left.

    `places`, (waves, 4, 2), numbers the `count` free unknowns in order, and is -1 at the others.
    """
    trial, width = fit.trial[: waves.shape[0]], fit.shape[2]
    energy = subtract_waves(waves, width, fit.table, fit.data, fit.residual)
    damping, moved = _LEAST_DAMPING, True
    samples = fit.data.shape[0] * fit.shape[0] * fit.shape[1] * width
    for _ in range(steps):
        enough = max(least, _SETTLED_SHARE * (energy - samples))
        if moved:
            _linearise(fit, waves, places)
        if not _solve(fit.gram, fit.factor, fit.vectors, count, damping) > enough:
            break
        _move(fit, waves, places)
        fall = energy - subtract_waves(trial, width, fit.table, fit.data, fit.residual)
        moved = fall > 0
        if moved:
            energy, damping = energy - fall, max(damping / 5, _LEAST_DAMPING)
            for k in range(waves.shape[0]):
                for p in range(4):
                    waves[k, p] = trial[k, p]
        else:
            damping = min(max(10 * damping, 1e-3), _MOST_DAMPING)
        if moved and fall < enough:
            break
    if not moved:
        subtract_waves(waves, width, fit.table, fit.data, fit.residual)
    return energy
