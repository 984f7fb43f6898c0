"""Following the strength of white noise."""

import math

import numpy as np

from fastrecov.denoising.pipeline.canvas import round_up
from fastrecov.noise.white.floor import find_floor
from fastrecov.noise.white.patches import choose_patches
from fastrecov.noise.white.spectra import Spectra
from fastrecov.streaming.history import Array, History

_WINDOW = 4096  # gives sigma to about 1.5%
_SHORTEST_PERIOD, _PERIOD = 32, 1024
_ROUNDING = 1e-7  # of the samples' swing
_FALL = 0.4  # of the way to a lower measurement. Too low a sigma costs far more than too high a one


class Level:
    """`sigma` rests on the latest samples. It is renewed ever less often, up to a fixed period.

    Once they are that far apart, renewals fall on multiples of `hop`.
    """

    STATE = "samples", "sigma", "since", "due"

    def __init__(self, dtype: type, hop: int) -> None:
        self.samples, self._hop = History(max(_WINDOW, hop), dtype), hop
        self.sigma = 0.0
        self.since = 0  # the time up to which there was no noise
        self.due = _SHORTEST_PERIOD

    @property
    def room(self) -> int:
        """How many samples `append` may take. The last of those renews `sigma`."""
        return self.due - self.samples.count

    def append(self, samples: Array) -> None:
        self.samples.append(samples)
        if self.room:
            return
        now = self.samples.count
        window = self.samples.last(min(now - self.since, len(self.samples.kept)))
        present = window[~np.isnan(window)]
        if not (present != present[:1]).any():  # a gap or silence, which leave sigma as it was
            self.since = now
        elif len(present) >= _SHORTEST_PERIOD // 2:
            measured = _floor(window)
            near = self.sigma / 2 < measured < self.sigma
            self.sigma += (measured - self.sigma) * _FALL if near else measured - self.sigma
        period = max(now - self.since, _SHORTEST_PERIOD)
        self.due = now + period if period < _PERIOD else round_up(now + _PERIOD, self._hop)


def _floor(samples: Array) -> float:
    """With the margin of its own standard error."""
    patches = choose_patches(samples[None], max(len(samples), _WINDOW))
    floor = math.sqrt(find_floor(Spectra(patches))) if patches else 0.0
    if not (patches and _ROUNDING < floor < math.inf):
        return 0.0
    return floor * patches.scale * (1 + len(samples) ** -0.5)
