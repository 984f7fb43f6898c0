"""From channels that share noise to its independent sources, and back."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_SILENT = 1e-9  # of the strongest source's deviation


def unit_rows(mixing: Array) -> Array:
    """A model's mixing as it is meant: the laws give each channel's strength."""
    return mixing / np.maximum(np.linalg.norm(mixing, axis=1, keepdims=True), 1e-300)


def _on_first_axis(matrix: Array, planes: Array) -> Array:
    return np.einsum("sc,c...->s...", matrix, planes)


class Sources:
    """`mixing` is (channels, sources). `product` applies a matrix along the axis of channels."""

    def __init__(
        self, mixing: Array, dtype: Any, product: Callable[[Array, Array], Array] = _on_first_axis
    ) -> None:
        mixing = mixing if np.dtype(dtype).kind == "c" else mixing.real
        self._mixing, self._product = np.ascontiguousarray(mixing, dtype), product
        self._unmixing = np.ascontiguousarray(np.linalg.pinv(mixing, _SILENT), dtype)

    def separate(self, channels: Array) -> Array:
        return self._product(self._unmixing, channels)

    def mix(self, sources: Array) -> Array:
        return self._product(self._mixing, sources)

    def mix_errors(self, errors: Array) -> Array:
        return np.sqrt(self._product(np.square(np.abs(self._mixing)), np.square(errors)))
