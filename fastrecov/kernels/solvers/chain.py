"""A chain of small fits, each started from the one before, with no Python between them."""

import sys
from typing import NamedTuple

from fastrecov.kernels.compiler.jit import as_int64, kernel, subroutine
from fastrecov.kernels.solvers.l1 import Array
from fastrecov.kernels.solvers.newton import NewtonBuffers
from fastrecov.kernels.solvers.problem import Fit, load_window
from fastrecov.kernels.solvers.working_set import STOPPED, Goal, WorkingSet, begin, refine

START, LENGTH, BACKWARD, SIZE, ORIGIN, FIRST, STOP = range(7)

_EPSILON = sys.float_info.epsilon


class Chain(NamedTuple):
    """Fits of one window shape and one filter size."""

    singles: Array  # y: three axes, and then one for a real part and any imaginary part
    doubles: Array  # one of these two is empty, so that one compiled kernel serves both precisions
    spans: Array  # (fit, axis, field): see the constants above
    lam: float  # for the data divided by each fit's entry in `units`
    units: Array
    total: Array  # doubles, like y: each fit's estimate goes to samples FIRST to STOP
    adds: bool  # or else it overwrites: reading a fresh page first would fault it in twice


@subroutine
def _place(span: Array, t: int) -> int:
    """Where along an axis of `y` sample `t` of the window is."""
    return span[START] + (span[LENGTH] - 1 - t if span[BACKWARD] else t)


@subroutine
def _output(span: Array, t: int) -> int:
    """Where along an axis of the filter's output sample `t` of `y` is."""
    within = span[START] + span[LENGTH] - 1 - t if span[BACKWARD] else t - span[START]
    return within - (span[SIZE] - 1 - span[ORIGIN])


@subroutine
def _gather(y: Array, spans: Array, window: Array) -> None:
    real, step = y.shape[3] == 1, -1 if spans[2, BACKWARD] else 1
    first = _place(spans[2], as_int64(0))
    for i in range(window.shape[0]):
        for j in range(window.shape[1]):
            row, at = y[_place(spans[0], i), _place(spans[1], j)], first
            for k in range(window.shape[2]):
                window[i, j, k] = complex(row[at, 0], 0.0 if real else row[at, 1])
                at += step


@subroutine
def _put_estimate(fit: Fit, unit: float, spans: Array, total: Array, adds: bool) -> None:
    height, length = fit.window.shape[1] - fit.size[1] + 1, fit.window.shape[2] - fit.size[2] + 1
    step, first = -1 if spans[2, BACKWARD] else 1, _output(spans[2], spans[2, FIRST])
    for i in range(spans[0, FIRST], spans[0, STOP]):
        for j in range(spans[1, FIRST], spans[1, STOP]):
            t = (_output(spans[0], i) * height + _output(spans[1], j)) * length + first
            for k in range(spans[2, FIRST], spans[2, STOP]):
                estimate, t = fit.target[t] - fit.residual[t], t + step
                for part in range(total.shape[3]):
                    value = unit * (estimate.imag if part else estimate.real)
                    if adds:
                        value += total[i, j, k, part]
                    total[i, j, k, part] = value


@kernel
def fit_chain(
    chain: Chain, first: int, fit: Fit, work: WorkingSet, buffers: NewtonBuffers, goal: Goal
) -> int:
    """Make the fits from `first` on, and return the number of the first that it cannot finish.

    That one may have no penalty, outgrow the working set or stall. Only the constraint, the
    tolerance and the limit on passes are taken from `goal`.
    """
    state = work.progress[0]
    for number in range(first, len(chain.spans)):
        spans = chain.spans[number]
        if chain.singles.size:
            _gather(chain.singles, spans, fit.window)
        else:
            _gather(chain.doubles, spans, fit.window)
        origin = spans[0, ORIGIN], spans[1, ORIGIN], spans[2, ORIGIN]
        unit, energy, variation = load_window(fit, origin)
        ratio = min(chain.units[number] / unit, 1e300)
        lam = min(chain.lam * ratio * ratio, 1e100)
        if lam == 0 and goal.rho >= fit.size[0] * fit.size[1] * fit.size[2]:
            return number
        begin(fit, work, unit, energy)
        scaled = Goal(lam, goal.rho, goal.tol, _EPSILON * variation, goal.max_passes)
        stopped = refine(fit, work, buffers, scaled) == STOPPED
        if not (stopped and state.gap <= max(goal.tol * state.objective, 64 * _EPSILON * energy)):
            return number
        _put_estimate(fit, unit, spans, chain.total, chain.adds)
    return len(chain.spans)
