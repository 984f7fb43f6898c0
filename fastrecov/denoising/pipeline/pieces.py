"""Cutting a tile into pieces that a task copies out, with the samples around them."""

import itertools
import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

from fastrecov.denoising.pipeline.canvas import Canvas, Triple, triple
from fastrecov.kernels.lanes.vector import Offsets

Box = tuple[slice, ...]

# By number of dimensions: large beside any halo, and small enough to stay in cache.
_LARGEST = {1: (1, 1, 1 << 15), 2: (256, 1, 512), 3: (64, 64, 128)}
_STACKED_SAMPLES = 1 << 15


class Piece(NamedTuple):
    core: Box  # in the tile
    window: Box  # the same with its halo, as far as the tile goes
    inner: Box  # the core, in the window


@lru_cache(maxsize=24)
def cut(canvas: Canvas, halo: Triple) -> list[Piece]:
    """Near-equal pieces in C order. Each item of a stack is cut as if alone."""
    largest = _LARGEST[canvas.dimensions]
    counts = [-(-n // most) for n, most in zip(canvas.item, largest, strict=True)]
    if canvas.dimensions == 3 and canvas.shape[1] < largest[1]:
        counts[0] = -(-canvas.shape[0] * canvas.shape[1] // (largest[0] * largest[1]))
    sizes = [-(-n // c) for n, c in zip(canvas.item, counts, strict=True)]
    if canvas.stacked:
        sizes[1] = max(1, _STACKED_SAMPLES // math.prod(canvas.item))
    axes = map(_cut_axis, canvas.shape, sizes, halo)
    return [Piece(*zip(*each, strict=True)) for each in itertools.product(*axes)]


@lru_cache(maxsize=24)
def cut_in_turns(canvas: Canvas, halo: Triple) -> list[list[Piece]]:
    """The same pieces, in sets that hold no two neighbours."""
    pieces, turns = cut(canvas, halo), defaultdict(list)
    axes = [axis for axis, n in enumerate(canvas.item) if n > 1]
    for piece in pieces:
        colour = tuple(piece.core[axis].start // pieces[0].core[axis].stop % 2 for axis in axes)
        turns[colour].append(piece)
    return list(turns.values())


def item_origins(canvas: Canvas, piece: Piece) -> Offsets:
    """Where the items of a piece start in a plane. Each part of complex data counts as one."""
    rows = range(piece.core[1].start, piece.core[1].stop) if canvas.stacked else range(1)
    return canvas.in_all_parts(canvas.origin + canvas.offsets(range(1), rows, range(1)))


def within_item(canvas: Canvas, piece: Piece) -> tuple[Triple, Triple, Triple, Triple]:
    """A piece's window in its items, as corner and shape, then its core's first and end in that."""
    bounds = (
        (window.start, window.stop - window.start, inner.start, inner.stop)
        if n > 1
        else (0, 1, 0, 1)
        for window, inner, n in zip(piece.window, piece.inner, canvas.item, strict=True)
    )
    corner, shape, first, end = map(triple, zip(*bounds, strict=True))
    return corner, shape, first, end


def _cut_axis(length: int, size: int, halo: int) -> list[tuple[slice, slice, slice]]:
    cuts = []
    for start in range(0, length, size):
        stop, first = min(start + size, length), max(start - halo, 0)
        window = slice(first, min(stop + halo, length))
        cuts.append((slice(start, stop), window, slice(start - first, stop - first)))
    return cuts
