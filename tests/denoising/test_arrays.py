"""Every kind of array that users pass, and the right answer to each."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import Denoiser, denoise, estimate_sigma
from tests.denoising.samples import noisy, rms, waves

CLEAN = waves((64, 72))
NOISY = noisy(CLEAN)
PICTURE = np.rint(120 + 10 * NOISY)


@pytest.mark.parametrize(
    ("given", "returned"),
    [
        ("u1", "f4"),
        ("u2", "f4"),
        ("i4", "f8"),
        ("u8", "f8"),
        ("f2", "f4"),
        ("f4", "f4"),
        ("g", "f8"),
    ],
)
def test_every_dtype_gives_the_same_values_in_its_own_units(given, returned):
    result = denoise(PICTURE.astype(given))
    assert result.dtype == returned
    assert_allclose(result, denoise(PICTURE), atol=0.05)
    assert rms(result - (120 + 10 * CLEAN)) < 5


@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_complex_stays_complex(dtype):
    clean = 3 * np.exp(0.7j * np.arange(2000))
    result = denoise(noisy(clean).astype(dtype))
    assert result.dtype == dtype
    assert rms(result - clean) < 0.6


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i8", "u8"])
def test_an_integer_out_is_rounded_and_saturated(dtype):
    limits, out = np.iinfo(dtype), np.empty(NOISY.shape, dtype)
    y = NOISY * limits.max / 2
    assert denoise(y, out=out) is out
    wanted = [min(max(round(v), limits.min), limits.max) for v in denoise(y).ravel().tolist()]
    assert out.ravel().tolist() == wanted
    assert (out.min(), out.max()) == (limits.min, limits.max)


def test_a_narrow_float_out_saturates_and_a_missing_sample_is_zero_in_an_integer_one():
    y = NOISY * 1e5
    y[0, 0] = np.nan
    assert np.nanmax(denoise(y, out=np.empty(y.shape, "f2"))) == np.finfo("f2").max
    assert denoise(y, out=np.empty(y.shape, "i4"))[0, 0] == 0


@pytest.mark.parametrize("view", [lambda a: a, lambda a: a[::-1]], ids=["itself", "reversed"])
def test_out_may_share_the_memory_of_y(view):
    y = NOISY.copy()
    assert_array_equal(denoise(y, out=view(y)), denoise(NOISY))


@pytest.mark.parametrize(
    ("scale", "offset", "dtype"),
    [
        (1e-20, 0, "f4"),
        (1e20, 0, "f4"),
        (1e37, 0, "f4"),
        (1e-300, 0, "f8"),
        (1e300, 0, "f8"),
        (1, 1e9, "f8"),
    ],
)
def test_scale_and_offset_carry_through(scale, offset, dtype):
    result = denoise((scale * NOISY + offset).astype(dtype)).astype(float)
    assert_allclose((result - offset) / scale, denoise(NOISY), atol=0.01)


def test_almost_no_noise_is_not_made_worse():
    clean = 32000 + waves((96, 96), 20000)
    y = np.rint(noisy(clean)).astype(np.uint16)
    assert rms(denoise(y, 1) - clean) <= rms(y - clean)
    assert rms(denoise(y) - clean) <= rms(y - clean)


def test_noise_below_single_precision_is_left_alone():
    y = noisy(1e10 * np.cos(0.3 * np.arange(5000)))
    assert_array_equal(denoise(y), y)


def test_the_callers_floating_point_traps_are_not_sprung():
    y = (1e-20 * np.dstack([NOISY, NOISY[::-1]])).astype(np.float32)
    y[3] = np.nan
    wanted = denoise(y)
    with np.errstate(all="raise"):
        result = denoise(y)
    assert_array_equal(result, wanted)


def test_sigma_zero_gives_a_copy():
    result = denoise(NOISY, 0)
    assert_array_equal(result, NOISY)
    assert not np.shares_memory(result, NOISY)


def test_pure_noise_comes_back_nearly_flat():
    assert denoise(noisy(np.zeros((128, 128)))).std() < 0.15


def test_nothing_is_invented_in_an_empty_half():
    clean = waves((128, 192))
    clean[:, 96:] = 0
    assert rms(denoise(noisy(clean))[:, 112:]) < 0.2


@pytest.mark.parametrize("value", [0, 0.1, -7e30, 2 + 3j])
@pytest.mark.parametrize("sigma", [None, 1])
def test_a_constant_is_unchanged(value, sigma):
    y = np.full((40, 50), value)
    assert_array_equal(denoise(y, sigma), y)
    assert estimate_sigma(y) == 0


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "stored",
    [
        lambda a: a.astype(">f8"),
        np.asfortranarray,
        lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        read_only,
        np.ndarray.tolist,
    ],
    ids=["big-endian", "fortran", "negative strides", "gaps", "read-only", "list"],
)
def test_storage_does_not_matter_and_is_not_written(stored):
    y = stored(NOISY)
    assert_array_equal(denoise(y), denoise(NOISY))
    assert_array_equal(y, NOISY)


@pytest.mark.parametrize(
    "where", [np.s_[9, 9], np.s_[:, 30], np.s_[20:36, 20:36]], ids=["one", "column", "hole"]
)
@pytest.mark.parametrize("mark", [np.nan, np.inf, -np.inf, np.ma.masked])
def test_missing_samples_come_back(where, mark):
    y, present = NOISY.copy(), np.ones(NOISY.shape, bool)
    if mark is np.ma.masked:
        y[where] = 1e30
        y = np.ma.array(y)
    y[where], present[where] = mark, False
    result = denoise(y)
    assert_array_equal(np.asarray(result)[where], np.asarray(y)[where])
    assert_array_equal(np.ma.getmaskarray(result), np.ma.getmaskarray(y))
    control = denoise(np.where(present, NOISY, np.nan))
    assert_allclose(np.asarray(result)[present], control[present], atol=1e-5)


@pytest.mark.parametrize(
    "where", [np.s_[9, 9], np.s_[:, 30], np.s_[20:36, 20:36]], ids=["one", "column", "hole"]
)
def test_missing_samples_spoil_nothing(where):
    """Over several draws, since one wave that is fitted by chance adds half to this error."""
    whole, present = np.stack([noisy(CLEAN, seed=s) for s in range(8)]), np.ones(CLEAN.shape, bool)
    present[where] = False
    errors = [denoise(y, axes=(1, 2)) - CLEAN for y in (np.where(present, whole, np.nan), whole)]
    assert rms(errors[0][:, present]) < 1.25 * rms(errors[1][:, present])


def test_all_missing_comes_back():
    assert np.isnan(denoise(np.full((30, 30), np.nan))).all()
    assert denoise(np.ma.array(NOISY, mask=True), 1).mask.all()


def test_a_huge_outlier_stays_finite():
    y = NOISY.astype(np.float32)
    y[3, 3], y[3, 4] = np.finfo(np.float32).max, np.finfo(np.float32).min
    assert np.isfinite(denoise(y)).all()


@pytest.mark.parametrize("shape", [(0,), (1,), (2,), (3, 1), (1, 1), (2, 5), (0, 7), (5, 0, 3)])
@pytest.mark.parametrize("sigma", [None, 1])
def test_tiny_shapes_come_back(shape, sigma):
    result = denoise(noisy(np.zeros(shape)), sigma)
    assert result.shape == shape
    assert np.isfinite(result).all()


@pytest.mark.parametrize("shape", [(1, 64), (64, 64, 1), (513, 97), (7, 5000)])
def test_odd_shapes_are_denoised_out_to_their_edges(shape):
    error = denoise(noisy(np.zeros(shape) + 5), 1) - 5
    edges = [np.take(error, [0, -1], axis).ravel() for axis, n in enumerate(shape) if n > 1]
    assert error.shape == shape
    assert max(rms(error), rms(np.concatenate(edges))) < 0.6


@pytest.mark.parametrize(
    ("shape", "axis"),
    [((3000, 2), 1), ((2, 3000), 0), ((40, 48, 3), 2), ((3, 40, 48), 0), ((16, 16, 16), None)],
)
def test_channels_are_recognised(shape, axis):
    y = noisy(waves(shape))
    assert_array_equal(denoise(y, 1), denoise(y, 1, channel_axis=axis))
    assert estimate_sigma(y, per_channel=True).shape == (1 if axis is None else shape[axis],)


@pytest.mark.parametrize("sigma", [None, 1, [1, 1, 1, 0]])
@pytest.mark.parametrize("alpha", [np.full(CLEAN.shape, 255), 255 * np.tri(*CLEAN.shape)])
def test_a_channel_without_noise_comes_back_as_it_was(alpha, sigma):
    colour = noisy(np.dstack([CLEAN, -CLEAN, CLEAN]))
    result = denoise(np.dstack([colour, alpha]), sigma)
    assert_array_equal(result[..., 3], alpha)
    assert_array_equal(result[..., :3], denoise(colour, None if sigma is None else 1))


@pytest.mark.parametrize("sigma", [None, 10])
@pytest.mark.parametrize("channel", [0, 2])
@pytest.mark.parametrize(
    "noiseless",
    [10 * CLEAN, np.rint(255 * np.exp(-np.sum((np.indices(CLEAN.shape) - 30) ** 2, 0) / 400))],
    ids=["waves", "rounded vignette"],
)
def test_a_smooth_channel_without_noise_comes_back_too(noiseless, channel, sigma):
    y = noisy(np.dstack([10 * CLEAN] * 3), 10)
    y[..., channel] = noiseless
    result = denoise(y, sigma)
    assert_array_equal(result[..., channel], noiseless)
    assert rms(result[..., 1] - 10 * CLEAN) < 3


@pytest.mark.parametrize("sigma", [None, 1])
def test_grey_saved_as_colour_is_denoised_as_grey(sigma):
    assert_array_equal(
        denoise(np.dstack([NOISY] * 3), sigma), np.dstack([denoise(NOISY, sigma)] * 3)
    )


def test_channels_that_differ_in_one_sample_are_not_copies():
    y = np.dstack([NOISY] * 2)
    y[31, 33, 1] = np.nan
    assert np.argwhere(np.isnan(denoise(y, 1))).tolist() == [[31, 33, 1]]


@pytest.mark.parametrize("sigma", [None, 1, np.ones(130)], ids=["blind", "one", "each"])
def test_more_channels_than_samples_invent_no_signal(sigma):
    y = noisy(np.zeros((130, 100)))
    assert denoise(y, sigma, channel_axis=0, effort="fast").std() < 0.35


def test_each_channel_has_its_own_sigma():
    scales = np.array([1e-3, 1, 1e3])
    y = noisy(np.dstack([CLEAN] * 3))
    assert_allclose(denoise(y * scales, scales) / scales, denoise(y, 1), atol=0.01)
    assert_allclose(denoise(y * scales) / scales, denoise(y), atol=0.01)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_batch_is_its_items_each_with_its_own_sigma(workers):
    levels = np.arange(1, 10)
    y = np.stack([noisy(waves((32, 40)), level, level) for level in levels], axis=1)
    found = estimate_sigma(y, axes=(0, 2))
    result = denoise(y, axes=(2, 0), workers=workers)
    assert_allclose(found, levels, rtol=0.15)
    assert_array_equal(result, np.stack([denoise(y[:, k]) for k in range(9)], axis=1))
    assert_array_equal(result, denoise(y, found, axes=(0, 2)))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        *[("sigma", {"sigma": s}) for s in (-1, np.nan, np.inf, "1", 1j, True, [1, 2], [[1], []])],
        *[("y", {"y": y}) for y in (["a", "b"], None, 3.0, [[1], [1, 2]], NOISY > 0, "a.png")],
        *[("axes", {"axes": a}) for a in (2, (), (0, 0), (0, -2), "xy", 1.5, (0, 1, 2, 3))],
        *[("channel_axis", {"channel_axis": c}) for c in (2, "last", 1.0, True)],
        *[("workers", {"workers": w}) for w in (0, -1, 1.5, "2")],
        *[("out", {"out": o}) for o in ([], np.empty(3), read_only(NOISY), NOISY.astype(str))],
        ("axes", {"y": np.zeros((5,) * 6)}),
        ("channel_axis", {"channel_axis": 0, "axes": (0, 1)}),
        ("channel_axis", {"y": np.zeros(9), "channel_axis": 0}),
        ("y", {"y": scipy.sparse.csr_array(NOISY)}),
        ("effort", {"effort": "quick"}),
        ("progress", {"progress": "yes"}),
        ("out", {"y": NOISY + 0j, "out": NOISY.copy()}),
    ],
)
def test_a_bad_argument_is_named(name, arguments):
    with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
        denoise(**{"y": NOISY, **arguments})


@pytest.mark.parametrize(
    ("shape", "options", "cure"),
    [
        ((10**7, 10**7), {}, "as out"),
        ((10**11, 10), {"axes": 1}, "in parts"),
        ((10, 10), {"workers": 10**6}, "workers"),
    ],
)
def test_a_request_that_cannot_fit_is_refused_with_the_limit(shape, options, cure):
    with pytest.raises(ValueError, match=r"limit (of|is) \d") as refusal:
        denoise(np.broadcast_to(np.float32(1), shape), **options)
    assert cure in str(refusal.value)


def test_a_denoiser_checks_its_settings_at_once():
    with pytest.raises(ValueError, match="sigma"):
        Denoiser(-1)
