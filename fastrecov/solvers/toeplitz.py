"""T(y), the matrix that convolves a window y with a filter, and its adjoint."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrecov.checks import result_dtype
from fastrecov.solvers import windows
from fastrecov.solvers.convolution import convolution
from fastrecov.solvers.operators import Operator
from fastrecov.solvers.windows import Shape


class ToeplitzOperator(Operator):
    """The linear map from a filter's taps to ``scipy.signal.convolve(y, taps, "valid")``.

    It is a `scipy.sparse.linalg.LinearOperator`, with ``@``, ``.H``, ``.T`` and `matmat`, so the
    solvers of SciPy and PyLops take it as it is. Products are in the precision of `y`, and go
    through FFTs unless the filter is short. Threads may share the operator.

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
    >>> (operator @ [1, -1]).round(6)
    array([3., 5., 7.])
    """

    def __init__(self, y: ArrayLike, size: int | Shape) -> None:
        window = windows.samples(y)
        self._window, self._size = window.shape, windows.filter_size(size, window.shape)
        self._valid = windows.valid_shape(self._window, self._size)
        windows.require_small_array(window.shape, "y", "pass a part of it")
        windows.require_finite(window, "y")
        shape = math.prod(self._valid), math.prod(self._size)
        super().__init__(result_dtype(window.dtype), shape)
        self._factor = convolution(self._window, self._size, self.dtype).factor(window)

    def matvec(self, taps: ArrayLike) -> NDArray[Any]:
        """Convolve. `taps` is flat, a column, or shaped like the filter; the result follows it."""
        return self._product("forward", windows.plain_array(taps, "taps"), "taps")

    def rmatvec(self, residual: ArrayLike) -> NDArray[Any]:
        """Apply the conjugate transpose to a `residual`: flat, a column, or in the valid shape."""
        return self._product("adjoint", windows.plain_array(residual, "residual"), "residual")

    _matvec, _rmatvec = matvec, rmatvec

    def dot(self, x: Any) -> Any:
        """``self @ x``, for an operator, a matrix with taps in its columns, or taps."""
        return self.matvec(x) if _is_shaped(x, self._size) else super().dot(x)

    def _matmat(self, columns: NDArray[Any]) -> NDArray[Any]:
        return _by_columns(self.matvec, columns, self.shape[0], self.dtype)

    def _rmatmat(self, columns: NDArray[Any]) -> NDArray[Any]:
        return _by_columns(self.rmatvec, columns, self.shape[1], self.dtype)

    def _adjoint(self) -> Operator:
        return _Adjoint(self)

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
        product = getattr(convolution(self._window, self._size, self.dtype), direction)
        return product(self._factor, vector.reshape(given)).copy().reshape(forms[vector.shape])


class _Adjoint(Operator):
    """Unlike SciPy's own, it too takes arrays in their shapes."""

    def __init__(self, operator: ToeplitzOperator) -> None:
        super().__init__(operator.dtype, operator.shape[::-1])
        self._operator = operator

    def matvec(self, residual: ArrayLike) -> NDArray[Any]:
        return self._operator.rmatvec(residual)

    def rmatvec(self, taps: ArrayLike) -> NDArray[Any]:
        return self._operator.matvec(taps)

    _matvec, _rmatvec = matvec, rmatvec

    def dot(self, x: Any) -> Any:
        return self.matvec(x) if _is_shaped(x, self._operator._valid) else super().dot(x)

    def _matmat(self, columns: NDArray[Any]) -> NDArray[Any]:
        return self._operator._rmatmat(columns)

    def _adjoint(self) -> Operator:
        return self._operator


def _is_shaped(x: Any, shape: Shape) -> bool:
    """Whether `x` is an array of `shape`. If it could also be a matrix, it is a single column."""
    return isinstance(x, (np.ndarray, list, tuple)) and np.shape(x) == shape


def _by_columns(
    product: Callable[[Any], NDArray[Any]], columns: NDArray[Any], rows: int, dtype: np.dtype[Any]
) -> NDArray[Any]:
    columns = windows.plain_array(columns, "the matrix")
    kind = np.result_type(dtype, 1j) if columns.dtype.kind == "c" else dtype
    result = np.empty((rows, columns.shape[1]), kind)
    for k, column in enumerate(columns.T):
        result[:, k] = product(column)
    return result
