import re

import numba
import numpy as np
from numba.core.caching import NullCache

from fastrecov.kernels.compiler.jit import kernel
from fastrecov.kernels.solvers.projection import ball_threshold


def test_no_callee_is_left_for_the_linker_to_swap():
    """Or a process that compiles gets other bits than one that loads the cache."""
    fresh = kernel(ball_threshold.py_func)
    fresh._cache = NullCache()  # cached code cannot be inspected
    signature = tuple(map(numba.typeof, (np.zeros(1, complex), 1.0, 1.0, np.zeros(1))))
    fresh.compile(signature)
    assert not re.search("define linkonce_odr .*fastrecov", fresh.inspect_llvm(signature))
