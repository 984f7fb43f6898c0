import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastrecov.engine.casting import store


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f4"])
def test_a_narrower_float_saturates_but_keeps_what_was_not_finite(dtype):
    largest, out = np.finfo(dtype).max, np.empty(6, dtype)
    store(np.array([1e300, -1e300, np.inf, -np.inf, np.nan, 1.5]), out)
    assert_array_equal(out, [largest, -largest, np.inf, -np.inf, np.nan, 1.5])
