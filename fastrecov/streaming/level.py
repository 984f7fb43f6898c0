"""Following the strength of white noise.

Too low a sigma costs far more than too high a one. So a rise is taken at once and expected to go
on, and a small fall is taken slowly.
"""

import math

import numpy as np

from fastrecov.denoising.pipeline.blocks import sine_taper
from fastrecov.denoising.pipeline.canvas import round_up
from fastrecov.noise.table.channel import Table
from fastrecov.noise.table.white_floor import medians
from fastrecov.streaming.history import Array, History

_WINDOW = 4096  # gives sigma to about 1.5%
_TAPER = sine_taper(_WINDOW) ** 2
_SHORTEST_PERIOD, _PERIOD = 32, 1024
# The floor is measured again when a quick look has moved by this share, or after this many samples.
_DRIFT, _LONGEST_WAIT = 0.06, 1 << 14
_SMALL_FALL, _SHARE_OF_A_FALL = 0.95, 0.4
_STEEPEST, _SHARE_OF_A_TREND = 1e-4, 0.3  # the first in nepers a sample


class Level:
    """`sigma` rests on the latest samples. It is renewed ever less often, up to a fixed period.

    Once they are that far apart, renewals fall on multiples of `hop`.
    """

    STATE = "samples", "floor", "trend", "look", "since", "measured_at", "due"

    def __init__(self, dtype: type, hop: int) -> None:
        self.samples, self._hop = History(max(_WINDOW, hop), dtype), hop
        self._period = round_up(_PERIOD, hop)
        self._lag = max((_WINDOW + self._period) // 2 - hop, 0)  # of the window behind its use
        self.floor = self.trend = self.look = 0.0
        self.since = 0  # the time up to which there was no noise
        self.measured_at, self.due = 0, _SHORTEST_PERIOD

    @property
    def sigma(self) -> float:
        return self.floor * math.exp(max(self.trend, 0) * self._lag)

    @property
    def room(self) -> int:
        """How many samples `append` may take. The last of those renews `sigma`."""
        return self.due - self.samples.count

    def append(self, samples: Array) -> None:
        self.samples.append(samples)
        if self.room:
            return
        now, before = self.samples.count, self.floor
        window = self.samples.last(min(now - self.since, len(self.samples.kept)))
        present = window[~np.isnan(window)]
        if not (present != present[:1]).any():  # a gap or silence, which leave sigma as it was
            self.since = now
        elif len(present) >= _SHORTEST_PERIOD // 2:
            self._renew(window, _quick_look(present), now)
        if len(window) >= _WINDOW and before and self.floor:
            slope = (math.log(self.floor) - math.log(before)) / self._period
            self.trend += (min(max(slope, -_STEEPEST), _STEEPEST) - self.trend) * _SHARE_OF_A_TREND
        period = max(now - self.since, _SHORTEST_PERIOD)
        self.due = now + period if period < _PERIOD else round_up(now + _PERIOD, self._hop)

    def _renew(self, window: Array, look: float, now: int) -> None:
        if abs(look - self.look) < _DRIFT * look and now - self.measured_at < _LONGEST_WAIT:
            if look > self.look:
                self.floor, self.look = self.floor * (look / self.look), look
            return
        measured, self.look, self.measured_at = _floor(window), look, now
        if _SMALL_FALL * self.floor < measured < self.floor:
            measured = self.floor + (measured - self.floor) * _SHARE_OF_A_FALL
        self.floor = measured


def _quick_look(samples: Array) -> float:
    """The spectrum's median modulus, which rises and falls with its floor. NaN if too short."""
    if len(samples) < _WINDOW:
        return math.nan
    tapered = (samples[-_WINDOW:] - samples[-1]) * _TAPER
    return float(
        medians(np.abs((np.fft.fft if tapered.dtype.kind == "c" else np.fft.rfft)(tapered)))
    )


def _floor(samples: Array) -> float:
    """With the margin of its own standard error."""
    gaps = np.isnan(samples)[None]
    table = Table.of(samples[None], gaps if gaps.any() else None, max(len(samples), _WINDOW))
    sigma = table.sigma if table else 0.0
    return sigma * (1 + len(samples) ** -0.5) if sigma < math.inf else 0.0
