"""Keeping what the data shows: where it rejects the result at the scale of a feature, it wins.

A long filter predicts each sample from far away, so it fills a vacancy, adds atoms beyond a
crystal and flattens a peak. Each is too small to count in a region's risk, but leaves a bump in
what was removed. Bumps are measured at every peak of the result, with that peak's own size, and
at every peak of what was removed. Those that chance does not explain go back into the result.
"""

import math
from functools import lru_cache, partial

import numpy as np

from fastrecov.denoising.pipeline import peaks
from fastrecov.denoising.pipeline.buffers import PLAIN, Buffers, Phases
from fastrecov.denoising.pipeline.canvas import Canvas, Triple, triple
from fastrecov.denoising.pipeline.pieces import Piece, cut_in_turns, item_origins, within_item
from fastrecov.kernels.filters.bumps import COLUMNS, Items
from fastrecov.kernels.filters.evidence import (
    HEIGHTS,
    SUSPECT_COLUMNS,
    TALLIES,
    Rules,
    restore_features,
)
from fastrecov.kernels.filters.peaks import PLANES, PeakPlan, find_peaks
from fastrecov.kernels.lanes.vector import LANES, Floats

# By number of dimensions. Bumps of two pieces in one turn must not meet.
_LARGEST_RADIUS = {1: 160.0, 2: 48.0, 3: 12.0}
_HALO = {1: 48, 2: 16, 3: 4}
_SAMPLES_PER_PEAK = {1: 2, 2: 6, 3: 16}  # bounds the work
_RAMP = np.arange(LANES, dtype=np.float32)
# What a class's peaks may lose before it is undone. Faint ones are mostly the result's own noise,
# and on a tall one a small loss is not worth the noise that would come back with it.
_HEIGHTS = peaks.FAINTEST_FEATURE * np.sqrt(2) ** (np.arange(HEIGHTS) - 0.5)
_SHRUNK_BY_CHANCE = np.maximum(np.interp(np.log2(_HEIGHTS), [0, 2], [1.8, 0.5]), 0.2 * _HEIGHTS)
_RULES = {
    "faintest": peaks.FAINTEST_FEATURE,
    # For a feature invented, shrunk, displaced and lost. To invent is the worst.
    "false_shares": np.array([0.3, 0.1, 0.1, 0.1], np.float32),
    "weights": np.array([1.5, 0.5, 1, 1.5], np.float32),
    "error_share": 8e-3,
    "least_error": 0.3,
    "invented_factor": 1.3,
    "shrunk_by_chance": _SHRUNK_BY_CHANCE.astype(np.float32),
}


def phases(buffers: Buffers, variances: Floats | None) -> Phases:
    """The tasks that take the features out of the plain run's last mix.

    The error that this adds goes to `variances`, a plane for each channel.
    """
    canvas = buffers.canvas
    halo = triple(_HALO[canvas.dimensions] * (n > 1) for n in canvas.item)
    planes = buffers.noise[:, 0, PLAIN, :0] if variances is None else variances
    return [
        [
            partial(_restore, buffers, c, piece, planes[c])
            for c in buffers.channels
            for piece in turn
        ]
        for turn in cut_in_turns(canvas, halo)
    ]


@lru_cache(maxsize=27)  # the kinds of piece in a volume
def _plans(window: Triple, first: Triple, end: Triple) -> tuple[PeakPlan, Rules]:
    plan = peaks.peak_plan(window, first, end)
    smoothed = plan.variances > 0
    # A smooth Gaussian field has about this many peaks and troughs for each that a sample has.
    widths = np.sqrt(4 * np.pi * plan.variances, where=smoothed, out=np.ones(smoothed.shape))
    samples, dimensions = math.prod(np.subtract(end, first).tolist()), smoothed.sum(axis=1)
    looks = (2 * samples / widths.prod(axis=1)).astype(np.float32)
    return plan, Rules(plan.of_result, looks, dimensions, 2.0 ** dimensions[0] / samples, **_RULES)


def _items(canvas: Canvas, piece: Piece) -> Items:
    shape, largest = np.array(canvas.item, np.int64), _LARGEST_RADIUS[canvas.dimensions]
    return Items(item_origins(canvas, piece), shape, *canvas.strides[:2], largest, _RAMP)


def _restore(buffers: Buffers, channel: int, piece: Piece, variance: Floats) -> None:
    items, buffer = _items(buffers.canvas, piece), buffers.workspace.array
    corner, window, first, end = within_item(buffers.canvas, piece)
    plan, rules = _plans(window, first, end)
    plan = plan._replace(corner=np.array(corner, np.int64))
    count = items.origins.size
    most = math.prod(window) // _SAMPLES_PER_PEAK[buffers.canvas.dimensions] + LANES
    found = buffer("matches", (count, most, COLUMNS), np.float64)
    counts, levels = np.empty(count, np.int64), np.empty((count, 2), np.float32)
    noise, pilot, probe = buffers.noise[channel, 0], buffers.pilot[channel, PLAIN], buffers.probe
    planes = buffer("work", (PLANES, peaks.plane_size(window)))
    find_peaks(plan, items, noise, pilot, probe, planes, found, counts, levels)
    most = int(counts.max())
    restore_features(
        rules,
        items,
        noise[PLAIN],
        probe,
        variance,
        found,
        counts,
        levels,
        np.empty(most, np.int64),
        np.empty((TALLIES, 2 * HEIGHTS * len(plan.scales))),
        np.empty((2 * most, SUSPECT_COLUMNS)),
    )
