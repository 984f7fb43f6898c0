"""A window shape and a filter size, set up once for any number of fits."""

import functools
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.dispatcher import with_fixed_types
from fastrecov.kernels.solvers.problem import Fit, all_bands, load_window
from fastrecov.kernels.solvers.toeplitz import sum_taps
from fastrecov.kernels.solvers.violators import forecast_gradient
from fastrecov.solvers.convolution import Convolution, Transformed, convolution
from fastrecov.solvers.frequencies import Frequencies
from fastrecov.solvers.windows import Shape, valid_shape

_DENSE_ENTRIES = 12_000  # up to here, forming all of A is cheaper than calling FFTs from Python
_DIRECT_PRODUCTS = 400_000  # and up to here, so is summing the adjoint term by term
_FEW_WAVES = 8  # summed directly, each takes an eighth of the instructions of an FFT, or fewer

_load_window = with_fixed_types(load_window)
_forecast_gradient = with_fixed_types(forecast_gradient)


class Stop(NamedTuple):
    """When a solver stops: at a gap of `tol` times the objective or of `floor`, or `max_iter`."""

    tol: float
    floor: float
    max_iter: int
    checkpoint: Callable[[], object] = bool  # called now and then, and raises to abandon the fit

    def after(self, used: int, at_most: int = sys.maxsize) -> "Stop":
        """What is left of the budget."""
        return Stop(self.tol, self.floor, min(self.max_iter - used, at_most), self.checkpoint)


class Outcome(NamedTuple):
    objective: float
    gap: float
    iterations: int

    def meets(self, stop: Stop) -> bool:
        return self.gap <= max(stop.tol * self.objective, stop.floor)

    def ends(self, stop: Stop, used: int) -> bool:
        return self.meets(stop) or used >= stop.max_iter


def is_direct(shape: Shape, size: Shape, real: bool) -> bool:
    """Whether a fit is so small that the working set needs no FFT for it."""
    reach = (shape[0] - size[0] + 1) * math.prod(shape[1:])
    return math.prod(size) * (reach * (1 if real else 3) + 8 * sum(size)) <= _DIRECT_PRODUCTS


class Problem:
    """The operator A, from a filter's spectrum to its output, and the target b. For one thread.

    Fits run in double precision, on a window scaled to about 1: in single precision, a gap of
    1e-4 cannot be proven once the signal is some thirty times the noise.
    """

    def __init__(self, shape: Shape, size: Shape, real: bool) -> None:
        self.size, self.valid = size, valid_shape(shape, size)
        self.frequencies = Frequencies(size, len(size), real)
        self._ones, self._scale = (1,) * (3 - len(shape)), 1 / math.prod(size)
        unknowns, samples = self.frequencies.positions.size, math.prod(self.valid)
        self.dense = unknowns * samples <= _DENSE_ENTRIES and unknowns <= 160
        self.direct = is_direct(shape, size, real)
        window = np.empty(shape, complex)
        self.fit = Fit(
            window=window.reshape(self._ones + shape),
            size=self._ones + size,  # type: ignore[arg-type]
            real=real,
            frequencies=self.frequencies.positions,
            target=np.empty(samples, complex),
            x=np.zeros(unknowns, complex),
            residual=np.zeros(samples, complex),
            gradient=np.empty(unknowns, complex),
        )
        self.scratch = np.empty((2, window.size), complex)
        self._window, self._factor = window, np.empty(0)
        self.target, self.residual = self._typed(self.fit.target), self._typed(self.fit.residual)
        self.unit = self.energy = self.variation = 1.0

    def _typed(self, flat: NDArray[Any]) -> NDArray[Any]:
        return (flat.real if self.fit.real else flat).reshape(self.valid)

    def load(self, window: NDArray[Any], origin: Shape) -> None:
        """Take the next window. The unknowns stay, as a warm start."""
        self._window[...], self._factor = window, self._factor[:0]
        padded: Any = (0,) * len(self._ones) + origin
        self.unit, self.energy, self.variation = _load_window(self.fit, padded)

    def rounding(self, squared: bool) -> float:
        """The gap below which rounding errors make a certificate meaningless."""
        size = self.energy if squared else 32 * math.sqrt(self.energy)
        return 64 * sys.float_info.epsilon * size

    def bands(self) -> NDArray[Any]:
        """All the columns of A, as rows."""
        bands = np.empty((self.fit.x.size, 2, self.fit.target.size))
        all_bands(self.fit, self.scratch, bands)
        return bands[:, 0] + 1j * bands[:, 1]

    @functools.cached_property
    def _convolution(self) -> Convolution:
        return convolution(self._window.shape, self.size, self.target.dtype)

    def _window_factor(self) -> NDArray[Any]:
        if not self._factor.size:
            window = self._window.real if self.fit.real else self._window
            self._factor = self._convolution.factor(window)
        return self._factor

    def curvature(self) -> float:
        """An upper bound on ‖A‖₂²: a circulant matrix contains the Toeplitz one."""
        peak = self._convolution.peak(self._window_factor())
        return peak * peak * self._scale

    def forecast_gradient(self, least: float) -> bool:
        """See the kernel of this name. False if the products need no spectrum of the window."""
        if not isinstance(self._convolution, Transformed):
            return False
        padded: Any = self._ones + self._convolution.padded
        mean = self.energy * self.target.size / self._window.size**2  # of the forecasts
        _forecast_gradient(self.fit, self._window_factor(), padded, float(max(least, 4 * mean)))
        return True

    def taps(self, x: NDArray[Any]) -> NDArray[Any]:
        """Those of these unknowns, until the next product."""
        if np.count_nonzero(x) > _FEW_WAVES:
            return self.frequencies.synthesize(x, self._scale)
        taps = self.scratch[0, : math.prod(self.size)]
        sum_taps(x, self.fit.frequencies, self.fit.size, self.scratch[1], taps)
        return (taps.real if self.fit.real else taps).reshape(self.size)

    def forward(self, x: NDArray[Any]) -> NDArray[Any]:
        """Ax, until the next product."""
        factor, taps = self._window_factor(), self.frequencies.synthesize(x, self._scale)
        return self._convolution.forward(factor, self._apart(taps))

    def adjoint(self, residual: NDArray[Any], out: NDArray[Any]) -> None:
        taps = self._convolution.adjoint(self._window_factor(), residual)
        self.frequencies.analyse(taps, self._scale, out)

    def _apart(self, taps: NDArray[Any]) -> NDArray[Any]:
        """A filter as large as its window shares the window's plan, and so its buffer."""
        return taps.copy() if self.fit.target.size == 1 else taps
