"""Compiled kernels: serial, free of the GIL, and writing into buffers that they are given.

The names in ``__all__`` are public. Each can be called from Python and from ``@njit`` code, takes
C-contiguous arrays of one type (float32, float64, complex64 or complex128), and allocates nothing.
"""

from fastrecov.kernels.api import (
    gradient_step,
    project_l1_ball,
    soft_threshold,
    toeplitz_adjoint,
    toeplitz_product,
)

__all__ = [
    "gradient_step",
    "project_l1_ball",
    "soft_threshold",
    "toeplitz_adjoint",
    "toeplitz_product",
]
