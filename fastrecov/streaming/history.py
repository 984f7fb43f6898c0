"""The latest samples of a stream, in one piece of memory."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]


def in_parts(samples: Array) -> Array:
    """A view of contiguous real or complex samples, with a last axis for their parts."""
    return samples[..., None].view(np.float64)


class History:
    """Keeps `length` samples along a first axis. Those before the stream began are 0."""

    STATE = "kept", "count"

    def __init__(self, length: int, dtype: DTypeLike, shape: tuple[int, ...] = ()) -> None:
        self._values = np.zeros((2 * length, *shape), dtype)
        self._length = self._end = length
        self.count = 0  # of all the samples so far

    def append(self, samples: Array) -> None:
        self.count += len(samples)
        samples = samples[-self._length :]
        if self._end + len(samples) > len(self._values):
            self.kept = self.kept
        self._values[self._end : self._end + len(samples)] = samples
        self._end += len(samples)

    def last(self, count: int) -> Array:
        """A view, until the next `append`."""
        return self._values[self._end - count : self._end]

    def latest(self, most: int) -> Array:
        """Like `last`, but of real samples only."""
        return self.last(min(most, self.count))

    @property
    def kept(self) -> Array:
        return self.last(self._length)

    @kept.setter
    def kept(self, samples: Array) -> None:
        self._values[: self._length], self._end = samples, self._length
