"""Lines whose response is off: a detector's columns, and pixels that are hot in every frame.

The mean along an axis turns such a line into an outlier, with far less noise around it. A line
that errs both ways has no such mean, but shows as a ridge in much of its length. Either is then
held to being sharp, and odd from end to end.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.groups import find_ridges, find_thin
from fastrecov.artefacts.marks import UNITS, Mark, Search, middle
from fastrecov.kernels.filters.kriging import NORMAL_MEDIAN
from fastrecov.kernels.filters.thin_groups import LEAST, SHARP

Array = NDArray[Any]

SHORTEST, _FEWEST_FRAMES = 16, 8  # samples in a line
# Deviations. A faint line is shifted into place and denoised. A tall one's error may depend on the
# signal by more than the noise, so it is set aside.
_FAINTEST, _TALL = 0.5, 4.0
_RIDGED = 0.25  # of a line's samples, more than of the others'
_CALM = 0.3  # of a line's height, in all but one of the lines around it
_CLUSTER = 4  # hot pixels side by side
_JUDGED, _PIECES = 256, 4  # samples of a line at most, and the pieces that must each be odd
_ACROSS = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4])  # the line, its flanks, and its background
_MEDIAN_LOSS = 1.25 * 1.2  # √(π/2) for the median along a line, and the background's own noise


def may_be_frames(channels: Array) -> bool:
    return channels.ndim == 3 and len(channels) >= _FEWEST_FRAMES


def mean_along(planes: Array, axis: int) -> Array:
    """Of what is not NaN."""
    means = planes.sum(axis) / np.float32(planes.shape[axis])
    if (gappy := np.isnan(means)).any():
        lines = np.moveaxis(planes, axis, -1)[gappy]
        present = lines == lines
        with np.errstate(invalid="ignore"):
            means[gappy] = np.where(present, lines, 0).sum(axis=1) / present.sum(axis=1)
    return means


def set_lines_aside(
    search: Search, means: list[dict[int, Array]], ridges: list[Array | None], joint: bool
) -> None:
    """`means` and `ridges` are each part's. `joint` images may be the frames of a movie."""
    for part, unit, own, flags in zip(search.parts, UNITS, means, ridges, strict=False):
        ridged = 0 if flags is None else np.count_nonzero(flags)
        for axis in range(1, part.ndim):
            if axis in own:
                found, offsets = _outliers_of(own[axis], part.shape[axis], whole_lines=axis == 1)
                _treat(search, part, unit, axis, found, offsets)
            if flags is not None and ridged >= _RIDGED * part.shape[axis] >= _RIDGED * SHORTEST:
                shares = flags.sum(axis, np.int32).reshape(len(part), -1) / part.shape[axis]
                found = np.flatnonzero(shares >= _RIDGED + shares.mean(axis=1, keepdims=True))
                _treat(search, part, unit, axis, found, None)
        if joint and may_be_frames(part):
            found, offsets = _outliers_of(mean_along(part, 0)[None], len(part), whole_lines=True)
            _treat(search, part, unit, 0, found, offsets)


def _outliers_of(profiles: Array, length: int, whole_lines: bool) -> tuple[Array, Array]:
    """Flat places in the means of lines of this `length`, and by how much each is off.

    Any larger shape that lasts is the scene's, unless it is one of the `whole_lines` of a frame.
    """
    scaled = profiles * np.float32(math.sqrt(length))
    thin = find_thin(scaled, find_ridges(scaled), 2)
    found, offsets = thin.places, thin.heights / math.sqrt(length)
    if found.size:
        kept = (np.bincount(thin.groups) <= _CLUSTER)[thin.groups] & (np.abs(offsets) > _FAINTEST)
        found, offsets = found[kept], offsets[kept]
    for axis in (1, 2) if whole_lines and profiles.ndim == 3 else ():
        count = profiles.shape[axis]
        lines, theirs = _outliers_of(mean_along(profiles, axis), length * count, whole_lines=False)
        if lines.size and count >= SHORTEST:
            places = np.moveaxis(np.arange(profiles.size).reshape(profiles.shape), axis, -1)
            found = np.append(found, places.reshape(-1, count)[lines])
            found, first = np.unique(found, return_index=True)
            offsets = np.append(offsets, theirs.repeat(count))[first]
    return found, offsets


def _treat(
    search: Search, part: Array, unit: complex, axis: int, found: Array, offsets: Array | None
) -> None:
    """`found` are flat places in `part` less its `axis`. Lines of both signs have no `offsets`."""
    if not found.size:
        return
    lines, one_sign = np.moveaxis(part, axis, -1), offsets is not None
    where = np.unravel_index(found, lines.shape[:-1])
    measures = np.zeros((2, found.size))
    for across in range(axis > 0, lines.ndim - 1):
        measures = np.where(measures[0], measures, _measure(lines, where, across, one_sign))
    heights, tall = measures[0], measures[1] > _TALL
    if offsets is not None:  # a mean that the median does not bear out is due to a few samples
        ratios = heights / offsets
        tall &= ratios > 1 / 2
        heights = np.where((ratios > 1 / 2) & (ratios < 2), heights, 0)
    for chosen, mark in ((tall, Mark.LINE), (~tall & (heights != 0) & one_sign, Mark.UNEVEN)):
        if not chosen.any():
            continue
        index = [at[chosen, None] for at in where]
        index.insert(axis, np.arange(part.shape[axis]))
        if mark == Mark.UNEVEN and offsets is not None:
            search.subtract_response(tuple(index), unit * offsets[chosen, None])
        search.mark(tuple(index), mark)
        index[axis] = index[axis][:1]
        search.count(np.ravel_multi_index(tuple(index), part.shape).ravel(), Mark.LINE)


def _measure(lines: Array, where: tuple[Array, ...], across: int, one_sign: bool) -> Array:
    """How far each line typically is from its background, and that over the usual distance.

    Both are 0 for a line that is no artefact.
    """
    length, width = lines.shape[-1], lines.shape[across]
    if width <= _ACROSS.max():
        return np.zeros((2, len(where[0])))
    along = np.linspace(0, length - 1, min(length, _JUDGED) // _PIECES * _PIECES).astype(np.intp)
    index = [at[:, None, None] for at in where]
    beside = index[across] + _ACROSS[:, None]
    beside = np.where((beside < 0) | (beside >= width), 2 * index[across] - beside, beside)
    index[across] = beside.clip(0, width - 1)
    sections = lines[*index, along]
    sections = sections - middle(sections[:, 3:], 1)[:, None]
    # How far the scene and the noise put any one sample from its background, but for a slope.
    pairs = np.abs(sections[:, 3::2] + sections[:, 4::2]).reshape(len(sections), -1)
    scatter = middle(pairs) / (math.sqrt(2) * NORMAL_MEDIAN)
    if not one_sign:
        sections *= np.sign(sections[:, :1])
    typical = middle(sections)
    height, size = typical[:, 0], np.abs(typical[:, 0])
    # The shape of a line of one sign has been judged in the means, and by prediction.
    sharp = one_sign | (typical[:, 1] * typical[:, 2] < SHARP * height**2)
    calm = one_sign | (np.sort(np.nan_to_num(np.abs(typical[:, 3:])))[:, -2] < _CALM * size)
    pieces = middle(sections[:, 0].reshape(len(height), _PIECES, -1)) * np.sign(height)[:, None]
    lasting = ~(pieces < _CALM * size[:, None]).any(axis=1)
    known = np.count_nonzero(sections[:, 0] == sections[:, 0], axis=1)
    scatter = np.maximum(scatter, 1)
    sure = size * np.sqrt(known) > LEAST * _MEDIAN_LOSS * scatter
    found = sharp & calm & lasting & sure & (known >= _FEWEST_FRAMES)
    return np.where(found, [height, size / scatter], 0)
