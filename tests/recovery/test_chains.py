"""Fits that are chained inside a kernel, against the same fits made one at a time by FFT."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastrecov import recover
from fastrecov.solvers import problem
from fastrecov.solvers.fitter import Fitter
from tests import naive


def one_at_a_time(y, size, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(problem, "_DIRECT_PRODUCTS", 0)
        return recover(y, size, **options)


@pytest.fixture
def left_to_python(monkeypatch):
    fit, calls = Fitter.fit, []
    monkeypatch.setattr(Fitter, "fit", lambda *arguments: calls.append(1) or fit(*arguments))
    return calls


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(1, 3), st.integers(0, 2)), min_size=1, max_size=3),
    st.sampled_from(["blockwise", "overlap", "interpolating", "causal"]),
    st.sampled_from(["f4", "f8", "c8", "c16"]),
    st.sampled_from([{"sigma": 0.3}, {"rho": 0.9}]),
)
def test_any_geometry(axes, mode, dtype, goal):
    size, shape = zip(*((taps, 2 * taps + more) for taps, more in axes), strict=True)
    y = naive.noisy_harmonics(shape, complex if "c" in dtype else float).astype(dtype)
    options = goal | {"mode": mode, "tol": 1e-9}
    assert_allclose(recover(y, size, **options), one_at_a_time(y, size, **options), atol=1e-3)


def test_small_sparse_fits_stay_in_the_kernel(left_to_python):
    recover(naive.noisy_harmonics((64, 64)), 9, sigma=0.3)
    assert not left_to_python


def test_a_chain_goes_on_after_a_fit_that_outgrows_the_working_set(left_to_python):
    y = naive.noisy_harmonics((32 * 260,))
    y[1300:1560] = 9 * naive.gaussian(260)
    options = {"sigma": 0.3, "tol": 1e-8, "workers": 1}
    chained = recover(y[None], (1, 131), **options), recover(y * 1j, 131, **options)
    assert 0 < len(left_to_python) <= 4
    assert_allclose(chained[0][0], one_at_a_time(y, 131, **options), atol=1e-2)
    assert_allclose(chained[1], 1j * chained[0][0], atol=1e-2)
