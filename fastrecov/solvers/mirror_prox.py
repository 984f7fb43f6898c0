"""Mirror-Prox for every fit: the only solver for the two that are not smooth."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.solvers import mirror_prox as kernels
from fastrecov.kernels.solvers.l1 import sum_squares
from fastrecov.solvers import transforms
from fastrecov.solvers.problem import Outcome, Problem, Stop

_FITS = {"l2": kernels.SQUARES, "sqrt": kernels.ROOT, "uniform": kernels.UNIFORM}
_PROBES = 4  # random products that estimate the lengths of A's columns and rows


def _excess(squares: NDArray[Any]) -> NDArray[Any]:
    """How many times each complex entry's length is above the median, for both of its parts."""
    lengths = np.sqrt(squares[::2] + squares[1::2])
    usual = max(np.median(lengths), 1e-6 * lengths.max(), 1e-300)
    return np.repeat(np.maximum(lengths / usual, 1.0), 2)


class MirrorProxSolver:
    """Keeps the dual point between fits, as the problem keeps the primal one.

    For the uniform fit, residuals and the dual point live in the unitary Fourier domain.
    """

    def __init__(self, problem: Problem, fit: str) -> None:
        self._problem, self._fit = problem, _FITS[fit]
        self._uniform, self._unitary = fit == "uniform", problem.target.size**-0.5
        self._dtype = np.dtype(complex) if self._uniform else problem.target.dtype
        self._dual = np.zeros(problem.target.size * self._dtype.itemsize // 8)
        self._balance = 0.0

    def _to_dual(self, residuals: NDArray[Any]) -> NDArray[Any]:
        """Residuals, or a stack of them, as real vectors."""
        ndim = len(self._problem.valid)
        values = np.ascontiguousarray(residuals, self._dtype)
        if self._uniform:
            values = transforms.forward(values, ndim) * self._unitary
        return values.reshape(*values.shape[:-ndim], -1).view(float)

    def _from_dual(self, vector: NDArray[Any]) -> NDArray[Any]:
        values = vector.view(self._dtype).reshape(self._problem.valid)
        if not self._uniform:
            return values
        plan = transforms.plan(values.shape, complex)
        plan.spectrum[...] = values
        plan.inverse()
        return (plan.signal.real if self._problem.fit.real else plan.signal) * self._unitary

    def start_from_residual(self) -> None:
        """For the square-root fit: take the dual point that matches the problem's residual."""
        residual = self._to_dual(self._problem.residual)
        self._dual = residual / max(math.sqrt(sum_squares(residual)), 1e-150)

    def solve(self, lam: float, rho: float, stop: Stop) -> Outcome:
        problem, x = self._problem, self._problem.fit.x
        split, progress = 2 * x.size, np.zeros(1, kernels.PROGRESS)
        points, fields = np.zeros((2, 5, split + self._dual.size))
        points[kernels.CURRENT] = np.concatenate([x.view(float), self._dual])
        state = progress[0]
        state["objective"] = state["anchor_gap"] = math.inf
        state["step"], state["balance"] = 1.0, self._balance or 1.0
        target, scratch = self._to_dual(problem.target), np.empty(points.shape[1])
        matrix = self._matrix() if problem.dense else None
        paces = self._paces(matrix)
        goal = (self._fit, lam, rho, stop.tol, stop.floor, stop.max_iter)
        saddle = kernels.Saddle(progress, points, fields, target, paces, scratch, split, *goal)
        if matrix is not None:
            while not kernels.advance_densely(saddle, matrix):
                stop.checkpoint()
        else:
            while True:
                stop.checkpoint()
                point, field = points[state["asked"]], fields[state["asked"]]
                problem.adjoint(self._from_dual(point[split:]), field[:split].view(complex))
                output = problem.forward(point[:split].view(complex))
                np.subtract(target, self._to_dual(output), out=field[split:])
                if kernels.advance(saddle):
                    break
        x[:] = points[kernels.BEST, :split].view(complex)
        problem.residual[...] = self._from_dual(fields[kernels.BEST, split:])
        self._dual, self._balance = points[kernels.CURRENT, split:], float(state["balance"])
        objective = float(state["objective"])
        return Outcome(
            objective, max(objective - float(state["bound"]), 0.0), int(state["iterations"])
        )

    def _paces(self, matrix: NDArray[Any] | None) -> NDArray[Any]:
        """Shorter steps where a column or a row of A is long, as an offset or a harmonic makes it.

        Only the uniform fit's dual set lets its coordinates differ.
        """
        problem = self._problem
        if matrix is not None:
            columns, rows = np.sum(matrix**2, axis=1), np.sum(matrix**2, axis=0)
        else:
            rng, gradient = np.random.default_rng(0), np.empty_like(problem.fit.x)
            columns, rows = np.zeros(2 * gradient.size), np.zeros(self._dual.size)
            for _ in range(_PROBES):
                problem.adjoint(self._from_dual(rng.standard_normal(rows.size)), gradient)
                columns += gradient.view(float) ** 2
                x = rng.standard_normal(columns.size).view(complex)
                rows += self._to_dual(problem.forward(x)) ** 2
        lengths = [_excess(columns), _excess(rows) if self._uniform else np.ones(rows.size)]
        return np.concatenate(lengths) ** np.array([[-1.0], [1.0]])

    def _matrix(self) -> NDArray[Any]:
        """Aᵀ as a real matrix: a row for the real part of each unknown, one for the imaginary."""
        bands = self._problem.bands()
        rows = np.stack([bands, 1j * bands], axis=1).reshape(-1, *self._problem.valid)
        return self._to_dual(rows.real if self._problem.fit.real else rows)
