"""Mirror-Prox (Nemirovski, 2004) for min over x, max over u, of Re⟨u, b - Ax⟩ and their terms.

A point is one real vector, x then u. Its field, (Aᴴu, b - Ax), is where both sides want to move.
Steps adapt to the field's local change. Restarts from the mean, and the balance between the two
sides' steps, follow Applegate and others (2021), and make convergence close to linear.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrecov.kernels.gaps import largest_modulus, norm_and_alignment, norm_bound, squares_bound
from fastrecov.kernels.jit import kernel, reduction, subroutine
from fastrecov.kernels.l1 import Array, as_int64, ball_threshold, soft_threshold, sum_squares

SQUARES, ROOT, UNIFORM = range(3)
CURRENT, PROBE, MEAN, ANCHOR, BEST = range(5)
PROGRESS = np.dtype(
    [(name, np.float64) for name in ("step", "balance", "weight", "objective", "bound")]
    + [(name, np.float64) for name in ("anchor_gap", "last_gap", "x_threshold", "u_threshold")]
    + [(name, np.int64) for name in ("asked", "iterations", "restarted")]
)

_CHECK_EVERY = 8


class Saddle(NamedTuple):
    progress: Array  # one PROGRESS record
    points: Array  # five rows
    fields: Array
    target: Array
    scratch: Array
    split: int  # where u starts
    fit: int
    lam: float
    rho: float
    tol: float
    floor: float
    max_iter: int


@reduction
def _distance(rows: Array, a: int, b: int, start: int, stop: int) -> float:
    first, second, total = rows[a, start:stop], rows[b, start:stop], 0.0
    for k in range(first.size):
        total += (first[k] - second[k]) ** 2
    return total


@subroutine
def _blend(saddle: Saddle, into: int, source: int, share: float) -> None:
    """Move a point and its field that `share` of the way to another."""
    for rows in (saddle.points, saddle.fields):
        for k in range(rows.shape[1]):
            rows[into, k] = (1 - share) * rows[into, k] + share * rows[source, k]


@subroutine
def _prox_step(saddle: Saddle, along: int, into: int) -> None:
    state, points, moved = saddle.progress[0], saddle.points, saddle.scratch[0]
    x_step, u_step, split = state.step / state.balance, state.step * state.balance, saddle.split
    for k in range(moved.size):
        moved[k] = points[CURRENT, k] + (x_step if k < split else u_step) * saddle.fields[along, k]
    x, u, new_u = moved[:split].view(np.complex128), moved[split:], points[into, split:]
    if saddle.rho < math.inf:
        state.x_threshold = ball_threshold(x, saddle.rho, state.x_threshold, saddle.scratch[1])
    else:
        state.x_threshold = x_step * saddle.lam / (2 if saddle.fit == SQUARES else 1)
    soft_threshold(x, state.x_threshold, points[into, :split].view(np.complex128))
    if saddle.fit == UNIFORM:
        z = u.view(np.complex128)
        state.u_threshold = ball_threshold(z, 1.0, state.u_threshold, saddle.scratch[1])
        soft_threshold(z, state.u_threshold, new_u.view(np.complex128))
    else:
        scale = 1 / (1 + u_step if saddle.fit == SQUARES else max(1.0, math.sqrt(sum_squares(u))))
        for k in range(u.size):
            new_u[k] = scale * u[k]


@subroutine
def _certify(saddle: Saddle, row: int) -> float:
    """The gap of one point. Keeps the best x and the best bound seen."""
    state, split, lam, rho = saddle.progress[0], saddle.split, saddle.lam, saddle.rho
    x, u = saddle.points[row, :split].view(np.complex128), saddle.points[row, split:]
    gradient, residual = saddle.fields[row, :split].view(np.complex128), saddle.fields[row, split:]
    top, along = largest_modulus(gradient), 0.0
    for k in range(u.size):
        along += u[k] * saddle.target[k]
    if saddle.fit == SQUARES:
        misfit, bound = sum_squares(residual), squares_bound(along, sum_squares(u), top, lam, rho)
    elif saddle.fit == ROOT:
        misfit, bound = math.sqrt(sum_squares(residual)), norm_bound(along, top, lam, rho)
    else:
        misfit = largest_modulus(residual.view(np.complex128))
        bound = norm_bound(along, top, lam, rho)
    objective = misfit + lam * norm_and_alignment(x, gradient)[0]
    if objective < state.objective:
        state.objective = objective
        _blend(saddle, as_int64(BEST), row, 1.0)
    state.bound = max(state.bound, bound)
    return objective - bound


@subroutine
def _review(saddle: Saddle) -> None:
    """Certify the current point and the mean, and restart from the better one if that is due."""
    state, points, split = saddle.progress[0], saddle.points, saddle.split
    current, mean, anchor = as_int64(CURRENT), as_int64(MEAN), as_int64(ANCHOR)
    own_gap = _certify(saddle, current)
    mean_gap = _certify(saddle, mean) if state.weight else math.inf
    gap = min(own_gap, mean_gap)
    slowing, state.last_gap = state.last_gap < gap <= 0.8 * state.anchor_gap, gap
    overdue = state.iterations - state.restarted >= 0.36 * state.iterations
    if gap <= 0.2 * state.anchor_gap or slowing or overdue:
        if mean_gap < own_gap:
            _blend(saddle, current, mean, 1.0)
        x_moved = _distance(points, current, anchor, as_int64(0), split)
        u_moved = _distance(points, current, anchor, split, points.shape[1])
        if state.iterations and x_moved > 0 and u_moved > 0:
            change = math.sqrt(math.sqrt(u_moved / x_moved) / state.balance)
            state.balance *= min(max(change, 0.25), 4.0)
        _blend(saddle, anchor, current, 1.0)
        state.anchor_gap, state.restarted, state.weight = gap, state.iterations, 0.0


@kernel
def advance(saddle: Saddle) -> bool:
    """Use the field just found at the point `asked` for, and ask for the next. True when done."""
    state, split, end = saddle.progress[0], saddle.split, saddle.points.shape[1]
    current, probe, start = as_int64(CURRENT), as_int64(PROBE), as_int64(0)
    if state.asked == CURRENT:
        if state.iterations % _CHECK_EVERY == 0 or state.iterations >= saddle.max_iter:
            _review(saddle)
            enough = max(saddle.tol * state.objective, saddle.floor)
            if state.objective - state.bound <= enough or state.iterations >= saddle.max_iter:
                return True
    else:
        moved = _distance(saddle.points, current, probe, start, split) * state.balance
        moved += _distance(saddle.points, current, probe, split, end) / state.balance
        changed = _distance(saddle.fields, current, probe, start, split) / state.balance
        changed += _distance(saddle.fields, current, probe, split, end) * state.balance
        safe = math.sqrt(moved / changed) if changed > 0 and moved > 0 else state.step
        if not state.step > safe:
            _prox_step(saddle, probe, current)
            state.weight += state.step
            _blend(saddle, as_int64(MEAN), probe, state.step / state.weight)
            state.step = min(0.85 * safe, 1.05 * state.step)
            state.asked, state.iterations = CURRENT, state.iterations + 1
            return False
        state.step = 0.8 * safe
    _prox_step(saddle, current, probe)
    state.asked = PROBE
    return False


@reduction
def advance_densely(saddle: Saddle, matrix: Array) -> bool:
    """A good many steps where Aᵀ is a small real `matrix`. True when done."""
    split = saddle.split
    for _ in range(2000):
        asked = saddle.progress[0].asked
        point, field = saddle.points[asked], saddle.fields[asked]
        u, residual = point[split:], field[split:]
        for t in range(u.size):
            residual[t] = saddle.target[t]
        for k in range(split):
            weight, total = point[k], 0.0
            for t in range(u.size):
                total += matrix[k, t] * u[t]
            field[k] = total
            if weight:
                for t in range(u.size):
                    residual[t] -= weight * matrix[k, t]
        if advance(saddle):
            return True
    return False
