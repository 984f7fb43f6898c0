"""`estimate_noise`, against the noise that was made."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from scipy.signal import lfilter

from asv_benchmarks.benchmarks.noise_kinds import coloured, gain, make, picture
from fastrecov import NoiseModel, NoiseModelWarning, denoise, estimate_noise


def test_white_noise_gets_the_simplest_model():
    model = estimate_noise(make("white")[1])
    assert model == NoiseModel(model.sigma)
    assert model.sigma == pytest.approx(0.15, rel=0.04)


def test_a_camera_s_law_is_found():
    clean, noisy, _ = make("camera")
    signals = np.quantile(clean, [0.2, 0.5, 0.9])
    expected = 16 + 3.3 * (signals - 200)
    np.testing.assert_allclose(estimate_noise(noisy).variance(signals), expected, rtol=0.2)


@pytest.mark.parametrize("looks", [1, 4])
def test_speckle_is_found(looks):
    noisy = picture() * np.random.default_rng(2).gamma(looks, 1 / looks, picture().shape)
    assert estimate_noise(noisy).speckle == pytest.approx(looks**-0.5, rel=0.12)


@pytest.mark.parametrize("shape", [(60_000,), (256, 256), (40, 48, 48)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_dark_frame_gives_its_spectrum(shape, is_complex):
    def power(*frequencies):
        return 0.1 + np.exp(-12 * sum(np.square(f) for f in frequencies))

    rng = np.random.default_rng(0)
    dark = 3 * coloured(rng, shape, power) + (3j * coloured(rng, shape, power) if is_complex else 0)
    model = estimate_noise(dark)
    expected = power(*np.ix_(*map(np.fft.fftfreq, model.spectrum.shape)))
    misses = np.log(model.spectrum / model.spectrum.mean() * expected.mean() / expected)
    assert np.quantile(np.abs(misses), 0.9) < 0.3
    assert model.sigma == pytest.approx(3, rel=0.15)


def test_a_second_take_tells_noise_from_a_signal_just_like_it():
    rng = np.random.default_rng(0)
    scene, *noises = (
        coloured(rng, (192, 192), lambda u, v: 0.05 + np.exp(-20 * (u * u + v * v)))
        for _ in range(3)
    )
    first, second = (3 * scene + noise for noise in noises)
    model = estimate_noise(first, second)
    assert model.sigma == pytest.approx(1, rel=0.08)
    assert model.spectrum is not None


def test_a_second_take_gives_the_law():
    (clean, first, _), (_, second, _) = make("camera", 0), make("camera", 1)
    model = estimate_noise(first, second)
    assert model.variance(np.median(clean)) == pytest.approx(
        16 + 3.3 * (np.median(clean) - 200), 0.1
    )
    assert model.gain == pytest.approx(3.3, rel=0.12)


def test_one_frame_s_model_serves_the_next_and_a_batch():
    model = estimate_noise(make("blurred_counts", 0)[1])
    clean, noisy, _ = make("blurred_counts", 1)
    alone = denoise(noisy, noise=model, effort="fast")
    assert gain(clean, noisy, alone) > 5
    batch = denoise(np.stack([noisy] * 2), noise=model, axes=(1, 2), effort="fast")
    np.testing.assert_array_equal(batch[1], alone)


def test_a_batch_shares_one_model():
    clean, noisy, options = make("small_patterns")
    model = estimate_noise(5 * noisy, **options)
    assert model.gain == pytest.approx(5)
    assert gain(clean, noisy, denoise(5 * noisy, noise=model, **options) / 5) > 3


def test_denoise_finds_the_same_model():
    noisy = make("scan_lag")[1]
    told = denoise(noisy, noise=estimate_noise(noisy), effort="fast")
    np.testing.assert_array_equal(told, denoise(noisy, effort="fast"))


def test_only_a_bounded_sample_is_read_and_always_the_same():
    read = []

    def block(block_id=None):
        read.append(block_id)
        return np.random.default_rng(block_id).normal(0, 2, (512, 512))

    huge = da.map_blocks(block, chunks=((512,) * 24,) * 2, dtype=float, meta=np.empty((0, 0)))
    first, count = estimate_noise(huge), len(read)
    assert count < 100
    assert first == estimate_noise(huge)
    assert first.sigma == pytest.approx(2, rel=0.03)


def test_masked_complex_data_keeps_both_parts():
    noisy = np.random.default_rng(0).normal(0, 2, (4000, 2)) @ [1, 1j]
    model = estimate_noise(np.ma.masked_array(noisy, np.arange(noisy.size) < 70))
    assert model.sigma == pytest.approx(2, rel=0.08)


def test_a_crowded_field_of_stars_has_a_model():
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(0)
    stars = gaussian_filter(rng.pareto(0.9, (256, 256)) * (rng.random((256, 256)) < 0.1), 1)
    model = estimate_noise(np.minimum(rng.normal(500 + 100 * stars, 2), 3000))
    assert 0 < model.variance(520) < np.inf


@pytest.mark.parametrize(
    ("repeat", "message"),
    [
        (np.zeros((40, 41)), r"repeat has shape \(40, 41\)"),
        (np.zeros((40, 40), complex), "both real or both complex"),
        (None, "repeat is a copy of y"),
    ],
)
def test_a_repeat_that_is_none_is_refused(repeat, message):
    y = np.random.default_rng(0).normal(size=(40, 40))
    with pytest.raises(ValueError, match=message):
        estimate_noise(y, y.copy() if repeat is None else repeat)


@given(st.sampled_from(["counts", "camera", "blur", "mosaic"]), st.sampled_from([1e-12, 7, 1e15]))
def test_the_model_scales_with_the_data(kind, scale):
    noisy = make(kind)[1][:96, :128].astype(float)
    signal = np.median(noisy)
    expected = estimate_noise(noisy).variance(signal) * scale**2
    assert estimate_noise(noisy * scale).variance(signal * scale) == pytest.approx(
        expected, 0.02, 0
    )


@given(
    hnp.arrays(
        st.sampled_from([np.uint8, np.int32, np.float32, np.float64, np.complex64]),
        hnp.array_shapes(max_dims=3, max_side=40),
    )
)
def test_any_array_has_a_model(y):
    assert np.all(np.isfinite(estimate_noise(y).sigma))


@pytest.mark.parametrize("counts", [4, 6, 8])
def test_counts_of_little_contrast_are_not_speckle(counts):
    rng, along = np.random.default_rng(counts), np.arange(240)
    rate = counts * (1 + 0.3 * np.outer(np.cos(0.3 * along), np.cos(0.4 * along)))
    noisy = rng.gamma(rng.poisson(rate) * 2 + 4, 0.5)  # a detector whose gain varies
    assert not estimate_noise(noisy).speckle


@pytest.mark.parametrize("seed", range(3))
def test_a_long_broadband_signal_with_lulls_is_kept_with_a_warning(seed):
    rng = np.random.default_rng(seed)
    lulls = np.repeat(rng.random(800) < 0.2, 50)
    clean = lfilter([1], [1, -0.7], rng.standard_normal(lulls.size) * ~lulls)
    noisy = clean + rng.normal(0, 0.2, clean.size)
    with pytest.warns(NoiseModelWarning, match="could not be told from signal"):
        assert np.std(denoise(noisy) - clean) < 0.6  # it is 1.2 if all is taken for noise


def test_bursts_of_signal_on_lagging_noise_leave_its_colour_believed():
    rng = np.random.default_rng(0)
    bursts = np.repeat(rng.random(40) < 0.3, 1000) * 5 * np.sin(0.4 * np.arange(40_000))
    noise = lfilter([1], [1, -0.7], rng.standard_normal(bursts.size))
    assert estimate_noise(bursts + noise).sigma == pytest.approx(noise.std(), rel=0.15)
