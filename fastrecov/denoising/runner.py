"""From checked arguments to a result: the one way in, for the public functions and the command."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import one_of
from fastrecov.denoising import arguments
from fastrecov.denoising.job import Job, plan_job
from fastrecov.denoising.layout import arranged, check_axes, find_layout
from fastrecov.denoising.pipeline.efforts import EFFORTS
from fastrecov.denoising.progress import Progress, check_progress, tracking
from fastrecov.denoising.stream import Stream
from fastrecov.engine.cores import resolve_workers
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.workspace import Workspace
from fastrecov.noise.findings import Findings
from fastrecov.noise.samples import is_masked, sample_windows


@dataclass(frozen=True)
class Settings:
    sigma: NDArray[np.float64] | None
    channel_axis: int | str | None
    axes: tuple[int, ...] | None
    effort: str

    def plan(self, y: Any, workers: int) -> Job:
        layout = find_layout(tuple(map(int, y.shape)), self.channel_axis, self.axes)
        sigma = None if self.sigma is None else arguments.fit_sigma(self.sigma, layout)
        return plan_job(layout, y.dtype.kind == "c", sigma, self.effort, workers)


def check_settings(
    sigma: object = None,
    channel_axis: object = "auto",
    axes: object = None,
    effort: object = "standard",
) -> Settings:
    return Settings(
        arguments.check_sigma(sigma),
        *check_axes(channel_axis, axes),
        one_of(effort, "effort", EFFORTS),
    )


class Runner:
    """Threads and buffers, which any number of calls may share, at once or in turn.

    It never warns: what it finds about the noise is returned, for the caller to report.
    """

    def __init__(self, workers: int | None = None) -> None:
        self.scheduler = Scheduler(resolve_workers(workers))
        self._workspace = Workspace()

    def denoise(
        self, y: Any, settings: Settings, out: Any = None, progress: Progress = False
    ) -> tuple[Any, Findings | None]:
        """The result, and the noise that was assumed. A Dask array's is not known yet."""
        y = arguments.check_input(y)
        check_progress(progress)
        if out is not None:
            arguments.check_output(out, y)
        if arguments.is_dask(y):
            from fastrecov.denoising.lazy import denoise_lazily

            return denoise_lazily(settings.plan(y, 1), y), None
        job = settings.plan(y, self.scheduler.workers)
        if out is None:
            out = arguments.new_output(y)
        elif arguments.overlaps_out_of_step(y, out):
            y = y.copy()
        layout, noise = job.layout, job.known_noise()
        with tracking(progress, math.prod(layout.shape)) as advance:
            if len(job.grid):
                target = arranged(np.asarray(out) if isinstance(out, np.ndarray) else out, layout)
                in_place = arguments.same_storage(y, out)
                stream = Stream(job, arranged(y, layout), target, noise, in_place)
                stream.run(self.scheduler, self._workspace, advance)
            if is_masked(out) and out is not y:
                out.mask = np.ma.getmask(y)
        return out, Findings(noise)

    def measure(self, y: Any, settings: Settings) -> Findings:
        """The noise that `denoise` would find in `y`, given no sigma."""
        y = arguments.check_input(y)
        job = replace(settings, sigma=None).plan(y, 1)
        noise = job.known_noise()
        if not len(job.grid):
            return Findings(noise)
        if arguments.is_dask(y):
            from fastrecov.denoising.lazy import measure_lazily

            return Findings(measure_lazily(job, y).compute())
        source = arranged(y, job.layout)
        corners = (
            *(slice(0, n) for n in noise.shape),
            *(slice(0, 1) for _ in job.layout.item_shape),
        )
        for tile in job.grid.covering(corners):
            records = noise[tile.core[: job.lead]]
            if job.splits_items:
                records[...] = job.measure_stored(source, tile)
            else:
                window = source[tile.window]
                for item in np.ndindex(records.shape[:-1]):
                    records[item] = job.measure(sample_windows(window[item]))
        return Findings(noise)

    def close(self) -> None:
        """End the threads and free the buffers. A later call makes new ones."""
        self.scheduler.close()
        self._workspace = Workspace()
