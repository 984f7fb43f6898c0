"""What a search has found so far in some planes of one shape."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Mark(IntEnum):
    SOUND = 0
    MISSING = 1  # not finite, or masked
    DEAD = 2  # without noise of its own
    OUTLIER = 3  # a single sample
    GROUP = 4  # a pulse or a track
    LINE = 5  # a faulty line, or a pixel that is hot in every frame
    STEP = 6  # the first samples after a step
    UNEVEN = 7  # a line whose response is slightly off. Like a step, it is denoised


class Search:
    """`planes` is (channels or items, *axes), in deviations of the noise, and is edited in place.

    Nothing is allocated until something is found.
    """

    def __init__(self, planes: Array) -> None:
        self.planes = planes
        self.marks: Array | None = None
        self.scene: Array | None = None  # what was subtracted, and is part of the scene
        self.response: Array | None = None  # what was subtracted, and is the detector's
        self.firsts: dict[Mark, list[Array]] = {}  # the flat place of one sample of each thing

    @property
    def parts(self) -> list[Array]:
        """Views of the real planes. A search looks at real and imaginary parts in turn."""
        planes = self.planes
        return [planes.real, planes.imag] if planes.dtype.kind == "c" else [planes]

    def mark(self, index: Any, mark: Mark) -> None:
        """A mark that sets samples aside puts NaN there, and gives way only to that of a line."""
        if self.marks is None:
            self.marks = np.zeros(self.planes.shape, np.uint8)
        old = self.marks[index]
        free = (old == Mark.SOUND) | (old > Mark.LINE)
        if mark == Mark.LINE:
            free |= old > Mark.DEAD
        self.marks[index] = np.where(free, np.uint8(mark), old)
        if mark <= Mark.LINE:
            self.planes[index] = complex(np.nan, np.nan) if self.parts[1:] else np.nan

    def count(self, firsts: Any, mark: Mark) -> None:
        self.firsts.setdefault(mark, []).append(np.atleast_1d(firsts))

    def subtract_scene(self, index: Any, values: Any) -> None:
        if self.scene is None:
            self.scene = np.zeros(self.planes.shape, self.planes.dtype)
        self.scene[index] += values
        self.planes[index] -= values

    def subtract_response(self, index: Any, values: Any) -> None:
        if self.response is None:
            self.response = np.zeros(self.planes.shape, self.planes.dtype)
        self.response[index] += values
        self.planes[index] -= values


UNITS = 1, 1j  # of the parts


def middle(values: Array, axis: int = -1) -> Array:
    """The median of what is not NaN, or NaN. It is quicker than NumPy's, and never warns."""
    ordered = np.sort(values, axis)
    count = np.count_nonzero(ordered == ordered, axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, at, axis) for at in ((count - 1) // 2, count // 2))
    return ((low + high) / 2).squeeze(axis)
