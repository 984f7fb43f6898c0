"""How large a tile may be, and which of its axes serve as z, y and x."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from fastrecov.denoising.pipeline.buffers import Buffers
from fastrecov.denoising.pipeline.canvas import Triple, round_up, triple
from fastrecov.denoising.pipeline.efforts import stages_for
from fastrecov.denoising.pipeline.stages import canvas_for, slots_for
from fastrecov.engine.tiles import Shape

_TILE_BYTES = 400 << 20
# Outside the buffers, by number of dimensions: the scaled tile, and those being read and written.
# A volume's stages need more room for their own temporary arrays.
_COPIES_OF_TILE = {1: 5, 2: 5, 3: 26}
JOINT_CHANNELS = 3  # filtered with one set of matches
_WIDE_ENOUGH = 64
# By number of dimensions. Beyond this much of its neighbours, a tile's error no longer falls.
# Tiles are cut at multiples of it, so the blocks of neighbouring tiles mostly line up.
_HALO = {1: 16384, 2: 64, 3: 8}
# Under a tight budget halos get thinner, down to these, around cores no shorter than these.
_SMALLEST = {1: (2048, 8192), 2: (16, 96), 3: (4, 16)}


@lru_cache(maxsize=64)
def tile_geometry(
    shape: Shape, channels: int, is_complex: bool, effort: str, room: int | None = None
) -> tuple[Shape, Shape]:
    """The core and halo, along each axis, of the largest near-equal tiles that fit in memory.

    An item that fits whole gets a core as many times longer as it fits.
    """
    parts = 1 + is_complex

    def needs(core: Sequence[int], halo: int) -> int:
        window = tuple(min(n, c + 2 * halo) for n, c in zip(shape, core, strict=True))
        copies = _COPIES_OF_TILE[len(shape)] * channels * parts * math.prod(window)
        return buffer_bytes(window, channels, parts, effort) + 4 * copies

    return largest_tiles(shape, needs, min(room or _TILE_BYTES, _TILE_BYTES), 1)


def largest_tiles(
    shape: Shape, needs: Callable[[Sequence[int], int], int], room: int, core_per_halo: int
) -> tuple[Shape, Shape]:
    """As `tile_geometry`, where a core and halo `needs` so many bytes.

    The halo gets thinner before a core gets shorter than so many times it. If no tile fits, the
    result is the smallest.
    """
    if math.prod(shape) < room and (copies := room // needs(shape, 0)):
        return (shape[0] * copies, *shape[1:]), (0,) * len(shape)
    halo, (thinnest, shortest) = _HALO[len(shape)], _SMALLEST[len(shape)]
    while True:
        core, counts = list(shape), [1] * len(shape)
        least = shortest if halo == thinnest else core_per_halo * halo
        while (excess := needs(core, halo) > room) and max(core) > least:
            axis = core.index(max(core))
            counts[axis] += 1 + counts[axis] // 16
            core[axis] = max(round_up(-(-shape[axis] // counts[axis]), halo), least)
        if not excess or halo == thinnest:
            return tuple(core), (halo,) * len(shape)
        halo //= 2


@lru_cache(maxsize=1024)
def buffer_bytes(window: Shape, channels: int, parts: int, effort: str) -> int:
    """Of the planes that the stages share."""
    zyx = as_zyx(window, 1)
    stages = stages_for(effort, zyx)
    planes = Buffers.count_planes(min(channels, JOINT_CHANNELS), slots_for(stages))
    return 4 * planes * canvas_for(stages, zyx, parts).size


def axis_order(shape: Shape) -> list[int]:
    """Which axes serve as z, y and x. Vectors run along x and blocks share work along z."""
    x = len(shape) - 1 if shape[-1] >= min(_WIDE_ENOUGH, max(shape)) else shape.index(max(shape))
    return [*sorted((axis for axis in range(len(shape)) if axis != x), key=lambda a: -shape[a]), x]


def as_zyx(shape: Shape, filler: int, values: Shape | None = None) -> Triple:
    *others, x = ((values or shape)[axis] for axis in axis_order(shape))
    return triple([*others, *[filler] * (2 - len(others)), x])
