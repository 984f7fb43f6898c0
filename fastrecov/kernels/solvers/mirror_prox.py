"""Mirror-Prox (Nemirovski, 2004) for min over x, max over u, of Re⟨u, b - Ax⟩ and their terms.

A point is one real vector, x then u. Its field, (Aᴴu, b - Ax), is where both sides want to move.
Steps adapt to the field's local change, and each coordinate has its own pace. Restarts from the
mean, and the balance between the two sides' steps, follow Applegate and others (2021), and make
convergence close to linear.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrecov.kernels.compiler.jit import as_int64, kernel, reduction, subroutine
from fastrecov.kernels.solvers.gaps import (
    largest_modulus,
    norm_and_alignment,
    norm_bound,
    squares_bound,
)
from fastrecov.kernels.solvers.l1 import Array, kept_share, sum_squares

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
    paces: Array  # each coordinate's share of the step, and a row of their reciprocals
    scratch: Array
    split: int  # where u starts
    fit: int
    lam: float
    rho: float
    tol: float
    floor: float
    max_iter: int


@reduction
def _distances(rows: Array, a: int, b: int, weights: Array, split: int) -> tuple[float, float]:
    """The weighted, squared distance between two rows: in x, and in u."""
    in_x = in_u = 0.0
    for k in range(weights.size):
        term = weights[k] * (rows[a, k] - rows[b, k]) ** 2
        in_x += term if k < split else 0.0
        in_u += 0.0 if k < split else term
    return in_x, in_u


@subroutine
def _blend(saddle: Saddle, into: int, source: int, share: float) -> None:
    """Move a point and its field that `share` of the way to another."""
    for rows in (saddle.points, saddle.fields):
        for k in range(rows.shape[1]):
            rows[into, k] = (1 - share) * rows[into, k] + share * rows[source, k]


@reduction
def _shrink(z: Array, paces: Array, threshold: float, radius: float, out: Array) -> float:
    """Shrink each entry of a real view by `threshold` times its pace, and return the threshold.

    With a finite `radius` that is only a guess, which Newton's method moves until the ball is full.
    """
    count, sizes = z.size // 2, out[: z.size // 2]
    for k in range(count):
        sizes[k] = math.sqrt(z[2 * k] ** 2 + z[2 * k + 1] ** 2)
    for turn in range(count + 2 if radius < math.inf else 0):
        mass = slope = 0.0
        for k in range(count):
            kept = sizes[k] > threshold * paces[2 * k]
            mass += sizes[k] if kept else 0.0
            slope += paces[2 * k] if kept else 0.0
        better = max((mass - radius) / slope, 0.0) if slope else 0.0
        if turn and better <= threshold:  # after the first step they only rise
            break
        threshold = better
    norm = 0.0
    for k in range(count):
        size = math.sqrt(z[2 * k] ** 2 + z[2 * k + 1] ** 2)
        share = kept_share(size, threshold * paces[2 * k])
        out[2 * k], out[2 * k + 1] = share * z[2 * k], share * z[2 * k + 1]
        norm += share * size
    if norm > radius:  # by rounding, but a certificate needs a feasible point
        for k in range(out.size):
            out[k] *= radius / norm
    return threshold


@subroutine
def _prox_step(saddle: Saddle, along: int, into: int) -> None:
    state, points, moved, paces = saddle.progress[0], saddle.points, saddle.scratch, saddle.paces[0]
    x_step, u_step, split = state.step / state.balance, state.step * state.balance, saddle.split
    for k in range(moved.size):
        step = (x_step if k < split else u_step) * paces[k]
        moved[k] = points[CURRENT, k] + step * saddle.fields[along, k]
    x, u, new_x, new_u = moved[:split], moved[split:], points[into, :split], points[into, split:]
    if saddle.rho == math.inf:
        state.x_threshold = x_step * saddle.lam / (2 if saddle.fit == SQUARES else 1)
    state.x_threshold = _shrink(x, paces[:split], state.x_threshold, saddle.rho, new_x)
    if saddle.fit == UNIFORM:
        state.u_threshold = _shrink(u, paces[split:], state.u_threshold, 1.0, new_u)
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
        x_moved, u_moved = _distances(points, current, anchor, saddle.paces[1], split)
        if state.iterations and x_moved > 0 and u_moved > 0:
            change = math.sqrt(math.sqrt(u_moved / x_moved) / state.balance)
            state.balance *= min(max(change, 0.25), 4.0)
        _blend(saddle, anchor, current, 1.0)
        state.anchor_gap, state.restarted, state.weight = gap, state.iterations, 0.0


@kernel
def advance(saddle: Saddle) -> bool:
    """Use the field just found at the point `asked` for, and ask for the next. True when done."""
    state, split = saddle.progress[0], saddle.split
    current, probe = as_int64(CURRENT), as_int64(PROBE)
    if state.asked == CURRENT:
        if state.iterations % _CHECK_EVERY == 0 or state.iterations >= saddle.max_iter:
            _review(saddle)
            enough = max(saddle.tol * state.objective, saddle.floor)
            if state.objective - state.bound <= enough or state.iterations >= saddle.max_iter:
                return True
    else:
        x_moved, u_moved = _distances(saddle.points, current, probe, saddle.paces[1], split)
        x_changed, u_changed = _distances(saddle.fields, current, probe, saddle.paces[0], split)
        moved = x_moved * state.balance + u_moved / state.balance
        changed = x_changed / state.balance + u_changed * state.balance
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
