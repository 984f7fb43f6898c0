"""What the figure shows of one array, and how that is collected while it is denoised."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.batch.excerpt import BoxOnly, cut, excerpt_box
from fastrecov.denoising.method import Denoising
from fastrecov.denoising.usage import INDEPENDENT, Usage
from fastrecov.engine.run import Result
from fastrecov.engine.tiles import Box

Array = NDArray[Any]

_LONGEST_TRACE, _SEARCHED_SAMPLES = 4096, 1 << 22
_FEWEST_POINTS = 5  # along an axis, for a trace. Colours make none


@dataclass(frozen=True)
class Trace:
    """Along a joint axis. Each array has the input in its first row, and the output below it."""

    axis: int
    start: int
    place: tuple[int, ...]  # along the other axes
    single: Array  # at that place
    mean: Array  # over many places


@dataclass(frozen=True)
class Drawn:
    noisy: Array
    denoised: Array
    error: Array | None = None
    marks: Array | None = None  # a `Mark` for each sample
    trace: Trace | None = None


class Onlooker:
    """Adds to a method and its outputs what no file is to hold. Only `wanted` keeps any of it."""

    def __init__(self, method: Any, wanted: bool) -> None:
        self._box, shape = excerpt_box(method.layout) if wanted else None, method.layout.shape
        if self._box and isinstance(method, Denoising):
            # As floats, since Dask cannot send masked bytes.
            method = replace(method, outputs={**method.outputs, "marks": np.dtype("f4")})
        self.method = method
        self.outputs = {
            name: BoxOnly(shape, dtype, self._box)
            for name, dtype in method.outputs.items()
            if name != "out"
        }

    def drawn(self, noisy: Any, outputs: dict[str, Any], done: Result) -> Drawn | None:
        if not self._box:
            return None
        parts = {name: cut(array, self._box) for name, array in outputs.items()}
        usage = self.method.usage(done.summaries) if hasattr(self.method, "usage") else None
        trace = usage and _trace(noisy, outputs["out"], usage)
        before = cut(noisy, self._box)
        return Drawn(before, parts["out"], parts.get("error"), parts.get("marks"), trace)


def _trace_box(shape: tuple[int, ...], along: int, usage: Usage) -> Box:
    """The middle of the first item, long along one axis."""
    sides = [1 if word == INDEPENDENT else n for n, word in zip(shape, usage.axes, strict=True)]
    sides[along] = min(shape[along], _LONGEST_TRACE)
    while math.prod(sides) > _SEARCHED_SAMPLES:
        widest = max((axis for axis in range(len(shape)) if axis != along), key=sides.__getitem__)
        sides[widest] = (sides[widest] + 1) // 2
    starts = [
        0 if word == INDEPENDENT else (n - side) // 2
        for n, side, word in zip(shape, sides, usage.axes, strict=True)
    ]
    return tuple(slice(start, start + side) for start, side in zip(starts, sides, strict=True))


def _trace(noisy: Any, denoised: Any, usage: Usage) -> Trace | None:
    """At the place where the output varies most, since that is where something happens."""
    shape = tuple(noisy.shape)
    along = max(usage.series_axes, key=shape.__getitem__, default=None)
    if along is None or shape[along] < _FEWEST_POINTS:
        return None
    box = _trace_box(shape, along, usage)
    sides = [part.stop - part.start for part in box]
    both = np.array([cut(array, box).real.reshape(sides) for array in (noisy, denoised)])
    both = np.ma.masked_invalid(np.moveaxis(both, along + 1, -1), copy=False)
    place = np.unravel_index(both[1].var(axis=-1).argmax(), both.shape[1:-1])
    starts = [part.start for axis, part in enumerate(box) if axis != along]
    single, mean = both[(slice(None), *place)], both.reshape(2, -1, sides[along]).mean(axis=1)
    where = tuple(int(start + n) for start, n in zip(starts, place, strict=True))
    return Trace(along, box[along].start, where, single.filled(np.nan), mean.filled(np.nan))
