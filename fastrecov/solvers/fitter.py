"""Fits one window after another, each from the last one's filter, choosing solvers by cost."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.solvers.chain import Chain
from fastrecov.kernels.solvers.l1 import sum_squares
from fastrecov.solvers import accelerated
from fastrecov.solvers.estimators import Estimator
from fastrecov.solvers.mirror_prox import MirrorProxSolver
from fastrecov.solvers.problem import Outcome, Problem, Stop
from fastrecov.solvers.windows import Shape
from fastrecov.solvers.working_set import WorkingSetSolver

MAX_ITER = 200_000

# Gradient steps halve the gap about every √κ steps, for a condition number κ. A working set only
# stalls where κ is near 1e12, so steps that are this slow there would never finish.
PATIENCE = 256


class Fitter:
    """For one thread, one window shape and one kind of fit."""

    def __init__(
        self,
        problem: Problem,
        solver: str,
        tol: float,
        max_iter: int,
        checkpoint: Callable[[], object] = bool,
    ) -> None:
        self._problem, self._solver = problem, solver
        self._tol, self.max_iter, self._checkpoint = tol, max_iter, checkpoint
        self._mirror_prox: MirrorProxSolver | None = None

    @functools.cached_property
    def _working_set(self) -> WorkingSetSolver:
        return WorkingSetSolver(self._problem)

    def start_afresh(self, solver: str, tol: float, max_iter: int) -> bool:
        """Become as a new fitter, but for the buffers. False if those are no longer as new."""
        self._solver, self._tol, self.max_iter, self._mirror_prox = solver, tol, max_iter, None
        self._problem.fit.x.fill(0)
        if (working_set := vars(self).get("_working_set")) is None:
            return True
        working_set.forget()
        return not working_set.grown

    def fit(
        self, window: NDArray[Any], origin: Shape, estimator: Estimator
    ) -> tuple[Outcome, bool]:
        """Returns the outcome in the window's units, and whether it converged."""
        self._problem.load(window, origin)
        return self.solve(origin, estimator)

    def solve(self, origin: Shape, estimator: Estimator) -> tuple[Outcome, bool]:
        """`fit`, for the window that the problem has loaded."""
        problem, squared = self._problem, estimator.fit == "l2"
        unit, again = problem.unit, problem.unit if squared else 1.0  # a square could overflow
        ratio, rho = min(estimator.unit / unit, 1e300), estimator.rho
        lam = min(estimator.lam * ratio * (ratio if squared else 1.0), 1e100)
        stop = Stop(self._tol, problem.rounding(squared), self.max_iter, self._checkpoint)
        if lam == 0 and rho >= math.prod(problem.size):
            outcome = self._pass_through(origin)
        elif self._solver == "accelerated":
            outcome = self._accelerate(lam, rho, stop)
        elif squared and self._solver != "mirror-prox":
            outcome = self._least_squares(lam, rho, stop)
        else:
            outcome = self._saddle_point(estimator.fit, lam, rho, stop)
        objective, gap = outcome.objective * unit * again, outcome.gap * unit * again
        return Outcome(objective, gap, outcome.iterations), outcome.meets(stop)

    def fit_chain(self, chain: Chain, first: int, estimator: Estimator) -> int:
        """Make the fits from `first` on inside one kernel, for as long as that can be done.

        Returns the number of the first one that is left for `fit`. The penalty is the chain's.
        """
        if estimator.fit != "l2" or self._solver != "auto" or not self._problem.direct:
            return first
        return self._working_set.solve_chain(chain, first, estimator.rho, self._tol, self.max_iter)

    def estimate(self, part: tuple[slice, ...] = ()) -> NDArray[Any]:
        """The last filter's output."""
        return (self._problem.target[part] - self._problem.residual[part]) * self._problem.unit

    def _pass_through(self, origin: Shape) -> Outcome:
        """With nothing to pay for it, the filter that copies its input is exact."""
        problem = self._problem
        delays = zip(np.indices(problem.size), origin, problem.size, strict=True)
        turns = np.sum([k * delay / taps for k, delay, taps in delays], axis=0)
        problem.fit.x[:] = problem.frequencies.unknowns(np.exp(-2j * np.pi * turns))
        problem.residual[...] = 0
        return Outcome(0.0, 0.0, 0)

    def _accelerate(
        self, lam: float, rho: float, stop: Stop, patience: float = math.inf
    ) -> Outcome:
        problem, x = self._problem, self._problem.fit.x
        outcome, problem.residual[...] = accelerated.solve(problem, x, lam, rho, stop, patience)
        return outcome

    def _least_squares(self, lam: float, rho: float, stop: Stop) -> Outcome:
        """Use a working set, and before each doubling give gradient steps a part of its time.

        Neither the support nor the conditioning is known in advance. Taking turns costs a small
        multiple of whichever solver is the quicker.
        """
        problem, working_set, used = self._problem, self._working_set, 0
        x, resume, warm = problem.fit.x, False, bool(np.count_nonzero(problem.fit.x))
        while True:
            outcome = working_set.solve(lam, rho, stop.after(used), resume)
            used += outcome.iterations
            if outcome.ends(stop, used):
                break
            if warm and not working_set.full:
                # The last fit's weights lie in a valley too flat to follow. Zero does not.
                x[:], resume, warm = 0, False, False
                continue
            resume = working_set.full and working_set.grow()
            steps = self._steps_worth(working_set) if resume else stop.max_iter
            if self._solver == "auto" and steps:
                sparse, residual = x.copy(), problem.residual.copy()
                patience = math.inf if working_set.full else PATIENCE
                outcome = self._accelerate(lam, rho, stop.after(used, steps), patience)
                used += outcome.iterations
                if outcome.ends(stop, used) or not resume:
                    break
                x[:], problem.residual[...] = sparse, residual
            if not resume:
                break
        return Outcome(outcome.objective, outcome.gap, used)

    def _steps_worth(self, working_set: WorkingSetSolver) -> int:
        """How many gradient steps take a third as long as filling the set: 0 if too few to do."""
        fit, capacity = self._problem.fit, working_set.capacity
        nanoseconds = 0.05 * capacity**2 * fit.target.size + 0.3 * capacity**3
        steps = int(nanoseconds / (15_000 + (10 if fit.real else 20) * fit.window.size))
        return steps if steps >= max(50, 4 * math.sqrt(working_set.conditioning())) else 0

    def _saddle_point(self, fit: str, lam: float, rho: float, stop: Stop) -> Outcome:
        solver = self._mirror_prox = self._mirror_prox or MirrorProxSolver(self._problem, fit)
        used = 0
        if fit == "sqrt" and self._solver == "auto":
            used = self._approach_square_root(lam, stop)
            if used:
                solver.start_from_residual()
        outcome = solver.solve(lam, rho, stop.after(used))
        return outcome._replace(iterations=used + outcome.iterations)

    def _approach_square_root(self, lam: float, stop: Stop) -> int:
        """A warm start: the penalized fit at 2·lam·‖r‖₂ is the square-root fit at lam."""
        problem, used, penalty = self._problem, 0, math.inf
        # An error in the gradient enters this gap in the first order, and that one in the second.
        loose = stop._replace(floor=problem.rounding(True))
        tight = loose._replace(tol=stop.tol**2 / 16)
        wanted = 2 * lam * math.sqrt(sum_squares(problem.fit.target))
        for _ in range(50):
            if abs(wanted - penalty) <= stop.tol / 4 * wanted or wanted <= loose.floor:
                break
            penalty = wanted
            outcome = self._least_squares(penalty, math.inf, tight.after(used, 2000))
            used += outcome.iterations
            wanted = 2 * lam * math.sqrt(sum_squares(problem.fit.residual))
            if not outcome.meets(loose):
                break
        return used
