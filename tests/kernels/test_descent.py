"""The fused step, the Gram matrix, coordinate descent and the Newton step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fastrecov.kernels.solvers.gram import extend_gram, sweep
from fastrecov.kernels.solvers.newton import newton_buffers, newton_step
from fastrecov.kernels.solvers.steps import fused_step, unshrunk_step
from tests import naive


@pytest.mark.parametrize("length", [1, 37])
@pytest.mark.parametrize("momentum", [0.0, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_the_fused_step_is_its_four_parts(length, momentum, seed):
    x, last, g, last_g = naive.gaussian((4, length), complex, seed)
    ahead = x + momentum * (x - last)
    moved = ahead + 0.3 * (g + momentum * (g - last_g))
    wanted, written, unshrunk = naive.soft_threshold(moved, 0.8), last.copy(), np.empty_like(x)
    unshrunk_step(x, last, g, last_g, momentum, 0.3, unshrunk)
    restart, curvature = fused_step(x, written, g, last_g, momentum, 0.3, 0.8)
    assert_allclose(unshrunk, moved)
    assert_allclose(written, wanted, atol=1e-14)
    assert restart == (np.vdot(ahead - wanted, wanted - x).real > 0)
    assert_allclose(curvature, np.vdot(x - last, last_g - g).real / np.sum(np.abs(x - last) ** 2))


def gram_of(bands, real):
    gram, parts = np.full((2 * len(bands),) * 2, np.nan), np.stack([bands.real, bands.imag], 1)
    extend_gram(parts, bands.shape[1], np.arange(len(bands)), 0, real, gram)
    return gram


def real_matrix(bands, real):
    """Two columns a band: what the real and the imaginary part of its weight add to the output."""
    columns = np.stack([bands, 1j * bands], axis=1).reshape(-1, bands.shape[1]).T
    return columns.real if real else np.vstack([columns.real, columns.imag])


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("known", range(6))
@pytest.mark.parametrize("samples", [23, 1100])
def test_the_gram_matrix_gains_new_bands_in_any_slots(real, known, samples):
    bands, slots = naive.gaussian((5, samples), complex), np.array([3, 0, 4, 1, 2])
    matrix, stale = real_matrix(bands, real), bands.copy()
    stale[slots[known:]] = 7
    gram = gram_of(stale, real)
    extend_gram(np.stack([bands.real, bands.imag], 1), samples, slots, known, real, gram)
    assert_allclose(gram, matrix.T @ matrix, atol=1e-11)


def test_a_sweep_minimises_over_each_weight_in_turn():
    bands, b = naive.gaussian((6, 23), complex), naive.gaussian(23, complex, 1)
    wanted, weights, gradient = np.zeros(6, complex), np.zeros(6, complex), bands.conj() @ b
    for k, band in enumerate(bands):
        wanted[k] = naive.soft_threshold(np.vdot(band, b - wanted @ bands), 4) / np.vdot(band, band)
    fall = sweep(gram_of(bands, False), weights, gradient.view(float), 4.0)
    assert 0 < np.count_nonzero(wanted) < 6
    assert_allclose(weights, wanted, atol=1e-13)
    assert_allclose(gradient, bands.conj() @ (b - wanted @ bands), atol=1e-12)
    assert_allclose(fall, np.linalg.norm(b) ** 2 - np.linalg.norm(b - wanted @ bands) ** 2)


def test_single_precision_arrays_get_the_same_step_and_sweep():
    def results(dtype):
        x, last, g, last_g = bands = naive.gaussian((4, 37), complex).astype(dtype)
        gram = gram_of(bands.astype(complex), False).astype(x.real.dtype)
        weights, gradient = np.zeros(4, dtype), 9 * g[:4]
        sweep(gram, weights, gradient.view(gram.dtype), 4.0)
        fused_step(x, last, g, last_g, 0.9, 0.3, 0.8)
        return weights, gradient, last

    for single, double in zip(results(np.complex64), results(np.complex128), strict=True):
        assert double.any()
        assert_allclose(single, double, atol=1e-4)


@pytest.mark.parametrize("real", [True, False])
def test_newton_steps_settle_nearly_parallel_bands(real):
    bands = naive.gaussian(40, complex) + 0.02 * naive.gaussian((6, 40), complex, 1)
    matrix, gram, weights = real_matrix(bands, real), gram_of(bands, real), np.zeros(6, complex)
    b, threshold = matrix @ naive.gaussian(12, seed=2), 0.01
    gradient, buffers = matrix.T @ b, newton_buffers(6)
    for _ in range(15):
        sweep(gram, weights, gradient, threshold)
        newton_step(gram, weights, gradient, threshold, 0.0, 1.0, buffers)
    true_gradient = (matrix.T @ (b - matrix @ weights.view(float))).view(complex)
    assert_allclose(true_gradient[weights != 0], threshold * np.sign(weights[weights != 0]), 1e-5)
    assert np.abs(true_gradient).max() <= threshold * (1 + 1e-5)
