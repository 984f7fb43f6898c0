"""T(y), the matrix that convolves a window y with a filter, and its adjoint."""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fastrecov import kernels
from fastrecov.kernels.solvers.toeplitz import multiply
from fastrecov.solvers import transforms
from fastrecov.solvers.windows import Shape, valid_shape

# Costs in real products by the direct kernels: of starting a row, of their checks in Python, and of
# the two FFTs of a product for each real number and each doubling of the window.
_ROW_COST, _CALL_COST, _TRANSFORM_COST = 50, 100_000, 6


class Convolution(Protocol):
    """T(y), for one thread. Results are views that the next product overwrites."""

    def factor(self, window: NDArray[Any]) -> NDArray[Any]:
        """What the products need to know of a window."""

    def peak(self, factor: NDArray[Any]) -> float:
        """The largest modulus in the padded window's DFT, which bounds ‖T(y)‖₂."""

    def forward(self, factor: NDArray[Any], taps: NDArray[Any]) -> NDArray[Any]: ...

    def adjoint(self, factor: NDArray[Any], residual: NDArray[Any]) -> NDArray[Any]: ...


class Transformed:
    """On the calling thread's FFT plan.

    The window is padded to a fast length; the valid part of a circular convolution ignores that.
    """

    def __init__(self, shape: Shape, size: Shape, dtype: np.dtype[Any]) -> None:
        self.padded = tuple(map(transforms.fast_length, shape))
        self._plan = transforms.plan(self.padded, dtype)
        canvas = self._plan.signal
        self._window = canvas[tuple(map(slice, shape))]
        self._taps = canvas[tuple(map(slice, size))]
        self._valid = self._window[tuple(slice(m - 1, None) for m in size)]
        self._spectrum, self._samples = self._plan.spectrum.ravel(), canvas.size

    def factor(self, window: NDArray[Any]) -> NDArray[Any]:
        self._transform(window, self._window)
        return self._spectrum * (1 / self._samples)

    def peak(self, factor: NDArray[Any]) -> float:
        return float(np.abs(factor).max()) * self._samples

    def forward(self, factor: NDArray[Any], taps: NDArray[Any]) -> NDArray[Any]:
        self._transform(taps, self._taps)
        multiply(self._spectrum, factor, False)
        self._plan.inverse()
        return self._valid

    def adjoint(self, factor: NDArray[Any], residual: NDArray[Any]) -> NDArray[Any]:
        self._transform(residual, self._valid)
        multiply(self._spectrum, factor, True)
        self._plan.inverse()
        return self._taps

    def _transform(self, values: NDArray[Any], place: NDArray[Any]) -> None:
        self._plan.signal.view(np.uint8).fill(0)
        place[...] = values
        self._plan.forward()


class _Direct:
    """By the public kernels, term by term."""

    def __init__(self, shape: Shape, size: Shape, dtype: np.dtype[Any]) -> None:
        self._taps, self._valid = np.empty(size, dtype), np.empty(valid_shape(shape, size), dtype)

    def factor(self, window: NDArray[Any]) -> NDArray[Any]:
        return np.array(window, self._taps.dtype, order="C")

    def peak(self, factor: NDArray[Any]) -> float:
        transformed = Transformed(factor.shape, self._taps.shape, factor.dtype)
        return transformed.peak(transformed.factor(factor))

    def forward(self, factor: NDArray[Any], taps: NDArray[Any]) -> NDArray[Any]:
        self._taps[...] = taps
        kernels.toeplitz_product(factor, self._taps, self._valid)
        return self._valid

    def adjoint(self, factor: NDArray[Any], residual: NDArray[Any]) -> NDArray[Any]:
        self._valid[...] = residual
        kernels.toeplitz_adjoint(factor, self._valid, self._taps)
        return self._taps


def convolution(shape: Shape, size: Shape, dtype: np.dtype[Any]) -> Convolution:
    """The cheaper way to make the products, by a count of instructions."""
    valid, samples = valid_shape(shape, size), math.prod(shape)
    parts = 2 if dtype.kind == "c" else 1
    by_terms = math.prod(size) * math.prod(valid[:-1]) * parts * (valid[-1] * parts + _ROW_COST)
    by_transforms = _TRANSFORM_COST * parts * samples * math.log2(samples + 1)
    return (_Direct if by_terms + _CALL_COST < by_transforms else Transformed)(shape, size, dtype)
