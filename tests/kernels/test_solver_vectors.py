"""The solvers' hot loops, in the code that is generated for them."""

import re

import numba
import numpy as np
import pytest

from fastrecov.kernels.compiler.dispatcher import Kernel
from fastrecov.kernels.compiler.linking import PrivateCallees
from fastrecov.kernels.solvers import convolution, direct, gram, projection, shrink, steps, toeplitz

Z, BANDS, REALS = np.zeros(1, complex), np.zeros((1, 2, 1)), np.zeros(1)
ROOT, PRODUCT = r"@llvm\.sqrt\.v\d+f", r"fmul [\w ]*<\d+ x (double|float)>"


@pytest.mark.skipif(numba.config.BOUNDSCHECK, reason="bounds checks keep loops scalar")
@pytest.mark.parametrize(
    ("kernel", "arguments", "instruction"),
    [
        (shrink.soft_threshold, (Z.astype("c8"), 1.0, Z.astype("c8")), ROOT),
        (projection.survey, (Z, 0.0, 1.0, REALS), ROOT),
        (convolution.convolve, (REALS, (1, 1, 1), REALS, (1, 1, 1), 1, REALS), PRODUCT),
        (steps.fused_step, (Z, Z, Z, Z, 1.0, 1.0, 1.0), ROOT),
        (toeplitz.multiply, (Z, Z, True), PRODUCT),
        (direct.correlate, (BANDS[0], BANDS[0], 0, 1, True), PRODUCT),
        (gram.products, (BANDS, 0, 0, 0, 0, 1), PRODUCT),
        (gram.sweep, (REALS[None], Z, REALS, 1.0), PRODUCT),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_loop_is_vectorised(kernel, arguments, instruction):
    # Cached code cannot be inspected.
    fresh = Kernel(kernel.py_func, {}, kernel.targetoptions, PrivateCallees)
    signature = tuple(map(numba.typeof, arguments))
    fresh.compile(signature)
    loops = re.findall(r"^vector\.body\w*:.*?\n\n", fresh.inspect_llvm(signature), re.M | re.S)
    assert any(re.search(instruction, loop) for loop in loops)
