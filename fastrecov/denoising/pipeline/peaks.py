"""Where to look for lost features: at the peaks of the result, and of what was removed.

Each is searched at sizes an octave apart, on a grid that is halved for every octave.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.pipeline.canvas import Triple, round_up, triple
from fastrecov.kernels.filters.peaks import CURVATURE, NOISE, PeakPlan
from fastrecov.kernels.filters.pyramid import HALVE, LEAD, SKIP, SMOOTH
from fastrecov.kernels.lanes.vector import LANES

# By number of dimensions. A size counts octaves along an axis, and 0 leaves it unsmoothed.
_LARGEST_SIZE = {1: 6, 2: 5, 3: 3}
# Oblong sizes, in the noise only: for threads and scratches, and for one frame of a movie.
_OBLONGS: dict[int, list[tuple[int, ...]]] = {
    1: [],
    2: [(1, 3), (3, 1)],
    3: [(0, 2, 2), (2, 0, 2), (2, 2, 0)],
}
FAINTEST_FEATURE = 0.6  # strengths, in σ
_FAINTEST_NOISE = {1: 3.0, 2: 3.2, 3: 3.6}  # the more places there are, the higher chance reaches
_SHORTEST_HALVED = 4
_SHORTEST = 3, 3, 2  # that is smoothed. Two slabs would come out equal, and hold no peak


class _Box(NamedTuple):
    """A window after some smoothing, in one of the kernel's planes."""

    plane: int
    shape: Triple
    size: Triple = (0, 0, 0)
    spacing: Triple = (1, 1, 1)


def _taps(size: int) -> NDArray[np.float64]:
    """The filter that the steps up to this size amount to, along an axis."""
    taps = np.ones(1)
    for shift in sorted(2 * [1 << octave for octave in range(size)])[:-1]:
        taps = np.convolve(taps, np.bincount([0, shift, shift, 2 * shift]) / 4)
    return taps


def _variance(size: int) -> float:
    return (5 * 4**size - 8) / 24 if size else 0.0


def _grow(box: _Box, size: Triple, kept: int, steps: list[list[int]]) -> _Box:
    """Add the steps that take a box to this size, as far as its shape allows. Spares one plane."""
    while any(
        grows := [
            now < wanted and n >= (_SHORTEST_HALVED if now else least)
            for now, wanted, n, least in zip(box.size, size, box.shape, _SHORTEST, strict=True)
        ]
    ):
        halves = [bool(grow and now) for grow, now in zip(grows, box.size, strict=True)]
        for move, axes in (HALVE, halves), (SMOOTH, grows):
            if any(axes):
                target = min({0, 1, 2} - {max(box.plane, 0), kept})
                steps.append([box.plane, target, -1, *box.shape, *np.where(axes, move, SKIP)])
                factors = np.where(axes, move, 1)
                shape, spacing = -(-np.array(box.shape) // factors), factors * box.spacing
                box = _Box(target, triple(shape.tolist()), box.size, triple(spacing.tolist()))
        box = box._replace(size=triple(np.add(box.size, grows).tolist()))
    return box


def _searched_boxes(source: int, window: Triple, steps: list[list[int]], first: int) -> list[_Box]:
    """Add the steps for one source, whose searches are numbered from `first`."""
    axes = np.flatnonzero(np.array(window) > 1)
    oblongs = _OBLONGS[len(axes)] if source == NOISE else []
    box, boxes = _Box(source, window), list[_Box]()

    def search(sizes: tuple[int, ...], kept: int) -> _Box:
        size = triple(np.bincount(axes, sizes, 3).astype(int).tolist())
        grown = _grow(box, size, kept, steps)
        if grown.size != box.size:
            steps[-1][2] = first + len(boxes)
            boxes.append(grown)
        return grown

    for size in range(_LARGEST_SIZE[len(axes)]):
        for oblong in (each for each in oblongs if min(each) == size):
            search(oblong, max(box.plane, 0))
            box = box._replace(plane=max(box.plane, 0))  # the source has been copied by now
        box = search((size + 1,) * len(axes), -1)
    return boxes


def peak_plan(window: Triple, first: Triple, end: Triple) -> PeakPlan:
    """For a window at its item's corner, to be searched from `first` to `end`."""
    steps: list[list[int]] = []
    boxes = _searched_boxes(CURVATURE, window, steps, 0)
    of_result = len(boxes)
    boxes += _searched_boxes(NOISE, window, steps, of_result)
    shapes, spacings = np.array([b.shape for b in boxes]), np.array([b.spacing for b in boxes])
    # Neighbouring windows' grids may be out of step, so each looks half a step into the other.
    firsts = np.maximum(-((spacings // 2 - first) // spacings), 0)
    ends = np.minimum((spacings // 2 + end - 1) // spacings + 1, shapes)
    variances = np.array([[_variance(size) for size in box.size] for box in boxes])
    norms = np.array([math.prod(np.linalg.norm(_taps(s)) for s in box.size) for box in boxes])
    # A Gaussian as wide as the smoothing has this curvature, in units of its smoothed height.
    norms[:of_result] *= [(0.5 / row[row > 0]).sum() for row in variances[:of_result]]
    lowest = np.full(len(boxes), _FAINTEST_NOISE[sum(n > 1 for n in window)])
    lowest[:of_result] = FAINTEST_FEATURE
    return PeakPlan(
        np.zeros(3, np.int64),
        np.array(steps, np.int64),
        np.hstack([shapes, spacings, firsts, ends]).astype(np.int64),
        of_result,
        *(values.astype(np.float32) for values in (variances, 1 / norms, lowest)),
    )


def plane_size(window: Triple) -> int:
    """Kernels read up to two vectors past a row. An odd number of them spreads over the cache."""
    return (LEAD + window[0] * window[1] * round_up(window[2] + 2, LANES) + 3 * LANES) | LANES
