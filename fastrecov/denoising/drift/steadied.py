"""A view of a series in which its scene stands still, to within a pixel."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.tiles import Box, Shape


class Steadied:
    """`frames`, each rolled back `along` these axes by its row of whole `shifts`.

    That only reorders the samples. So white noise stays white, and what is written through a
    second such view lands where it was read. Boxes are slices with a step of 1.
    """

    def __init__(self, frames: Any, axis: int, along: Shape, shifts: NDArray[np.intp]) -> None:
        self._frames, self._axis, self._along, self._shifts = frames, axis, along, shifts
        self.shape, self.dtype, self.ndim = tuple(frames.shape), frames.dtype, len(frames.shape)

    def __getitem__(self, box: Box) -> NDArray[Any]:
        spans = self._spans(box)
        samples, mask = np.empty(tuple(map(len, spans)), self.dtype), None
        for stored, inside in self._pieces(spans):
            samples[inside] = piece = np.asanyarray(self._frames[stored])
            if hasattr(piece, "mask"):
                mask = np.zeros(samples.shape, bool) if mask is None else mask
                mask[inside] = piece.mask
        return samples if mask is None else np.ma.MaskedArray(samples, mask, fill_value=0)

    def __setitem__(self, box: Box, samples: NDArray[Any]) -> None:
        for stored, inside in self._pieces(self._spans(box)):
            self._frames[stored] = samples[inside]

    def _spans(self, box: Box) -> list[range]:
        parts = itertools.zip_longest(self.shape, box, fillvalue=slice(None))
        return [range(length)[part] for length, part in parts]  # type: ignore[arg-type]

    def _pieces(self, spans: list[range]) -> Iterator[tuple[Box, Box]]:
        """Boxes of the stored frames, each with its place among `spans`."""
        frames, done = spans[self._axis], 0
        for shift, alike in itertools.groupby(self._shifts[frames.start : frames.stop].tolist()):
            cuts = [[(slice(span.start, span.stop), slice(None))] for span in spans]
            start, count = frames.start + done, len(list(alike))
            cuts[self._axis] = [(slice(start, start + count), slice(done, done + count))]
            for axis, step in zip(self._along, shift, strict=True):
                cuts[axis] = _wrapped(spans[axis].start + step, len(spans[axis]), self.shape[axis])
            for piece in itertools.product(*cuts):
                yield tuple(stored for stored, _ in piece), tuple(inside for _, inside in piece)
            done += count


def _wrapped(start: int, length: int, period: int) -> list[tuple[slice, slice]]:
    start %= period
    first = min(length, period - start)
    cuts = [(slice(start, start + first), slice(0, first))]
    return cuts + [(slice(0, length - first), slice(first, length))] * (first < length)
