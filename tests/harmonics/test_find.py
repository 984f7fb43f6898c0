"""`find_harmonics`: what it finds, its errors against the Cramér-Rao bound, and what it leaves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage, optimize, signal, stats

from fastrecov import NoiseModel, find_harmonics
from fastrecov.harmonics import selection
from tests.denoising.samples import noisy, rms

T = np.arange(400)


def wave(shape, amplitude, frequency, decay=0.0):
    rates = 2j * np.pi * np.atleast_1d(frequency) - decay
    return amplitude * np.exp(np.tensordot(rates, np.indices(shape), 1))


def cosine(frequency, phase=0.0, t=T):
    return np.cos(2 * np.pi * frequency * t + phase)


def within_errors(values, truth, errors):
    return np.all(np.abs(values - truth) < 4 * errors)


# The modulus, phase, frequencies and decays of two waves.
DAMPED = {
    (301,): [[3, 0.4, 0.11, 0.01], [2, -2, 0.118, 0.02]],
    (30, 37): [[3, 0.4, 0.11, -0.2, 0.04, 0.05], [2, -2, 0.14, -0.17, 0.08, 0.05]],
    (10, 13, 16): [[3, 0.4, 0.1, -0.2, 0.3, 0.1, 0.1, 0.1], [2, -2, 0.3, 0.1, 0, 0.2, 0.1, 0.1]],
}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("shape", DAMPED)
def test_it_reaches_the_least_squares_optimum_and_states_the_bound(shape, real, gaps):
    """Against SciPy's solver on the same model, and the Fisher information from its Jacobian."""
    axes, sigma, truth = len(shape), 0.1, np.array(DAMPED[shape])
    present = np.random.default_rng(1).random(shape) > 0.3 * gaps

    def model(unknowns):
        total = unknowns[truth.size] + (0 if real else 1j * unknowns[-1])
        for m, phase, *rates in unknowns[: truth.size].reshape(truth.shape):
            total = total + wave(shape, m * np.exp(1j * phase), rates[:axes], rates[axes:])
        return total.real if real else total

    start = np.append(truth, [7.0] if real else [7.0, -1.0])
    y = noisy(model(start), sigma)
    best = optimize.least_squares(lambda p: (model(p) - y)[present].view(float), start, xtol=1e-12)
    bound = sigma * np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    optimum, bound = (each[: truth.size].reshape(truth.shape) for each in (best.x, bound))

    found = find_harmonics(np.where(present, y, np.nan), noise=sigma)
    values = np.c_[
        abs(found.amplitudes), np.angle(found.amplitudes), found.frequencies, found.decays
    ]
    errors = np.c_[
        found.amplitude_errors, found.phase_errors, found.frequency_errors, found.decay_errors
    ]
    assert np.all(np.abs(values - optimum) < 0.05 * bound)
    assert_allclose(errors, bound, rtol=0.01)
    assert_allclose(
        found.evaluate(np.moveaxis(np.indices(shape), 0, -1)), model(best.x), atol=0.002
    )


@pytest.mark.parametrize("pole", [0, 0.7])
def test_blind_errors_match_the_bound_and_the_scatter(pole):
    """The bound is Rife and Boorstyn's, with the noise's power at the line."""
    trials, n, height, frequency = 60, 1000, 2.0, 0.0713
    power = 1 / abs(1 - pole * np.exp(2j * np.pi * frequency)) ** 2
    bound = np.sqrt([24 * power / (height**2 * n**3) / (2 * np.pi) ** 2, 2 * power / n])
    noises = signal.lfilter([1], [1, -pole], np.random.default_rng(0).normal(size=(trials, n)))
    found = [find_harmonics(height * cosine(frequency, 1, np.arange(n)) + own) for own in noises]
    steady = [one for one in found if len(one) == 1 and not one.decays.any()]
    assert len(steady) >= trials - 2  # three errors are passed by chance 0.3% of the time
    misses = np.array(
        [[h.frequencies[0, 0] - frequency, abs(h.amplitudes[0]) - height] for h in steady]
    )
    errors = np.array([[h.frequency_errors[0, 0], h.amplitude_errors[0]] for h in steady])
    assert_allclose(errors.mean(axis=0), bound, rtol=0.1)
    low, high = stats.chi2.interval(0.999, len(steady))
    scores = np.sum((misses / errors) ** 2, axis=0)
    assert np.all((low < scores) & (scores < high))


NOISES = {
    "white": lambda rng: rng.normal(size=2000),
    "few samples": lambda rng: rng.normal(size=12),
    "complex image": lambda rng: rng.normal(size=(40, 100)).view(complex),
    "volume": lambda rng: rng.normal(size=(12, 16, 20)),
    "rare counts": lambda rng: rng.poisson(0.05, 2000),
    "red": lambda rng: signal.lfilter([1], [1, -0.9], rng.normal(size=2000)),
    "random walk": lambda rng: rng.normal(size=500).cumsum(),
    "blurred image": lambda rng: ndimage.gaussian_filter(rng.normal(size=(48, 48)), 0.8),
    "stripes": lambda rng: rng.normal(size=(96, 32)) + rng.normal(size=(96, 1)),
    "gaps": lambda rng: np.where(np.arange(1000) % 24 < 9, np.nan, rng.normal(size=1000)),
}


@pytest.mark.parametrize("kind", NOISES)
def test_pure_noise_gives_none(kind):
    for seed in range(2):
        y = NOISES[kind](np.random.default_rng(seed))
        found = find_harmonics(y)
        assert len(found) == 0
        assert found.frequencies.shape == found.decay_errors.shape == (0, y.ndim)
        assert_allclose(found.evaluate(np.ones((3, y.ndim))), [np.nanmean(y)] * 3, atol=1e-12)


def test_lines_closer_than_a_bin_are_told_apart():
    frequencies = 0.2 + np.array([0, 0.3]) / len(T)
    found = find_harmonics(noisy(3 * cosine(frequencies[0]) + 2 * cosine(frequencies[1], 1), 0.1))
    assert within_errors(found.frequencies[:, 0], frequencies, found.frequency_errors[:, 0])
    assert within_errors(abs(found.amplitudes), [3, 2], found.amplitude_errors)


def test_broad_lines_that_fill_the_spectrum_are_not_taken_for_its_noise():
    frequencies = [0.15, 0.3, 0.38, 0.42]
    clean = sum(wave((512,), 2j**k, f, 0.06).real for k, f in enumerate(frequencies, 1)) / 4
    found = find_harmonics(noisy(clean, 0.02))
    assert within_errors(found.frequencies[:, 0], frequencies[::-1], found.frequency_errors[:, 0])
    assert within_errors(found.decays, 0.06, found.decay_errors)


def test_a_weak_line_is_found_beside_one_a_million_times_as_high():
    found = find_harmonics(noisy(1e6 * cosine(0.1234) + cosine(0.14), 0.5))
    assert within_errors(abs(found.amplitudes), [1e6, 1], found.amplitude_errors)


def test_a_lattice_has_one_of_each_pair_and_a_steady_sign():
    vectors = np.array([[0.0, 0.15], [0.13, -0.075], [0.13, 0.075]])
    clean = 50 + sum(wave((64, 64), 9 - k, -vector).real for k, vector in enumerate(vectors))
    found = find_harmonics(np.random.default_rng(3).poisson(clean))
    assert within_errors(found.frequencies, vectors, found.frequency_errors)
    assert found.offset == pytest.approx(50, abs=0.5)
    on_grid = found.evaluate(np.indices((64, 64)))
    assert_allclose(found.evaluate(tuple(np.ogrid[:64, :64])), on_grid)
    assert rms(on_grid - clean) < 2 * np.sqrt(50 * 13 / clean.size)  # twice what 13 unknowns cost


def test_a_drift_is_fitted_but_is_no_harmonic():
    clean = cosine(0.1) + (T / 100) ** 2
    found = find_harmonics(noisy(clean, 0.1))
    assert found.frequencies.round(3).tolist() == [[0.1]]
    assert rms(found.evaluate(T) - clean) < 0.03
    assert found.offset == pytest.approx(np.mean((T / 100) ** 2), abs=0.02)


@pytest.mark.parametrize(("frequency", "decay"), [(0.5, 0), (0, 0.02)])
def test_a_real_wave_that_is_its_own_mirror_image(frequency, decay):
    found = find_harmonics(noisy(wave(T.shape, -2, frequency, decay).real, 0.1))
    assert found.frequencies.tolist() == [[frequency]]
    assert within_errors(found.amplitudes, -2, found.amplitude_errors)
    assert within_errors(found.decays, decay, found.decay_errors)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_data_without_noise_extrapolates(dtype):
    found = find_harmonics((7 + 2 * cosine(0.123, 1) + cosine(0.3)).astype(dtype))
    later = np.linspace(-400, 1200, 77)
    assert_allclose(found.amplitudes, [2 * np.exp(1j), 1], atol=1e-5)
    expected = 7 + 2 * cosine(0.123, 1, later) + cosine(0.3, 0, later)
    assert_allclose(found.evaluate(later), expected, atol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(found)).evaluate(later[:, None]), expected, atol=1e-4)
    assert "frequency 0.123 ±" in repr(found)


@settings(max_examples=8)
@given(st.integers(-200, 200), st.floats(-1e6, 1e6), st.floats(0.02, 0.48))
def test_the_result_follows_the_units_of_the_data(power, shift, frequency):
    y, scale = noisy(2 * cosine(frequency)), 10.0**power
    plain, scaled = find_harmonics(y), find_harmonics(scale * (y + shift))
    assert len(plain) == 1
    assert_allclose(scaled.frequencies, plain.frequencies, rtol=1e-6)
    assert_allclose(scaled.amplitudes / scale, plain.amplitudes, rtol=1e-5)
    assert_allclose(scaled.amplitude_errors / scale, plain.amplitude_errors, rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        NoiseModel(gain=2, offset=98),
        NoiseModel(1, levels=[np.full(4, 2.0)]),
        NoiseModel(np.full(400, 2.0)),
        NoiseModel(np.sqrt(2), spectrum=[0, 1, 0, 1]),  # twice its mean at the line
    ],
)
def test_the_errors_follow_a_given_model(model):
    found = find_harmonics(noisy(100 + 1.5 * cosine(0.25, 1), 0.01), noise=model)
    assert_allclose(found.amplitude_errors, [2 * np.sqrt(2 / len(T))], rtol=0.02)


@pytest.mark.parametrize(
    "y", [[], [3], [1, 2], np.zeros((2, 2)), np.full(50, 1e9), np.full(9, np.nan), np.ones((0, 4))]
)
def test_too_little_gives_none(y):
    assert len(find_harmonics(y)) == 0


def test_masks_and_axes_of_one_sample():
    y = np.ma.MaskedArray(noisy(2 * cosine(0.1)) + 1e6 * (T % 7 == 0), T % 7 == 0)
    found = find_harmonics(y[None, :, None], noise="white")
    assert found.frequencies.round(3).tolist() == [[0, 0.1, 0]]


def test_running_out_of_room_is_said(monkeypatch):
    monkeypatch.setattr(selection, "MOST_WAVES", 2)
    with pytest.warns(UserWarning, match="more peaks than can be fitted"):
        found = find_harmonics(3 * cosine(0.1) + 2 * cosine(0.2) + cosine(0.3), noise=0.1)
    assert found.frequencies.round(2).tolist() == [[0.1], [0.2]]


@pytest.mark.parametrize(
    ("y", "noise", "cause"),
    [
        (np.ones((3, 3, 3, 3)), "auto", "one at a time"),
        (pd.DataFrame(np.ones((9, 2))), "auto", "one at a time"),
        (np.broadcast_to(1.0, (5000, 5000)), "auto", "the limit is"),
        ("a.npy", "auto", "y must hold"),
        (T, "pink", "noise must be"),
        (T, None, "noise must be"),
        (T, -1, "noise must be"),
        (T, NoiseModel([1, 2, 3]), "does not fit"),
        (T, NoiseModel(1, stripes=(0, 1)), "does not fit"),
    ],
)
def test_bad_input_is_refused_by_name(y, noise, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        find_harmonics(y, noise=noise)


def test_positions_need_a_coordinate_for_each_axis():
    with pytest.raises(ValueError, match="give the 2 coordinates"):
        find_harmonics(np.zeros((8, 8))).evaluate(np.zeros((4, 3)))
