"""Patches of one channel that show its noise: not padding, not clipped, and hardly missing."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fastrecov.checks import is_masked, result_dtype
from fastrecov.engine.tiles import Shape
from fastrecov.noise.samples import even_sides

Array = NDArray[Any]

# Samples in a patch: enough to separate a lattice's harmonics, few enough to fit between edges.
_SMALLEST_PATCH, _LARGEST_PATCH = 128, 1024
_BETWEEN_GAPS = 16  # the smallest, where no larger one fits between missing samples
_GAPPY = 0.25  # of a patch
_SPARSEST_COUNTS = 0.03  # of the samples differ from their neighbour
_FLAT_RUN = 8  # this many equal samples in a line are not noise
_TOLERATED = 0.02  # of a patch's weight may be dead, which lowers sigma by under 1%
_SEARCHES = 1, 4, 32  # times the patches wanted, until a quarter of them are found
_LARGEST = 1e10  # so that the power of an outlier fits single precision


@dataclass(frozen=True)
class Patches:
    values: Array  # (count, *sides), single precision, less their means; 0 where missing
    means: Array  # (count,)
    missing: Array | None
    scale: float  # the unit of `values` and `means`
    set_aside: Array  # the patches that were too flat, clipped or gappy, as they were read

    @property
    def missing_share(self) -> float:
        return 0.0 if self.missing is None else float(self.missing.mean())


@functools.lru_cache(maxsize=32)
def taper(sides: Shape) -> Array:
    """A window of unit energy. A long side can afford the one whose leakage falls off faster."""
    lines = [np.sin(np.pi * (np.arange(n) + 0.5) / n) ** (4 if n > 128 else 2) for n in sides]
    window = functools.reduce(np.multiply.outer, lines)
    return (window / math.sqrt(np.square(window).sum())).astype(np.float32)


def patch_size(samples: int) -> int:
    return min(max(samples // 16, _SMALLEST_PATCH), _LARGEST_PATCH)


def choose_patches(windows: Array, samples: int) -> Patches | None:
    """Patches of about `samples` in all, from all over `windows`: (count, *filtered axes)."""
    size = patch_size(windows.size)
    best = _live_patches(windows, size, samples)
    share = best.missing_share if best else float(not _all_present(windows))
    smaller = size
    while share > _GAPPY and smaller > _BETWEEN_GAPS:
        smaller = max(smaller // 4, _BETWEEN_GAPS)
        between = _live_patches(windows, smaller, samples)
        if between and between.missing_share < share / 3:
            best, share = between, between.missing_share
    if share > 1 - _GAPPY:  # scattered everywhere, so it takes more room to show a wave
        return _live_patches(windows, 8 * size, samples) or best
    return best


def median(values: Array) -> float:
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


def step_power(patches: Array, axis: int = -1) -> Array:
    """Half the mean squared step between neighbours in each patch: white noise's variance."""
    return np.square(np.abs(np.diff(patches, axis=axis))).mean(tuple(range(1, patches.ndim))) / 2


def _all_present(windows: Array) -> bool:
    return not is_masked(windows) and bool(np.isfinite(windows).all())


def _live_patches(windows: Array, size: int, samples: int) -> Patches | None:
    sides = even_sides(windows.shape[1:], size)
    wanted = max(samples // math.prod(sides), 1)
    for count in (wanted * factor for factor in _SEARCHES):
        values = _gather(windows, sides, count)
        missing = ~np.isfinite(values)
        chosen = _least_dead(values, missing)
        if 4 * chosen.size >= wanted or len(values) < count:
            break
    if chosen.size == 0:
        return None
    set_aside = np.delete(values, chosen, axis=0)[:wanted]
    if chosen.size < len(values) or len(values) > wanted:
        values, missing = values[chosen[:wanted]], missing[chosen[:wanted]]
    return _centred(values, missing if missing.any() else None, set_aside)


def patch_places(shape: Shape, sides: Shape, count: int) -> tuple[Array, ...]:
    """The window and corner of patches on a half-overlapping grid, the first few well spread."""
    starts = [
        np.linspace(0, n - side, 1 + 2 * (n - side) // side).astype(np.intp)
        for n, side in zip(shape[1:], sides, strict=True)
    ]
    grid = (shape[0], *map(len, starts))
    total = math.prod(grid)
    step = round(0.618 * total)
    while math.gcd(step, total) != 1:
        step += 1
    window, *places = np.unravel_index(np.arange(min(count, total)) * step % total, grid)
    return (window, *(start[place] for start, place in zip(starts, places, strict=True)))


def _gather(windows: Array, sides: Shape, count: int) -> Array:
    index = patch_places(windows.shape, sides, count)

    def pick(array: Array) -> Array:
        return sliding_window_view(array, (1, *sides))[index][:, 0]

    values = np.ascontiguousarray(pick(np.asarray(windows)), result_dtype(windows.dtype))
    if is_masked(windows):
        values[pick(np.ma.getmaskarray(windows))] = np.nan
    return values


def _least_dead(values: Array, missing: Array) -> Array:
    """The patches that are nearly as free of flat, clipped and missing samples as the best."""
    flat, gaps = in_flat_runs(values), _weight(missing)
    usable = np.flatnonzero((2 * _weight(flat) < 1 - gaps) & (gaps < 0.97))
    if usable.size == 0:
        return _sparse_counts(values)
    dead = flat | missing
    if values.dtype.kind == "f":
        present = values[~missing] if gaps.any() else values
        dead |= (values == present.min()) | (values == present.max())
    share = _weight(dead)[usable]
    chosen = usable[share <= np.sort(share)[usable.size // 8] + _TOLERATED]
    whole = chosen[gaps[chosen] == 0]
    return whole if 2 * whole.size >= chosen.size else chosen


def _sparse_counts(values: Array) -> Array:
    """The patches whose flat runs are only the lulls between rare, independent events."""
    within = tuple(range(1, values.ndim))
    white = (np.diff(values) != 0).mean(within) > _SPARSEST_COUNTS
    variance = values.var(within)
    for axis in within:
        white &= step_power(values, axis) > 0.8 * variance
    return np.flatnonzero(white)


def in_flat_runs(values: Array, run: int = _FLAT_RUN) -> Array:
    """The samples in a run of equal ones along some axis."""
    line, flat = values.ravel(), np.zeros(values.size, bool)
    for axis, side in enumerate(values.shape[1:], 1):
        step = math.prod(values.shape[axis + 1 :])
        if side < run and side < max(values.shape[1:]):
            continue
        equal = np.zeros(values.size, bool)
        np.equal(line[step:], line[:-step], out=equal[:-step])
        equal.reshape(-1, side, step)[:, -1] = False  # the next sample is in another line
        shifts = range(step, min(run, side) * step, step)
        starts = equal.copy()
        for shift in shifts[:-1]:
            starts[:-shift] &= equal[shift:]
        if starts.any():
            flat |= starts
            for shift in shifts:
                flat[shift:] |= starts[:-shift]
    return flat.reshape(values.shape)


def _weight(marks: Array) -> Array:
    """The share of each patch's tapered energy that falls on the marked samples."""
    share = np.zeros(len(marks))
    rows = marks.reshape(len(marks), -1)
    marked = rows.any(axis=1)
    share[marked] = np.einsum("ps,s->p", rows[marked], np.square(taper(marks.shape[1:])).ravel())
    return share


def _centred(values: Array, missing: Array | None, set_aside: Array) -> Patches | None:
    rows, window = values.reshape(len(values), -1), taper(values.shape[1:]).ravel()
    first = 0 if missing is None else missing.reshape(rows.shape).argmin(axis=1)
    # Take off one sample of each patch, and scale, before any sum can round or overflow.
    anchors = rows[np.arange(len(rows)), first]
    rows -= anchors[:, None]
    if missing is not None:
        values[missing] = 0
    parts = rows.view(rows.real.dtype)
    peaks = np.maximum(parts.max(axis=1), -parts.min(axis=1)).clip(max=np.finfo(parts.dtype).max)
    if (scale := median(peaks)) == 0:
        return None
    parts /= scale
    if peaks.max() / _LARGEST > scale:
        np.clip(parts, -_LARGEST, _LARGEST, out=parts)
    rows = rows.astype(np.complex64 if rows.dtype.kind == "c" else np.float32, copy=False)
    present = None if missing is None else ~missing.reshape(rows.shape)
    weights = window.sum() if present is None else np.einsum("ps,s->p", present, window)
    means = np.einsum("ps,s->p", rows, window) / weights
    rows -= means[:, None] if present is None else means[:, None] * present
    if anchors.dtype.kind == "f":  # only a complex signal's size is measured from zero
        anchors = anchors - median(anchors)
    means = means + anchors / np.float64(scale)
    return Patches(rows.reshape(values.shape), means, missing, scale, set_aside)
