"""Channels that are copies of each other: grey saved as colour, or mono as stereo.

They have the same noise, which would pass for signal if they were denoised jointly.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastrecov.checks import is_masked


def find_originals(planes: Any, sigmas: Sequence[Any]) -> list[int]:
    """The first channel that each is a copy of, with the same sigma."""

    def same(a: int, b: int) -> bool:
        first, second = planes[a, ...], planes[b, ...]
        return (
            np.array_equal(glimpses[a], glimpses[b], equal_nan=True)
            and np.array_equal(sigmas[a], sigmas[b])
            and np.array_equal(first, second, equal_nan=True)
            and (not is_masked(planes) or np.array_equal(first.mask, second.mask))
        )

    glimpses = planes[(slice(None), *(slice(0, n, 1 + n // 8) for n in planes.shape[1:]))]
    return [next((a for a in range(b) if same(a, b)), b) for b in range(len(planes))]
