"""`fastrecov.kernels`, from Python and from a user's compiled code."""

import doctest
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import TypingError, njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import convolve

from fastrecov import kernels, project_l1_ball
from tests import naive

dtypes = pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])


@dtypes
@pytest.mark.parametrize(
    ("shape", "size"),
    [
        ((1,), (1,)),
        ((9,), (9,)),
        ((2500,), (11,)),  # several stretches, and taps in fours and singly
        ((7, 11), (4, 5)),
        ((6, 5), (3, 1)),
        ((4, 7, 9), (2, 3, 8)),
    ],
)
def test_the_products_are_a_convolution_and_its_adjoint(shape, size, dtype):
    y, taps = naive.gaussian(shape, dtype), naive.gaussian(size, dtype, 1)
    wanted = convolve(y.astype(complex), taps, "valid", "direct")
    residual, error = naive.gaussian(wanted.shape, dtype, 2), 10 * y.size * np.finfo(dtype).eps
    product, adjoint = np.full(wanted.shape, np.nan, dtype), np.full(size, np.nan, dtype)
    kernels.toeplitz_product(y, taps, product)
    kernels.toeplitz_adjoint(y, residual, adjoint)
    assert_allclose(product, wanted, atol=error)
    matrix = naive.toeplitz_matrix(y.astype(complex), size)
    assert_allclose(adjoint.ravel(), matrix.conj().T @ residual.ravel(), atol=error)


@dtypes
def test_the_proximal_maps_in_place_and_apart(dtype):
    z, error = naive.gaussian((30, 7), dtype), 50 * np.finfo(dtype).eps
    each = np.abs(naive.gaussian(z.shape, dtype, 1))
    for kernel, level, wanted in [
        (kernels.soft_threshold, 0.5, naive.soft_threshold(z, 0.5)),
        (kernels.soft_threshold, each, naive.soft_threshold(z, each)),
        (kernels.soft_threshold, each.astype(float), naive.soft_threshold(z, each)),
        (kernels.project_l1_ball, 9, naive.project_l1_ball(z, 9)),
    ]:
        out, same = np.empty_like(z), z.copy()
        returned = kernel(z, level, out)
        kernel(same, level, same)
        assert_allclose(out, wanted, atol=error)
        assert_array_equal(same, out)
        if kernel is kernels.soft_threshold:
            assert returned == pytest.approx(np.abs(wanted).sum(), 1e-5)
        else:
            assert_allclose(naive.soft_threshold(z, returned), wanted, atol=error)


@dtypes
def test_the_gradient_step_is_its_parts(dtype):
    x, last, descent, last_descent = naive.gaussian((4, 5, 9), dtype)
    ahead = x + 0.9 * (x - last)
    wanted = naive.soft_threshold(ahead + 0.3 * (descent + 0.9 * (descent - last_descent)), 0.8)
    bend = np.vdot(x - last, last_descent - descent).real / np.sum(np.abs(x - last) ** 2)
    restart, curvature = kernels.gradient_step(x, last, descent, last_descent, 0.9, 0.3, 0.8)
    assert_allclose(last, wanted, atol=50 * np.finfo(dtype).eps)
    assert restart == (np.vdot(ahead - wanted, wanted - x).real > 0)
    assert curvature == pytest.approx(bend, 1e-4)


@given(
    st.sampled_from([50, 4097, 90_000]),
    st.sampled_from([0, 1, 3, 30]),
    st.sampled_from([None, 0, 2]),
    st.floats(-9, 0.1),
    st.sampled_from([float, complex]),
)
def test_the_projection_is_a_soft_threshold_that_fills_the_ball(size, power, digits, share, dtype):
    """Those two conditions are its optimality. Tails are light or heavy, with ties or without."""
    z = naive.gaussian(size, dtype)
    z *= np.abs(z) ** (power - 1)
    z = z if digits is None else z.round(digits)
    norm, out = np.abs(z).sum(), np.empty_like(z)
    level = kernels.project_l1_ball(z, 10**share * norm, out)
    assert np.abs(out).sum() == pytest.approx(min(10**share, 1) * norm, 1e-12)
    assert_allclose(out, naive.soft_threshold(z, level), rtol=1e-12, atol=1e-13 * level)
    assert_allclose(project_l1_ball(z, 10**share * norm), out, rtol=1e-12, atol=1e-13 * level)


USER = """
import numpy as np
from numba import njit
from numba.core.runtime import rtsys
from fastrecov import kernels

@njit(cache=True, nogil=True)
def work(y, taps, last, descent, product, weights, rounds):
    for _ in range(rounds):
        kernels.toeplitz_product(y, taps, product)
        kernels.toeplitz_adjoint(y, product, descent)
        kernels.gradient_step(taps, last, descent, descent, 0.5, 1e-2, 0.001)
        kernels.soft_threshold(last, weights, out=last)
        kernels.soft_threshold(last, 0.001, last)
        kernels.project_l1_ball(last, 1, taps)

def run(function, rounds, shape, dtype):
    rng = np.random.default_rng(0)
    y, taps = rng.normal(size=shape).astype(dtype), rng.normal(size=(3,) * len(shape)).astype(dtype)
    y.flags.writeable = False
    product = np.empty([n - 2 for n in shape], dtype)
    arrays = y, taps, 0 * taps, 0 * taps, product, np.full(taps.shape, 0.01)
    function(*arrays, 0)
    before = rtsys.get_allocation_stats().alloc
    function(*arrays, rounds)
    return taps, rtsys.get_allocation_stats().alloc - before

for case in ((40,), "f4"), ((6, 7, 8), "c16"):
    (taps, allocated), (_, to_call) = run(work, 5, *case), run(work, 0, *case)
    assert allocated == to_call, "a kernel allocates"
    assert np.abs(taps).sum() > 0.5
    np.testing.assert_allclose(taps, run(work.py_func, 5, *case)[0], atol=1e-5)
print(len(work.stats.cache_hits))
"""


def test_a_cached_nogil_function_calls_them_all_without_allocating(tmp_path):
    (tmp_path / "user.py").write_text(USER)
    line = [sys.executable, "-W", "error", tmp_path / "user.py"]
    counting = os.environ | {"NUMBA_NRT_STATS": "1"}
    assert [int(subprocess.check_output(line, env=counting)) for _ in range(2)] == [0, 2]


def test_each_has_an_example_that_runs():
    assert doctest.testmod(kernels.api).failed == 0
    assert all(">>> kernels." + name in getattr(kernels, name).__doc__ for name in kernels.__all__)


def zeros(*shape):
    return np.zeros(shape)


SHARED = np.zeros(12)
WRONG_VALUES = [
    ("soft_threshold", (zeros(4), 1.0, zeros(3)), "out must have the shape of z"),
    ("soft_threshold", (zeros(4), -1.0, zeros(4)), "threshold must be at least 0"),
    ("soft_threshold", (zeros(4), np.nan, zeros(4)), "threshold must be at least 0"),
    ("soft_threshold", (SHARED[:4], 1.0, SHARED[1:5]), "out overlaps z"),
    ("soft_threshold", (zeros(4), zeros(3), zeros(4)), "threshold must be a number, or"),
    ("soft_threshold", (zeros(4), zeros(4) - 1, zeros(4)), "threshold must be at least 0"),
    ("soft_threshold", (zeros(12), SHARED, SHARED), "out overlaps threshold"),
    ("project_l1_ball", (zeros(4), 1.0, zeros(5)), "out must have the shape of z"),
    ("project_l1_ball", (zeros(4), -1.0, zeros(4)), "radius must be at least 0"),
    ("project_l1_ball", (zeros(4) + np.inf, 1.0, zeros(4)), "z holds NaN or inf"),
    ("project_l1_ball", (zeros(4), 1.0, zeros(8)[::2]), "out must be C-contiguous"),
    ("toeplitz_product", (zeros(4), zeros(5), zeros(0)), "taps must have from 1"),
    ("toeplitz_product", (zeros(4), zeros(0), zeros(5)), "taps must have from 1"),
    ("toeplitz_product", (zeros(4), zeros(2), zeros(2)), "out must have the shape"),
    ("toeplitz_product", (SHARED[:4], zeros(2), SHARED[3:6]), "out overlaps y or taps"),
    ("toeplitz_adjoint", (zeros(4), zeros(5), zeros(0)), "residual must have from 1"),
    ("toeplitz_adjoint", (zeros(4), zeros(2), zeros(2)), "out must have the shape"),
    ("toeplitz_adjoint", (zeros(4), SHARED[:2], SHARED[:3]), "out overlaps y or residual"),
    ("gradient_step", (zeros(4), zeros(3), zeros(4), zeros(4), 0, 1, 1), "the shape of x"),
    ("gradient_step", (zeros(4), zeros(4), zeros(4), zeros(4), 0, -1, 1), "step finite"),
    ("gradient_step", (SHARED, SHARED, zeros(12), zeros(12), 0, 1, 1), "must not overlap"),
]
COMPILED = {
    "soft_threshold": njit(lambda *args: kernels.soft_threshold(*args)),
    "project_l1_ball": njit(lambda *args: kernels.project_l1_ball(*args)),
    "toeplitz_product": njit(lambda *args: kernels.toeplitz_product(*args)),
    "toeplitz_adjoint": njit(lambda *args: kernels.toeplitz_adjoint(*args)),
    "gradient_step": njit(lambda *args: kernels.gradient_step(*args)),
}


@pytest.mark.parametrize(("name", "args", "words"), WRONG_VALUES)
def test_wrong_shapes_and_values_are_refused_before_anything_is_written(name, args, words):
    SHARED[:] = np.arange(12)
    before = [np.copy(arg) for arg in args]
    for kernel in getattr(kernels, name), COMPILED[name]:
        with pytest.raises(ValueError, match=words):
            kernel(*args)
    for arg, copy in zip(args, before, strict=True):
        assert_array_equal(arg, copy)


@pytest.mark.parametrize(
    ("name", "args", "words"),
    [
        ("soft_threshold", (np.zeros(4, int), 1, np.zeros(4, int)), "z must hold one of float32"),
        ("soft_threshold", (zeros(4), 1j, zeros(4)), "threshold must be a real number or"),
        ("soft_threshold", (zeros(4), zeros(4) + 0j, zeros(4)), "threshold must hold float64"),
        ("project_l1_ball", ((1.0, 2.0), 1, zeros(2)), "z must be a plain NumPy array"),
        ("project_l1_ball", (zeros(4), None, zeros(4)), "radius must be a real number"),
        ("project_l1_ball", (zeros(4) + 0j, 1, zeros(4)), "out must hold complex128"),
        ("project_l1_ball", (zeros(1), 1, np.broadcast_to(0.0, 1)), "out is read-only"),
        ("toeplitz_product", (zeros(4, 4), zeros(2), zeros(3, 3)), "taps must have 2 axes"),
        ("toeplitz_adjoint", (zeros(1, 1, 1, 1),) * 3, "y must have 1 to 3 axes"),
    ],
)
def test_wrong_types_are_refused_by_name(name, args, words):
    with pytest.raises((TypeError, ValueError), match=words):
        getattr(kernels, name)(*args)
    with pytest.raises(TypingError, match=words):
        COMPILED[name](*args)


@pytest.mark.parametrize("z", [np.ma.masked_equal([1.0, 2.0], 2), zeros(2).astype(">f8")])
def test_python_refuses_what_numba_has_no_type_for(z):
    with pytest.raises(TypeError, match="z must"):
        kernels.soft_threshold(z, 1, zeros(2))


def test_a_signature_of_any_layout_takes_contiguous_arrays():
    shrink = njit("f8(f8[:, :])")(lambda z: kernels.soft_threshold(z, 1, z))
    assert shrink(np.full((2, 3), 3.0)) == 12
    with pytest.raises(ValueError, match="z must be C-contiguous"):
        shrink(np.ones((2, 3)).T)
