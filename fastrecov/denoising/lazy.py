"""A job as a Dask graph. Each task uses one thread: Dask's own threads are the parallelism."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import result_dtype
from fastrecov.denoising.job import Job
from fastrecov.engine.chunks import map_tiles
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Tile
from fastrecov.engine.workspace import Workspace
from fastrecov.noise.findings import NOISE, Findings
from fastrecov.noise.samples import sample_boxes

Array = NDArray[Any]


def denoise_lazily(job: Job, y: Any) -> Any:
    """The result, in the chunks of `y`. The graph measures the noise too, if it has to."""
    if y.size == 0:
        return y.astype(result_dtype(y.dtype))
    source, noise = job.layout.arrange(y), job.known_noise()
    job = _within_chunks(job, source)
    if job.splits_items and np.isnan(noise["sigma"]).any():
        records = measure_lazily(job, y).map_blocks(_warned, meta=noise[:0])
    else:
        records = da.from_array(noise, chunks=job.grid.core[: job.lead])
    result = map_tiles(partial(_run_tile, job), job.grid, source, records, result_dtype(y.dtype))
    return job.layout.restore(result).rechunk(y.chunks)


def measure_lazily(job: Job, y: Any) -> Any:
    """A Dask array of NOISE records, of shape (*batch, channels)."""
    source = job.layout.arrange(y)
    items = _within_chunks(job, source).grid.core[: job.lead]
    filtered = range(job.lead, source.ndim)
    windows = [
        source[(..., *box)].rechunk((*items, *[-1] * len(box)))
        for box in sample_boxes(job.layout.item_shape)
    ]
    return da.map_blocks(
        partial(_measure_chunk, job),
        *windows,
        drop_axis=list(filtered),
        meta=np.empty((0,) * job.lead, NOISE),
        token="estimate-sigma",
    )


def _within_chunks(job: Job, source: Any) -> Job:
    """Gather no more items in a task than a chunk holds, to keep the caller's parallelism."""
    batch = slice(job.lead - 1)
    return job.with_items_per_tile(tuple(map(min, job.grid.core[batch], source.chunksize[batch])))


def _measure_chunk(job: Job, *windows: Array) -> Array:
    records = np.empty(windows[0].shape[: job.lead], NOISE)
    for item in np.ndindex(records.shape[:-1]):
        records[item] = job.measure([window[item] for window in windows])
    return records


def _warned(records: Array) -> Array:
    Findings(records).warn()
    return records


def _run_tile(job: Job, tile: Tile, window: Array, noise: Array, out: Array) -> None:
    found = noise.copy()
    job.run_tile(tile, window, found, out, Scheduler(1), Workspace())
    if not job.splits_items:
        _warned(found)
