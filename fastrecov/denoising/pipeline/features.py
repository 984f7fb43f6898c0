"""Keeping what the data shows: where it rejects the result at the scale of a feature, it wins.

A long filter predicts each sample from far away, so it fills a vacancy, adds atoms beyond a
crystal and flattens a peak. Each is too small to count in a region's risk, but leaves a bump in
what was removed. Bumps are measured at every peak of the result, with that peak's own size, and
at every peak of what was removed. Those that chance does not explain go back into the result.

Like peaks are judged together. That lowers the bar where many are wrong, and shows an error that
they share even when it is too faint to see in any one of them.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.pipeline import peaks
from fastrecov.denoising.pipeline.buffers import PLAIN, Buffers, Phases
from fastrecov.denoising.pipeline.canvas import Canvas, triple
from fastrecov.denoising.pipeline.pieces import Piece, cut_in_turns
from fastrecov.kernels.filters.bumps import (
    HEIGHT,
    ITEM,
    NORMS,
    SEARCH,
    STRENGTH,
    TILTS,
    WEAKEST,
    Bumps,
    Items,
    measure_bumps,
    remove_bumps,
)
from fastrecov.kernels.lanes.vector import LANES

Values = NDArray[np.float64]
Labels = NDArray[np.intp]

# By number of dimensions. Bumps of two pieces in one turn must not meet.
_LARGEST_RADIUS = {1: 160.0, 2: 48.0, 3: 14.0}
_HEIGHT_CLASSES = 12  # of each sign, in steps of √2, the last of them empty
# The share of false alarms among the bumps of a class that go back. To invent is worse than to
# shrink, and the result's own noise makes its peaks look shrunk.
FALSE_IF_INVENTED, FALSE_OTHERWISE = 0.3, 0.06
# The squared error that false alarms may add in a class besides: a share of the result's, or this.
ERROR_SHARE, LEAST_ERROR = 4e-4, 0.03
SHARED_EVIDENCE = 2.75  # deviations of a class's mean
SHRUNK_BY_CHANCE = 1.5
_RAMP = np.arange(LANES, dtype=np.float32)


def phases(buffers: Buffers) -> Phases:
    """The tasks that take the features out of the plain run's last mix."""
    canvas = buffers.canvas
    halo = triple(peaks.HALO[canvas.dimensions] * (n > 1) for n in canvas.item)
    return [
        [partial(_restore, buffers, c, piece) for c in buffers.channels for piece in turn]
        for turn in cut_in_turns(canvas, halo)
    ]


def _items(canvas: Canvas, piece: Piece) -> Items:
    """Each part of complex data counts as an item."""
    rows = range(piece.core[1].start, piece.core[1].stop) if canvas.stacked else range(1)
    origins = canvas.in_all_parts(canvas.origin + canvas.offsets(range(1), rows, range(1)))
    largest = _LARGEST_RADIUS[canvas.dimensions]
    return Items(origins, np.array(canvas.item, np.int64), *canvas.strides[:2], largest, _RAMP)


def _restore(buffers: Buffers, channel: int, piece: Piece) -> None:
    canvas, items = buffers.canvas, _items(buffers.canvas, piece)
    planes = items, buffers.noise[channel, 0, PLAIN], buffers.probe
    bumps, errors = peaks.peaks_in(buffers, channel, piece, items)
    if not len(bumps):
        return
    measure_bumps(*planes, bumps)
    axes = tuple(axis for axis, n in enumerate(canvas.item) if n > 1)
    searches = peaks.searches_along(axes)
    samples = math.prod(piece.core[axis].stop - piece.core[axis].start for axis in axes)
    search = bumps[:, SEARCH].astype(np.intp)
    of_result = search < searches.of_result
    sizes = bumps[:, ITEM].astype(np.intp) * len(searches.scales) + search
    steps = 2 * np.log2(np.abs(bumps[:, HEIGHT]) / peaks.FAINTEST_FEATURE)
    steps = np.minimum(steps.astype(np.intp), _HEIGHT_CLASSES - 2)
    classes = 2 * _HEIGHT_CLASSES * sizes + of_result * (
        steps + _HEIGHT_CLASSES * (bumps[:, HEIGHT] > 0)
    )
    allowed = np.maximum(ERROR_SHARE * errors, LEAST_ERROR)[bumps[:, ITEM].astype(np.intp)]

    strengths = np.abs(bumps[:, STRENGTH])
    tilts = np.sqrt(np.einsum("ij,ij->i", bumps[:, TILTS:NORMS], bumps[:, TILTS:NORMS]))
    invented = of_result & (bumps[:, STRENGTH] * bumps[:, HEIGHT] < 0)
    a = np.flatnonzero(strengths > WEAKEST)
    widths = np.sqrt(4 * np.pi * searches.variances[search[a]])
    anywhere = (
        2 * samples * np.minimum(1, strengths[a, None] / np.maximum(widths, 1e-9)).prod(axis=1)
    )
    looks = np.where(of_result[a], np.bincount(classes)[classes[a]], anywhere)
    false = np.where(invented[a], FALSE_IF_INVENTED, FALSE_OTHERWISE)
    a = a[_discoveries(2 * classes[a] + invented[a], strengths[a], looks, false, allowed[a])]
    b = np.flatnonzero(of_result & (tilts > 1.5 * WEAKEST))
    looks = np.bincount(sizes)[sizes[b]] * 2.3 * tilts[b] ** (len(axes) - 1)
    b = b[_discoveries(sizes[b], tilts[b], looks, np.full(b.size, FALSE_OTHERWISE), allowed[b])]
    chosen = np.union1d(a, b)
    order = np.argsort(-(np.maximum(strengths, tilts) + of_result)[chosen], kind="stable")
    remove_bumps(*planes, bumps[chosen[order]], True)

    rest = of_result.copy()
    rest[chosen] = False
    bumps, classes, search = bumps[rest], classes[rest], search[rest]
    suspect = _shared_errors(bumps, classes) != 0
    for each in np.unique(search[suspect]):
        at = np.isin(
            classes // _HEIGHT_CLASSES, classes[suspect & (search == each)] // _HEIGHT_CLASSES
        )
        alike = bumps[at]
        measure_bumps(*planes, alike)
        alike[:, STRENGTH] = _shared_errors(alike, classes[at])
        remove_bumps(*planes, alike[alike[:, STRENGTH] != 0], False)


def _discoveries(
    groups: Labels, strengths: Values, looks: Values, false_share: Values, allowed: Values
) -> Labels:
    """Benjamini and Hochberg's rule in each group, with a margin for the scatter of a count."""
    order = np.lexsort((-strengths, groups))
    groups, strengths, places = groups[order], strengths[order], np.arange(order.size)
    ranks = places + 1 - np.searchsorted(groups, groups)
    by_chance = looks[order] * np.exp(-0.5 * strengths**2) / (math.sqrt(2 * math.pi) * strengths)
    surely = np.maximum(ranks - 1.25 * np.sqrt(ranks), 0)
    passed = np.cumsum(by_chance <= false_share[order] * surely + allowed[order] / strengths**2)
    before = np.concatenate([[0], passed[:-1]])[: order.size]
    return order[passed[np.searchsorted(groups, groups, "right") - 1] > before]


def _shared_errors(bumps: Bumps, classes: Labels) -> Values:
    if not len(bumps):
        return np.zeros(0)
    signs = np.sign(bumps[:, HEIGHT])
    sums, counts = (
        np.convolve(np.bincount(classes, w), [0.5, 1, 0.5])[1:-1]
        for w in (bumps[:, STRENGTH] * signs, None)
    )
    spread = np.sqrt(np.convolve(np.bincount(classes), [0.25, 1, 0.25])[1:-1])
    excess = np.where(sums > 0, sums - SHRUNK_BY_CHANCE * counts, -sums)
    return (
        signs
        * np.where(excess > SHARED_EVIDENCE * spread, sums / np.maximum(counts, 1), 0)[classes]
    )
