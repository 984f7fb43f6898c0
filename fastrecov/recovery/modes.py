"""Which window serves which samples, in each mode.

A mode lays spans along one axis. A fit is one span from every axis, so the same rules serve
signals, images and volumes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Spans = NDArray[np.int64]  # a row of Span's fields for each span, with like spans side by side


class Span(NamedTuple):
    """Along one axis: a window, the filter fitted on it, and the samples that it recovers."""

    start: int
    length: int
    backward: int  # 1 if the window is read in reverse
    size: int
    origin: int
    first: int
    stop: int

    def window(self) -> slice:
        return _run(self.start, self.length, self.backward)

    def part(self) -> slice:
        """Where samples `first` to `stop` are in the filter's output."""
        if self.backward:
            position = self.start + self.length - self.stop
        else:
            position = self.first - self.start
        return _run(position - (self.size - 1 - self.origin), self.stop - self.first, self.backward)


def meeting(spans: Spans, part: slice) -> Spans:
    """Those that recover any sample of `part`."""
    *_, firsts, stops = spans.T
    return spans[(firsts < part.stop) & (stops > part.start)]


def _run(start: int, length: int, backward: int) -> slice:
    if backward:
        return slice(start + length - 1, start - 1 if start else None, -1)
    return slice(start, start + length)


def _table(*columns: Any) -> Spans:
    return np.stack(np.broadcast_arrays(*columns), axis=1).astype(np.int64)


def _blocks(n: int, size: int, offset: int) -> Spans:
    """Each half of each block from `offset` on. The last block, moved back, has the last word."""
    if size == 1:
        return _causal(n, 1)[0]
    half = size - 1
    starts = np.append(np.arange(offset, n - 2 * half, 2 * half), n - 2 * half)
    ends = np.append(starts[1:], n)
    middles = np.minimum(starts + half, ends)
    lower = _table(starts, 2 * half, 1, size, 0, starts, middles)
    upper = _table(starts, 2 * half, 0, size, 0, middles, ends)
    return np.concatenate([lower, upper[middles < ends]])


def _blockwise(n: int, size: int) -> list[Spans]:
    return [_blocks(n, size, 0)]


def _overlap(n: int, size: int) -> list[Spans]:
    shifts = (0, size - 1) if 0 < 2 * (size - 1) < n else (0,)
    return [_blocks(n, size, shift) for shift in shifts]


def _interpolating(n: int, size: int) -> list[Spans]:
    """A window centred on each sample where it can be. Samples that get the same fit share it."""
    length, t = min(2 * size - 1, n), np.arange(n)
    starts = np.clip(t - length // 2, 0, n - length)
    origins = np.clip(size // 2, size - 1 - (t - starts), length - 1 - (t - starts))
    firsts = np.flatnonzero(np.diff(starts, prepend=-1) | np.diff(origins, prepend=-1))
    stops = np.append(firsts[1:], n)
    return [_table(starts[firsts], length, 0, size, origins[firsts], firsts, stops)]


def _causal(n: int, size: int) -> list[Spans]:
    """The window ends at the sample. Until there is a whole one, the filter is shorter too."""
    t = np.arange(n)
    lengths = np.minimum(t + 1, 2 * size - 1)
    return [_table(t + 1 - lengths, lengths, 0, (lengths + 1) // 2, 0, t, t + 1)]


class Mode(NamedTuple):
    grids: Callable[[int, int], list[Spans]]  # for a length and a filter size; they are averaged
    per_sample: bool
    default_share: int  # the default bandwidth, size - 1, is the length over this
    lepski_share: int  # and Lepski's rule goes up to the length over this

    def largest_size(self, n: int) -> int:
        return n if self.per_sample else n // 2 + 1

    def window_length(self, n: int, size: int) -> int:
        return min(2 * size - 1, n) if self.per_sample else max(2 * size - 2, 1)


MODES = {
    "blockwise": Mode(_blockwise, False, 2, 2),
    "overlap": Mode(_overlap, False, 3, 3),
    "interpolating": Mode(_interpolating, True, 2, 4),
    "causal": Mode(_causal, True, 2, 4),
}
