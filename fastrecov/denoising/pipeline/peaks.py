"""Where to look for lost features: at the peaks of the result, and of what was removed."""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.pipeline.buffers import PLAIN, Buffers
from fastrecov.denoising.pipeline.canvas import Triple, round_up, triple
from fastrecov.denoising.pipeline.pieces import Piece
from fastrecov.kernels.filters.bumps import COLUMNS, RADIUS, Bumps, Items
from fastrecov.kernels.filters.peaks import CURVATURE, NOISE, PeakPlan, find_peaks
from fastrecov.kernels.lanes.vector import LANES, Floats

# By number of dimensions: how far apart the taps of each smoothing are. Widths grow by about 1.6.
_SHIFTS = {1: (1, 1, 2, 3, 5, 8, 13, 21), 2: (1, 1, 2, 3, 5, 8), 3: (1, 1, 2, 3)}
# Numbers of smoothings along each axis, for threads and scratches, and for one frame of a movie.
_OBLONGS = {1: [], 2: [(2, 5), (5, 2)], 3: [(0, 3, 3), (3, 0, 3), (3, 3, 0)]}
HALO = {1: 48, 2: 16, 3: 6}
FAINTEST_FEATURE = 0.7  # strengths, in σ
_FAINTEST_NOISE = 3.2
_SAMPLES_PER_PEAK = 6  # bounds the work
_PLANES = 5


class Searches(NamedTuple):
    """Those of the result come first, from narrow to wide, and then those of the noise."""

    steps: list[tuple[int, int, int, int, int]]  # source, target, axis, shift, search or -1
    of_result: int
    variances: Floats  # (searches, 3)
    scales: Floats


def _taps(shifts: tuple[int, ...]) -> NDArray[np.float64]:
    each = (np.bincount([0, s, s, 2 * s]) / 4 for s in shifts)
    return reduce(np.convolve, each, np.ones(1))


@lru_cache
def searches_along(axes: tuple[int, ...]) -> Searches:
    dimensions, shifts = len(axes), _SHIFTS[len(axes)]
    steps: list[tuple[int, int, int, int, int]] = []
    sizes: list[tuple[int, ...]] = []

    def smooth(source: int, pair: tuple[int, int], done: int, size: tuple[int, ...]) -> int:
        for axis, count in zip(axes, size, strict=True):
            for shift in shifts[done:count]:
                source, before = pair[source == pair[0]], source
                steps.append((before, source, axis, shift, -1))
        if max(size) > 1 or (len(sizes) > 0 and dimensions < 3):
            steps[-1] = (*steps[-1][:4], len(sizes))
            sizes.append(size)
        return source

    plane = CURVATURE
    for done in range(len(shifts)):
        plane = smooth(plane, (1, 2), done, (done + 1,) * dimensions)
    of_result, plane = len(sizes), NOISE
    for done in range(len(shifts)):
        for oblong in (size for size in _OBLONGS[dimensions] if min(size) == done):
            smooth(plane, (3, 4), done, oblong)
        plane = smooth(plane, (1, 2), done, (done + 1,) * dimensions)
    variances = np.zeros((len(sizes), 3), np.float32)
    variances[:, axes] = np.cumsum([0, *(s * s / 2 for s in shifts)])[np.array(sizes)]
    norms = np.array([math.prod(np.linalg.norm(_taps(shifts[:n])) for n in s) for s in sizes])
    # A Gaussian as wide as the smoothing has this curvature, in units of its smoothed height.
    norms[:of_result] *= dimensions / (2 * variances[:of_result, 2])
    return Searches(steps, of_result, variances, (1 / norms).astype(np.float32))


@lru_cache(maxsize=128)
def _plan(axes: tuple[int, ...], bounds: tuple[tuple[int, int, int, int], ...]) -> PeakPlan:
    """`bounds` has the window's start and stop and the core's, along each axis."""
    searches, halo = searches_along(axes), HALO[len(axes)]
    corner, stop, *core = np.array(bounds, np.int64).T.copy()
    window = stop - corner
    row = round_up(int(window[2]) + LANES, LANES)
    box: Triple = triple((window[0], window[1] + halo * (1 in axes), row))
    strides = np.array([box[1] * row * (0 in axes), row * (1 in axes), 1], np.int64)
    steps = [(a, b, shift * strides[axis], s) for a, b, axis, shift, s in searches.steps]
    of_result = np.arange(len(searches.scales)) < searches.of_result
    return PeakPlan(
        corner,
        window,
        np.array(core) - corner,
        strides,
        round_up(int(max(shift for _, _, shift, _ in steps)), LANES),
        np.array(steps, np.int64),
        searches.of_result,
        searches.variances,
        searches.scales,
        np.where(of_result, FAINTEST_FEATURE, _FAINTEST_NOISE).astype(np.float32),
        int(np.prod(core[1] - core[0])) // _SAMPLES_PER_PEAK + LANES,
    )


def peaks_in(buffers: Buffers, channel: int, piece: Piece, items: Items) -> tuple[Bumps, Floats]:
    """The peaks as bumps, and the squared error that the result has in each item's window."""
    canvas, buffer = buffers.canvas, buffers.workspace.array
    bounds = [
        (w.start, w.stop, c.start, c.stop) if n > 1 else (0, 1, 0, 1)
        for w, c, n in zip(piece.window, piece.core, canvas.item, strict=True)
    ]
    axes = tuple(axis for axis, n in enumerate(canvas.item) if n > 1)
    plan, count = _plan(axes, tuple(bounds)), items.origins.size
    size = max(plan.strides[0] * plan.window[0], round_up(plan.window[2] + LANES, LANES))
    planes = buffer("work", (_PLANES, (size + 2 * plan.lead) | LANES))
    planes[:, : plan.lead] = planes[:, -plan.lead :] = 0
    found, errors = (
        buffer("matches", (count * plan.most, COLUMNS), np.float64),
        np.empty(count, "f4"),
    )
    noise, pilot = buffers.noise[channel, 0], buffers.pilot[channel, PLAIN]
    found = found[: find_peaks(plan, items, noise, pilot, buffers.probe, planes, found, errors)]
    np.minimum(found[:, RADIUS : RADIUS + 3], items.largest, out=found[:, RADIUS : RADIUS + 3])
    return found, errors
