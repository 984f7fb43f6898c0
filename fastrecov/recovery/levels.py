"""The noise level that `recover` assumes at each sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.white import noise_level
from fastrecov.solvers.windows import Shape


class NoiseLevels:
    """`sigma` everywhere if given, or else a causal estimate.

    That may not see later samples. It is renewed each time the past doubles along an
    axis, from the largest box of power-of-two sides that ends at or before the sample.
    """

    def __init__(self, y: NDArray[Any], sigma: float | None) -> None:
        self._table = np.empty([n.bit_length() if sigma is None else 1 for n in y.shape])
        if sigma is not None:
            self._table[...] = sigma
            return
        for powers in np.ndindex(self._table.shape):
            self._table[powers] = noise_level(y[tuple(slice(1 << power) for power in powers)])

    def at(self, samples: NDArray[np.int64]) -> NDArray[Any]:
        """The level for each row of indices."""
        if self._table.size == 1:
            return np.full(len(samples), self._table.item())
        return self._table[tuple(np.frexp(samples.T + 1)[1] - 1)]

    def everywhere(self, shape: Shape) -> NDArray[Any]:
        """`at` for every sample, as an array that broadcasts to `shape`."""
        if self._table.size == 1:
            return self._table
        return self._table[np.ix_(*(np.frexp(np.arange(1, n + 1))[1] - 1 for n in shape))]
