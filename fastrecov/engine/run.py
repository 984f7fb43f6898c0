"""The way into the engine: run a method over an array."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from fastrecov.checks import is_masked
from fastrecov.engine import arrays, sharing
from fastrecov.engine.compiling import first_call
from fastrecov.engine.cores import resolve_workers
from fastrecov.engine.layout import arranged
from fastrecov.engine.local import LocalRun
from fastrecov.engine.method import Method, Tools
from fastrecov.engine.plan import make_plan
from fastrecov.engine.progress import Progress, check_progress, tracking
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.workspace import Workspace


class Result(NamedTuple):
    """For a Dask input all of these are Dask arrays, which share their work in one `compute`."""

    outputs: dict[str, Any]
    measured: Any  # an object for each item: an array with the batch's shape
    summaries: Any  # an object for each tile of each item: (*batch, channels, *filtered)


class Engine:
    """Threads and buffers, which any number of calls may share, at once or in turn."""

    def __init__(self, workers: int | None = None) -> None:
        self._tools = Tools(Scheduler(resolve_workers(workers)), Workspace())
        self._fewer: dict[int, Tools] = {}

    def run(
        self,
        method: Method,
        y: Any,
        out: Mapping[str, Any] | None = None,
        progress: Progress = False,
        *,
        separate: bool = False,
    ) -> Result:
        """Apply `method` to `y`, which has passed `check_input`.

        `out` may give arrays for any of the method's outputs. `separate` vouches that none is
        stored where `y` is, which saves keeping the rims of tiles in case they are.
        """
        check_progress(progress)
        given = {name: array for name, array in (out or {}).items() if array is not None}
        for name, array in given.items():
            arrays.check_output(array, name, method.outputs[name], y)
        sharing.require_distinct(given)
        tools = self._tools_for(method)
        plan = make_plan(method, tools.scheduler.workers)
        if arrays.is_dask(y):
            if not len(plan.grid):
                empty = {name: y.astype(dtype) for name, dtype in method.outputs.items()}
                nothing = LocalRun(plan, None, {}, False, tools)
                return Result(empty, nothing.measured, nothing.summaries)
            from fastrecov.engine.lazy import run_lazily

            return Result(*run_lazily(method, y))
        wanted = {name: dtype for name, dtype in method.outputs.items() if name not in given}
        made = arrays.new_outputs(y, wanted, is_masked(y) and method.keeps_mask) | given
        outputs = {name: made[name] for name in method.outputs}
        if given or isinstance(y, np.ndarray):
            method.check(y)
        if any(sharing.overlaps_out_of_step(y, array) for array in given.values()):
            y = y.copy()
        in_place = not separate and any(sharing.may_share(y, array) for array in given.values())
        targets = {name: arranged(_bare(array), method.layout) for name, array in outputs.items()}
        run = LocalRun(plan, arranged(y, method.layout), targets, in_place, tools)
        with (
            tracking(progress, math.prod(method.layout.shape)) as advance,
            first_call(method.layout, tools.scheduler.workers),
        ):
            run.run(advance)
            for array in filter(is_masked, outputs.values()):
                array.mask = np.ma.getmask(y) if method.keeps_mask else False
        return Result(outputs, run.measured, run.summaries)

    def measure(self, method: Method, y: Any) -> Any:
        """What `run` would measure, as an array of objects. A Dask array's sample is computed."""
        plan = make_plan(method)
        if arrays.is_dask(y) and len(plan.grid):
            from fastrecov.engine.lazy import measure_lazily

            return measure_lazily(method, y).compute()
        tools = self._tools_for(method)
        run = LocalRun(plan, arranged(y, method.layout), {}, False, tools)
        with first_call(method.layout, tools.scheduler.workers):
            run.measure()
        return run.measured

    def _tools_for(self, method: Method) -> Tools:
        """Buffers belong to threads, so a method that allows fewer gets threads of its own."""
        most = method.most_workers
        if most is None or most >= self._tools.scheduler.workers:
            return self._tools
        return self._fewer.setdefault(most, Tools(Scheduler(most), self._tools.workspace))

    def close(self) -> None:
        """End the threads and free the buffers. A later call makes new ones."""
        while self._fewer:
            self._fewer.popitem()[1].scheduler.close()
        self._tools.scheduler.close()
        self._tools = Tools(self._tools.scheduler, Workspace())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _bare(array: Any) -> Any:
    return np.asarray(array) if isinstance(array, np.ndarray) else array
