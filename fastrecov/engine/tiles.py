"""A grid of tiles anchored at an array's origin, each read with a halo around it."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Shape = tuple[int, ...]
Box = tuple[slice, ...]  # with explicit starts and stops, and no steps


def box_shape(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def relative(box: Box, outer: Box) -> Box:
    """`box` as slices into an array that holds `outer`."""
    return tuple(
        slice(b.start - o.start, b.stop - o.start) for b, o in zip(box, outer, strict=True)
    )


def leading_shape(shape: Sequence[int], size: int) -> Shape:
    """The largest box of at most `size` entries (at least one) that is contiguous in C order."""
    lengths = []
    for length in reversed(shape):
        lengths.append(max(1, min(length, size)))
        size //= max(1, length)
    return tuple(reversed(lengths))


@dataclass(frozen=True)
class Tile:
    index: Shape
    core: Box  # what the tile writes
    window: Box  # what it reads: the core and the halo, within the array


@dataclass(frozen=True)
class Grid:
    shape: Shape
    core: Shape
    halo: Shape

    @property
    def counts(self) -> Shape:
        return tuple(-(-n // c) for n, c in zip(self.shape, self.core, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Tile]:
        return map(self.tile, itertools.product(*map(range, self.counts)))

    def tile(self, index: Shape) -> Tile:
        core = tuple(
            slice(i * c, min((i + 1) * c, n))
            for i, c, n in zip(index, self.core, self.shape, strict=True)
        )
        return Tile(index, core, self.with_halo(core))

    def with_halo(self, box: Box) -> Box:
        return tuple(
            slice(max(part.start - h, 0), min(part.stop + h, n))
            for part, h, n in zip(box, self.halo, self.shape, strict=True)
        )

    def covering(self, box: Box) -> Iterator[Tile]:
        """The tiles whose cores meet `box`, in row-major order."""
        ranges = (
            range(part.start // c, -(-part.stop // c))
            for part, c in zip(box, self.core, strict=True)
        )
        return map(self.tile, itertools.product(*ranges))


class HaloKeeper:
    """Lets tiles overwrite their own input, by keeping the rims that later tiles will read."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._rims: defaultdict[Shape, list[tuple[Box, NDArray[Any]]]] = defaultdict(list)

    def original(self, tile: Tile, window: NDArray[Any]) -> NDArray[Any]:
        """A copy of `window` as it was before any tile was written. Call it for each in order."""
        window = window.copy()
        for box, samples in self._rims.pop(tile.index, []):
            window[relative(box, tile.window)] = samples
        for later in self._grid.covering(tile.window):
            if later.index > tile.index:
                box = tuple(
                    slice(max(a.start, b.start), min(a.stop, b.stop))
                    for a, b in zip(tile.core, later.window, strict=True)
                )
                self._rims[later.index].append((box, window[relative(box, tile.window)].copy()))
        return window
