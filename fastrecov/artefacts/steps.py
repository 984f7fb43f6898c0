"""Steps that run right across an image or a volume, as between a detector's amplifiers.

They are real, and stay. But a long filter cannot cross one, so it is subtracted while they run.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.lines import mean_along
from fastrecov.artefacts.marks import UNITS, Mark, Search, middle
from fastrecov.kernels.filters.pulses import SUDDEN
from fastrecov.kernels.filters.thin_groups import LEAST

Array = NDArray[Any]

_AROUND = np.array([-2, -1, 1, 2])
_EVEN = 0.9  # of the samples along a step rise by at least half its height
_APART, _FEW = 32, 2  # samples on average: steps that come oftener are a pattern


def subtract_steps(search: Search, means: list[dict[int, Array]]) -> None:
    """`means` has each part's along each axis."""
    for part, unit, own in zip(search.parts, UNITS, means, strict=False):
        cuts = {axis: _cuts(own, axis) for axis in range(1, part.ndim)}
        for item in sorted({item for found in cuts.values() for item, _ in found}):
            places = [[at for i, at in found if i == item] for found in cuts.values()]
            for axis, along in enumerate(places):
                if len(along) <= max(part.shape[1 + axis] / _APART, _FEW):
                    for at in along:
                        _subtract(search, part[item], unit, item, axis, at, places)


def _cuts(means: dict[int, Array], axis: int) -> list[tuple[int, int]]:
    """(item, first sample after a step) along an axis of the planes."""
    other = next((other for other in means if other != axis), None)
    if other is None:
        return []
    profiles = means[other]
    if profiles.ndim == 3:
        profiles = mean_along(profiles, 3 - (axis - (other < axis)))
    rises = profiles[:, 1:] - profiles[:, :-1]
    items, places = np.nonzero(np.abs(rises[:, 2:-2]) > LEAST)
    if not items.size:
        return []
    around = rises[items[:, None], places[:, None] + 2 + _AROUND]
    slope = around.mean(axis=1)
    jumps, unrest = np.abs(rises[items, places + 2] - slope), np.abs(around - slope[:, None])
    sudden = jumps > np.maximum(SUDDEN * unrest.max(axis=1), LEAST)
    # The shoulders of a blurred edge are alike, and so look like a slope.
    sudden &= jumps > SUDDEN * np.abs(around[:, 1:3] - around[:, ::3]).max(axis=1)
    return list(zip(items[sudden].tolist(), (places[sudden] + 3).tolist(), strict=True))


def _subtract(
    search: Search,
    plane: Array,
    unit: complex,
    item: int,
    axis: int,
    at: int,
    cuts: list[list[int]],
) -> None:
    """A step may have another height in each of the blocks that the other axes' steps make."""
    rises = np.diff(np.moveaxis(plane, axis, 0)[at - 2 : at + 2], axis=0)
    jumps = rises[1] - (rises[0] + rises[2]) / 2
    heights = np.zeros(jumps.shape, np.float32)
    edges = [[0, *own, n] for own, n in zip(cuts, plane.shape, strict=True)]
    del edges[axis]
    for block in itertools.product(*(itertools.pairwise(each) for each in edges)):
        box = tuple(slice(*ends) for ends in block)
        heights[box] = np.nan_to_num(middle(jumps[box].ravel()))
    uneven = np.abs(jumps - heights) > np.abs(heights).mean() / 2
    if np.count_nonzero(uneven) >= (1 - _EVEN) * np.count_nonzero(jumps == jumps):
        return
    before = (item, *[slice(None)] * axis)
    search.subtract_scene((*before, slice(at, None)), unit * np.expand_dims(heights, axis))
    search.mark((*before, at), Mark.STEP)
    first = [item, *(at * (other == axis) for other in range(plane.ndim))]
    search.count(np.ravel_multi_index(first, search.planes.shape), Mark.STEP)
