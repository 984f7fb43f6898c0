"""The harmonics of a stream's long past, carried on to its present."""

import numpy as np

from fastrecov.denoising.pipeline.canvas import round_up
from fastrecov.denoising.pipeline.harmonics.pursuit import WaveSum
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.waves import subtract_waves
from fastrecov.kernels.lanes.vector import LANES, Floats
from fastrecov.streaming.history import Array
from fastrecov.streaming.units import in_deviations

_FITS_IN_A_WINDOW = 8
_FEWEST_SAMPLES = 32
_TABLE = 128
# A sample near the window's end pulls a fit this many times as much as the average one does.
_LEVERAGE = 2.0
_WORST_MISS = 1e3  # deviations: a growing wave may soon leave the range of the floats


class WaveTracker:
    """Fits at most `most` waves to the last `length` samples, each time from the fit before."""

    STATE = "waves", "origin", "end", "leverage", "due"

    def __init__(self, length: int, most: int) -> None:
        self.length, self._most = length, most
        self.waves = np.zeros((1, 4), complex)  # in the data's units. The first is the constant
        self.origin = self.end = 0  # the times at which their window starts and ends
        self.leverage = 1.0  # the derivative of a late sample's estimate by that sample
        self.due = 0
        self._table = np.empty((4, _TABLE), np.float32)

    def fit(self, samples: Array, end: int, sigma: float, workspace: Workspace) -> None:
        """`samples` end at the time `end`."""
        level, origin = samples.mean(), end - len(samples)
        waves, unknowns = np.zeros((1, 4), complex), 1
        if len(samples) >= _FEWEST_SAMPLES:
            window = in_deviations(samples, level, sigma)[:, None, None]
            fit = WaveSum(window, self._most, workspace, self._moved(origin, level, sigma)[1:])
            if np.isfinite(fit.waves).all():
                waves, unknowns = fit.waves, fit.unknowns
        waves[:, 0] *= sigma
        waves[0, 0] += level
        self.waves, self.origin, self.end = waves, origin, end
        self.leverage = min(_LEVERAGE * unknowns / samples.view(float).size, 1.0)
        self.due = end + len(samples) // _FITS_IN_A_WINDOW

    def subtract(
        self, data: Floats, start: int, level: complex, sigma: float, residuals: Floats
    ) -> None:
        """`data`, (runs, parts, samples) from the time `start`, is in deviations about `level`.

        The nudged run needs no fit of its own, since the leverage is known.
        """
        _, parts, width = data.shape
        source, left = np.zeros((2, parts, 1, 1, round_up(width, LANES)), np.float32)
        source[:, 0, 0, :width] = data[0]
        subtract_waves(self._moved(start, level, sigma), width, self._table, source, left)
        np.fmin(np.fmax(left[:, 0, 0, :width], -_WORST_MISS), _WORST_MISS, out=residuals[0])
        nudges = data[1] - data[0]
        nudges[:, : max(self.end - start, 0)] *= 1 - self.leverage
        np.add(residuals[0], nudges, out=residuals[1])

    def _moved(self, origin: int, level: complex, sigma: float) -> Array:
        waves = self.waves.copy()
        waves[0, 0] -= level
        waves[:, 0] *= np.exp(waves[:, 3] * (origin - self.origin)) / sigma
        return waves
