"""Every estimator and solver against CVXPY."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import convolve

from fastrecov import fit_filter
from fastrecov.solvers import problem, working_set
from tests import naive

WINDOWS = {
    "1-D real": (naive.noisy_harmonics((31,)), (12,), (0,)),
    "1-D complex": (naive.noisy_harmonics((24,), complex), (9,), (4,)),
    "2-D real": (naive.noisy_harmonics((8, 9)), (4, 3), (2, 0)),
    "2-D complex": (naive.noisy_harmonics((6, 7), complex), (2, 4), (1, 3)),
    "3-D real": (naive.noisy_harmonics((4, 5, 4)), (2, 3, 2), (0, 1, 1)),
    "3-D complex": (naive.noisy_harmonics((4, 3, 5), complex), (2, 2, 3), (0, 0, 0)),
}
ESTIMATORS = {
    "penalized": {"lam": 1.5},
    "constrained": {"rho": 2.0},
    "square-root": {"fit": "sqrt", "lam": 0.5},
    "uniform penalized": {"fit": "uniform", "lam": 0.25},
    "uniform constrained": {"fit": "uniform", "rho": 2.0},
}
PAIRS = [
    (name, solver)
    for name, estimator in ESTIMATORS.items()
    for solver in (
        "auto",
        "mirror-prox",
        *(() if "fit" in estimator else ("working-set", "accelerated")),
    )
]
SLACK = 2e-7  # CVXPY's own error


@functools.cache
def optimum(window, estimator):
    return naive.optimum(*WINDOWS[window], **ESTIMATORS[estimator])


def check_certificate(fitted, window, estimator):
    (y, _, origin), goal = WINDOWS[window], ESTIMATORS[estimator]
    assert fitted.objective == pytest.approx(naive.objective(y, fitted.taps, origin, **goal), 1e-9)
    assert np.abs(fitted.spectrum).sum() <= goal.get("rho", np.inf) * (1 + 1e-9)
    slack = SLACK * fitted.objective
    assert -slack <= fitted.objective - optimum(window, estimator) <= fitted.gap + slack


@pytest.mark.parametrize("products", ["dense", "transforms"])
@pytest.mark.parametrize(("estimator", "solver"), PAIRS)
@pytest.mark.parametrize("window", WINDOWS)
def test_the_objective_is_within_the_gap_of_the_optimum(
    window, estimator, solver, products, monkeypatch
):
    if products == "transforms":
        monkeypatch.setattr(problem, "_DENSE_ENTRIES", 0)
    y, size, origin = WINDOWS[window]
    fitted = fit_filter(y, size, origin=origin, solver=solver, **ESTIMATORS[estimator])
    assert fitted.converged
    assert 0 <= fitted.gap <= 1e-4 * fitted.objective
    check_certificate(fitted, window, estimator)
    assert fitted.taps.dtype == fitted.estimate.dtype == y.dtype
    assert_allclose(fitted.spectrum, np.fft.fftn(fitted.taps), atol=1e-12)
    assert_allclose(fitted.estimate, convolve(y, fitted.taps, "valid"), atol=1e-11)


@pytest.mark.parametrize(("estimator", "solver"), PAIRS)
def test_a_fit_that_stops_short_warns_and_its_gap_still_holds(estimator, solver):
    y, size, origin = WINDOWS["1-D real"]
    with pytest.warns(RuntimeWarning, match="stopped short") as caught:
        fitted = fit_filter(
            y, size, origin=origin, solver=solver, tol=1e-12, max_iter=1, **ESTIMATORS[estimator]
        )
    assert [warning.filename for warning in caught] == [__file__]
    assert (fitted.converged, fitted.iterations) == (False, 1)
    check_certificate(fitted, "1-D real", estimator)


@pytest.mark.parametrize("goal", [{"lam": 0.5}, {"rho": 40}])
def test_a_support_that_outgrows_the_working_set(goal, monkeypatch):
    y = naive.gaussian((30, 30), complex)
    wanted = fit_filter(y, 15, solver="accelerated", tol=1e-7, **goal)
    assert np.count_nonzero(wanted.spectrum) > 96
    grown = fit_filter(y, 15, solver="working-set", **goal)
    monkeypatch.setattr(working_set, "_MAX_CAPACITY", 64)
    for fitted in (grown, fit_filter(y, 15, **goal)):
        assert fitted.objective == pytest.approx(wanted.objective, 1e-4)
    with pytest.warns(RuntimeWarning, match="another solver"):
        assert not fit_filter(y, 15, solver="working-set", **goal).converged


@pytest.mark.parametrize("goal", [{"lam": 2e-7}, {"rho": 6}, {"fit": "sqrt", "lam": 2e-4}])
def test_little_noise_takes_few_iterations(goal):
    fitted = fit_filter(naive.noisy_harmonics((400,), sigma=1e-4), 201, **goal)
    assert fitted.converged
    assert fitted.iterations < 200
    assert np.std(fitted.estimate - naive.harmonics((400,))[200:]) < 1e-4


@pytest.mark.parametrize("side", [10, 32], ids=["dense", "transforms"])
@pytest.mark.parametrize("goal", [{"rho": 3}, {"lam": 0.5}])
def test_an_offset_does_not_stall_the_uniform_fit(side, goal):
    y = 400 + naive.noisy_harmonics((side, side), sigma=1)
    assert fit_filter(y, side // 2 + 1, fit="uniform", max_iter=3000, **goal).converged
