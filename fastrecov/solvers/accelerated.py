"""Restarted accelerated gradient (FISTA) for the fit ‖b - Ax‖₂², with any operator."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.arrays import to_read
from fastrecov.kernels.solvers.gaps import certify
from fastrecov.kernels.solvers.l1 import sum_squares
from fastrecov.kernels.solvers.projection import ball_threshold
from fastrecov.kernels.solvers.steps import fused_step, unshrunk_step
from fastrecov.solvers.problem import Outcome, Stop

_CERTIFY_EVERY = 4


class Operator(Protocol):
    target: NDArray[Any]

    def forward(self, x: NDArray[Any]) -> NDArray[Any]: ...

    def adjoint(self, residual: NDArray[Any], out: NDArray[Any]) -> None: ...

    def curvature(self) -> float:
        """An upper bound on ‖A‖₂²."""


def solve(
    operator: Operator,
    solution: NDArray[Any],
    lam: float,
    rho: float,
    stop: Stop,
    patience: float = math.inf,
) -> tuple[Outcome, NDArray[Any]]:
    """Improve the feasible `solution` in place. Returns how that went, and the residual.

    It gives up once `patience` steps have not halved the gap.
    """
    x, last = solution, solution.copy()
    gradient, last_gradient, ahead = (np.zeros_like(x) for _ in range(3))
    residual, scratch = np.empty(operator.target.shape, operator.target.dtype), np.empty(x.size)
    # The bound is loose. Steps start longer, and shorten whenever they meet more curvature.
    bound = max(operator.curvature(), 1e-300)
    curvature, pace, threshold = bound / 2 ** (residual.ndim + 1), 1.0, 0.0
    halved_at, gap_then = 0, math.inf
    for iteration in range(stop.max_iter + 1):
        np.subtract(operator.target, operator.forward(x), out=residual)
        operator.adjoint(residual, gradient)
        if iteration % _CERTIFY_EVERY == 0 or iteration == stop.max_iter:
            energy = sum_squares(residual.ravel().view(float))
            outcome = Outcome(*certify(x, gradient, energy, lam, rho), iteration)
            if outcome.gap < gap_then / 2:
                halved_at, gap_then = iteration, outcome.gap
            if outcome.ends(stop, iteration) or iteration - halved_at >= patience:
                break
            stop.checkpoint()
        next_pace = (1 + math.sqrt(1 + 4 * pace * pace)) / 2
        momentum, step, pace = (pace - 1) / next_pace, 1 / curvature, next_pace
        points = to_read(x), last, to_read(gradient), to_read(last_gradient)
        if rho < math.inf:
            unshrunk_step(*points, momentum, step, ahead)
            threshold = ball_threshold(to_read(ahead), rho, threshold, scratch)
        else:
            threshold = step * lam / 2
        restart, met = fused_step(*points, momentum, step, threshold)
        if met > curvature < bound:
            restart, curvature = True, min(1.1 * met, bound)
        if restart:
            pace = 1.0
        x, last, gradient, last_gradient = last, x, last_gradient, gradient
    solution[:] = x
    return outcome, residual
