"""Noticing what a conversion to whole numbers does to values that do not suit it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Watched:
    """An array, in memory or not, that notes the extremes of whatever is read from it."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype
        self.ndim = len(self.shape)
        self.chunks, self.shards = getattr(array, "chunks", None), getattr(array, "shards", None)
        self._low, self._high, self._has_gaps = np.inf, -np.inf, False

    def __getitem__(self, box: Any) -> NDArray[Any]:
        samples = self._array[box]
        if samples.size:
            self._low = min(self._low, float(np.fmin.reduce(samples, None)))
            self._high = max(self._high, float(np.fmax.reduce(samples, None)))
            self._has_gaps |= bool(np.isnan(samples.min()))
        return samples

    def losses(self, whole: np.dtype[Any]) -> list[str]:
        """A warning for each harm that the values seen come to in this integer type."""
        limits, span = np.iinfo(whole), f"values from {self._low:g} to {self._high:g}"
        found = []
        if self._low < limits.min or self._high > limits.max:
            found.append(f"{span} were clipped to fit {whole}, not rescaled")
        elif self.dtype.kind == "f" and 0 < self._high - self._low < 2:
            found.append(f"{span} were rounded to fit {whole}, not rescaled")
        if self._has_gaps:
            found.append(f"{whole} has no NaN, so the missing samples became 0")
        return found
