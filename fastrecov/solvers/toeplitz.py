"""T(y), the matrix that convolves a window y with a filter, and its adjoint."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrecov.checks import result_dtype
from fastrecov.kernels.solvers.toeplitz import multiply
from fastrecov.solvers import transforms, windows
from fastrecov.solvers.windows import Shape


class Convolution:
    """T(y) on the calling thread's FFT plan. Results are views that the next product overwrites.

    The window is padded to a fast length; the valid part of a circular convolution ignores that.
    """

    def __init__(self, shape: Shape, size: Shape, dtype: np.dtype[Any]) -> None:
        self._plan = transforms.plan(tuple(map(transforms.fast_length, shape)), dtype)
        canvas = self._plan.signal
        self._window = canvas[tuple(map(slice, shape))]
        self._taps = canvas[tuple(map(slice, size))]
        self._valid = self._window[tuple(slice(m - 1, None) for m in size)]
        self._spectrum, self.samples = self._plan.spectrum.ravel(), canvas.size

    def factor(self, window: NDArray[Any]) -> NDArray[Any]:
        """What the products need to know of a window."""
        self._transform(window, self._window)
        return self._spectrum * (1 / self.samples)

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


class ToeplitzOperator:
    """The linear map from a filter's taps to ``scipy.signal.convolve(y, taps, "valid")``.

    Products go through FFTs, in the precision of `y`. `scipy.sparse.linalg.aslinearoperator`
    takes the operator, and threads may share it.

    Parameters
    ----------
    y : array_like
        A finite real or complex window with one to three axes. Later changes to it are not seen.
    size : int or sequence of int
        Taps along each axis.

    Attributes
    ----------
    shape : tuple of int
        The number of valid samples, and the number of taps.
    dtype : numpy.dtype

    Examples
    --------
    >>> from fastrecov import ToeplitzOperator
    >>> operator = ToeplitzOperator([1.0, 4.0, 9.0, 16.0], 2)
    >>> operator.shape
    (3, 2)
    >>> operator.matvec([1, -1]).round(6)
    array([3., 5., 7.])
    """

    def __init__(self, y: ArrayLike, size: int | Shape) -> None:
        window = windows.samples(y)
        self._window, self._size = window.shape, windows.filter_size(size, window.shape)
        self._valid = windows.valid_shape(self._window, self._size)
        windows.require_small_array(window.shape, "y", "pass a part of it")
        windows.require_finite(window, "y")
        self.shape = (math.prod(self._valid), math.prod(self._size))
        self.dtype = result_dtype(window.dtype)
        self._factor = Convolution(self._window, self._size, self.dtype).factor(window)

    def matvec(self, taps: ArrayLike) -> NDArray[Any]:
        """Convolve. `taps` is flat, a column, or shaped like the filter; the result follows it."""
        return self._product("forward", windows.plain_array(taps, "taps"), "taps")

    def rmatvec(self, residual: ArrayLike) -> NDArray[Any]:
        """Apply the conjugate transpose to a `residual`: flat, a column, or in the valid shape."""
        return self._product("adjoint", windows.plain_array(residual, "residual"), "residual")

    def _product(self, direction: str, vector: NDArray[Any], name: str) -> NDArray[Any]:
        given, made = (self._size, self._valid)[:: 1 if direction == "forward" else -1]
        count = math.prod(given)
        # A column comes last, so that SciPy gets one back even where the filter has that shape.
        forms = {given: made, (count,): (-1,), (count, 1): (-1, 1)}
        if vector.shape not in forms:
            raise ValueError(f"{name} must have shape {given} or ({count},), not {vector.shape}")
        if vector.dtype.kind == "c" != self.dtype.kind:
            real, imaginary = (
                self._product(direction, v, name) for v in (vector.real, vector.imag)
            )
            return real + 1j * imaginary
        product = getattr(Convolution(self._window, self._size, self.dtype), direction)
        return product(self._factor, vector.reshape(given)).copy().reshape(forms[vector.shape])
