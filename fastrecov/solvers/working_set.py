"""The working-set solver for the fit ‖r‖₂²: quick when the filter's spectrum is sparse."""

import sys

import numpy as np

from fastrecov.kernels.solvers import working_set as kernels
from fastrecov.kernels.solvers.newton import newton_buffers
from fastrecov.solvers.problem import Outcome, Problem, Stop

_FIRST_CAPACITY, _MAX_CAPACITY = 48, 768
_MAX_BAND_ENTRIES = 1 << 25  # 512 MB
_NO_BANDS = np.empty((0, 0), complex)


class WorkingSetSolver:
    def __init__(self, problem: Problem) -> None:
        self._problem, unknowns = problem, problem.fit.x.size
        affordable = max(_MAX_BAND_ENTRIES // problem.fit.target.size, 1)
        self._limit = min(unknowns, _MAX_CAPACITY, affordable)
        self._progress, self._unit = np.zeros(1, kernels.PROGRESS), 1.0
        self._allocate(unknowns if problem.dense else _FIRST_CAPACITY)
        self.full = False

    def _allocate(self, wanted: int) -> None:
        capacity = self.capacity = min(wanted, self._limit)
        self._newton = newton_buffers(capacity)
        self._work = kernels.WorkingSet(
            progress=self._progress,
            members=np.empty(capacity, np.int64),
            bands=np.empty((capacity, self._problem.fit.target.size), complex),
            gram=np.empty((2 * capacity, 2 * capacity)),
            weights=np.empty(capacity, complex),
            gradient=np.empty(capacity, complex),
            violators=np.empty(capacity, np.int64),
            scratch=self._problem.scratch,
        )

    def grow(self) -> bool:
        """Double the set, unless it is at its limit."""
        if self.capacity == self._limit:
            return False
        self._allocate(2 * self.capacity)
        return True

    def solve(self, lam: float, rho: float, stop: Stop) -> Outcome:
        """Improve the problem's unknowns until `stop`, or until the set is `full`."""
        problem, fit, state = self._problem, self._problem.fit, self._progress[0]
        rescale, self._unit = min(self._unit / problem.unit, 1e50), problem.unit
        state["threshold"] = min(float(state["threshold"]) * rescale * rescale, problem.energy)
        # Newton steps are not slowed by an offset, so it need not raise the floor here.
        negligible = sys.float_info.epsilon * problem.variation
        goal = kernels.Goal(lam, rho, stop.tol, negligible, stop.max_iter)
        kernels.begin(fit, self._work)
        bands = problem.bands() if problem.dense else _NO_BANDS
        while True:
            if not problem.dense:
                problem.adjoint(problem.residual, fit.gradient)
            status = kernels.refine(fit, self._work, self._newton, goal, bands)
            if status != kernels.GOING:
                break
            stop.checkpoint()
        self.full = status == kernels.FULL
        return Outcome(float(state["objective"]), float(state["gap"]), int(state["passes"]))
