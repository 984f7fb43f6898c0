"""Fits one window after another, each from the last one's filter, choosing solvers by cost."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.l1 import sum_squares
from fastrecov.solvers import accelerated
from fastrecov.solvers.estimators import Estimator
from fastrecov.solvers.mirror_prox import MirrorProxSolver
from fastrecov.solvers.problem import Outcome, Problem, Stop
from fastrecov.solvers.working_set import WorkingSetSolver
from fastrecov.windows import Shape

MAX_ITER = 200_000


class Fitter:
    """For one thread, one window shape and one kind of fit."""

    def __init__(
        self,
        problem: Problem,
        fit: str,
        solver: str,
        tol: float,
        max_iter: int = MAX_ITER,
        cancelled: Callable[[], bool] = bool,
    ) -> None:
        self.problem, self._fit, self._solver = problem, fit, solver
        self._tol, self._max_iter, self._cancelled = tol, max_iter, cancelled

    @functools.cached_property
    def _working_set(self) -> WorkingSetSolver:
        return WorkingSetSolver(self.problem)

    @functools.cached_property
    def _mirror_prox(self) -> MirrorProxSolver:
        return MirrorProxSolver(self.problem, self._fit)

    def fit(
        self, window: NDArray[Any], origin: Shape, estimator: Estimator
    ) -> tuple[Outcome, bool]:
        """Returns the outcome in the window's units, and whether it converged."""
        problem, squared = self.problem, self._fit == "l2"
        problem.load(window, origin)
        unit, again = problem.unit, problem.unit if squared else 1.0  # a square could overflow
        lam, rho = min(estimator.lam / unit / again, 1e100), estimator.rho
        stop = Stop(self._tol, problem.rounding(squared), self._max_iter, self._cancelled)
        if lam == 0 and rho >= math.prod(problem.size):
            outcome = self._pass_through(origin)
        elif self._solver == "accelerated":
            outcome = self._accelerate(lam, rho, stop)
        elif self._solver == "mirror-prox" or self._fit == "uniform":
            outcome = self._mirror_prox.solve(lam, rho, stop)
        elif squared:
            outcome = self._least_squares(lam, rho, stop)
        else:
            outcome = self._square_root(lam, stop)
        objective, gap, iterations = outcome
        return Outcome(objective * unit * again, gap * unit * again, iterations), outcome.meets(
            stop
        )

    def estimate(self, part: tuple[slice, ...] = ()) -> NDArray[Any]:
        """The last filter's output."""
        return (self.problem.target[part] - self.problem.residual[part]) * self.problem.unit

    def _pass_through(self, origin: Shape) -> Outcome:
        """With nothing to pay for it, the filter that copies its input is exact."""
        problem = self.problem
        turns = sum(
            k * o / m
            for k, o, m in zip(np.indices(problem.size), origin, problem.size, strict=True)
        )
        problem.fit.x[:] = problem.frequencies.unknowns(np.exp(-2j * np.pi * np.asarray(turns)))
        problem.residual[...] = 0
        return Outcome(0.0, 0.0, 0)

    def _accelerate(self, lam: float, rho: float, stop: Stop) -> Outcome:
        problem = self.problem
        outcome, problem.residual[...] = accelerated.solve(problem, problem.fit.x, lam, rho, stop)
        return outcome

    def _least_squares(self, lam: float, rho: float, stop: Stop) -> Outcome:
        """Use a working set, and before each doubling give gradient steps the time it would take.

        Neither the support nor the conditioning is known in advance. Taking turns costs a small
        multiple of whichever solver is the quicker.
        """
        working_set, x, used = self._working_set, self.problem.fit.x, 0
        automatic = self._solver == "auto"
        while True:
            outcome = working_set.solve(
                lam, rho, stop._replace(max_iter=stop.max_iter - used) if used else stop
            )
            used += outcome.iterations
            if outcome.meets(stop) or used >= stop.max_iter or stop.cancelled():
                break
            grown = working_set.full and working_set.grow()
            steps = min(
                self._steps_worth(working_set.capacity) if grown else MAX_ITER, stop.max_iter - used
            )
            if automatic and (steps >= 50 or not grown):
                sparse = x.copy()
                outcome = self._accelerate(lam, rho, stop._replace(max_iter=steps))
                used += outcome.iterations
                if outcome.meets(stop) or used >= stop.max_iter or not grown:
                    break
                x[:] = sparse
            elif not grown:
                break
        return Outcome(outcome.objective, outcome.gap, used)

    def _steps_worth(self, capacity: int) -> int:
        """How many gradient steps take as long as filling and solving a set of this capacity."""
        fit = self.problem.fit
        nanoseconds = 0.3 * capacity**2 * fit.target.size + 2 * capacity**3
        return int(nanoseconds / (15_000 + (10 if fit.real else 20) * fit.window.size))

    def _square_root(self, lam: float, stop: Stop) -> Outcome:
        """Start Mirror-Prox from penalized fits: at the penalty 2·lam·‖r‖₂ they are the same."""
        problem, used, penalty = self.problem, 0, math.inf
        inner = stop._replace(tol=stop.tol / 4, floor=problem.rounding(True))
        wanted = 2 * lam * math.sqrt(sum_squares(problem.fit.target))
        for _ in range(min(50, stop.max_iter // 100)):
            if abs(wanted - penalty) <= inner.tol * wanted or wanted <= 1e4 * inner.floor:
                break
            penalty, budget = wanted, min(2000, stop.max_iter // 100)
            outcome = self._least_squares(penalty, math.inf, inner._replace(max_iter=budget))
            used += outcome.iterations
            self._mirror_prox.start_from_residual()
            wanted = 2 * lam * math.sqrt(sum_squares(problem.residual.ravel().view(float)))
            if not outcome.meets(inner):
                break
        outcome = self._mirror_prox.solve(
            lam, math.inf, stop._replace(max_iter=stop.max_iter - used)
        )
        return outcome._replace(iterations=used + outcome.iterations)
