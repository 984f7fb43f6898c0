import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import kernels, project_l1_ball, soft_threshold
from fastrecov.kernels.solvers.projection import ball_threshold
from tests import naive

both = pytest.mark.parametrize("function", [soft_threshold, project_l1_ball])


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("shape", [(0,), (1,), (7,), (33, 65), (70_001,)])
def test_match_the_references(shape, dtype):
    z, error = naive.gaussian(shape, dtype), 50 * np.finfo(dtype).eps
    for level in (0, 0.5, 100):
        assert_allclose(soft_threshold(z, level), naive.soft_threshold(z, level), atol=error)
    for radius in (0, 0.3, 0.2 * z.size, 10 * z.size):
        projected = project_l1_ball(z, radius)
        assert (projected.dtype, projected.shape) == (z.dtype, z.shape)
        assert_allclose(projected, naive.project_l1_ball(z, radius), atol=error)


@pytest.mark.parametrize(
    "z",
    [
        np.ones(70_000),
        np.arange(70_000.0),
        np.arange(70_000) % 3 * 1.0,
        np.where(np.arange(70_000) % 9, 1.0, 1e3),  # the sample sees only the large ones
        np.where(np.arange(70_000) % 9, 1.0, 0),  # or only zeros
        np.append(np.ones(70_000), 1e9),
    ],
    ids=["equal", "sorted", "ties", "sampled high", "sampled low", "outlier"],
)
def test_projection_of_entries_that_mislead_a_sample_or_a_pivot(z):
    radius = 0.3 * z.sum()
    assert_allclose(project_l1_ball(z, radius), naive.project_l1_ball(z, radius), atol=1e-5)


@pytest.mark.parametrize("guess", [0, 1e-3, 0.9, 1, 50])
def test_any_guess_gives_the_threshold(guess):
    z = naive.gaussian(3000, complex)
    radius = np.abs(naive.soft_threshold(z, 1)).sum()
    assert ball_threshold(z, radius, float(guess), np.empty(0)) == pytest.approx(1, 1e-12)


@both
@pytest.mark.parametrize(
    ("dtype", "scale"), [("c8", 1e30), ("c8", 1e-30), ("c16", 1e290), ("c16", 1e-290)]
)
def test_scales_whose_squares_do_not_fit(function, dtype, scale):
    z = naive.gaussian(50, dtype)
    assert_allclose(function(z * scale, scale) / scale, function(z, 1), atol=1e-5)


@pytest.mark.parametrize("size", [3, 70_000])
def test_entries_whose_squares_do_not_fit_beside_ordinary_ones(size):
    z = naive.gaussian(size, complex)
    z[1:3] = 3e200 + 4e200j, 1e-200j
    out = np.empty_like(z)
    assert kernels.soft_threshold(z, 0.5, out) == pytest.approx(5e200)
    assert_allclose(out, naive.soft_threshold(z, 0.5), atol=1e-14)
    assert_allclose(project_l1_ball(z, 1e200), np.where(np.abs(z) > 1e9, 6e199 + 8e199j, 0))


def test_a_radius_below_the_rounding_of_the_entries():
    assert_allclose(project_l1_ball([1e20, -3.0, 1e20], 1), [0.5, 0, 0.5])


@both
def test_any_layout_and_any_out(function):
    z = naive.gaussian((6, 10))
    wanted, frozen = function(z, 0.7), z.copy()
    frozen.flags.writeable = False
    reversed_twice = z[::-1].copy()[::-1]
    for same in (z.astype(">f8"), np.asfortranarray(z), reversed_twice, frozen, z.tolist()):
        assert_array_equal(function(same, 0.7), wanted)
    for out in (np.empty((10, 6)).T, np.empty((6, 10), complex), np.empty((6, 10))):
        assert function(z, 0.7, out=out) is out
        assert_array_equal(out, wanted)
    assert_array_equal(z, frozen)
    assert_array_equal(function(z, 0.7, out=z), wanted)
    shared = np.append(frozen, 0)
    assert_array_equal(function(shared[:-1], 0.7, out=shared[1:]), wanted.ravel())


@both
def test_integers_and_scalars(function):
    assert function(np.array([4, 0], np.uint8), 2).tolist() == [2, 0]
    assert function(np.array([4], np.int16), 2).dtype == np.float32
    assert function(-4.0, 2) == -2


@both
@pytest.mark.parametrize(
    ("z", "level", "out", "error", "words"),
    [
        ([1.0, np.nan], 1, None, ValueError, "z holds NaN"),
        ([1j, np.inf], 1, None, ValueError, "z holds NaN"),
        (np.append(np.ones(70_000), np.nan), 1, None, ValueError, "z holds NaN"),
        (np.ma.masked_equal([1.0, 2.0], 2), 1, None, ValueError, "z has masked"),
        (["a"], 1, None, TypeError, "z must hold"),
        ([1.0], -1, None, ValueError, "threshold|radius"),
        ([1.0], "1", None, TypeError, "threshold|radius"),
        ([1.0], 1, [0.0], TypeError, "out must be"),
        ([1.0], 1, np.zeros(2), ValueError, "out must have the shape"),
        ([1j], 1, np.zeros(1), TypeError, "out holds"),
        ([1.0], 1, np.broadcast_to(0.0, 1), ValueError, "read-only"),
    ],
)
def test_refusals(function, z, level, out, error, words):
    with pytest.raises(error, match=words):
        function(z, level, out=out)


@pytest.mark.parametrize("axis", [0, -1, (2, 0), ()])
def test_each_slice_along_the_axes_is_projected_by_itself(axis):
    z, axes = naive.gaussian((3, 4, 5), complex), np.atleast_1d(axis).astype(int) % 3
    out, others = z.copy(), [k for k in range(3) if k not in axes]
    assert project_l1_ball(out, 0.8, axis=axis, out=out) is out
    given, made = (np.moveaxis(a, others, range(len(others))) for a in (z, out))
    for index in np.ndindex(given.shape[: len(others)]):
        assert_allclose(made[index], naive.project_l1_ball(given[index], 0.8), atol=1e-12)


def test_thresholds_are_broadcast():
    z, thresholds = naive.gaussian((3, 4), "f4"), [[0], [1], [2]]
    shrunk = soft_threshold(z, thresholds)
    assert shrunk.dtype == z.dtype
    assert_allclose(shrunk, naive.soft_threshold(z, np.array(thresholds)), atol=1e-6)


def test_refusals_of_axes_and_of_thresholds():
    z, out = np.array([[1.0, 2], [np.nan, 4]]), np.zeros((2, 2))
    with pytest.raises(ValueError, match="z holds NaN"):
        project_l1_ball(z, 1, axis=1, out=out)
    assert not out.any()
    for axis, error in [(2, ValueError), ((0, -2), ValueError), (0.0, TypeError)]:
        with pytest.raises(error, match="axis must"):
            project_l1_ball(out, 1, axis=axis)
    for thresholds in [1, 2, 3], [1, -1], [np.inf, 1], [1j, 1]:
        with pytest.raises((TypeError, ValueError), match="threshold must"):
            soft_threshold(out, thresholds)
