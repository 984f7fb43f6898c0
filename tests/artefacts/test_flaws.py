"""Outliers and dead areas harm nothing, and come back as they were unless they are repaired."""

import warnings

import numpy as np
import pytest

from asv_benchmarks.benchmarks.noise_kinds import gain, make
from fastrecov import NoiseModel, NoiseModelWarning, denoise
from fastrecov.artefacts.flaws import set_aside
from fastrecov.artefacts.prediction import predict


def flagged(noisy):
    white = noisy.astype("c8" if noisy.dtype.kind == "c" else "f4")[None]
    marks = set_aside(noisy[None], white, [0.0], repair=False)[0].marks
    return np.zeros(0, int) if marks is None else np.flatnonzero(marks)


def waves(shape, rates=(0.3, 0.17, 0.11)):
    return np.sin(np.tensordot(rates[: len(shape)], np.indices(shape), 1))


@pytest.mark.parametrize("shape", [(20_000,), (150, 150), (28, 28, 28)])
@pytest.mark.parametrize("sigma", [None, 0.5])
@pytest.mark.parametrize("height", [60, -25])
def test_outliers_come_back_and_leave_no_mark(shape, sigma, height):
    rng, clean = np.random.default_rng(0), waves(shape)
    noisy, hot = rng.normal(clean, 0.5), rng.random(shape) < 5e-4
    spoilt = np.where(hot, height, noisy)
    estimate = denoise(spoilt, sigma, effort="fast")
    assert (estimate[hot] == height).all()
    control = denoise(np.where(hot, np.nan, noisy), sigma, effort="fast")
    results = (gain(clean[~hot], noisy[~hot], each[~hot]) for each in (estimate, control))
    assert next(results) > min(next(results) - 1, 20)


@pytest.mark.parametrize("kind", ["white", "camera", "blur"])
def test_repair_replaces_outliers_and_missing_samples(kind):
    clean, noisy, _ = make(kind)
    deviation, draw = np.std(noisy - clean), np.random.default_rng(1).random(clean.shape)
    hot, missing = draw < 5e-4, draw > 0.995
    spoilt = np.where(missing, np.nan, noisy + 60 * deviation * hot)
    assert np.isnan(denoise(spoilt)[missing]).all()
    misses = denoise(spoilt, repair=True) - clean
    assert np.sqrt(np.mean(misses[hot | missing] ** 2)) < 0.7 * deviation


@pytest.mark.parametrize("kind", ["white", "camera", "blur"])
@pytest.mark.parametrize("area", ["corners", "gap", "data bar"])
def test_dead_areas_come_back_and_leave_no_mark(kind, area):
    clean, noisy, _ = make(kind)
    r, c = np.indices(clean.shape)
    dead = {"corners": r + c < 70, "gap": abs(c - 90) < 4, "data bar": r > 150}[area]
    letters = (area == "data bar") & (abs(r - 163) < 4) & (c % 9 < 3) & (c > 20) & (c < 120)
    spoilt = np.where(dead, np.where(letters, 2 * noisy.max(), -3), noisy)
    estimate, control = denoise(spoilt), denoise(np.where(dead, np.nan, noisy))
    np.testing.assert_array_equal(estimate[dead], spoilt[dead])
    results = (gain(clean[~dead], noisy[~dead], each[~dead]) for each in (estimate, control))
    assert next(results) > next(results) - 0.3


@pytest.mark.parametrize("shape", [(100,), (4096,), (64, 64), (24, 24, 24)])
def test_the_crests_of_fast_waves_are_no_outliers(shape):
    rng = np.random.default_rng(0)
    for _ in range(10):
        clean = sum(waves(shape, rng.uniform(-3, 3, 3)) for _ in range(4))
        assert not flagged(rng.normal(50 * clean)).size


def test_a_narrow_star_is_no_outlier():
    r, c = np.indices((64, 64))
    star = 200 * np.exp(-((r - 30) ** 2 + (c - 33.3) ** 2) / (2 * 0.8**2))
    assert not flagged(np.random.default_rng(0).normal(star)).size


def test_a_wave_is_predicted_at_its_ends_too():
    clean = 100 * np.sin(2.1 * np.arange(2000))
    noisy = np.random.default_rng(0).normal(clean)
    places = np.array([0, 3, 700, 701, 1999])
    noisy[places] = np.nan
    guesses, misses = predict(noisy, places)
    assert np.abs(guesses - clean[places]).max() < 2
    assert (misses > 1).all()


def test_the_first_sample_of_a_decay_is_no_outlier():
    rng, t = np.random.default_rng(0), np.arange(2000)[:, None]
    decay = 5 * np.exp((2j * np.pi * rng.uniform(-0.5, 0.5, 60) - 0.02) * t).sum(axis=1)
    assert 0 not in flagged(decay + rng.normal(size=(2000, 2)) @ [1, 1j])


def test_counts_among_a_crowd_of_spikes_warn():
    rng, clean = np.random.default_rng(0), make("camera")[1]
    with pytest.warns(NoiseModelWarning, match="very many samples stand out"):
        denoise(clean + 1000 * (rng.random(clean.shape) < 0.01), effort="fast")


@pytest.mark.parametrize("top", [5, 30])
@pytest.mark.parametrize("shape", [(20_000,), (140, 150), (20, 30, 32)])
def test_no_estimate_of_clipped_spikes_leaves_the_range_of_the_data(shape, top):
    spikes = np.random.default_rng(0).standard_cauchy(shape)
    noisy = (5 * waves(shape) + spikes).clip(0, top)
    with warnings.catch_warnings(action="ignore"):
        estimate = denoise(noisy, noise=NoiseModel(gain=top / 6))
    assert 0 <= estimate.min() <= estimate.max() <= top
