"""One whitened tile: find how its axes are best used, read it in those ways, and mix them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastrecov.denoising.drift.finding import find_drift, seems_to_move
from fastrecov.denoising.drift.steadied import Steadied
from fastrecov.denoising.joint import thin
from fastrecov.denoising.joint.choice import (
    GLOBAL,
    LOCAL,
    Choice,
    Way,
    choose,
    filterings,
    suffices,
)
from fastrecov.denoising.joint.low_rank import EXACT_MEANS
from fastrecov.denoising.joint.readings import Filters, Reading
from fastrecov.denoising.joint.stack import Filtering, Stack, as_kind_of, as_real
from fastrecov.denoising.joint.unfolding import (
    Unfolding,
    best_unfolding,
    filter_rows,
)
from fastrecov.denoising.joint.variance import as_stated, measure_deviations, twist_power
from fastrecov.denoising.joint.weights import mix, total_risks
from fastrecov.denoising.usage import CHANNELS, FILTERED, INDEPENDENT
from fastrecov.engine.layout import MAX_AXES
from fastrecov.engine.method import Array
from fastrecov.engine.tiles import Box, Shape

# With less weight than this, a filtered reading is made at a lighter effort: in a series, and in
# what may be a volume, where matching patches gains most.
_LEADING_IN_SERIES, _LEADING = 0.85, 0.3
_FEWEST_IF_MOVING = 3  # components: a scene, and its slope along each way that it moves
_STEPS = 0.2, 0.3, 0.9  # shares of the work: to the draft, the choice and the readings


@dataclass(frozen=True)
class Hints:
    """What the caller or the file has said. Axes count from the tile's channels, which are 0."""

    series: Shape | None = None  # the axes of frames or channels, if they are known
    time: int | None = None  # the axis along which the scene may drift
    has_channels: bool = True  # whether axis 0 is known to be channels, if it is longer than 1
    measures_noise: bool = True  # whether the noise may differ from its nominal variance of 1


class Outcome(NamedTuple):
    axes: tuple[str, ...]  # how the reading with the most weight used each
    series: Shape  # the axes of frames or channels
    shifts: Array | None


def denoise_jointly(
    white: Array, core: Box, error: Array | None, hints: Hints, filters: Filters
) -> Outcome:
    """As `denoise_tile`, for (channels, *one to five axes): `white` is replaced by its noise."""
    report = filters.tools.report or (lambda _: None)
    stack = prepare(white, hints, filters)
    draft, moved = stack.draft(), None
    if (steadier := _steadied(stack, draft, hints)) is not None:
        stack, draft, moved = steadier
    report(_STEPS[0])
    choice = Choice({GLOBAL: 1.0}) if suffices(stack, draft) else try_readings(stack, draft, hints)
    del draft
    report(_STEPS[1])
    readings = []
    leading = _LEADING if hints.series is None else _LEADING_IN_SERIES
    for way, weight in choice.weights.items():
        readings.append(_read(stack, way, weight > leading))
        report(float(np.interp(len(readings), [0, len(choice.weights)], _STEPS[1:])))
    result, shares = mix(readings, stack.variance)
    del readings
    result = result.each(np.ascontiguousarray)
    _keep_what_is_rare(stack, result, list(choice.weights))
    if GLOBAL in choice.weights or LOCAL in choice.weights:
        _keep_sums(stack, result.noise, (slice(None), *core))
    _hand_back(stack, result, white, error, moved)
    main = list(choice.weights)[int(np.argmax(shares))]
    return Outcome(_words(main, stack.unfolding), stack.unfolding.series, moved and moved.shifts)


def prepare(white: Array, hints: Hints, filters: Filters, like: Unfolding | None = None) -> Stack:
    data, present = as_real(white), None
    if np.isnan(data.sum()):
        present = ~np.isnan(data)
        longest = sorted(range(1, white.ndim), key=white.shape.__getitem__)[-MAX_AXES:]
        guess = (
            -Filtering(tuple(sorted(longest)))
            .read(white, replace(filters.quick, effort="fast"))
            .noise
        )
        data = np.where(present, data, guess)
    if like or hints.series is not None:
        unfolding = like or Unfolding.of(hints.series or (), data.ndim)
    else:
        variance = twist_power(data) if hints.measures_noise else 1.0
        unfolding = best_unfolding(data, variance, filters.scheduler)
    if hints.measures_noise:
        deviations = measure_deviations(data, present, unfolding, filters)
    else:
        deviations = as_stated(unfolding.sides(data.shape))
    return Stack(white, data, present, unfolding, deviations, filters)


def try_readings(stack: Stack, draft: Reading, hints: Hints) -> Choice:
    noise = float(stack.variance.mean(dtype=float))
    return choose(stack, draft, filterings(stack.data, noise, len(stack.white), hints.has_channels))


class _Moved(NamedTuple):
    axis: int
    along: Shape
    whole: Array
    shifts: Array

    def view(self, array: Array) -> Steadied:
        return Steadied(array, self.axis, self.along, self.whole)


def _everything(array: Array) -> Box:
    return tuple(slice(0, n) for n in array.shape)


def _steadied(stack: Stack, draft: Reading, hints: Hints) -> tuple[Stack, Reading, _Moved] | None:
    """The tile with each frame rolled back by whole pixels, if that lowers the draft's risk."""
    white, axis = stack.white, hints.time
    along = tuple(other for other in range(1, white.ndim) if other != axis)
    if axis is None or not 2 <= len(along) <= MAX_AXES:
        return None
    if not stack.is_saturated and (
        axis not in stack.unfolding.series or stack.rank < _FEWEST_IF_MOVING
    ):
        return None
    if not seems_to_move(stack.data, axis, along):
        return None
    drift = find_drift(stack.data, axis, along)
    if not drift.whole.any():
        return None
    moved = _Moved(axis, along, drift.whole, drift.shifts)
    still = np.ascontiguousarray(moved.view(white)[_everything(white)])
    other = prepare(still, hints, stack.filters, Unfolding.of([axis], white.ndim))
    drafts = (stack, draft), (other, other.draft())
    before, after = (total_risks([reading], own.variance) for own, reading in drafts)
    if (after.products + 2 * after.slopes).item() < (before.products + 2 * before.slopes).item():
        return *drafts[1], moved
    return None


def _read(stack: Stack, way: Way, leads: bool) -> Reading:
    if not isinstance(way, Filtering):
        return stack.read_globally() if way == GLOBAL else stack.read_locally()
    if leads:
        return stack.read_with_gaps(way)
    return stack.read_filtered(way, stack.filters.for_a_mix)


def _keep_what_is_rare(stack: Stack, result: Reading, ways: list[Way]) -> None:
    noise, filters = result.noise, stack.filters
    gaps = None if stack.present is None else ~stack.present
    if gaps is not None:  # guesses are no evidence
        at_gaps, noise[gaps] = noise[gaps], 0
    if GLOBAL in ways and LOCAL not in ways:
        rare = stack.rare(noise)
        noise -= rare.noise
        if result.error is not None and rare.error is not None:
            result.error[...] += rare.error
    # Never under the nominal deviation, or a lone count would pass for a feature.
    deviation = np.maximum(stack.deviations.matrix(), 1)
    rest = stack.unfolding.matrix(noise) / deviation
    if (
        found := thin.flashes(
            rest, stack.low_rank.traces, stack.low_rank.unit_maps, filters.scheduler
        )
    ) is not None:
        noise -= stack.fold(found * deviation)
    shape = [n for n in noise.shape if n > 1]
    shape = [math.prod(shape[: 1 - MAX_AXES]), *shape[1 - MAX_AXES :]][-len(shape) :]
    folded = result.each(lambda part: part.reshape(shape))
    deviation = thin.at_least_own(folded.noise, stack.fold(deviation).reshape(shape))
    if len(ways) > 1 or not isinstance(ways[0], Filtering):
        thin.restore_bumps(stack.data.reshape(shape), folded, deviation, filters)
    thin.restore_slices(folded, deviation, filters)
    if gaps is not None:
        noise[gaps] += at_gaps


def _keep_sums(stack: Stack, noise: Array, core: Box) -> None:
    """What was removed should sum to nothing but noise over the series, and to 0 over the places.

    Each sample takes its part of a correction in proportion to its variance.
    """
    series, places, variance = stack.unfolding.series, stack.unfolding.places, stack.variance
    counted = noise if stack.present is None else noise * stack.present
    scale = np.sqrt(np.maximum(variance.sum(series, keepdims=True), 1))
    sums = (counted.sum(series, keepdims=True) / scale).reshape(1, -1)
    kept = sums - filter_rows(sums, stack.places, stack.filters.light).noise
    noise -= variance * (kept.reshape(scale.shape) / scale)
    if math.prod(stack.places) >= EXACT_MEANS:
        counted = noise[core] if stack.present is None else noise[core] * stack.present[core]
        sums, weights = (a.sum(places, float, keepdims=True) for a in (counted, variance[core]))
        noise[core] -= variance[core] * (sums / np.maximum(weights, 1e-30)).astype(np.float32)


def _hand_back(
    stack: Stack, result: Reading, white: Array, error: Array | None, moved: _Moved | None
) -> None:
    noise, squares, count = result.noise, result.error, len(white)
    if stack.present is not None:  # a gap counts as a sample of 0
        noise -= np.where(stack.present, 0, stack.data)
    if white.dtype.kind == "c":
        squares = None if squares is None else squares[:count] + squares[count:]
    outputs = [(white, as_kind_of(white, noise))]
    if error is not None and squares is not None:
        outputs.append((error, np.sqrt(np.maximum(squares, 0))))
    for target, values in outputs:
        (moved.view(target) if moved else target)[_everything(target)] = values


def _words(way: Way, unfolding: Unfolding) -> tuple[str, ...]:
    axes = range(len(unfolding.series + unfolding.places))
    if not isinstance(way, Filtering):
        return tuple(CHANNELS if axis in unfolding.series else FILTERED for axis in axes)
    words = [FILTERED if axis in way.axes else INDEPENDENT for axis in axes]
    return (CHANNELS if way.joins_channels and 0 not in way.axes else words[0], *words[1:])
