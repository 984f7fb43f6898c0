"""Stand-ins for an array, in memory or not, that act on each box as the denoiser slices it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


class _View:
    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype
        self.ndim = len(self.shape)
        self.chunks, self.shards = getattr(array, "chunks", None), getattr(array, "shards", None)


class Leading(_View):
    """The start of each axis. The denoiser's slices always have both bounds."""

    def __init__(self, array: Any, shape: tuple[int, ...]) -> None:
        super().__init__(array)
        self.shape = shape

    def __getitem__(self, box: Any) -> NDArray[Any]:
        return self._array[box]

    def __setitem__(self, box: Any, samples: NDArray[Any]) -> None:
        self._array[box] = samples


def _is_any(samples: NDArray[Any], marks: tuple[float, ...]) -> NDArray[np.bool_]:
    found = np.zeros(samples.shape, bool)
    with np.errstate(over="ignore"):  # a value may not fit the dtype
        for mark in marks:
            found |= np.asarray(samples) == mark
    return found


class Masked(_View):
    """Samples that have one of these values are missing."""

    def __init__(self, array: Any, marks: tuple[float, ...]) -> None:
        super().__init__(array)
        self._marks = marks

    def __getitem__(self, box: Any) -> NDArray[Any]:
        samples = self._array[box]
        # Dask cannot send a 16-bit array that has the default fill value, 999999.
        return np.ma.MaskedArray(samples, _is_any(samples, self._marks), fill_value=0)


class Avoiding(_View):
    """A result in which no measurement lands on one of the `marks`, and so passes for a gap."""

    def __init__(self, array: Any, marks: tuple[float, ...], source: Any) -> None:
        super().__init__(array)
        self._marks, self._source = marks, source

    def __getitem__(self, box: Any) -> NDArray[Any]:
        return self._array[box]

    def __setitem__(self, box: Any, samples: NDArray[Any]) -> None:
        if (marked := _is_any(samples, self._marks)).any():
            before = np.asarray(self._source[box])
            marked &= ~_is_any(before, self._marks)
            samples = samples.copy()
            samples[marked] = self._stepped(samples[marked], before[marked].real)
        self._array[box] = samples

    def _stepped(self, values: NDArray[Any], toward: NDArray[Any]) -> NDArray[Any]:
        """The nearest free values on the side of the measurements, or inside the dtype."""
        up = toward >= values.real
        if values.dtype.kind in "fc":
            return np.nextafter(
                values.real, np.where(up, np.inf, -np.inf).astype(values.real.dtype)
            )
        limits = np.iinfo(values.dtype)
        up = (up | (values == limits.min)) & (values != limits.max)
        while (left := _is_any(values, self._marks)).any():
            values[left & up] += 1
            values[left & ~up] -= 1
        return values


def extremes(samples: NDArray[Any]) -> NDArray[Any]:
    """The least, the greatest, and NaN if there is one, along the last of as many axes."""
    values = np.asarray(samples)
    found = np.fmin.reduce(values, None), np.fmax.reduce(values, None), values.min()
    return np.array(found, float, ndmin=values.ndim)


class Watched(_View):
    """Notes the extremes of what is read, to tell what rounding to whole numbers will do."""

    def __init__(self, array: Any) -> None:
        super().__init__(array)
        self._low, self._high, self._has_gaps = np.inf, -np.inf, False

    def __getitem__(self, box: Any) -> NDArray[Any]:
        self.note(samples := self._array[box])
        return samples

    def note(self, samples: NDArray[Any]) -> None:
        if samples.size:
            low, high, gap = extremes(samples).ravel().tolist()
            self._low, self._high = min(self._low, low), max(self._high, high)
            self._has_gaps |= math.isnan(gap)

    def losses(self, whole: np.dtype[Any], is_repaired: bool) -> list[str]:
        """A warning for each harm that the values seen come to in this integer type."""
        limits, span = np.iinfo(whole), f"values from {self._low:g} to {self._high:g}"
        found = []
        if self._low < limits.min or self._high > limits.max:
            found.append(f"{span} were clipped to fit {whole}, not rescaled")
        elif self.dtype.kind == "f" and 0 < self._high - self._low < 2:
            found.append(f"{span} were rounded to fit {whole}, not rescaled")
        if self._has_gaps and not is_repaired:
            found.append(f"{whole} has no NaN, so the missing samples became 0")
        return found
