"""Taking out stripes: offsets that are constant along an axis.

They are white noise on the lines' means, which is a smaller denoising problem of its own.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# Overwrites samples in white noise of unit variance with that noise, and returns its error.
Denoise = Callable[[Array], Array]


class Offsets(NamedTuple):
    """Both broadcast to the plane."""

    values: Array
    error: Array


def remove_offsets(plane: Array, stripes: Array, denoise: Denoise) -> list[Offsets]:
    """In place. The rest of the plane's noise has a variance of 1."""
    found = []
    for axis in np.flatnonzero(stripes).tolist() if plane.ndim > 1 else ():
        variance = float(stripes[axis]) ** 2
        total = variance + 1 / plane.shape[axis]
        means = plane.mean(axis) / np.float32(math.sqrt(total))
        error = denoise(means)
        scale = np.float32(variance / math.sqrt(total))
        found.append(Offsets(*(np.expand_dims(scale * part, axis) for part in (means, error))))
        plane -= found[-1].values
    return found
