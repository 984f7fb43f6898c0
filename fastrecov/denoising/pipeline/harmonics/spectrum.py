"""A window's spectrum, on this thread's FFT plan."""

import numpy as np

from fastrecov.kernels.lanes.vector import Floats
from fastrecov.solvers import transforms


def transformed(window: Floats) -> transforms.Plan:
    """The plan, holding the DFT of (parts, z, y, x) less its mean and padded to a fast shape."""
    parts, *shape = window.shape
    padded = tuple(map(transforms.fast_length, shape))
    plan = transforms.plan(padded, np.complex64 if parts == 2 else np.float32)
    inside = plan.signal[*map(slice, shape)]
    if inside.size < plan.signal.size:
        plan.signal.fill(0)
        window = window - window.mean(axis=(1, 2, 3), keepdims=True)  # or it would be a step
    inside.real = window[0]
    if parts == 2:
        inside.imag = window[1]
    plan.forward()
    plan.spectrum[0, 0, 0] = 0
    return plan
