"""Moving a stream's samples into the planes that its filters work on, and back.

Samples are (time, parts) in double precision. Planes are (runs, parts, time) in single, about a
level and in units of σ. A function is told `at` which place its samples start.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import kernel
from fastrecov.kernels.filters.mixing import NUDGE
from fastrecov.kernels.filters.running import MOST_REMOVED
from fastrecov.kernels.filters.waves import Waves, subtract_waves
from fastrecov.kernels.lanes.vector import LANES, Floats

Array = NDArray[Any]

_LARGEST = 1e9  # beyond, single precision keeps none of the noise, and squares could overflow
_WORST_POWER = 16.0  # times the noise's
_TABLE = 8 * LANES


@kernel
def load_samples(samples: Array, level: complex, sigma: float, planes: Floats, at: int) -> None:
    """From (time, runs, parts) to planes[:runs, :, at:]."""
    for run in range(samples.shape[1]):
        for part in range(samples.shape[2]):
            centre, plane = level.imag if part else level.real, planes[run, part, at:]
            for t in range(samples.shape[0]):
                plane[t] = min(max((samples[t, run, part] - centre) / sigma, -_LARGEST), _LARGEST)


@kernel
def leave_of_waves(
    waves: Waves, seen: int, leverage: float, data: Floats, at: int, count: int, residuals: Floats
) -> None:
    """Write what the waves leave of `count` samples from `at`, in both runs.

    The nudged run needs no fit of its own: the waves follow each of the first `seen` samples by
    their `leverage`, and the rest not at all.
    """
    shape = data.shape[1], 1, 1, -(-count // LANES) * LANES
    source, left = np.zeros(shape, np.float32), np.empty(shape, np.float32)
    for part in range(shape[0]):
        for t in range(count):
            source[part, 0, 0, t] = data[0, part, at + t]
    energy = subtract_waves(waves, count, np.empty((4, _TABLE), np.float32), source, left)
    # A wide miss is scaled down, or its risk would drown those of all the other estimates.
    share = min(math.sqrt(_WORST_POWER * shape[0] * count / energy), 1.0) if energy > 0 else 1.0
    for part in range(shape[0]):
        for t in range(count):
            miss, nudge = left[part, 0, 0, t], data[1, part, at + t] - data[0, part, at + t]
            nudged = miss + nudge * (1 - leverage * (t < seen))
            residuals[0, part, at + t] = share * miss if energy < math.inf else 0.0
            residuals[1, part, at + t] = share * nudged if energy < math.inf else 0.0


@kernel
def unload_noise(
    noise: Floats,
    probe: Floats,
    at: int,
    samples: Array,
    sigma: float,
    removed: Array,
    clean: Array,
) -> None:
    """Write the noise of `samples` to `removed`, and both runs' estimates to `clean`.

    Subtracting the noise, in double precision, costs a large signal no digits.
    """
    for t in range(samples.shape[0]):
        for part in range(samples.shape[1]):
            for run in range(1, -1, -1):
                own = noise[run, part, at + t]
                own = min(max(own, -MOST_REMOVED), MOST_REMOVED) if own == own else 0.0
                removed[t, part] = sigma * own
                clean[t, run, part] = samples[t, part] - sigma * own
            clean[t, 1, part] += sigma * NUDGE * probe[part, at + t]
