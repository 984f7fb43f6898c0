from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import experiments
from tests import naive


@pytest.mark.parametrize("shape", [(50,), (9, 12), (4, 5, 6)])
@pytest.mark.parametrize(
    "draw",
    [
        experiments.random_spikes,
        experiments.coherent_spikes,
        partial(experiments.single_index, beta=1),
    ],
)
def test_generators_are_seeded_and_of_unit_norm(draw, shape):
    x = draw(shape, seed=3)
    assert x.shape == shape
    assert np.sum(x**2) == pytest.approx(1)
    assert_array_equal(draw(shape, seed=3), x)
    assert not np.allclose(draw(shape, seed=4), x)


def frequencies(x, count):
    """In cycles a sample, by Prony's method."""
    annihilator = np.linalg.svd(naive.toeplitz_matrix(x, (2 * count + 1,)))[2][-1]
    roots = np.roots(annihilator)
    assert_allclose(np.abs(roots), 1, atol=1e-6)
    return np.sort(np.angle(roots))[count:] / (2 * np.pi)


def test_spikes_are_four_harmonics_and_coherent_ones_a_tenth_of_a_bin_apart():
    assert np.diff(frequencies(experiments.random_spikes(100, seed=0), 4)).min() > 0.002
    pairs = frequencies(experiments.coherent_spikes(100, seed=0), 4)
    assert_allclose(np.diff(pairs)[::2], 0.001, rtol=1e-3)


@pytest.mark.parametrize("beta", [1, 2])
def test_a_single_index_image_has_one_direction_and_its_smoothness(beta):
    image = experiments.single_index((512, 3), beta, direction=(1, 0), seed=0)
    assert np.ptp(image, axis=1).max() == 0
    k = np.arange(1, 64)
    slope = np.polyfit(np.log(k), np.log(np.abs(np.fft.fft(image[:, 0])[k])), 1)[0]
    assert slope == pytest.approx(-beta, abs=0.25)


@pytest.mark.parametrize("dtype", [float, complex])
def test_noise_has_the_stated_level(dtype):
    x = naive.harmonics((20_000,), dtype)
    y, sigma = experiments.add_noise(x, 4, seed=0)
    assert np.linalg.norm(x) / np.linalg.norm(y - x) == pytest.approx(4, 0.02)
    assert np.std((y - x).real) == pytest.approx(sigma, 0.02)


@pytest.mark.parametrize(
    ("shape", "dtype", "oversample"), [((15,), float, 2), ((12,), complex, 3), ((4, 5), float, 2)]
)
def test_the_lasso_agrees_with_cvxpy(shape, dtype, oversample):
    import cvxpy

    y, grid = naive.noisy_harmonics(shape, dtype), tuple(oversample * n for n in shape)
    inverse = naive.dft_matrix(grid).conj().reshape(*grid, -1) / np.sqrt(np.prod(grid))
    atoms = inverse[tuple(map(slice, shape))].reshape(y.size, -1)
    c, lam = cvxpy.Variable(atoms.shape[1], complex=True), 0.3 * np.sqrt(2 * np.log(y.size))
    loss = cvxpy.sum_squares(atoms @ c - y.ravel()) + lam * cvxpy.norm1(c)
    cvxpy.Problem(cvxpy.Minimize(loss)).solve(cvxpy.CLARABEL)
    ours = experiments.lasso(y, 0.3, oversample=oversample, tol=1e-10)
    assert_allclose(ours.ravel(), atoms @ c.value, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: experiments.random_spikes((4, 0)), "shape must be"),
        (lambda: experiments.random_spikes((10**6, 10**6)), "the limit is"),
        (lambda: experiments.single_index((4, 4), 1, direction=(0, 0)), "direction must be"),
        (lambda: experiments.add_noise([1.0], 0), "snr must be"),
        (lambda: experiments.lasso([1.0], -1), "sigma must be"),
        (lambda: experiments.lasso(np.ones((9, 9)), 1, oversample=10**4), "lower oversample"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
