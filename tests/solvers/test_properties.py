import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import fit_filter, project_l1_ball
from tests import naive

entries = st.complex_numbers(max_magnitude=1e12, allow_subnormal=False)


@settings(max_examples=150)
@given(arrays(complex, st.integers(0, 40), elements=entries), st.floats(1e-12, 1e12))
def test_the_projection_is_feasible_idempotent_and_nearest(z, radius):
    projected, error = project_l1_ball(z, radius), 1e-13 * np.abs(z).sum()
    assert np.abs(projected).sum() <= radius * (1 + 1e-12)
    assert_allclose(project_l1_ball(projected, radius), projected, atol=1e-12 * radius)
    assert_allclose(projected, naive.project_l1_ball(z, radius), atol=error)


@st.composite
def problems(draw):
    ndim = draw(st.integers(1, 3))
    shape = draw(st.tuples(*[st.integers(1, (30, 8, 4)[ndim - 1])] * ndim))
    size = draw(st.tuples(*(st.integers(1, n) for n in shape)))
    origin = draw(st.tuples(*(st.integers(0, m - 1) for m in size)))
    dtype, sigma = draw(st.sampled_from([float, complex])), draw(st.sampled_from([0.01, 0.3, 3]))
    fit = draw(st.sampled_from(["l2", "sqrt", "uniform"]))
    name = "lam" if fit == "sqrt" else draw(st.sampled_from(["lam", "rho"]))
    solvers = ["auto", "mirror-prox", *(["working-set", "accelerated"] if fit == "l2" else [])]
    y = naive.noisy_harmonics(shape, dtype, sigma, draw(st.integers(0, 99)))
    goal = {"fit": fit, name: draw(st.floats(0.01, 5))}
    return y, size, origin, goal, draw(st.sampled_from(solvers))


@settings(max_examples=60)
@given(problems(), st.sampled_from([1, 3, 20, 2000]))
def test_the_gap_bounds_the_true_error_wherever_the_solver_stops(problem, max_iter):
    y, size, origin, goal, solver = problem
    before = y.copy()
    with warnings.catch_warnings(action="ignore"):
        fitted = fit_filter(y, size, origin=origin, solver=solver, max_iter=max_iter, **goal)
        optimum = naive.optimum(y, size, origin, **goal)
    slack = 1e-6 * (1 + optimum)
    assert abs(naive.objective(y, fitted.taps, origin, **goal) - fitted.objective) <= slack
    assert -slack <= fitted.objective - optimum <= fitted.gap + slack
    assert np.abs(fitted.spectrum).sum() <= goal.get("rho", np.inf) * (1 + 1e-9)
    assert fitted.iterations <= max_iter
    assert_array_equal(y, before)
