"""The paper's penalized estimator, with a filter half as long as the window.

It needs no model of the lines, so it follows an envelope that no few waves can, and hundreds of
lines. The penalty picks
the filter's frequencies, and a few steps of least squares on them undo its shrinkage.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.lanes.vector import Floats
from fastrecov.recovery.modes import MODES, Span
from fastrecov.solvers.estimators import paper_estimator
from fastrecov.solvers.problem import Problem, Stop
from fastrecov.solvers.working_set import WorkingSetSolver

_STOP = Stop(tol=1e-3, floor=0.0, max_iter=12)
_PENALTY = 0.5  # of the paper's, for each real component
_REFIT_STEPS = 2  # more would amplify the noise at the frequencies of weak lines


def paper_residuals(windows: Floats, residuals: Floats) -> bool:
    """Write what the filter leaves of `windows`, (runs, parts, z, y, x), to `residuals`.

    The first run picks the frequencies for all. Gives up, with False, if they outgrow the solver.
    """
    values = windows[:, 0] if windows.shape[1] == 1 else windows[:, 0] + 1j * windows[:, 1]
    values = values - values[0].mean()
    halves = (MODES["blockwise"].grids(n, n // 2 + 1)[0].tolist() for n in values.shape[1:])
    for spans in itertools.product(*([Span(*half) for half in axis] for axis in halves)):
        _, shape, _, size, origin, first, stop = zip(*spans, strict=True)
        problem = Problem(shape, size, windows.shape[1] == 1)
        for run, (whole, residual) in enumerate(zip(values, residuals, strict=True)):
            problem.load(whole[*map(Span.window, spans)], origin)
            if run == 0 and not _fit_sparse(problem):
                return False
            left = _refit(problem)[*map(Span.part, spans)] * problem.unit
            for target, part in zip(residual, (left.real, left.imag), strict=False):
                target[*map(slice, first, stop)] = part
    return True


def _fit_sparse(problem: Problem) -> bool:
    solver = WorkingSetSolver(problem)
    parts = 1 if problem.fit.real else 2
    lam = _PENALTY * parts * paper_estimator(1.0, problem.target.size).lam
    solver.solve(lam / problem.unit**2, math.inf, _STOP)
    while solver.full and solver.grow():
        solver.solve(lam / problem.unit**2, math.inf, _STOP, resume=True)
    return not solver.full


def _refit(problem: Problem) -> NDArray[Any]:
    """The residual after conjugate gradients on the support of the penalized filter, from there."""
    x = problem.fit.x
    residual = problem.target - problem.forward(x)
    gradient, direction, before = np.empty_like(x), np.zeros_like(x), math.inf
    for _ in range(_REFIT_STEPS):
        problem.adjoint(residual, gradient)
        scaled = gradient * np.abs(x)  # the strong lines, which lost the least, still move
        if not (slope := np.sum((scaled * gradient.conj()).real)) > 0:
            break
        direction, before = scaled + slope / before * direction, slope
        change = problem.forward(direction)
        residual -= slope / np.sum(np.abs(change) ** 2) * change
    return residual
