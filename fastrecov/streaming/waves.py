"""The harmonics of a stream's long past, carried on to its present."""

import numpy as np

from fastrecov.denoising.pipeline.harmonics.pursuit import WaveSum
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.stream_window import leave_of_waves, load_samples
from fastrecov.kernels.lanes.vector import Floats
from fastrecov.streaming.history import Array, in_parts

_FITS_IN_A_WINDOW = 8
_FEWEST_SAMPLES = 32
_MOST_IF_SHORT = 32  # waves: a window that is not yet full can afford more
# A sample near the window's end pulls a fit this many times as much as the average one does.
_LEVERAGE = 1.5


class WaveTracker:
    """Fits at most `most` waves to the last `length` samples, each time from the fit before."""

    STATE = "waves", "origin", "end", "leverage", "due"

    def __init__(self, length: int, most: int) -> None:
        self.length, self._most = length, most
        self.waves = np.zeros((1, 4), complex)  # in the data's units. The first is the constant
        self.origin = self.end = 0  # the times at which their window starts and ends
        self.leverage = 1.0  # the derivative of a late sample's estimate by that sample
        self.due = 0

    def fit(self, samples: Array, end: int, sigma: float, workspace: Workspace) -> None:
        """`samples` end at the time `end`."""
        level, origin = samples.mean(), end - len(samples)
        waves, unknowns = np.zeros((1, 4), complex), 1
        if len(samples) >= _FEWEST_SAMPLES:
            planes = np.empty((1, samples.itemsize // 8, len(samples)), np.float32)
            load_samples(in_parts(samples)[:, None], complex(level), sigma, planes, 0)
            start = self._moved(origin, level, sigma)[1:]
            most = max(self._most, min(_MOST_IF_SHORT, self._most * self.length // len(samples)))
            fit = WaveSum(planes[0, :, None, None], most, workspace, start[:most])
            if np.isfinite(fit.waves).all():
                waves, unknowns = fit.waves, fit.unknowns
        waves[:, 0] *= sigma
        waves[0, 0] += level
        self.waves, self.origin, self.end = waves, origin, end
        self.leverage = min(_LEVERAGE * unknowns / samples.view(float).size, 1.0)
        self.due = end + len(samples) // _FITS_IN_A_WINDOW

    def subtract(
        self, data: Floats, place: slice, start: int, level: complex, sigma: float, left: Floats
    ) -> None:
        """`data`, (runs, parts, samples), is in deviations about `level`. `place` is at `start`."""
        waves, count = self._moved(start, level, sigma), place.stop - place.start
        leave_of_waves(waves, self.end - start, self.leverage, data, place.start, count, left)

    def _moved(self, origin: int, level: complex, sigma: float) -> Array:
        waves = self.waves.copy()
        waves[0, 0] -= level
        waves[:, 0] *= np.exp(waves[:, 3] * (origin - self.origin)) / sigma
        return waves
