import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import recover
from fastrecov.recovery.modes import MODES
from tests import naive

Y = naive.noisy_harmonics((24, 20))
modes = pytest.mark.parametrize("mode", MODES)


@pytest.mark.parametrize(
    ("given", "made"),
    [("u1", "f4"), ("u2", "f4"), ("i4", "f8"), ("f2", "f4"), ("f4", "f4"), (">f8", "f8")],
)
def test_any_dtype_gives_the_same_values(given, made):
    levels = np.round(100 + 30 * Y)
    result = recover(levels.astype(given), sigma=9)
    assert result.dtype == made
    assert_array_equal(result, recover(levels, sigma=9).astype(made))


def test_a_memmap_and_a_list(tmp_path):
    np.save(tmp_path / "y.npy", Y)
    for same in (np.load(tmp_path / "y.npy", mmap_mode="r"), Y.tolist(), np.ma.array(Y)):
        assert_array_equal(recover(same), recover(Y))


@pytest.mark.parametrize("size", [None, "lepski"])
@pytest.mark.parametrize(
    ("dtype", "scale"), [("f4", 1e-20), ("f4", 1e20), ("f8", 1e-250), ("f8", 1e250)]
)
def test_scale_carries_through(dtype, scale, size):
    scaled = recover((Y * scale).astype(dtype), size, tol=1e-8)
    assert_allclose(scaled / scale, recover(Y, size, tol=1e-8), atol=1e-3)


@pytest.mark.parametrize("offset", [1e3, 1e6, 1e9])
def test_a_large_offset_does_not_stop_the_denoising(offset):
    clean = naive.harmonics((400,)) + offset
    assert np.std(recover(clean + 0.3 * naive.gaussian(400), sigma=0.3) - clean) < 0.15


@modes
def test_no_noise_zeros_and_a_constant_come_back(mode):
    assert_array_equal(recover(Y, 4, sigma=0, mode=mode), Y)
    for flat in (np.zeros((9, 9)), np.full(50, 7.5)):
        assert_array_equal(recover(flat, mode=mode), flat)


def test_pure_noise_comes_back_nearly_flat():
    assert np.std(recover(naive.gaussian((64, 64)))) < 0.05


@modes
@pytest.mark.parametrize("shape", [(0,), (0, 4), (1,), (2,), (3, 1), (2, 5), (1, 64), (6, 6, 1)])
def test_tiny_shapes(shape, mode):
    result = recover(naive.gaussian(shape), mode=mode)
    assert result.shape == shape
    assert np.isfinite(result).all()


@pytest.mark.parametrize("shape", [(513, 97), (7, 5000)])
def test_awkward_shapes_are_denoised_to_their_corners(shape):
    errors = recover(naive.noisy_harmonics(shape), sigma=0.3) - naive.harmonics(shape)
    for corner in (errors, errors[:7, :7], errors[-7:, -7:]):
        assert np.sqrt(np.mean(corner**2)) < 0.1


def test_fits_that_stop_short_warn_once(monkeypatch):
    monkeypatch.setattr("fastrecov.recovery.sweeps.MAX_ITER", 2)
    with pytest.warns(RuntimeWarning, match=r"\d+ of 56 fits stopped short") as caught:
        recover(Y, 4, fit="uniform", rho=2)
    assert [warning.filename for warning in caught] == [__file__]


HUGE = np.broadcast_to(1.0, (5_000_000, 5_000_000))


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"y": np.ones((2,) * 4)}, ValueError, "y must have 1, 2 or 3 axes"),
        ({"y": ["a"]}, TypeError, "y must hold"),
        ({"y": np.where(Y > 1, np.inf, Y)}, ValueError, "y holds NaN or inf"),
        ({"y": np.ma.masked_greater(Y, 1)}, ValueError, "y has masked"),
        ({"size": 30}, ValueError, "size must be from 1"),
        ({"size": 12}, ValueError, r"size=12 .* at most \(13, 11\)"),
        ({"size": "auto"}, ValueError, "size must be"),
        ({"y": [1, 2, 3], "size": "lepski"}, ValueError, "size='lepski' needs 4 samples"),
        ({"sigma": -1}, ValueError, "sigma must be"),
        ({"sigma": np.nan}, ValueError, "sigma must be"),
        ({"sigma": [1, 2]}, TypeError, "sigma must be"),
        ({"lam": 1, "rho": 1}, ValueError, "not both"),
        ({"fit": "sqrt", "rho": 1}, ValueError, "fit='sqrt' takes lam, not rho"),
        ({"fit": "uniform"}, ValueError, "fit='uniform' needs lam or rho"),
        ({"mode": "sliding"}, ValueError, "mode must be one of"),
        ({"workers": 0}, ValueError, "workers must be"),
        ({"y": HUGE, "size": 9}, ValueError, "memory limit .* as out"),
        ({"y": HUGE[:5000, :5000]}, ValueError, "the limit is 16,777,216: give a smaller size"),
        ({"y": HUGE[:5000], "size": 5, "mode": "causal"}, ValueError, "the limits are 2,000,000"),
        ({"y": HUGE[:500, :500], "mode": "interpolating"}, ValueError, "the limits are"),
    ],
)
def test_refusals(changes, error, words):
    with pytest.raises(error, match=words):
        recover(**{"y": Y} | changes)
