import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fastrecov import recover
from fastrecov.recovery.modes import MODES
from tests import naive


@st.composite
def calls(draw):
    ndim, mode = draw(st.integers(1, 3)), draw(st.sampled_from(list(MODES)))
    shape = draw(st.tuples(*[st.integers(1, (100, 10, 4)[ndim - 1])] * ndim))
    sizes = st.tuples(*(st.integers(1, MODES[mode].largest_size(n)) for n in shape))
    size = draw(st.none() | sizes | (st.just("lepski") if max(shape) >= 8 else st.nothing()))
    goals = [{"sigma": 0.25}, {"rho": 2}, {"fit": "sqrt", "lam": 0.5}, {"fit": "uniform", "rho": 1}]
    dtype = draw(st.sampled_from(["f4", "f8", "c8", "c16"]))
    y = naive.noisy_harmonics(shape, dtype, seed=draw(st.integers(0, 99)))
    return y, {"size": size, "mode": mode, "tol": 1e-2, **draw(st.sampled_from(goals))}


@settings(max_examples=30)
@given(calls(), st.sampled_from([2, 7]))
def test_finite_in_gives_finite_out_whatever_the_layout_and_the_workers(call, workers):
    y, options = call
    before, result = y.copy(), recover(y, workers=1, **options)
    assert (result.shape, result.dtype) == (y.shape, y.dtype)
    assert np.isfinite(result).all()
    assert_array_equal(y, before)
    awkward = np.flip(np.asfortranarray(np.flip(y).astype(y.dtype.newbyteorder())))
    awkward.flags.writeable = False
    assert_array_equal(recover(awkward, workers=workers, **options), result)
