import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import fit_filter
from tests import naive

Y = naive.noisy_harmonics((12, 14))
GOALS = [{"lam": 2.0}, {"rho": 2}, {"fit": "sqrt", "lam": 0.4}, {"fit": "uniform", "rho": 2}]


@pytest.mark.parametrize(
    ("given", "made"),
    [("u1", "f4"), ("u2", "f4"), ("i4", "f8"), ("f2", "f4"), ("f4", "f4"), (">f8", "f8")],
)
def test_any_dtype_gives_the_same_values(given, made):
    levels = np.round(100 + 30 * Y)
    fitted, wanted = fit_filter(levels.astype(given), 5, rho=3), fit_filter(levels, 5, rho=3)
    assert fitted.taps.dtype == fitted.estimate.dtype == made
    assert_array_equal(fitted.estimate, wanted.estimate.astype(made))


@pytest.mark.parametrize("scale", [1e-150, 1e-20, 1e20, 1e150])
@pytest.mark.parametrize("goal", GOALS)
def test_scale_carries_through(goal, scale):
    unit, wanted = scale if "fit" in goal else scale**2, fit_filter(Y, 5, tol=1e-7, **goal)
    scaled = goal | ({"lam": goal["lam"] * unit} if "lam" in goal else {})
    fitted = fit_filter(Y * scale, 5, tol=1e-7, **scaled)
    assert fitted.objective / unit == pytest.approx(wanted.objective, 1e-6)
    assert_allclose(fitted.estimate / scale, wanted.estimate, atol=1e-2)


@pytest.mark.parametrize("goal", GOALS)
def test_zeros_and_a_constant(goal):
    empty = fit_filter(np.zeros(20), 7, **goal)
    assert (empty.converged, empty.objective, empty.estimate.any()) == (True, 0, False)
    assert_allclose(fit_filter(np.full(20, 1e3), 7, **goal).estimate, 1e3, 1e-3)


@pytest.mark.parametrize("fit", ["l2", "uniform"])
def test_the_ends_of_the_range_of_lam_and_rho(fit):
    for goal in ({"rho": 0}, {"lam": 1e300}):
        fitted = fit_filter(Y, 4, fit=fit, **goal)
        assert fitted.converged
        assert not fitted.taps.any()
    for goal in ({"lam": 0}, {"rho": 1e300}):
        fitted = fit_filter(Y, 4, origin=(1, 2), fit=fit, **goal)
        assert_array_equal(fitted.estimate, naive.target(Y, (4, 4), (1, 2)))
        assert naive.objective(Y, fitted.taps, (1, 2)) < 1e-25


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"y": np.ones((2,) * 4)}, ValueError, "y must have 1, 2 or 3 axes"),
        ({"y": []}, ValueError, "size must be from 1"),
        ({"y": "text"}, TypeError, "y must hold"),
        ({"y": [[1, 2], [3]]}, ValueError, "y is not rectangular"),
        ({"y": np.where(Y > 1, np.nan, Y)}, ValueError, "y holds NaN"),
        ({"y": np.ma.masked_greater(Y, 1)}, ValueError, "y has masked"),
        ({"y": np.broadcast_to(1.0, (10**5, 10**5))}, ValueError, "the limit is 16,777,216"),
        ({"size": 13}, ValueError, "size must be from 1"),
        ({"size": 2.5}, TypeError, "size must be a whole"),
        ({"size": (2, 2, 2)}, ValueError, "size has 3 entries"),
        ({"origin": 3}, ValueError, "origin must be"),
        ({"origin": -1}, ValueError, "origin must be"),
        ({"lam": None}, ValueError, "needs lam or rho"),
        ({"rho": 1}, ValueError, "lam .* or rho .* not both"),
        ({"lam": -1}, ValueError, "lam must be"),
        ({"lam": np.nan}, ValueError, "lam must be"),
        ({"fit": "sqrt", "lam": None, "rho": 1}, ValueError, "fit='sqrt' takes lam, not rho"),
        ({"fit": "l1"}, ValueError, "fit must be one of"),
        ({"fit": "uniform", "solver": "accelerated"}, ValueError, "solver=.* cannot solve fit="),
        ({"solver": "newton"}, ValueError, "solver must be one of"),
        ({"tol": "tight"}, TypeError, "tol must be"),
        ({"max_iter": 0}, ValueError, "max_iter must be"),
    ],
)
def test_refusals(changes, error, words):
    with pytest.raises(error, match=words):
        fit_filter(**{"y": Y, "size": 3, "lam": 1} | changes)
