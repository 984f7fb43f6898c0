"""The working-set solver for the fit ‖r‖₂²: quick when the filter's spectrum is sparse."""

import math
import sys

import numpy as np

from fastrecov.kernels.compiler.dispatcher import with_fixed_types
from fastrecov.kernels.solvers import working_set as kernels
from fastrecov.kernels.solvers.chain import Chain, fit_chain
from fastrecov.kernels.solvers.l1 import Array
from fastrecov.kernels.solvers.newton import newton_buffers
from fastrecov.solvers.problem import Outcome, Problem, Stop

_FIRST_CAPACITY, _MAX_CAPACITY = 48, 768
_MAX_BAND_ENTRIES = 1 << 25  # 512 MB
_PADDING = 8  # or bands of a power of two samples would all compete for the same cache lines

_begin, _refine = with_fixed_types(kernels.begin), with_fixed_types(kernels.refine)


class WorkingSetSolver:
    def __init__(self, problem: Problem) -> None:
        self._problem, fit = problem, problem.fit
        affordable = max(_MAX_BAND_ENTRIES // fit.target.size, 1)
        self._limit = min(fit.x.size, _MAX_CAPACITY, affordable)
        capacity = min(fit.x.size if problem.dense else _FIRST_CAPACITY, self._limit)
        self._allocate(capacity, np.zeros(1, kernels.PROGRESS), self._new_bands(capacity))
        self.full = self.grown = False

    def forget(self) -> None:
        """Drop what one fit carries over to the next."""
        self._work.progress.fill(0)

    def _new_bands(self, count: int) -> Array:
        return np.empty((count, 2, self._problem.fit.target.size + _PADDING))

    def _allocate(self, capacity: int, progress: Array, bands: Array) -> None:
        problem, self.capacity = self._problem, capacity
        self._newton = newton_buffers(capacity)
        self._work = kernels.WorkingSet(
            progress=progress,
            members=np.empty(capacity, np.int64),
            bands=bands,
            gram=np.empty((2 * capacity, 2 * capacity)),
            weights=np.empty(capacity, complex),
            gradient=np.empty(capacity, complex),
            violators=np.empty(capacity, np.int64),
            order=np.empty(capacity, np.int64),
            scratch=problem.scratch,
            parts=np.empty((2, 2, problem.fit.window.size * problem.direct)),
            taps=np.empty((4, math.prod(problem.size) * problem.direct), complex),
        )

    def grow(self) -> bool:
        """Double the set and keep its members, unless it is at its limit."""
        if self.capacity == self._limit:
            return False
        old, count = self._work, self._work.progress["count"][0]
        bands = old.bands
        if len(bands) < self._limit:  # all at once: the pages that stay unused cost nothing
            bands = self._new_bands(self._limit)
            bands[:count] = old.bands[:count]
        self._allocate(min(2 * self.capacity, self._limit), old.progress, bands)
        new, self.grown = self._work, True
        new.members[:count], new.weights[:count] = old.members[:count], old.weights[:count]
        new.gram[: 2 * count, : 2 * count] = old.gram[: 2 * count, : 2 * count]
        return True

    def conditioning(self) -> float:
        """The energy of the strongest member's band over that of a typical one."""
        count = self._work.progress["count"][0]
        energies = self._work.gram.diagonal()[: 2 * count].reshape(-1, 2).sum(axis=1)
        typical = float(np.median(energies)) if count else 0.0
        return float(energies.max()) / typical if typical else 1.0

    def solve(self, lam: float, rho: float, stop: Stop, resume: bool = False) -> Outcome:
        """Improve the problem's unknowns until `stop`, or until the set is `full`.

        To `resume`, the unknowns and the residual must be as the last call left them.
        """
        problem, fit, state = self._problem, self._problem.fit, self._work.progress[0]
        # Newton steps are not slowed by an offset, so it need not raise the floor here.
        negligible = sys.float_info.epsilon * problem.variation
        goal = kernels.Goal(float(lam), float(rho), float(stop.tol), negligible, int(stop.max_iter))
        if resume:
            state["passes"] = state["idle_passes"] = 0
        else:
            _begin(fit, self._work, problem.unit, problem.energy)
            if not (problem.direct or state["count"]) and stop.max_iter > 0:
                state["forecast"] = problem.forecast_gradient(lam / 2)
        while True:
            if not (problem.direct or state["forecast"]):
                problem.adjoint(problem.residual, fit.gradient)
            status = _refine(fit, self._work, self._newton, goal)
            if status == kernels.NEEDS_RESIDUAL:
                np.subtract(problem.target, problem.forward(fit.x), out=problem.residual)
            elif status != kernels.GOING:
                break
            stop.checkpoint()
        self.full = status == kernels.FULL
        return Outcome(float(state["objective"]), float(state["gap"]), int(state["passes"]))

    def solve_chain(self, chain: Chain, first: int, rho: float, tol: float, max_iter: int) -> int:
        """See `fit_chain`. The problem must be `direct`."""
        goal = kernels.Goal(0.0, rho, tol, 0.0, max_iter)
        return fit_chain(chain, first, self._problem.fit, self._work, self._newton, goal)
