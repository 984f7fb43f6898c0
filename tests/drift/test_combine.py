import dask.array as da
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import fastrecov
from fastrecov import combine
from fastrecov.denoising.drift import averaging
from fastrecov.engine.scheduler import Scheduler
from tests.drift.scenes import blobs, counted, rms, walk

PATH, INSIDE = walk(16), np.s_[10:-10, 10:-10]
RATES = 4 * blobs(PATH)
FRAMES = counted(RATES)


def averaged(frames, shifts):
    series = averaging.Series(frames, 0, tuple(range(shifts.shape[1])), shifts)
    mean, noise = np.empty((2, *series.shape), series.dtype)
    with Scheduler(1) as scheduler:
        totals = averaging.average(series, mean, noise, scheduler, lambda share: None)
    return mean, noise, totals


def speckled(rates):
    return np.random.default_rng(1).exponential(rates)


def coloured(rates):
    white = np.random.default_rng(1).normal(0, 3, rates.shape)
    return rates + ndimage.gaussian_filter(white, (0, 1, 1))


@pytest.mark.parametrize(
    ("dose", "noisy"),
    [
        pytest.param(0.1, counted, marks=pytest.mark.xfail(reason="loses 1.4 to 2.1 dB")),
        *[(0.5, counted), (300, counted), (1, speckled), (1, coloured)],
    ],
)
def test_it_does_nearly_as_well_as_if_nothing_had_moved(dose, noisy):
    path = walk(24)
    rates = dose * blobs(path, (96, 96), count=150)
    estimate, error = combine(noisy(rates), return_error=True)
    still = noisy(np.stack([rates[0]] * 24)).mean(axis=0)
    control = fastrecov.Denoiser().run(still).estimate
    wrong = (estimate - rates[0])[INSIDE]
    assert rms(wrong) < 10 ** (1.5 / 20) * rms((control - rates[0])[INSIDE])
    # The map counts on an error in the first frame's position, which by luck may be none.
    assert 1 / 2 < rms(wrong) / rms(error[INSIDE]) < 1.5
    assert rms(error[-2:]) > rms(error[:2])  # the scene leaves at the bottom


def test_a_random_texture_is_not_taken_for_noise():
    rng = np.random.default_rng(0)
    scene = rng.normal(0, 1, (80, 80))
    frames = rng.normal([scene[k : k + 64, k : k + 64] for k in range(16)], 1)
    assert rms((combine(frames) - scene[:64, :64])[16:, 16:]) < 1.05 / np.sqrt(16)


@pytest.mark.parametrize("block", [24**2, 1 << 18])
def test_the_mean_is_that_of_the_scene_in_blocks_too(monkeypatch, block):
    monkeypatch.setattr(averaging, "_BLOCK_SAMPLES", (block,) * 3)
    scene = blobs(PATH, widths=(2, 4))
    mean, _, totals = averaged(scene, PATH)
    assert_allclose(mean[INSIDE], scene[0][INSIDE], atol=2e-3)
    # A mirror's kink puts a sample at the edge off by a fraction of the slope.
    assert_allclose(mean, scene[0], atol=np.abs(np.gradient(scene[0])).max() / 8)
    assert (totals.spikes, totals.differs) == (0, True)


def test_the_noise_of_the_mean_is_white_and_as_the_levels_say():
    frames = np.random.default_rng(0).normal(size=(16, 150, 150))
    mean, noise, totals = averaged(frames, 4 * PATH)
    levels = averaging.Series(frames, 0, (0, 1), 4 * PATH).levels()[0]
    assert totals.variance == pytest.approx(1 / 16, rel=0.05)
    for evened in (mean / levels, noise):
        assert np.nanstd(evened) == pytest.approx(1 / 4, rel=0.03)
        assert abs(np.nanmean(evened[1:] * evened[:-1])) < 0.03 / 16


def test_the_levels_count_the_frames_that_reach_each_sample(monkeypatch):
    series = averaging.Series(FRAMES, 0, (0, 1), 3 * PATH)
    places = np.indices((64, 72))[None] + 3 * PATH[..., None, None]
    reach = (places >= 0) & (places <= np.reshape((63, 71), (2, 1, 1)))
    assert_allclose(series.levels(), [reach.all(axis=1).mean(axis=0) ** -0.5], rtol=1e-6)
    monkeypatch.setattr(averaging, "_LARGEST_MAP", 100)
    assert_allclose(np.multiply(*series.levels()), reach.mean(axis=0).prod(axis=0) ** -0.5, 1e-6)


def test_hot_pixels_rays_and_gaps_are_left_out():
    frames, rng = FRAMES.astype("f4"), np.random.default_rng(0)
    frames[:, rng.integers(15, 50, 6), rng.integers(15, 55, 6)] = 900
    frames[rng.integers(0, 16, 9), rng.integers(15, 50, 9), rng.integers(15, 55, 9)] = 3000
    frames[:, 30] = frames[3, :, :40] = np.nan
    spoiled, sound = (rms((combine(one) - RATES[0])[INSIDE]) for one in (frames, FRAMES))
    assert spoiled < 1.2 * sound


def test_stars_are_no_spikes():
    rates = 30 * blobs(PATH, widths=(0.5, 0.6), count=40)
    _, _, totals = averaged(counted(rates), PATH)
    assert totals.spikes == 0
    assert combine(counted(rates))[INSIDE].sum() == pytest.approx(rates[0][INSIDE].sum(), rel=0.02)


def test_what_no_frame_has_is_missing():
    frames = np.ma.masked_array(counted(4 * blobs(0 * PATH)))
    frames[:, 5:8, 9:12] = np.ma.masked
    estimate, error = combine(frames, return_error=True)
    assert_array_equal(estimate.mask, frames.mask[0])
    assert_array_equal(error.mask, frames.mask[0])
    assert np.isfinite(combine(frames.astype(float).filled(np.nan), repair=True)).all()


def test_any_container_axis_and_workers_give_the_same(monkeypatch):
    monkeypatch.setattr(averaging, "_BLOCK_SAMPLES", (40**2,) * 3)
    frames, fast = FRAMES[:5], {"effort": "fast"}
    wanted = combine(frames, workers=1, **fast)
    assert (wanted.shape, wanted.dtype) == ((64, 72), np.float32)
    assert_array_equal(combine(list(frames), workers=3, **fast), wanted)
    assert_array_equal(combine(da.from_array(frames, 40), **fast), wanted)
    assert_array_equal(combine(frames, return_error=True, **fast)[0], wanted)
    named = xarray.DataArray(np.moveaxis(frames, 0, -1), dims=("y", "x", "time"))
    assert_allclose(combine(named, axis="time", **fast), wanted, atol=1e-3)
    out, seen = np.empty((64, 72), "u1"), []
    assert combine(frames, out=out, progress=lambda *n: seen.append(n), **fast) is out
    assert_array_equal(out, wanted.round().clip(0))
    assert seen[-1] == (frames.size, frames.size)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.sampled_from([1e-20, 3.0, 1e20]), st.sampled_from([0, 1e7]))
def test_units_do_not_matter(scale, offset):
    frames = np.random.default_rng(0).normal(RATES[:4], 1)
    plain, other = (combine(one, effort="fast") for one in (frames, scale * (frames + offset)))
    assert rms(other / scale - offset - plain) < 0.02


def test_colours_complex_numbers_volumes_and_signals():
    rng, path = np.random.default_rng(0), walk(8, 3)
    for clean in (
        np.stack([RATES, 2 * RATES, 9 - RATES / 2], -1)[:8],
        (RATES * np.exp(0.3j * RATES))[:8],
        4 * blobs(path, (20, 24, 28), count=300),
        4 * blobs(path[:, :1], (600,), count=60)[:, None],
    ):
        noise = rng.normal(size=clean.shape) + (
            1j * rng.normal(size=clean.shape) if clean.dtype.kind == "c" else 0
        )
        estimate = combine(clean + noise, effort="fast")
        assert estimate.shape == clean.shape[1:]
        assert rms(estimate - clean[0]) < rms(noise) / np.sqrt(8)


def test_the_noise_may_be_given_for_one_frame():
    frames = np.random.default_rng(0).normal(RATES, 2)
    blind = rms(combine(frames) - RATES[0])
    for told in ({"sigma": 2}, {"noise": "white"}, {"noise": fastrecov.NoiseModel(2)}):
        assert rms(combine(frames, **told) - RATES[0]) == pytest.approx(blind, rel=0.1)


def test_frames_are_read_one_at_a_time():
    class Stored:
        shape, dtype = FRAMES.shape, FRAMES.dtype

        def __getitem__(self, box):
            sizes.append(FRAMES[box].size)
            return FRAMES[box]

    sizes = []
    assert_array_equal(combine(Stored(), effort="fast"), combine(FRAMES, effort="fast"))
    assert max(sizes) <= FRAMES[0].size


def test_frames_that_cannot_be_aligned_are_not_moved_and_it_warns():
    noise = np.random.default_rng(0).normal(size=(6, 48, 48))
    with pytest.warns(UserWarning, match="6 frames could not be aligned"):
        assert_allclose(combine(noise, sigma=0), noise.mean(axis=0), atol=1e-12)
    frames = FRAMES.copy()
    frames[7] = 0
    with pytest.warns(UserWarning, match=r"1 of 16 frames .*\(7,"):
        combine(frames, effort="fast")
    with pytest.warns(UserWarning, match="all alike"):
        assert_array_equal(combine([FRAMES[0]] * 3), FRAMES[0])


@pytest.mark.parametrize(
    ("frames", "options", "words"),
    [
        (FRAMES[0], {}, "single frame"),
        (FRAMES[:1], {}, "single frame"),
        ([FRAMES[0]], {}, "single frame"),
        (np.zeros((20, 30, 3)), {}, "single frame"),
        ([], {}, "at least two"),
        (FRAMES[:, :0], {}, "no samples"),
        ([FRAMES[0], FRAMES[1], FRAMES[2, 1:]], {}, r"frame 2 has shape \(63, 72\)"),
        (FRAMES, {"axis": 3}, "axis=3 is none"),
        (FRAMES, {"channel_axis": -3}, "same axis"),
        (np.zeros((2, 6, 6, 6, 6)), {}, "at most three"),
        (FRAMES, {"out": np.empty((3, 3))}, "out must have"),
        (FRAMES, {"sigma": [1, 2]}, "sigma"),
    ],
)
def test_bad_input_is_refused_by_its_cause(frames, options, words):
    with pytest.raises(ValueError, match=words):
        combine(frames, **options)
