"""Fitting a call into the working memory that `max_memory` allows.

The budget is shared between the tiles, the sample that the noise is fitted to, and the workers'
own buffers. Tiles and sample decide the bits, so they follow from the budget and the shape alone,
and allow for the dearest kind of noise, dtype and storage. The workers then get what is left.

The sizes here are peaks that were measured. `tests/denoising/test_memory.py` holds them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from fastrecov.checks import Argument, ArgumentError, Y
from fastrecov.denoising.joint.method import JointDenoising, unfolded_box
from fastrecov.denoising.method import Denoising
from fastrecov.denoising.pipeline.geometry import buffer_bytes, largest_tiles
from fastrecov.denoising.pipeline.harmonics.estimator import HARMONICS
from fastrecov.engine.layout import MAX_AXES
from fastrecov.engine.method import Tiling
from fastrecov.engine.tiles import Box, box_shape
from fastrecov.noise.samples import sample_boxes

# For each real number of a window: as it is read, whitened and written, and in temporary arrays.
_TILE_BYTES = 112
# A worker's transforms and matches, for a signal, an image and a volume.
_SCRATCH_BYTES = 9_000_000, 4_000_000, 9_000_000
# For each real number of the noise's sample: while it is read, and in the fit's bounded table.
_READ_BYTES, _TABLE_BYTES, _LARGEST_TABLE = 12, 76, 22_000_000
_FEWEST_FITTED = 1 << 16
_ITEM_BYTES = 600  # of what is measured and summed up for each item, which stays until the end
_WORKERS_SHARE, _FIT_SHARE = 0.3, 0.15  # of the budget, unless they need more
_CORE_PER_HALO = 5  # with less, halos would be half of the work on an image
# The joint route hands items of up to this many samples to single workers, each with its buffers.
_UNSHARED, _SMALLEST_VOLUME = 1 << 16, (24, 24, 32)
_LEAST_JOINT = 24_000_000  # bytes for its tiles. In smaller ones it has too little to learn from


class _Shares(NamedTuple):
    tiles: int  # bytes
    sample: int  # samples of each channel
    workers: int


def within_budget(method: Denoising, y: Any, max_memory: int | None) -> Denoising:
    """`method` with tiles, a sample and workers that fit in `max_memory` bytes, or a refusal."""
    item, channels, parts = method.layout.item_shape, method.tiling.core[0], _parts(y)
    if max_memory is None or not item or 0 in method.layout.shape:
        return method

    def needs(core: Sequence[int], halo: int) -> int:
        """A thinner window at an edge may take longer blocks, and so larger buffers."""
        lengths = [_window_lengths(n, c, halo) for n, c in zip(item, core, strict=True)]
        buffers = (buffer_bytes(w, channels, parts, method.effort) for w in product(*lengths))
        return max(buffers) + _TILE_BYTES * channels * parts * math.prod(map(max, lengths))

    tiling, (core, halo) = method.tiling, largest_tiles(item, needs, 0, _CORE_PER_HALO)
    most = needs(tiling.core[1:], tiling.halo[1])
    least = min(needs(core, halo[0]), most)
    most *= min(tiling.most_items, math.prod(method.layout.batch_shape))
    worker = _worker_bytes(len(item), parts, method.effort)
    shares = _share_out(method, parts, max_memory, least, most, worker)
    if shares.tiles < most:
        core, halo = largest_tiles(item, needs, shares.tiles, _CORE_PER_HALO)
        items = math.prod(core) // math.prod(item) if not any(halo) else 1
        tiling = Tiling((channels, *core), (0, *halo), items)
    boxes = _sample(method, shares.sample)
    return replace(method, tiling=tiling, sample_boxes=boxes, most_workers=shares.workers)


def joint_within_budget(
    plan: Callable[[int | None], JointDenoising], y: Any, max_memory: int | None
) -> JointDenoising:
    """The same for the joint route, which `plan` lays out for so many bytes of tiles."""
    method = plan(None)
    if max_memory is None:
        return method
    item, parts = (method.layout.channels, *method.layout.item_shape), _parts(y)
    long_axes, size = sum(n > 1 for n in item), math.prod(item)
    axes = min(long_axes, MAX_AXES)
    # A worker's planes must hold an item that it takes alone, or the smallest tile of a larger one.
    alone = min(long_axes - (size > _UNSHARED), MAX_AXES) or 1
    windows = [(math.ceil(min(size, _UNSHARED) ** (1 / alone)),) * alone]
    windows += [_SMALLEST_VOLUME] * (axes == MAX_AXES)
    worker = max(buffer_bytes(window, 1, parts, method.effort) for window in windows)
    worker += _worker_bytes(axes, parts, method.effort)
    shares = _share_out(method, parts, max_memory, _LEAST_JOINT, max_memory, worker)
    method = plan(shares.tiles)
    folded = replace(method.folded, sample_boxes=_sample(method.folded, shares.sample))
    boxes = [unfolded_box(box, method.layout.item_shape) for box in folded.sample_boxes]
    return replace(method, folded=folded, sample_boxes=boxes, most_workers=shares.workers)


def _share_out(
    method: Denoising, parts: int, budget: int, least: int, most: int, worker: int
) -> _Shares:
    """Tiles need `least` bytes, and have no use for more than `most`."""
    layout = method.layout
    read = parts * sum(math.prod(box_shape(box)) for box in method.sample_boxes)
    least_fit = _fit_bytes(min(read, _FEWEST_FITTED))
    kept = _ITEM_BYTES * math.prod(layout.batch_shape)
    if (spare := budget - (needed := least + least_fit + worker + kept)) < 0:
        raise ArgumentError(
            f"{{}} of {budget / 1e6:.4g} MB is too little for {{}} of shape {layout.shape}: "
            "the least that will do is {}" + ", or less with {}" * (method.effort != "fast"),
            Argument("max_memory"),
            Y,
            Argument("max_memory", f"{math.ceil(needed / 1e6)}MB"),
            Argument("effort", "fast"),
        )
    fit = min(_fit_bytes(read), max(least_fit, int(_FIT_SHARE * budget)), least_fit + spare)
    numbers = max(fit // (_READ_BYTES + _TABLE_BYTES), (fit - _LARGEST_TABLE) // _READ_BYTES)
    left = budget - kept - fit
    tiles = max(least, min(most, left - max(worker, int(_WORKERS_SHARE * budget))))
    return _Shares(tiles, max(numbers // (parts * layout.channels), 1), (left - tiles) // worker)


def _fit_bytes(numbers: int) -> int:
    return _READ_BYTES * numbers + min(_TABLE_BYTES * numbers, _LARGEST_TABLE)


def _sample(method: Denoising, most: int) -> list[Box]:
    layout, boxes = method.layout, method.sample_boxes
    if sum(math.prod(box_shape(box)[1:]) for box in boxes) <= most:
        return boxes
    # Windows have sides that are powers of two, so they may hold a third more than is asked.
    fewer = sample_boxes(layout.item_shape, layout.channels, max(most * 3 // 4, 1))
    return [(boxes[0][0], *box) for box in fewer]


def _window_lengths(length: int, core: int, halo: int) -> set[int]:
    """Of the first, the second and the last tile along an axis."""
    last = (length - 1) // core * core
    starts = 0, min(core, last), last
    return {min(start + core + halo, length) - max(start - halo, 0) for start in starts}


def _worker_bytes(axes: int, parts: int, effort: str) -> int:
    return HARMONICS[effort].matrix_bytes(axes) + parts * _SCRATCH_BYTES[axes - 1]


def _parts(y: Any) -> int:
    return 1 + (y.dtype.kind == "c")
