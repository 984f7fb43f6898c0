import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fastrecov.kernels.compiler.jit import lane_kernel
from fastrecov.kernels.lanes.selection import take_smallest


@lane_kernel
def _take(values, fewest, taken):
    return take_smallest(values, fewest, taken)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.sampled_from([128, 1024]),
    st.sampled_from([(32, 32), (96, 128)]),
    st.sampled_from([1, 3, 5000]),
    st.sampled_from([1e-2, 1, 1e12]),
)
def test_it_takes_the_smallest_even_among_ties(seed, size, bounds, kinds, scale):
    values = (scale * np.random.default_rng(seed).integers(0, kinds, size)).astype(np.float32)
    taken = np.full(bounds[1], -1)
    count = _take(values, bounds[0], taken)
    assert bounds[0] <= len(set(taken[:count])) == count
    np.testing.assert_array_equal(np.sort(values[taken[:count]]), np.sort(values)[:count])
