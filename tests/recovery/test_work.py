"""The work of ill-conditioned fits, counted in iterations."""

import warnings

import numpy as np
import pytest

from fastrecov import recover
from fastrecov.recovery import sweeps
from fastrecov.solvers import fitter

SIGMA = 1e-6


@pytest.fixture
def iterations(monkeypatch):
    """Those of each fit that the chain's kernel leaves to Python, where no other limit holds."""
    counts, fit = [], fitter.Fitter.fit

    def counting(*args):
        outcome, converged = fit(*args)
        counts.append(outcome.iterations)
        return outcome, converged

    monkeypatch.setattr(fitter.Fitter, "fit", counting)
    return counts


def waves(side):
    """Three real waves, which need most of the 13 frequencies of a 5 × 5 filter."""
    i, j = np.indices((side, side))
    clean = np.cos(0.7 * i + 0.3 * j) + 0.7 * np.cos(0.2 * i - 1.1 * j + 1) + np.sin(2 * i + j)
    return clean, clean + np.random.default_rng(0).normal(0, SIGMA, clean.shape)


def test_fits_that_stall_from_their_neighbours_filter_converge_from_zero(iterations):
    clean, noisy = waves(128)
    with warnings.catch_warnings(action="error"):
        estimate = recover(noisy, 5, sigma=SIGMA, mode="interpolating", workers=1)
    assert iterations, "no fit stalled, so this tests nothing"
    assert sum(iterations) < clean.size  # less than the one pass that every fit takes
    assert np.std(estimate - clean) < SIGMA


def test_gradient_steps_give_up_where_they_gain_nothing(iterations, monkeypatch):
    """With no allowance for rounding, no solver can prove this tolerance."""
    monkeypatch.setattr("fastrecov.solvers.problem.Problem.rounding", lambda *_: 0.0)
    monkeypatch.setattr(fitter.Fitter, "fit_chain", lambda _, chain, first, estimator: first)
    clean, noisy = waves(16)
    with pytest.warns(RuntimeWarning, match="stopped short"):
        estimate = recover(noisy, 5, sigma=SIGMA, tol=1e-12, workers=1)
    assert max(iterations) < 40 * fitter.PATIENCE  # 40 halvings would reach the tolerance
    assert np.std(estimate - clean) < 2 * SIGMA


def test_only_one_fit_in_a_chain_may_take_every_iteration(iterations, monkeypatch):
    monkeypatch.setattr(sweeps, "MAX_ITER", limit := 512)
    noisy = waves(40)[1][0]
    with pytest.warns(RuntimeWarning, match="stopped short"):
        recover(noisy, 8, rho=3, fit="uniform", mode="interpolating", tol=1e-12, workers=1)
    later = iterations[iterations.index(limit) + 1 :]
    assert 0 < sum(later) <= limit
