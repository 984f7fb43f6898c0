"""Running a job on this machine, a tile at a time, reading and writing while it computes."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.blocks.scheduler import Scheduler
from fastrecov.blocks.tiles import HaloKeeper, Tile, box_shape
from fastrecov.blocks.workspace import Workspace
from fastrecov.denoising.job import Job
from fastrecov.noise.estimate import measure_windows
from fastrecov.noise.samples import sample_boxes

Array = NDArray[Any]


class Stream:
    """`source` and `target` are arranged, and are sliced by one thread at a time, in order."""

    def __init__(
        self, job: Job, source: Any, target: Any, dtype: np.dtype[Any], noise: Array, in_place: bool
    ) -> None:
        self._job, self._source, self._target = job, source, target
        self._dtype, self._noise = dtype, noise
        self._keeper = HaloKeeper(job.grid) if in_place else None
        self._window: Array | None = None
        self._unwritten: tuple[Tile, Array] | None = None

    def run(
        self, scheduler: Scheduler, workspace: Workspace, advance: Callable[[int], None]
    ) -> None:
        """`advance` gets the number of samples finished, on the calling thread."""
        job, done = self._job, 0
        self._exchange(next(iter(job.grid)))
        for tile, following in itertools.pairwise(itertools.chain(job.grid, [None])):
            direct = isinstance(self._target, np.ndarray)
            out = self._target[tile.core] if direct else np.empty(box_shape(tile.core), self._dtype)
            noise = self._noise[tile.core[: job.lead]]
            report = partial(_report, advance, done, out.size)
            assert self._window is not None
            tasks = [
                partial(job.run_tile, tile, self._window, noise, out, scheduler, workspace, report)
            ]
            if following or self._unwritten:
                tasks.append(partial(self._exchange, following))
            scheduler.run(tasks)
            self._unwritten = None if direct else (tile, out)
            done += math.prod(box_shape(tile.core))
            if following:
                advance(done)
        self._exchange(None)

    def _exchange(self, following: Tile | None) -> None:
        """Write the tile before the current one, and read the one after it."""
        if self._unwritten:
            (tile, samples), self._unwritten = self._unwritten, None
            self._target[tile.core] = samples
            del samples
        if following:
            noise = self._noise[following.core[: self._job.lead]]
            if self._job.splits_items and np.isnan(noise["sigma"]).any():
                noise[...] = measure_stored(self._job, self._source, following)
            window = self._source[following.window]
            self._window = self._keeper.original(following, window) if self._keeper else window


def measure_stored(job: Job, source: Any, tile: Tile) -> Array:
    """The noise of the one item that `tile` is part of, reading only a sample of it."""
    item, first = tile.core[: job.lead], (0,) * (job.lead - 1)
    return measure_windows(
        [source[item + box][first] for box in sample_boxes(job.layout.item_shape)]
    )


def _report(advance: Callable[[int], None], before: int, size: int, fraction: float) -> None:
    advance(before + min(int(fraction * size), size - 1))  # the tile is not written yet
