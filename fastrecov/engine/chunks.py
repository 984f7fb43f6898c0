"""Running a grid's tiles as the chunks of a Dask array."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.tiles import Box, Grid, Shape, box_shape, relative

Array = NDArray[Any]
Chunks = tuple[Shape, ...]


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


def map_tiles(
    function: Callable[..., None], grid: Grid, array: Any, extra: Any, dtype: np.dtype[Any]
) -> Any:
    """Lazily call `function(tile, window, part of extra, out)` to fill each tile's core.

    `extra` has the leading axes of `array`, which have no halo.
    """
    chunks = tile_chunks(grid)
    depth = {axis: halo if len(chunks[axis]) > 1 else 0 for axis, halo in enumerate(grid.halo)}
    windows = da.overlap.overlap(array.rechunk(chunks), depth, "none", allow_rechunk=False)
    spread = extra.rechunk(chunks[: extra.ndim])[(..., *[None] * (array.ndim - extra.ndim))]
    meta = da.utils.meta_from_array(array, dtype=dtype)
    run = partial(_run_chunk, function, grid, extra.ndim, dtype)
    return da.map_blocks(run, windows, spread, chunks=chunks, meta=meta, token="denoise")


def _run_chunk(
    function: Callable[..., None],
    grid: Grid,
    lead: int,
    dtype: np.dtype[Any],
    window: Array,
    extra: Array,
    block_id: Any = None,
) -> Array:
    core: Box = tuple(
        slice(sum(sizes[:index]), sum(sizes[: index + 1]))
        for sizes, index in zip(tile_chunks(grid), block_id, strict=True)
    )
    held, out = grid.with_halo(core), np.empty(box_shape(core), dtype)
    for tile in grid.covering(core):
        part = extra.reshape(extra.shape[:lead])
        function(tile, window[relative(tile.window, held)], part, out[relative(tile.core, core)])
    if np.ma.isMaskedArray(window):
        return np.ma.MaskedArray(out, np.ma.getmaskarray(window)[relative(core, held)].copy())
    return out
