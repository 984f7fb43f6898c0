"""What was found out about the noise of a batch, and the warning that it may call for."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# One record per item and channel. Plain data, so that it can be an element of a Dask array.
NOISE = np.dtype([("sigma", np.float64), ("coloured", np.bool_), ("growing", np.bool_)])

_DOUBTS = {
    "coloured": "the noise is not white (neighbouring samples are correlated), so some of it will "
    "remain: pass a larger sigma, or denoise the data before it is filtered or resampled",
    "growing": "the noise grows with the signal, as counts do, so no one sigma fits it: apply a "
    "variance-stabilising transform first, such as 2 * sqrt(y + 3/8) for counts",
}


class NoiseModelWarning(UserWarning):
    """The noise is plainly not white, or grows with the signal.

    Examples
    --------
    >>> import warnings, fastrecov
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", fastrecov.NoiseModelWarning)
    """


@dataclass(frozen=True)
class Findings:
    records: NDArray[Any]  # of NOISE, with shape (*batch, channels)

    @property
    def per_channel(self) -> NDArray[np.float64]:
        return np.nan_to_num(self.records["sigma"])

    @property
    def sigma(self) -> Any:
        """The root mean square over the channels that have noise: a float, or one per item."""
        levels = self.per_channel
        noisy = np.maximum(np.count_nonzero(levels, axis=-1), 1)
        pooled = np.hypot.reduce(levels, axis=-1) / np.sqrt(noisy)
        return pooled if pooled.ndim else float(pooled)

    @property
    def warning(self) -> str | None:
        found = [text for name, text in _DOUBTS.items() if self.records[name].any()]
        if not found:
            return None
        doubted = (self.records["coloured"] | self.records["growing"]).any(axis=-1)
        where = f"in {doubted.sum()} of {doubted.size} items, " if doubted.size > 1 else ""
        return where + "; also, ".join(found)

    def warn(self) -> None:
        """Issue the warning, if there is one, at the caller of the function that calls this."""
        if self.warning:
            warnings.warn(self.warning, NoiseModelWarning, stacklevel=3)
