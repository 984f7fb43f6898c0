"""The oracle inequality's scaling, on a fixed sum of harmonics."""

import numpy as np
import pytest

from fastrecov import recover
from tests import naive

estimators = pytest.mark.parametrize("goal", [{}, {"rho": 8}], ids=["penalized", "constrained"])


def error(n, sigma, goal):
    clean = naive.harmonics((n,))
    draws = (clean + sigma * naive.gaussian(n, seed=seed) for seed in range(6))
    return np.mean([np.linalg.norm(recover(y, sigma=sigma, **goal) - clean) for y in draws])


@estimators
def test_the_error_grows_like_sigma(goal):
    sigmas = np.array([0.003, 0.01, 0.03, 0.1, 0.3])
    errors = [error(512, sigma, goal) for sigma in sigmas]
    assert np.polyfit(np.log(sigmas), np.log(errors), 1)[0] == pytest.approx(1, abs=0.15)


@estimators
def test_the_error_grows_no_faster_than_the_logarithm_of_n(goal):
    """The noise's own norm grows elevenfold over these lengths."""
    lengths = np.array([128, 512, 2048, 16_384])
    errors = np.array([error(n, 0.1, goal) for n in lengths])
    assert np.all(errors / errors[0] <= np.log(lengths) / np.log(lengths[0]))
    assert errors[-1] < 0.1 * (0.1 * np.sqrt(lengths[-1]))
