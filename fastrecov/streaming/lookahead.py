"""One channel of a stream that may wait for some of its future.

At every hop, the samples that still wait go through a short form of the pipeline of `denoise`: ℓ1
fits on blocks and the waves of the long past, their mix, refits against that, and a second mix.
The oldest are then final. Their estimates serve the later refits, and their risks the later mixes.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from fastrecov.denoising.pipeline.canvas import Canvas
from fastrecov.denoising.pipeline.efforts import fit_penalty
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.mixing import NUDGE, draw_probe, sum_risks
from fastrecov.kernels.filters.running import MOST_REMOVED, mix_cells
from fastrecov.kernels.lanes.vector import LANES, Floats
from fastrecov.streaming.blocks import BlockFilter
from fastrecov.streaming.efforts import Schedule
from fastrecov.streaming.history import Array, History
from fastrecov.streaming.units import in_deviations, in_parts
from fastrecov.streaming.waves import WaveTracker

_REFIT_PENALTY = 0.7
_MEMORY = 3000  # samples, in which a risk fades to 1/e
_PROBE_PERIOD = 1 << 17
_GAP_PENALTIES = 300, 100, 30, 10, 5, 3, 2, 1  # of the usual one


class Lookahead:
    STATE = "samples", "missing", "estimates", "trackers", "mixes"

    def __init__(self, schedule: Schedule, dtype: type, workspace: Workspace) -> None:
        self._schedule, self._workspace = schedule, workspace
        span, parts = schedule.span, 1 + (dtype is complex)
        self._reach = reach = max(*schedule.fits, *schedule.refits)
        self._canvas = canvas = Canvas((1, 1, span), (0, 0, reach), parts)
        # A gap in the past holds its estimate.
        self.samples = History(max([reach + span, *schedule.windows]), dtype)
        self.missing = History(span, bool)
        self.estimates = History(reach, dtype, (2,))  # of the plain run and the nudged one
        self.trackers = [WaveTracker(length, schedule.most_waves) for length in schedule.windows]
        self._fits = [
            BlockFilter(canvas, n, schedule.overlaps[0], fit_penalty((1, 1, n)), False)
            for n in schedule.fits
        ]
        self._refits = [
            BlockFilter(canvas, n, schedule.overlaps[1], _REFIT_PENALTY, True)
            for n in schedule.refits
        ]
        counts = len(self._fits) + len(self.trackers), 1 + len(self._refits)
        self.mixes = [_Mix(canvas, count, schedule) for count in counts]
        self._slots = max(counts)

    def push(self, samples: Array, sigma: float) -> Array:
        """Returns the noise of the samples that are now final. Gaps are NaN."""
        hop, removed = self._schedule.hop, [samples[:0]]
        while len(samples):
            room = hop - self.samples.count % hop
            piece, samples = samples[:room], samples[room:]
            self.samples.append(piece)
            self.missing.append(np.isnan(piece))
            if self.samples.count % hop == 0:
                removed.append(self._advance(self.samples.count, sigma))
        return np.concatenate(removed)

    def flush(self, sigma: float) -> Array:
        span, hop, count = self._schedule.span, self._schedule.hop, self.samples.count
        ends = range(count // hop * hop + hop, count + span if count else 0, hop)
        return np.concatenate([self.samples.last(0), *(self._advance(end, sigma) for end in ends)])

    def _advance(self, end: int, sigma: float) -> Array:
        """Finish a hop of the span that ends at the time `end`, past the data in a flush."""
        count, first = self.samples.count, end - self._schedule.span
        waiting = self.samples.last(count - max(first, 0))
        missing = self.missing.last(len(waiting))
        ready = min(first + self._schedule.hop, count) - max(first, 0)
        if ready <= 0:
            return waiting[:0]
        if has_gaps := bool(missing.any()):
            self._bridge(len(waiting), missing)
        if sigma and not missing.all() and self._varies(len(waiting)):
            with np.errstate(all="ignore"):
                estimates = self._estimate(first, missing if has_gaps else None, sigma)[:ready]
            estimates = np.where(np.isfinite(estimates), estimates, waiting[:ready, None])
        else:
            estimates = waiting[:ready, None].repeat(2, axis=1)
        self.estimates.append(estimates)
        if has_gaps:
            np.copyto(waiting[:ready], estimates[:, 0], where=missing[:ready])
        removed = waiting[:ready] - estimates[:, 0]
        parts = removed.view(float)
        np.minimum(np.maximum(parts, -MOST_REMOVED * sigma), MOST_REMOVED * sigma, out=parts)
        return removed

    def _varies(self, waiting: int) -> bool:
        """One value over and over, such as digital silence, has no noise."""
        samples = self.samples.latest(max(waiting, self._schedule.span))
        return bool(samples[0] != samples[-1] or (samples != samples[0]).any())

    def _bridge(self, waiting: int, missing: Array) -> None:
        """Draw lines across the gaps, as a first guess."""
        samples = self.samples.latest(waiting + 1)
        gaps = np.append(np.zeros(len(samples) - waiting, bool), missing)
        known = np.flatnonzero(~gaps)
        samples[gaps] = np.interp(np.flatnonzero(gaps), known, samples[known]) if known.size else 0

    def _estimate(self, first: int, missing: Array | None, sigma: float) -> Array:
        """(samples, runs): the estimates of all that waits, in the span from the time `first`."""
        canvas, count, reach = self._canvas, self.samples.count, self._reach
        planes = self._workspace.array("stream planes", (3 + self._slots, 2, canvas.size))
        planes.fill(0)
        data, pilot, probe, noise = planes[0], planes[1], planes[2, 0], planes[3:]
        views = planes.reshape(len(planes), 2, canvas.parts, -1)
        views = views[..., canvas.origin - reach : canvas.origin + canvas.shape[2] + reach]
        start, final = max(first - reach, 0), max(first, 0)  # times: the oldest read, and waiting
        known, waits = (slice(t - first + reach, count - first + reach) for t in (start, final))
        samples = self.samples.last(count - start)
        level, signs = samples.mean(), _probe(canvas.parts, count, len(samples))
        views[0, 0, :, known] = in_deviations(samples, level, sigma)
        views[2, 0, :, known] = signs
        views[2, 0, :, known.start : waits.start] = 0
        if missing is not None:
            self._fill(planes, views, known, waits, missing, level, sigma)
            views[2, 0, :, waits][:, missing] = 0
        views[0, 1, :, known] = views[0, 0, :, known] + np.float32(NUDGE) * signs
        _mirror(views[0], known)

        for slot, fit in enumerate(self._fits):
            fit.add_noise(data.ravel(), data.ravel(), noise[slot].ravel(), self._workspace)
        for view, tracker in zip(views[3 + len(self._fits) :], self.trackers, strict=False):
            if count >= tracker.due:
                tracker.fit(self.samples.latest(tracker.length), count, sigma, self._workspace)
            tracker.subtract(views[0, ..., waits], final, level, sigma, view[..., waits])
        self.mixes[0].run(noise, probe, data, pilot)

        past = self.estimates.last(final - start)
        views[1, ..., known.start : waits.start] = in_deviations(past, level, sigma)
        _mirror(views[1], known)
        if missing is not None:
            np.copyto(views[0, ..., waits], views[1, ..., waits], where=missing)
            views[3, ..., waits][..., missing] = 0
        noise[1:].fill(0)
        for slot, fit in enumerate(self._refits, 1):
            fit.add_noise(data.ravel(), pilot.ravel(), noise[slot].ravel(), self._workspace)
        self.mixes[1].run(noise, probe, data, pilot)

        # From the noise, so that a large signal loses no digits to single precision.
        estimates = np.empty((count - final, 2), samples.dtype)
        in_parts(estimates)[...] = -views[3, ..., waits]
        in_parts(estimates)[1] += np.float32(NUDGE) * views[2, 0, :, waits]
        estimates *= sigma
        estimates += samples[final - start :, None]
        if missing is not None:
            guesses = np.empty_like(estimates)
            in_parts(guesses)[...] = views[1, ..., waits]
            estimates[missing] = level + sigma * guesses[missing]
        return estimates

    @cached_property
    def _gap_fits(self) -> list[BlockFilter]:
        length = self._reach
        penalties = (excess * fit_penalty((1, 1, length)) for excess in _GAP_PENALTIES)
        return [BlockFilter(self._canvas, length, 2, each, False, 1) for each in penalties]

    def _fill(
        self,
        planes: Floats,
        views: Floats,
        known: slice,
        waits: slice,
        missing: Array,
        level: complex,
        sigma: float,
    ) -> None:
        """Improve the guesses in the gaps, by what ℓ1 fits make of them as their penalty falls."""
        data, noise, filled = planes[0, 0], planes[3, 0], views[0, 0, :, waits]
        guess = filled[:, missing]
        for fit in self._gap_fits:
            _mirror(views[0, 0], known)
            fit.add_noise(data, data, noise, self._workspace)
            guess, before = filled[:, missing] - views[3, 0, :, waits][:, missing], guess
            filled[:, missing] = guess + 0.6 * (guess - before)
            noise.fill(0)
        filled[:, missing] = guess
        gaps = in_parts(self.samples.last(len(missing)))
        gaps[:, missing] = in_parts(np.array([level])) + sigma * guess.astype(float)


class _Mix:
    """Replaces the first of `count` estimates of the noise by their mix, and renews the pilot."""

    STATE = "past", "weights"

    def __init__(self, canvas: Canvas, count: int, schedule: Schedule) -> None:
        cell, self._canvas, self._count = schedule.cell, canvas, count
        self._corners = canvas.origin + np.arange(0, schedule.span, cell)
        self._cell = canvas.in_all_parts(np.arange(0, cell, LANES))
        self._risks = np.empty((len(self._corners), count + 2, count + 1), np.float32)
        self._work = np.empty((count + 1) * self._cell.size * LANES, np.float32)
        self._sizes = canvas.origin, cell, schedule.hop // cell, math.exp(-cell / _MEMORY)
        self.past = np.zeros(self._risks.shape[1:])
        self.weights = np.full(count + 1, 1 / (count + 1))

    def run(self, noise: Floats, probe: Floats, data: Floats, pilot: Floats) -> None:
        noise, shape = noise[: self._count], (2 * self._canvas.parts, -1)
        sum_risks(noise, probe, self._corners, self._cell, self._risks, self._work)
        rows = noise.reshape(self._count, *shape), data.reshape(shape), pilot.reshape(shape)
        mix_cells(self._risks, self.past, self.weights, *self._sizes, *rows)


def _mirror(planes: Floats, known: slice) -> None:
    """Fill the last axis outside `known` with its reflections."""
    first, stop, length = known.start, known.stop, planes.shape[-1]
    while first or stop < length:
        before, after = min(first, stop - first), min(length - stop, stop - first)
        if before:
            planes[..., first - before : first] = planes[..., first : first + before][..., ::-1]
        planes[..., stop : stop + after] = planes[..., stop - after : stop][..., ::-1]
        first, stop = first - before, stop + after


def _probe(parts: int, end: int, count: int) -> Floats:
    """(parts, count): the signs of the samples before the time `end`."""
    start = (end - count) % _PROBE_PERIOD
    return _signs()[:parts, start : start + count]


@lru_cache(maxsize=1)
def _signs() -> Floats:
    signs, rows = np.empty((2, _PROBE_PERIOD), np.float32), np.array([0, _PROBE_PERIOD])
    draw_probe(signs.ravel(), rows, rows, _PROBE_PERIOD)
    return np.tile(signs, 2)
