"""One channel of a stream that may wait for some of its future.

At every hop, the samples that still wait go through a short form of the pipeline of `denoise`: ℓ1
fits on blocks and the waves of the long past, their mix, refits against that, and a second mix.
The oldest are then final. Their estimates serve the later refits, and their risks the later mixes.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fastrecov.denoising.pipeline.canvas import Canvas
from fastrecov.denoising.pipeline.efforts import fit_penalty
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.mixing import NUDGE, draw_probe, sum_risks
from fastrecov.kernels.filters.running import mix_cells
from fastrecov.kernels.filters.stream_window import load_samples, unload_noise
from fastrecov.kernels.lanes.vector import LANES, Floats
from fastrecov.streaming.blocks import BlockFilter
from fastrecov.streaming.efforts import Schedule
from fastrecov.streaming.ends import extend
from fastrecov.streaming.history import Array, History, in_parts
from fastrecov.streaming.waves import WaveTracker

_FIT_PENALTY, _REFIT_PENALTY = 1.3, 0.7  # the first is of that of `denoise`
_MEMORY = 3000  # samples, in which a risk fades to 1/e
_PROBE_PERIOD = 1 << 17
_GAP_PENALTIES = 300, 100, 30, 10, 5, 3, 2, 1  # of the usual one
_MOMENTUM = 0.6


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
            BlockFilter(
                canvas, n, schedule.overlaps[0], _FIT_PENALTY * fit_penalty((1, 1, n)), False
            )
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
        ready = waiting[: max(min(first + self._schedule.hop, count) - max(first, 0), 0)]
        if has_gaps := bool(missing.any()):
            self._bridge(len(waiting), missing)
        removed, estimates = np.zeros(len(ready), ready.dtype), ready[:, None].repeat(2, axis=1)
        if sigma and len(ready) and not (has_gaps and missing.all()) and self._varies(len(waiting)):
            window = self._load(first, sigma)
            if has_gaps:
                self._fill(window, missing)
            self._estimate(window, missing if has_gaps else None)
            noise, probe, at = window.noise[0], window.probe, window.waits.start
            unload_noise(
                noise, probe, at, in_parts(ready), sigma, *map(in_parts, (removed, estimates))
            )
        self.estimates.append(estimates)
        if has_gaps:
            np.copyto(ready, estimates[:, 0], where=missing[: len(ready)])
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

    def _load(self, first: int, sigma: float) -> "_Window":
        """The span from the time `first`, with as much of the past as the blocks reach."""
        canvas, count = self._canvas, self.samples.count
        shape = 3 + self._slots, 2, canvas.parts, canvas.part_size
        planes = self._workspace.array("stream planes", shape)
        planes.fill(0)
        start, shift = max(first - self._reach, 0), canvas.origin - first
        known, waits = (slice(time + shift, count + shift) for time in (start, max(first, 0)))
        samples = self.samples.last(count - start)
        level = complex(samples.sum() / len(samples))
        load_samples(in_parts(samples)[:, None], level, sigma, planes[0], known.start)
        planes[2, 0, :, waits] = _probe(canvas.parts, count, waits.stop - waits.start)
        return _Window(planes[0], planes[1], planes[2, 0], planes[3:], known, waits, level, sigma)

    @cached_property
    def _gap_fits(self) -> list[BlockFilter]:
        length = self._reach
        penalties = (excess * fit_penalty((1, 1, length)) for excess in _GAP_PENALTIES)
        return [BlockFilter(self._canvas, length, 2, each, False, 1) for each in penalties]

    def _fill(self, window: "_Window", missing: Array) -> None:
        """Improve the guesses in the gaps, by what ℓ1 fits make of them as their penalty falls."""
        data, noise = window.data[0], window.noise[0, 0]
        gaps = window.waits.start + np.flatnonzero(missing)
        guess = data[:, gaps]
        for fit in self._gap_fits:
            extend(data[None], window.known, self._workspace)
            fit.add_noise(data, data, noise, self._workspace)
            guess, before = data[:, gaps] - noise[:, gaps], guess
            data[:, gaps] = guess + _MOMENTUM * (guess - before)
            noise.fill(0)
        data[:, gaps], window.probe[:, gaps] = guess, 0
        self._guess(window, missing, guess)

    def _guess(self, window: "_Window", missing: Array, values: Floats) -> None:
        level = [window.level.real, window.level.imag][: len(values)]
        guesses = np.nan_to_num(values.T).astype(float) * window.sigma + level
        in_parts(self.samples.last(len(missing)))[missing] = guesses

    def _estimate(self, window: "_Window", missing: Array | None) -> None:
        """Leave the noise of all that waits in the first slot."""
        data, pilot, _, noise, known, waits, level, sigma = window
        count, workspace = self.samples.count, self._workspace
        signs = _probe(self._canvas.parts, count, known.stop - known.start)
        np.add(data[0, :, known], np.float32(NUDGE) * signs, out=data[1, :, known])
        extend(data, known, workspace)
        for fit, slot in zip(self._fits, noise, strict=False):
            fit.add_noise(data, data, slot, workspace)
        for tracker, slot in zip(self.trackers, noise[len(self._fits) :], strict=False):
            if count >= tracker.due:
                tracker.fit(self.samples.latest(tracker.length), count, sigma, workspace)
            tracker.subtract(data, waits, count - (waits.stop - waits.start), level, sigma, slot)
        self.mixes[0].run(window)

        past = self.estimates.last(waits.start - known.start)
        load_samples(in_parts(past), level, sigma, pilot, known.start)
        extend(pilot, known, workspace)
        data[..., known.stop :] = pilot[..., known.stop :]
        if missing is not None:
            np.copyto(data[..., waits], pilot[..., waits], where=missing)
            np.copyto(noise[0, ..., waits], 0, where=missing)
            self._guess(window, missing, data[0, :, waits][:, missing])
        noise[1:].fill(0)
        for fit, slot in zip(self._refits, noise[1:], strict=False):
            fit.add_noise(data, pilot, slot, workspace)
        self.mixes[1].run(window)


class _Window(NamedTuple):
    """Planes (runs, parts, samples), in units of `sigma` about `level`."""

    data: Floats
    pilot: Floats
    probe: Floats  # of one run, and 0 except at the samples that wait and are not gaps
    noise: Floats  # such planes for each estimate
    known: slice  # the samples that exist
    waits: slice  # the last of those
    level: complex
    sigma: float


class _Mix:
    """Replaces the first of `count` estimates of the noise by their mix, and renews the pilot."""

    STATE = "past", "weights"

    def __init__(self, canvas: Canvas, count: int, schedule: Schedule) -> None:
        cell, self._count = schedule.cell, count
        self._corners = canvas.origin + np.arange(0, schedule.span, cell)
        self._cell = canvas.in_all_parts(np.arange(0, cell, LANES))
        self._risks = np.empty((len(self._corners), count + 2, count + 1), np.float32)
        self._work = np.empty((count + 1) * self._cell.size * LANES, np.float32)
        self._sizes = canvas.origin, cell, schedule.hop // cell, math.exp(-cell / _MEMORY)
        self.past = np.zeros(self._risks.shape[1:])
        self.weights = np.full(count + 1, 1 / (count + 1))

    def run(self, window: _Window) -> None:
        noise, shape = window.noise[: self._count], (-1, window.data.shape[-1])
        flat, probe = noise.reshape(self._count, 2, -1), window.probe.ravel()
        sum_risks(flat, probe, self._corners, self._cell, self._risks, self._work)
        data, pilot = window.data.reshape(shape), window.pilot.reshape(shape)
        rows = noise.reshape(self._count, *shape)
        mix_cells(self._risks, self.past, self.weights, *self._sizes, rows, data, pilot)


def _probe(parts: int, end: int, count: int) -> Floats:
    """(parts, count): the signs of the samples before the time `end`."""
    start = (end - count) % _PROBE_PERIOD
    return _signs()[:parts, start : start + count]


@lru_cache(maxsize=1)
def _signs() -> Floats:
    signs, rows = np.empty((2, _PROBE_PERIOD), np.float32), np.array([0, _PROBE_PERIOD])
    draw_probe(signs.ravel(), rows, rows, _PROBE_PERIOD)
    return np.tile(signs, 2)
