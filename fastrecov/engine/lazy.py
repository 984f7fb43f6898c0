"""Running a plan as a Dask graph. Each task uses one thread: Dask's own are the parallelism."""

import operator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from fastrecov.checks import is_masked
from fastrecov.engine.method import Array, Method, Tools
from fastrecov.engine.plan import Plan, make_plan
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Box, Grid, Shape, box_shape, relative
from fastrecov.engine.workspace import Workspace

Chunks = tuple[Shape, ...]


def run_lazily(method: Method, y: Any) -> tuple[dict[str, Any], Any, Any]:
    """The outputs in the chunks of `y`, what is measured, and the summaries, as Dask arrays."""
    source = method.layout.arrange(y)
    plan = make_plan(method, chunk=source.chunksize)
    chunks, measured = tile_chunks(plan.grid), _measure(plan, source)
    depth = {axis: halo if len(chunks[axis]) > 1 else 0 for axis, halo in enumerate(plan.grid.halo)}
    windows = da.overlap.overlap(source.rechunk(chunks), depth, "none", allow_rechunk=False)
    spread = measured[(..., *[None] * (source.ndim - measured.ndim))]
    # Each block of this is a dictionary, so that one task makes all the outputs of its tiles.
    results = da.map_blocks(
        partial(_run_chunk, plan),
        windows,
        spread,
        chunks=chunks,
        meta=_no_objects(source.ndim),
        token=type(method).__name__.lower(),
    )
    outputs = {}
    for name, dtype in method.outputs.items():
        like = source if method.keeps_mask else np.empty(0)
        meta = da.utils.meta_from_array(like, source.ndim, dtype)
        output = results.map_blocks(operator.getitem, name, meta=meta)
        outputs[name] = method.layout.restore(output).rechunk(y.chunks)
    counts = [
        sizes if axis < plan.batch_ndim else tuple(-(-size // core) for size in sizes)
        for axis, (sizes, core) in enumerate(zip(chunks, plan.grid.core, strict=True))
    ]
    summaries = results.map_blocks(
        operator.getitem, None, chunks=tuple(counts), meta=_no_objects(source.ndim)
    )
    return outputs, measured, summaries


def measure_lazily(method: Method, y: Any) -> Any:
    """A Dask array with an object for each item."""
    source = method.layout.arrange(y)
    return _measure(make_plan(method, chunk=source.chunksize), source)


def tile_chunks(grid: Grid) -> Chunks:
    """Chunks of whole tiles, none shorter than the halo, or Dask would move their edges."""
    chunks = []
    for length, core, halo in zip(grid.shape, grid.core, grid.halo, strict=True):
        step = core * max(1, -(-halo // core))
        sizes = [min(step, length - start) for start in range(0, length, step)]
        if len(sizes) > 1 and sizes[-1] < halo:
            sizes[-2:] = [sum(sizes[-2:])]
        chunks.append(tuple(sizes))
    return tuple(chunks)


def _measure(plan: Plan, source: Any) -> Any:
    items = tile_chunks(plan.grid)[: plan.batch_ndim]
    if not plan.method.sample_boxes:
        return da.from_array(np.empty(source.shape[: plan.batch_ndim], object), items, name=False)
    windows = [
        source[..., *box].rechunk((*items, *[-1] * len(box))) for box in plan.method.sample_boxes
    ]
    return da.map_blocks(
        partial(_measure_chunk, plan),
        *windows,
        drop_axis=list(range(plan.batch_ndim, source.ndim)),
        meta=_no_objects(plan.batch_ndim),
        token="measure",
    )


def _measure_chunk(plan: Plan, *windows: Array, block_id: Any = None) -> Array:
    return plan.measure(_chunk_box(plan.grid, block_id), windows, Tools(Scheduler(1), Workspace()))


def _run_chunk(
    plan: Plan, samples: Array, measured: Array, block_id: Any = None
) -> dict[str | None, Array]:
    """Each output by its name, and the summaries by None."""
    grid, lead, tools = plan.grid, plan.batch_ndim, Tools(Scheduler(1), Workspace())
    core = _chunk_box(grid, block_id)
    held, shape, tiles = grid.with_halo(core), box_shape(core), list(grid.covering(core))
    outputs: dict[Any, Array] = {
        name: np.empty(shape, dtype) for name, dtype in plan.method.outputs.items()
    }
    summaries = []
    for tile in tiles:
        parts = {name: output[relative(tile.core, core)] for name, output in outputs.items()}
        window = samples[relative(tile.window, held)]
        summaries.append(plan.process(tile, window, parts, measured.reshape(shape[:lead]), tools))
    if is_masked(samples) and plan.method.keeps_mask:
        mask = np.ma.getmaskarray(samples)[relative(core, held)]
        outputs = {name: np.ma.MaskedArray(out, mask.copy()) for name, out in outputs.items()}
    counts = np.subtract(tiles[-1].index, tiles[0].index)[lead:] + 1
    return {**outputs, None: np.stack(summaries, axis=-1).reshape(*shape[:lead], *counts)}


def _chunk_box(grid: Grid, block_id: Shape) -> Box:
    return tuple(
        slice(sum(sizes[:index]), sum(sizes[: index + 1]))
        for sizes, index in zip(tile_chunks(grid), block_id, strict=False)
    )


def _no_objects(ndim: int) -> Array:
    return np.empty((0,) * ndim, object)
