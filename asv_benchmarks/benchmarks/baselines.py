"""What the solvers are measured against: textbook methods on NumPy and SciPy's FFT."""

import itertools
import math

import numpy as np
from scipy import fft


def project_by_sorting(z, radius):
    sizes = np.abs(z)
    if sizes.sum() <= radius:
        return z
    ranked = np.sort(sizes, axis=None)[::-1]
    threshold = np.max((np.cumsum(ranked) - radius) / np.arange(1, ranked.size + 1))
    return shrink(z, sizes, threshold)


def shrink(z, sizes, threshold):
    return z * (1 - threshold / np.maximum(sizes, threshold))


class FftOperator:
    """From a filter's spectrum to its valid output on the window `y`, and back."""

    def __init__(self, y, size):
        self.size, self.window = size, fft.fftn(y)
        self.valid = tuple(slice(taps - 1, None) for taps in size)
        self.canvas = np.zeros(y.shape, complex)

    def __call__(self, spectrum):
        padded = fft.fftn(fft.ifftn(spectrum), self.window.shape)
        return fft.ifftn(padded * self.window)[self.valid]

    def adjoint(self, residual):
        self.canvas[self.valid] = residual
        lags = fft.ifftn(fft.fftn(self.canvas) * np.conj(self.window))
        return fft.fftn(lags[tuple(slice(taps) for taps in self.size)], norm="forward")


def fista(y, size, *, lam=0.0, rho=None, tol=1e-4):
    """The objective that FISTA, with gradient restarts, reaches at a relative gap of `tol`."""
    operator = FftOperator(y, size)
    target = y[operator.valid]
    direction = operator.adjoint(target)
    for _ in range(15):
        direction = operator.adjoint(operator(direction / np.linalg.norm(direction)))
    curvature = 1.02 * np.linalg.norm(direction)
    x, ahead, pace = np.zeros(size, complex), np.zeros(size, complex), 1.0
    for iteration in itertools.count(1):
        moved = ahead + operator.adjoint(target - operator(ahead)) / curvature
        if rho is None:
            stepped = shrink(moved, np.abs(moved), lam / (2 * curvature))
        else:
            stepped = project_by_sorting(moved, rho)
        advance, x = stepped - x, stepped
        if np.vdot(ahead - x, advance).real > 0:
            pace = 1.0
        previous, pace = pace, 0.5 + math.hypot(0.5, pace)
        ahead = x + advance * ((previous - 1) / pace)
        if iteration % 10 == 0:
            objective, gap = _certificate(operator, target, x, lam, rho)
            if gap <= tol * objective:
                return objective


def _certificate(operator, target, x, lam, rho):
    residual = target - operator(x)
    gradient, energy = operator.adjoint(residual), np.vdot(residual, residual).real
    top, alignment = np.abs(gradient).max(), np.vdot(gradient, x).real
    if rho is not None:
        return energy, 2 * (rho * top - alignment)
    penalty, share = lam * np.abs(x).sum(), min(1.0, lam / (2 * top))
    return energy + penalty, (1 - share) ** 2 * energy + penalty - 2 * share * alignment
