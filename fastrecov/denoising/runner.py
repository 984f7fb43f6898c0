"""From checked arguments to a result: the one way in, for the public functions and the command."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.blocks.cores import resolve_workers
from fastrecov.blocks.scheduler import Scheduler
from fastrecov.blocks.workspace import Workspace
from fastrecov.checks import one_of, result_dtype
from fastrecov.denoising import arguments
from fastrecov.denoising.efforts import EFFORTS
from fastrecov.denoising.job import Job, given_noise, plan_job
from fastrecov.denoising.layout import Layout, arranged, check_axes, find_layout
from fastrecov.denoising.progress import Progress, check_progress, tracking
from fastrecov.denoising.stream import Stream, measure_stored
from fastrecov.noise.estimate import measure_item
from fastrecov.noise.findings import Findings
from fastrecov.noise.samples import is_masked


@dataclass(frozen=True)
class Settings:
    sigma: NDArray[np.float64] | None
    channel_axis: int | str | None
    axes: tuple[int, ...] | None
    effort: str

    def layout(self, y: Any) -> Layout:
        return find_layout(tuple(map(int, y.shape)), self.channel_axis, self.axes)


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
        layout = settings.layout(y)
        sigma = None if settings.sigma is None else arguments.fit_sigma(settings.sigma, layout)
        check_progress(progress)
        noise = given_noise(sigma, layout)
        if arguments.is_dask(y):
            if out is not None:
                raise TypeError(
                    "out cannot be used with a Dask array, whose result is lazy: "
                    "save that with its to_zarr or store method"
                )
            if y.size == 0:
                return y.astype(result_dtype(y.dtype)), None
            from fastrecov.denoising.lazy import denoise_lazily

            return denoise_lazily(_plan(y, layout, settings, 1), y, noise), None
        in_place = False
        if out is None:
            out = np.empty(layout.shape, result_dtype(y.dtype))
            if is_masked(y):
                out = np.ma.MaskedArray(out, fill_value=y.fill_value)
        else:
            arguments.check_output(out, y)
            y = y.copy() if arguments.overlaps_out_of_step(y, out) else y
            in_place = arguments.same_storage(y, out)
        size = math.prod(layout.shape)
        with tracking(progress, size) as advance:
            if size:
                job = _plan(y, layout, settings, self.scheduler.workers)
                target = arranged(np.asarray(out) if isinstance(out, np.ndarray) else out, layout)
                stream = Stream(job, arranged(y, layout), target, out.dtype, noise, in_place)
                stream.run(self.scheduler, self._workspace, advance)
            if is_masked(out) and out is not y:
                out.mask = np.ma.getmask(y) if is_masked(y) else False
        return out, Findings(noise)

    def measure(self, y: Any, settings: Settings) -> Findings:
        """The noise that `denoise` would find in `y`."""
        y = arguments.check_input(y)
        layout = settings.layout(y)
        noise = given_noise(None, layout)
        if math.prod(layout.shape) == 0:
            return Findings(noise)
        job = _plan(y, layout, settings, 1)
        if arguments.is_dask(y):
            from fastrecov.denoising.lazy import measure_lazily

            return Findings(measure_lazily(job, y).compute())
        source = arranged(y, layout)
        item_starts = (*(slice(0, n) for n in noise.shape), *[slice(0, 1)] * len(layout.item_shape))
        for tile in job.grid.covering(item_starts):
            records = noise[tile.core[: job.lead]]
            if job.splits_items:
                records[...] = measure_stored(job, source, tile)
            else:
                window = source[tile.window]
                for item in np.ndindex(records.shape[:-1]):
                    records[item] = measure_item(window[item])
        return Findings(noise)

    def close(self) -> None:
        """End the threads and free the buffers. A later call makes new ones."""
        self.scheduler.close()
        self._workspace = Workspace()


def _plan(y: Any, layout: Layout, settings: Settings, workers: int) -> Job:
    return plan_job(layout, y.dtype.kind == "c", settings.effort, workers)
