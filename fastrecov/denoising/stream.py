"""Running a job on this machine, a tile at a time, reading and writing while it computes."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.job import Job
from fastrecov.engine.scheduler import Scheduler, Task
from fastrecov.engine.tiles import HaloKeeper, Tile, box_shape
from fastrecov.engine.workspace import Workspace

Array = NDArray[Any]
Advance = Callable[[int], None]


class Stream:
    """`source` and `target` are arranged, and are sliced by one thread at a time, in order.

    `noise` is the job's record for each item and channel, filled in as the items are measured.
    """

    def __init__(self, job: Job, source: Any, target: Any, noise: Array, in_place: bool) -> None:
        self._job, self._source, self._target, self._noise = job, source, target, noise
        self._keeper = HaloKeeper(job.grid) if in_place else None
        self._window: Array
        self._unwritten: tuple[Tile, Array] | None = None

    def run(self, scheduler: Scheduler, workspace: Workspace, advance: Advance) -> None:
        """`advance` gets the number of samples finished, on the calling thread."""
        job, target, done = self._job, self._target, 0
        direct = isinstance(target, np.ndarray)
        self._exchange(next(iter(job.grid)))
        for tile, following in zip(job.grid, _successors(job), strict=True):
            out = target[tile.core] if direct else np.empty(box_shape(tile.core), target.dtype)
            noise = self._noise[tile.core[: job.lead]]
            report = partial(_report, advance, done, out.size)
            tasks: list[Task] = [
                partial(job.run_tile, tile, self._window, noise, out, scheduler, workspace, report)
            ]
            if following or self._unwritten:
                tasks.append(partial(self._exchange, following))
            scheduler.run(tasks)
            self._unwritten = None if direct else (tile, out)
            done += out.size
            if following:
                advance(done)
        self._exchange(None)

    def _exchange(self, following: Tile | None) -> None:
        """Write the tile before the current one, and read the one after it."""
        if self._unwritten:
            self._target[self._unwritten[0].core] = self._unwritten[1]
            self._unwritten = None
        if following:
            noise = self._noise[following.core[: self._job.lead]]
            if self._job.splits_items and np.isnan(noise["sigma"]).any():
                noise[...] = self._job.measure_stored(self._source, following)
            window = self._source[following.window]
            self._window = self._keeper.original(following, window) if self._keeper else window


def _successors(job: Job) -> Iterator[Tile | None]:
    return itertools.chain(itertools.islice(job.grid, 1, None), [None])


def _report(advance: Advance, before: int, size: int, fraction: float) -> None:
    advance(before + min(int(fraction * size), size - 1))  # the tile is not written yet
