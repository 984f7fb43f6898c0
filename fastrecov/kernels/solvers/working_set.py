"""One pass of the working-set solver: admit the worst violators, and solve on their Gram matrix.

The constrained problem is solved as the penalized one at the threshold that fills the ball.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fastrecov.kernels.compiler.jit import as_int64, kernel, subroutine
from fastrecov.kernels.solvers.direct import direct_gradient
from fastrecov.kernels.solvers.gaps import certify, norm_and_alignment
from fastrecov.kernels.solvers.gram import extend_gram, sweep
from fastrecov.kernels.solvers.l1 import Array, sum_squares
from fastrecov.kernels.solvers.newton import NewtonBuffers, newton_step
from fastrecov.kernels.solvers.problem import Fit
from fastrecov.kernels.solvers.toeplitz import band, band_product, subtract_bands
from fastrecov.kernels.solvers.violators import worst_violators

GOING, STOPPED, FULL, NEEDS_RESIDUAL = range(4)
PROGRESS = np.dtype(
    [(name, np.float64) for name in ("unit", "threshold", "objective", "gap", "lowest", "tightest")]
    + [(name, np.int64) for name in ("count", "passes", "idle_passes", "forecast")]
)

_PATIENCE = 6  # passes that may lower neither objective nor gap before rounding is blamed
# Multiply-adds in a pass, on the Gram matrix and then on its factors, so that Ctrl-C is soon seen.
_GRAM_WORK, _NEWTON_WORK = 4e9, 5e8
_FEW_BANDS = 48  # the residual of more is quicker by FFT
_FORECAST_MARGIN = 4.0  # a harmonic midway between two frequencies needs both, and shows in both


class Goal(NamedTuple):
    lam: float
    rho: float
    tol: float
    negligible: float  # a gap that is small enough whatever the objective
    max_passes: int


class WorkingSet(NamedTuple):
    progress: Array  # one PROGRESS record
    members: Array  # which unknown each slot holds
    bands: Array  # (slot, real or imaginary, sample)
    gram: Array
    weights: Array
    gradient: Array
    violators: Array
    order: Array  # the slots, with the newly filled last
    scratch: Array
    parts: Array  # these two are for `direct_gradient`, and empty if the fit is too large for it
    taps: Array


@subroutine
def _enter(fit: Fit, work: WorkingSet, slot: int, unknown: int) -> None:
    state = work.progress[0]
    state.count = max(state.count, slot + 1)
    work.members[slot], work.weights[slot] = unknown, fit.x[unknown]
    band(fit.window, fit.size, fit.frequencies[unknown], work.scratch, work.bands[slot])


@kernel
def begin(fit: Fit, work: WorkingSet, unit: float, energy: float) -> None:
    """Start from `fit.x`, as far as it fits in the set, and leave its residual in `fit`.

    `unit` and `energy` are those of `load_window`, to carry the last threshold over.
    """
    state = work.progress[0]
    ratio, state.unit = min(state.unit / unit, 1e50), unit
    state.threshold = min(state.threshold * ratio * ratio, energy)
    state.count = state.passes = state.idle_passes = state.forecast = 0
    state.lowest = state.tightest = math.inf
    for unknown in range(fit.x.size):
        if state.count == work.members.size:
            fit.x[unknown] = 0
        elif fit.x[unknown] != 0:
            work.order[state.count] = state.count
            _enter(fit, work, state.count, unknown)
    slots = work.order[: state.count]
    extend_gram(work.bands, fit.target.size, slots, as_int64(0), fit.real, work.gram)
    subtract_bands(work.bands, work.weights[: state.count], fit.target, fit.real, fit.residual)


@subroutine
def _admit(fit: Fit, work: WorkingSet, constrained: bool) -> bool:
    """Bring violators into the set, in place of idle members once those abound. False if full."""
    state, capacity, active = work.progress[0], work.members.size, 0
    for slot in range(state.count):
        work.gradient[slot], fit.gradient[work.members[slot]] = fit.gradient[work.members[slot]], 0
        active += work.weights[slot] != 0
    affordable = 1 + int(_GRAM_WORK / (4 * (state.count + 16) * fit.target.size))
    wanted = min(max(8, active // 2), affordable, capacity)
    margin = 0.0 if state.count else _FORECAST_MARGIN if state.forecast else 1.0
    found = worst_violators(fit, state.threshold, margin, work.violators[:wanted])
    if capacity < fit.x.size and active + found > capacity:
        return False
    if found and constrained:
        worst = fit.gradient[work.violators[0]]
        state.threshold = max(state.threshold, 0.25 * math.sqrt(worst.real**2 + worst.imag**2))
    before, idle, known = state.count, 0, as_int64(0)
    for n in range(found):
        unknown = work.violators[n]
        while idle < before and work.weights[idle] != 0:
            work.order[known], known, idle = idle, known + 1, idle + 1
        slot = state.count
        if idle < before and state.count >= min(capacity, 2 * active + 16):
            slot, idle = idle, idle + 1
        _enter(fit, work, slot, unknown)
        work.gradient[slot], work.violators[n] = fit.gradient[unknown], slot
        if state.forecast:
            work.gradient[slot] = band_product(work.bands[slot], fit.residual)
    for slot in range(idle, before):
        work.order[known], known = slot, known + 1
    for n in range(found):
        work.order[known + n] = work.violators[n]
    extend_gram(work.bands, fit.target.size, work.order[: state.count], known, fit.real, work.gram)
    return True


@subroutine
def _descend(
    work: WorkingSet, buffers: NewtonBuffers, goal: Goal, energy: float, pass_work: int
) -> None:
    """Solve the problem on the members alone, well below the gap of the whole problem.

    While a Newton step is less work than another pass, it goes all the way to the tolerance.
    """
    state = work.progress[0]
    slack = 1e-2 if state.count**3 > pass_work else 0.0
    weights, gradient = work.weights[: state.count], work.gradient[: state.count]
    parts, reach, direction = gradient.view(np.float64), 16.0 if goal.rho < math.inf else 1.0, 0.0
    sweeps = 1 + state.count // 16  # about the cost of a Newton step
    for turn in range((sweeps + 1) * min(50, 1 + int(_NEWTON_WORK / (4 * state.count**3 + 1)))):
        objective, gap = certify(weights, gradient, max(energy, 0.0), goal.lam, goal.rho)
        enough = 0.3 * max(goal.tol * objective, goal.negligible, slack * min(state.gap, objective))
        if gap <= enough:
            return
        if turn % (sweeps + 1) < sweeps:
            energy -= sweep(work.gram, weights, parts, state.threshold)
            continue
        before = state.threshold
        inside = goal.rho - min(enough / (8 * before), 1e-4 * goal.rho) if reach > 1 else 0.0
        state.threshold, fall = newton_step(
            work.gram, weights, parts, before, inside, reach, buffers
        )
        energy -= fall
        if (state.threshold - before) * direction < 0:  # overshot, so close in
            reach = max(reach**0.7, 1.01)
        direction = state.threshold - before
    norm = norm_and_alignment(weights, gradient)[0]
    if norm > goal.rho:
        for slot in range(state.count):
            weights[slot] *= goal.rho / norm


@subroutine
def _finished(state: Any, goal: Goal) -> bool:
    better = state.objective < state.lowest * (1 - 1e-12) or state.gap < 0.9 * state.tightest
    state.idle_passes = 0 if better else state.idle_passes + 1
    state.lowest = min(state.lowest, state.objective)
    state.tightest = min(state.tightest, state.gap)
    solved = state.gap <= max(goal.tol * state.objective, goal.negligible)
    return solved or state.passes >= goal.max_passes or state.idle_passes >= _PATIENCE


@kernel
def refine(fit: Fit, work: WorkingSet, buffers: NewtonBuffers, goal: Goal) -> int:
    """Certify `fit.x`, and improve it unless that will do.

    A small fit gets many passes. A large one gets one, which uses up the gradient that the caller
    has left in `fit`, and may leave the next residual to the caller too. That gradient may be a
    mere `forecast` if the set is empty.
    """
    state, constrained = work.progress[0], goal.rho < math.inf
    direct = work.parts.size > 0
    pass_work = fit.target.size * (fit.x.size if direct else _FEW_BANDS)
    for _ in range(16 if direct else 1):
        if direct:
            direct_gradient(fit, work.parts, work.taps)
        energy = sum_squares(fit.residual)
        state.objective, state.gap = energy, math.inf
        if not state.forecast:
            state.objective, state.gap = certify(fit.x, fit.gradient, energy, goal.lam, goal.rho)
            if _finished(state, goal):
                return STOPPED
        state.threshold = max(state.threshold, 1e-100) if constrained else goal.lam / 2
        admitted, state.forecast = _admit(fit, work, constrained), 0
        if not admitted:
            return FULL
        _descend(work, buffers, goal, energy, pass_work)
        for slot in range(state.count):
            fit.x[work.members[slot]] = work.weights[slot]
        state.passes += 1
        if state.count > _FEW_BANDS and not direct:
            return NEEDS_RESIDUAL
        subtract_bands(work.bands, work.weights[: state.count], fit.target, fit.real, fit.residual)
    return GOING
