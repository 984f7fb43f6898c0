"""Dead areas: detector gaps, padding, filled corners, a burnt-in data bar. They are constant."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Mask = NDArray[np.bool_]

_LINE, _SIDE = 32, 5  # equal samples that noise does not make: in a line, or along a box's sides
_NEAR = 1.5  # steps
_ISLAND, _MAINLAND = 2000, 20  # samples in the letters of a data bar; the data is so many times it


def find_dead(plane: Array, step: float = 0.0) -> Mask | None:
    """The constant areas, and specks within them, or None if there are none.

    Low counts and coarse rounding also make constant areas. Those end in samples that differ by one
    `step`: the size of a count if it is known, and at least the smallest step in the data.
    """
    if not _may_be_constant(plane):
        return None
    equal = [plane[_part(axis, 1, None)] == plane[_part(axis, 0, -1)] for axis in range(plane.ndim)]
    dead = _constant(plane.shape, equal)
    if dead is None:
        return None
    from scipy import ndimage

    for _ in range(_SIDE):  # into corners that are too narrow for a box
        for axis, same in enumerate(equal):
            later, earlier = dead[_part(axis, 1, None)], dead[_part(axis, 0, -1)]
            either = same & (later | earlier)
            later |= either
            earlier |= either
    if (natural := _natural_values(plane, dead, step)).size:
        dead &= ~np.isin(plane, natural)
    if not dead.any():
        return None
    if plane.ndim > 1:
        labels, _ = ndimage.label(~dead)
        sizes = np.bincount(labels.ravel())
        dead |= (sizes < min(_ISLAND, sizes[1:].max(initial=0) / _MAINLAND))[labels]
    return dead


def _may_be_constant(plane: Array) -> bool:
    """`_constant` on the samples as one line, which is 5 times quicker, but joins the rows."""
    line, strides = plane.ravel(), [math.prod(plane.shape[k + 1 :]) for k in range(plane.ndim)]
    for stride in strides:
        same = line[stride:] == line[:-stride]
        if _runs(same, stride, _LINE - 1).any():
            return True
    return plane.ndim > 1 and bool(_runs(_runs(same, 1, _SIDE - 1), strides[-2], _SIDE).any())


def _runs(marks: Mask, stride: int, count: int) -> Mask:
    """Whether `count` marks, `stride` apart, start at each place."""
    done = 1
    while done < count and marks.any():
        shift = min(done, count - done)
        marks, done = marks[shift * stride :] & marks[: -shift * stride], done + shift
    return marks


def _part(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def _all_of(marks: Mask, axis: int, count: int) -> Mask:
    """Whether `count` marks in a row start at each place."""
    done = 1
    while done < count:
        shift = min(done, count - done)
        marks = marks[_part(axis, shift, None)] & marks[_part(axis, 0, -shift)]
        done += shift
    return marks


def _spread(starts: Mask, shape: tuple[int, ...]) -> Mask:
    """The samples of the boxes that start at these places and fit in `shape`."""
    for axis, length in enumerate(shape):
        if extra := length - starts.shape[axis]:
            width = [(extra, extra) if other == axis else (0, 0) for other in range(len(shape))]
            starts = ~_all_of(~np.pad(starts, width), axis, extra + 1)
    return starts


def _constant(shape: tuple[int, ...], equal: list[Mask]) -> Mask | None:
    found = [_all_of(same, axis, _LINE - 1) for axis, same in enumerate(equal)]
    if len(shape) > 1 and min(shape[-2:]) >= _SIDE:
        rows = _all_of(equal[-1], len(shape) - 1, _SIDE - 1)
        if rows.any():
            joined = _all_of(equal[-2], len(shape) - 2, _SIDE - 1)[..., : rows.shape[-1]]
            found.append(_all_of(rows, len(shape) - 2, _SIDE) & joined)
    spread = [_spread(starts, shape) for starts in found if starts.any()]
    return np.logical_or.reduce(spread) if spread else None


def _natural_values(plane: Array, dead: Mask, step: float) -> Array:
    values, jumps, wide = [], [], np.result_type(plane, float)
    for axis in range(plane.ndim):
        later, earlier = _part(axis, 1, None), _part(axis, 0, -1)
        for inside, outside in ((later, earlier), (earlier, later)):
            edge = dead[inside] & ~dead[outside]
            values.append(plane[inside][edge])
            jumps.append(np.abs(plane[outside][edge].astype(wide) - values[-1]))
    sizes = np.concatenate(jumps)
    ends = sizes > 0  # neither NaN nor the same value
    if not ends.any():
        return plane.ravel()[:0]
    glimpse = np.abs(np.diff(plane[~dead][:4096].astype(wide)))
    smallest = min(glimpse[glimpse > 0].min(initial=np.inf), sizes[ends].min())
    kinds, index = np.unique(np.concatenate(values)[ends], return_inverse=True)
    near = np.bincount(index, sizes[ends] <= _NEAR * max(step, smallest))
    return kinds[near > np.bincount(index) / 3]
