import re

import numba
import numpy as np

from fastrecov.kernels.compiler.jit import subroutine
from fastrecov.kernels.solvers.l1 import ball_threshold


def test_no_callee_is_left_for_the_linker_to_swap():
    """Or a process that compiles gets other bits than one that loads the cache."""
    fresh = subroutine(ball_threshold.py_func)  # cached code cannot be inspected
    signature = tuple(map(numba.typeof, (np.zeros(1, complex), 1.0, 1.0, np.zeros(1))))
    fresh.compile(signature)
    assert not re.search("define linkonce_odr .*fastrecov", fresh.inspect_llvm(signature))
