from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator, lsqr

from fastrecov import ToeplitzOperator, fit_filter, kernels
from fastrecov.kernels.solvers.direct import direct_gradient
from fastrecov.solvers import convolution
from fastrecov.solvers.problem import Problem
from tests import naive

geometries = pytest.mark.parametrize(
    ("shape", "size"),
    [
        ((1,), (1,)),
        ((13,), (6,)),
        ((8,), (8,)),
        ((7, 11), (4, 5)),
        ((6, 5), (3, 1)),
        ((1, 9), (1, 4)),
        ((4, 7, 5), (2, 3, 4)),
    ],
)


@geometries
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_is_the_dense_matrix_and_has_its_adjoint(shape, size, dtype):
    y, error = naive.gaussian(shape, dtype), 500 * np.finfo(dtype).eps
    operator, matrix = ToeplitzOperator(y, size), naive.toeplitz_matrix(y, size)
    assert (operator.shape, operator.dtype) == (matrix.shape, y.dtype)
    for kind in (dtype, np.result_type(dtype, 1j)):
        u, v = naive.gaussian(matrix.shape[0], kind, 1), naive.gaussian(matrix.shape[1], kind, 2)
        assert operator.matvec(v).dtype == kind
        assert_allclose(operator.matvec(v), matrix @ v, atol=error)
        assert_allclose(operator.rmatvec(u), matrix.conj().T @ u, atol=error)
        assert_allclose(np.vdot(u, operator.matvec(v)), np.vdot(operator.rmatvec(u), v), atol=error)
    assert_allclose(aslinearoperator(operator) @ np.eye(matrix.shape[1]), matrix, atol=error)


@geometries
@pytest.mark.parametrize("dtype", [float, complex])
def test_bands_transforms_and_direct_sums_all_give_the_operator_on_spectra(shape, size, dtype):
    y, problem = naive.gaussian(shape, dtype), Problem(shape, size, dtype is float)
    problem.load(y, (0,) * y.ndim)
    matrix = naive.band_matrix(y / problem.unit, size)
    columns = matrix[:, problem.frequencies.positions]
    assert_allclose(problem.bands().T, columns, atol=1e-13)
    spectrum, r = (
        np.fft.fftn(naive.gaussian(size, dtype, 1)),
        naive.gaussian(problem.valid, dtype, 2),
    )
    x, gradient = problem.frequencies.unknowns(spectrum), np.empty_like(problem.fit.x)
    assert np.abs(x).sum() == pytest.approx(np.abs(spectrum).sum())
    assert_allclose(problem.forward(x).ravel(), matrix @ spectrum.ravel(), atol=1e-12)
    problem.adjoint(r, gradient)
    assert_allclose(gradient, columns.conj().T @ r.ravel(), atol=1e-12)
    problem.residual[...] = r
    direct_gradient(problem.fit, np.empty((2, 2, y.size)), np.empty((4, np.prod(size)), complex))
    assert_allclose(problem.fit.gradient, gradient, atol=1e-12)


def test_scipy_solves_with_it():
    y, taps = naive.gaussian(40), naive.gaussian(5, seed=1)
    operator = aslinearoperator(ToeplitzOperator(y, 5))
    assert_allclose(lsqr(operator, np.convolve(y, taps, "valid"))[0], taps, atol=1e-5)


@pytest.mark.parametrize("dtype", [float, complex])
def test_it_is_a_linear_operator(dtype):
    y = naive.gaussian((6, 7), dtype)
    operator, matrix = ToeplitzOperator(y, (2, 3)), naive.toeplitz_matrix(y, (2, 3))
    taps, residuals = naive.gaussian((6, 4), complex), naive.gaussian((25, 2), complex)
    assert_allclose(operator.matmat(taps), matrix @ taps)
    assert_allclose(operator.H @ residuals, matrix.conj().T @ residuals)
    assert_allclose(operator.T @ residuals, matrix.T @ residuals)
    assert_allclose(residuals.T @ operator, residuals.T @ matrix)
    normal, shaped = matrix.conj().T @ matrix, taps[:, 0].reshape(2, 3)
    assert_allclose((2 * operator.H @ operator) @ taps, 2 * normal @ taps)
    assert_allclose(operator.H @ (operator @ shaped), (normal @ taps[:, 0]).reshape(2, 3))
    assert operator.H.H is operator
    assert operator.matmat(taps[:, :0]).shape == (25, 0)


def test_pylops_solves_with_it_and_composes_it():
    pylops = pytest.importorskip("pylops")
    y, taps = naive.gaussian((9, 10)), np.array([0, 2.0, 0, 0, -1, 0])
    operator = ToeplitzOperator(y, (2, 3))
    data = operator @ taps
    assert pylops.utils.dottest(operator, *operator.shape)
    assert_allclose(pylops.cgls(operator, data, niter=50, tol=1e-20)[0], taps, atol=1e-8)
    assert_allclose(pylops.lsqr(operator, data, niter=50)[0], taps, atol=1e-6)
    assert_allclose(pylops.fista(operator, data, niter=300, eps=1e-3)[0], taps, atol=1e-3)
    assert_allclose(pylops.omp(operator, data, niter_outer=2)[0], taps, atol=1e-6)
    assert_allclose((operator @ pylops.Identity(6)).H @ data, operator.H @ data)
    stacked = pylops.VStack([operator, pylops.Identity(6)]) @ pylops.Diagonal(np.full(6, 2.0))
    assert_allclose(stacked @ taps, 2 * np.append(data, taps), atol=1e-12)


@pytest.mark.parametrize("dtype", [float, complex])
def test_short_filters_in_a_large_window_go_through_the_public_kernels(dtype, monkeypatch):
    y = naive.noisy_harmonics((90, 90), dtype)
    calls, product = [], kernels.toeplitz_product
    monkeypatch.setattr(kernels, "toeplitz_product", lambda *args: calls.append(product(*args)))
    direct = fit_filter(y, 2, lam=1.0, solver="accelerated", tol=1e-8)
    assert len(calls) > direct.iterations
    monkeypatch.setattr(convolution, "_CALL_COST", np.inf)
    transformed = fit_filter(y, 2, lam=1.0, solver="accelerated", tol=1e-8)
    assert_allclose(direct.estimate, transformed.estimate, atol=1e-9)


def test_results_follow_the_form_of_the_argument_and_outlive_the_next_product():
    y = naive.gaussian((6, 7))
    operator, taps = ToeplitzOperator(y, (2, 3)), naive.gaussian((2, 3))
    first = operator.matvec(taps)
    y[...] = 0
    assert (first.shape, operator.rmatvec(first).shape) == ((5, 5), (2, 3))
    assert_array_equal(operator.matvec(taps.ravel()), first.ravel())


def test_threads_may_share_it():
    operator, filters = ToeplitzOperator(naive.gaussian((64, 64)), 9), naive.gaussian((40, 81))
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(operator.matvec, filters))
    assert_array_equal(together, list(map(operator.matvec, filters)))


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_extreme_scales(scale):
    y, taps = naive.gaussian(30, "f4"), naive.gaussian(4, "f4")
    product = ToeplitzOperator(y * scale, 4).matvec(taps)
    assert_allclose(product / scale, np.convolve(y, taps, "valid"), atol=1e-5)


def test_refusals():
    with pytest.raises(ValueError, match="size must be from 1"):
        ToeplitzOperator(np.ones(4), 5)
    with pytest.raises(ValueError, match="the limit is"):
        ToeplitzOperator(np.broadcast_to(1.0, (10**5, 10**5)), 5)
    with pytest.raises(ValueError, match="y holds NaN"):
        ToeplitzOperator([1, np.nan], 1)
    with pytest.raises(ValueError, match=r"taps must have shape \(2,\)"):
        ToeplitzOperator(np.ones(4), 2).matvec(np.ones(3))
    with pytest.raises(ValueError, match=r"residual must have shape \(3,\)"):
        ToeplitzOperator(np.ones(4), 2).rmatvec(np.ones(2))
