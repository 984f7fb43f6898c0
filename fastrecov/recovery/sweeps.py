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
from fastrecov.recovery.levels import NoiseLevels
from fastrecov.recovery.modes import Mode, Span, Spans, meeting
from fastrecov.solvers.estimators import Estimator, paper_estimator
from fastrecov.solvers.fitter import MAX_ITER, Fitter
from fastrecov.solvers.problem import Problem
from fastrecov.solvers.windows import Shape

_CHAIN = 64  # fits in a task, at most; each starts from the one before
_SMALL_WINDOW = 4000  # samples; a smaller fit spends much of its time in Python


@dataclass
class Sweeper:
    """Recovers the `core` of `y` at any filter size, and counts the fits that stop short."""

    y: NDArray[Any]
    core: Box
    mode: Mode
    estimator: Estimator | NoiseLevels  # the latter for the paper's penalty at those levels
    tol: float
    tools: Tools
    fits: int = 0
    stopped_short: list[int] = field(default_factory=list)  # by task: threads only append

    def recover(self, size: Shape) -> NDArray[Any]:
        """The estimate, in double precision."""
        total = np.zeros(self.y.shape, complex if self.y.dtype.kind == "c" else float)
        axes = [self.mode.grids(n, m) for n, m in zip(self.y.shape, size, strict=True)]
        needed = [
            [meeting(spans, part) for spans in grids]
            for grids, part in zip(axes, self.core, strict=True)
        ]
        window = math.prod(map(self.mode.window_length, self.y.shape, size))
        scheduler, _, report = self.tools
        run = scheduler.run_short if window < _SMALL_WINDOW else scheduler.run
        grids = list(itertools.product(*needed))
        for number, grid in enumerate(grids):
            count = math.prod(map(len, grid))
            # The chains fix the result's bits, so they may not depend on the number of workers,
            # nor in causal mode on how many samples follow.
            chain = _CHAIN if self.mode.per_sample else min(max(count // 16, 1), _CHAIN)
            chains = (range(k, min(k + chain, count)) for k in range(0, count, chain))
            tasks = [functools.partial(self._fit_chain, grid, fits, total) for fits in chains]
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

    def _fit_chain(self, grid: tuple[Spans, ...], fits: range, total: NDArray[Any]) -> None:
        rows = np.unravel_index(fits, tuple(map(len, grid)))
        tables = (map(Span._make, s[row].tolist()) for s, row in zip(grid, rows, strict=True))
        geometry, short = None, 0
        for spans in zip(*tables, strict=True):
            _, shape, _, size, origin, first, stop = zip(*spans, strict=True)
            if (shape, size) != geometry:
                geometry, problem = (shape, size), Problem(shape, size, total.dtype.kind == "f")
                fitter = Fitter(problem, "auto", self.tol, MAX_ITER, self._checkpoint)
            self._checkpoint()
            estimator = self.estimator
            if isinstance(estimator, NoiseLevels):
                estimator = paper_estimator(estimator.at(first), problem.target.size)
            _, converged = fitter.fit(self.y[tuple(map(Span.window, spans))], origin, estimator)
            total[tuple(map(slice, first, stop))] += fitter.estimate(tuple(map(Span.part, spans)))
            short += not converged
        if short:
            self.stopped_short.append(short)


def _report(
    report: Callable[[float], object], grid: int, grids: int, tasks: int, done: int
) -> None:
    report((grid + done / tasks) / grids)
