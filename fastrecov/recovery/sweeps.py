"""Running all the fits of one mode and filter size on the scheduler."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.method import Tools
from fastrecov.engine.tiles import Box
from fastrecov.kernels.solvers.chain import FIRST, LENGTH, SIZE, Chain
from fastrecov.recovery.levels import NoiseLevels
from fastrecov.recovery.modes import Mode, Span, Spans, meeting
from fastrecov.solvers.estimators import Estimator, paper_estimator
from fastrecov.solvers.fitter import MAX_ITER, Fitter
from fastrecov.solvers.problem import Problem, is_direct
from fastrecov.solvers.windows import Shape

_CHAIN = 256  # fits in a task, at most; each starts from the one before
_SMALL_WINDOW = 4000  # samples; outside a kernel, a smaller fit spends much of its time in Python
_NO_AXIS = Span(0, 1, 0, 1, 0, 0, 1)
_NO_SINGLES, _NO_DOUBLES = np.empty((0,) * 4, np.float32), np.empty((0,) * 4)


@dataclass
class Sweeper:
    """Recovers the `core` of `y` at any filter size, and counts the fits that stop short."""

    y: NDArray[Any]  # contiguous, writable, and of single or double precision
    core: Box
    mode: Mode
    estimator: Estimator | NoiseLevels  # the latter for the paper's penalty at those levels
    tol: float
    tools: Tools
    fits: int = 0
    stopped_short: list[int] = field(default_factory=list)  # by task: threads only append

    def recover(self, size: Shape) -> NDArray[Any]:
        """The estimate, in double precision."""
        total = np.zeros(self.y.shape, np.promote_types(self.y.dtype, float))
        axes = [self.mode.grids(n, m) for n, m in zip(self.y.shape, size, strict=True)]
        needed = [
            [meeting(spans, part) for spans in grids]
            for grids, part in zip(axes, self.core, strict=True)
        ]
        window = tuple(map(self.mode.window_length, self.y.shape, size))
        squares = isinstance(self.estimator, NoiseLevels) or self.estimator.fit == "l2"
        in_kernel = squares and is_direct(window, size, self.y.dtype.kind == "f")
        scheduler, _, report = self.tools
        run = (
            scheduler.run
            if in_kernel or math.prod(window) >= _SMALL_WINDOW
            else scheduler.run_short
        )
        grids = list(itertools.product(*needed))
        for number, grid in enumerate(grids):
            count = math.prod(map(len, grid))
            # The chains fix the result's bits, so they may not depend on the number of workers,
            # nor in causal mode on how many samples follow.
            chain = _CHAIN if self.mode.per_sample else min(max(count // 16, 1), _CHAIN)
            chains = (range(k, min(k + chain, count)) for k in range(0, count, chain))
            tasks = [
                functools.partial(self._fit_chain, grid, fits, total, number > 0) for fits in chains
            ]
            run(
                tasks, report and functools.partial(_report, report, number, len(grids), len(tasks))
            )
            self.fits += count
        for axis, layers in enumerate(axes):
            for shifted in layers[1:]:
                total.swapaxes(0, axis)[Span(*shifted[0]).first :] /= 2
        return total[self.core]

    def _checkpoint(self) -> None:
        """A nested run raises once the enclosing one has failed, so that no long fit runs on."""
        self.tools.scheduler.run(())

    def _fit_chain(
        self, grid: tuple[Spans, ...], fits: range, total: NDArray[Any], adds: bool
    ) -> None:
        rows = np.unravel_index(np.arange(fits.start, fits.stop), tuple(map(len, grid)))
        spans = np.empty((len(fits), 3, len(_NO_AXIS)), np.int64)
        spans[:, : -len(grid)] = _NO_AXIS
        for axis, (table, row) in enumerate(zip(grid, rows, strict=True), -len(grid)):
            spans[:, axis] = table[row]
        geometry = spans[:, :, [LENGTH, SIZE]]
        changes = np.flatnonzero((geometry[1:] != geometry[:-1]).any(axis=(1, 2))) + 1
        for first, stop in itertools.pairwise([0, *changes, len(fits)]):
            self._fit_alike(spans[first:stop], total, adds)

    def _fit_alike(self, table: Spans, total: NDArray[Any], adds: bool) -> None:
        """Make fits of one window shape and filter size: in a kernel, as far as it can."""
        own = table[:, -total.ndim :]
        shape, size = (tuple(own[0, :, field].tolist()) for field in (LENGTH, SIZE))
        problem = Problem(shape, size, total.dtype.kind == "f")
        fitter = Fitter(problem, "auto", self.tol, MAX_ITER, self._checkpoint)
        if isinstance(self.estimator, NoiseLevels):
            estimator = paper_estimator(1.0, problem.target.size)
            units = self.estimator.at(own[:, :, FIRST])
        else:
            estimator, units = self.estimator, np.full(len(table), self.estimator.unit)
        number, short = 0, 0
        y = _parts(self.y)
        singles, doubles = (y, _NO_DOUBLES) if y.dtype == np.float32 else (_NO_SINGLES, y)
        chain = Chain(singles, doubles, table, estimator.lam, units, _parts(total), adds)
        while number < len(table):
            self._checkpoint()
            if (number := fitter.fit_chain(chain, number, estimator)) == len(table):
                break
            spans = list(map(Span._make, own[number].tolist()))
            *_, origin, first, stop = zip(*spans, strict=True)
            window = self.y[tuple(map(Span.window, spans))]
            _, converged = fitter.fit(window, origin, estimator._replace(unit=units.item(number)))
            total[tuple(map(slice, first, stop))] += fitter.estimate(tuple(map(Span.part, spans)))
            number, short = number + 1, short + (not converged)
            if not converged:  # its neighbours are as ill-conditioned, and share what it took
                fitter.max_iter = MAX_ITER // _CHAIN
        if short:
            self.stopped_short.append(short)


def _parts(array: NDArray[Any]) -> NDArray[Any]:
    """A view of a contiguous array, real or complex, in the form that the kernel takes."""
    return array.view(array.real.dtype).reshape((1,) * (3 - array.ndim) + array.shape + (-1,))


def _report(
    report: Callable[[float], object], grid: int, grids: int, tasks: int, done: int
) -> None:
    report((grid + done / tasks) / grids)
