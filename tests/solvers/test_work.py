"""What makes `fit_filter` quick: few transforms, and buffers that one fit leaves to the next."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import fit_filter
from fastrecov.solvers import api
from fastrecov.solvers.problem import Problem
from tests import naive


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("shape", "size"), [((3000,), (1000,)), ((60, 77), (30, 35))])
def test_harmonics_at_the_filters_frequencies_need_one_adjoint(shape, size, dtype, monkeypatch):
    """The window's spectrum shows them, however unequal, and the adjoint proves the result."""
    cycles = np.array([[3, 11, 7], [20, 4, 31]])[: len(shape)] / np.reshape(size, (-1, 1))
    y = np.exp(2j * np.pi * np.moveaxis(np.indices(shape), 0, -1) @ cycles) @ [1, 0.3, 0.1]
    y = (y if dtype is complex else y.real) + 0.01 * naive.gaussian(shape, dtype)
    calls, adjoint = [], Problem.adjoint
    monkeypatch.setattr(Problem, "adjoint", lambda *args: calls.append(adjoint(*args)))
    fitted = fit_filter(y, size, lam=0.02)
    assert (fitted.converged, len(calls)) == (True, 1)
    assert np.count_nonzero(fitted.spectrum) == (3 if dtype is complex else 6)
    assert_allclose(fitted.taps, np.fft.ifftn(fitted.spectrum), atol=1e-15)


@pytest.mark.parametrize("goal", [{"lam": 3.0}, {"rho": 2}, {"lam": 0.1, "fit": "sqrt"}])
@pytest.mark.parametrize("before", [{"rho": 1}, {"lam": 1e-2}, {"rho": 1, "fit": "uniform"}])
def test_a_fit_does_not_depend_on_the_one_before(before, goal):
    y = naive.noisy_harmonics((24, 24), complex)
    vars(api._kept).clear()
    first = fit_filter(y, 13, **goal)
    kept = [array.copy() for array in (first.taps, first.spectrum, first.estimate)]
    fit_filter(100 * naive.gaussian(y.shape, complex), 13, tol=0.1, **before)
    again = fit_filter(y, 13, **goal)
    for fitted in first, again:
        for array, copy in zip((fitted.taps, fitted.spectrum, fitted.estimate), kept, strict=True):
            assert_array_equal(array, copy)
