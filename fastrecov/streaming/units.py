"""From a stream's samples to the kernels' single precision, in units of the noise."""

import numpy as np

from fastrecov.kernels.lanes.vector import Floats
from fastrecov.streaming.history import Array

# Deviations of the noise. Beyond, single precision keeps none of it, and squares could overflow.
_LARGEST = 1e9


def in_parts(samples: Array) -> Array:
    """A view (..., parts, samples) of contiguous real or complex samples along a first axis."""
    parts = samples[..., None].view(samples.real.dtype)
    return parts.transpose(*range(1, parts.ndim), 0)


def in_deviations(samples: Array, level: complex, sigma: float) -> Floats:
    scaled = in_parts(samples - level)
    scaled /= sigma
    np.minimum(scaled, _LARGEST, out=scaled)
    return np.maximum(scaled, -_LARGEST, out=np.empty(scaled.shape, np.float32))
