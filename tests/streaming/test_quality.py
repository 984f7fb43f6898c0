"""How much noise a stream removes."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

from fastrecov import NoiseModel, StreamDenoiser, denoise, fit_filter
from fastrecov.streaming import causal, learning
from fastrecov.streaming.efforts import CausalFit
from tests.streaming.helpers import gain, noisy, streamed, tones

# A little under what two tones gain in white noise.
at_each_latency = pytest.mark.parametrize(("latency", "least"), [(0, 12), (256, 19), (4096, 21)])


def coloured(count, seed=0):
    """Noise of variance 1, and its spectrum."""
    spectrum = 0.36 / np.abs(1 - 0.8 * np.exp(-2j * np.pi * np.fft.fftfreq(64))) ** 2
    return lfilter([0.6], [1, -0.8], noisy(np.zeros(count), 1, seed)), spectrum


@at_each_latency
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("told", [False, True])
def test_two_tones(latency, least, is_complex, told):
    x = tones(8000, is_complex)
    y = noisy(x, 0.4)
    assert gain(x, y, streamed(y, 0.4 if told else None, latency=latency)) > least


@pytest.mark.parametrize(("latency", "allowed"), [(256, 3.0), (4096, 1.2)])
def test_chirps_come_near_denoise(latency, allowed):
    t = np.arange(20_000)
    x = np.sin(t / 700) ** 8 * np.cos(0.8 * t + 150 * np.sin(t / 500))
    y = noisy(x, x.std())
    ours = gain(x, y, streamed(y, x.std(), latency=latency))
    assert ours > gain(x, y, denoise(y, x.std())) - allowed


def test_a_few_samples_of_future_are_used():
    x = lfilter([1], [1, -1.9, 0.92], noisy(np.zeros(6000), 0.05, 5))
    y = noisy(x, 1)
    none, some = (gain(x, y, streamed(y, 1, latency=latency)) for latency in (0, 12))
    assert some > none + 2


def test_the_causal_filter_is_the_papers(monkeypatch):
    """One filter, solved in full, against `fit_filter` on the same past."""
    monkeypatch.setattr(causal, "_STOP", causal._STOP._replace(tol=1e-10, max_iter=200))
    y = noisy(3 * tones(320), 1)
    channel = causal.Causal([CausalFit(16, 256, 256, 1.0)], 0, float)
    removed = channel.push(y, 1.0)
    level = y[:256].mean()
    taps = fit_filter(y[:256] - level, 16, lam=2 * np.log(630 * 241), origin=0, tol=1e-10).taps
    expected = (y - level - np.convolve(y - level, taps)[:320])[256:]
    shares = removed[256:] / expected  # the filter is mixed with the data itself
    assert np.allclose(shares[1:].reshape(-1)[:56].reshape(7, 8).std(axis=1), 0, atol=1e-3)
    assert 0.7 < np.median(shares) <= 1.001


@pytest.mark.parametrize(("latency", "least"), [(0, 12), (256, 19)])
@pytest.mark.parametrize("change", [3, 1 / 3])
def test_a_slow_change_in_the_noise_is_followed(latency, least, change):
    x = tones(30_000)
    y = noisy(x, 0.4 * change ** np.linspace(0, 1, x.size))
    out = streamed(y, latency=latency, noise="white")
    assert gain(x[-8000:], y[-8000:], out[-8000:]) > least


@pytest.mark.parametrize("latency", [0, 256, 4096])
def test_noise_after_silence_is_learnt(latency):
    x = tones(8000)
    y = noisy(x, 0.4)
    out = streamed(np.append(np.zeros(5000), y), latency=latency)
    assert gain(x[2000:], y[2000:], out[7000:]) > 10


@at_each_latency
def test_a_model_is_used(latency, least):
    x, (noise, spectrum), rng = tones(8000), coloured(8000), np.random.default_rng(0)
    rate, shared = 200 + 20 * x, np.array([[1, 0.2], [1, -0.2]])
    pair = np.stack([x, -x], axis=1)
    for clean, y, model in (
        (x + 50, x + 50 + 0.4 * noise, NoiseModel(0.4, spectrum=spectrum)),
        (rate, rng.poisson(rate), NoiseModel(gain=1)),
        (pair, pair + noisy(0 * pair, 1) @ shared.T, NoiseModel(1.02, mixing=shared)),
    ):
        assert gain(clean, y, streamed(y, latency=latency, noise=model)) > least - 4


@at_each_latency
def test_colour_is_learnt_and_the_change_of_model_loses_no_sample(latency, least):
    x = tones(22_000)
    y = x + coloured(x.size)[0]
    whole = streamed(y, latency=latency)
    assert gain(x[17_000:], y[17_000:], whole[17_000:]) > least - 5
    stream, out = StreamDenoiser(latency=latency), []
    for chunk in np.split(y, [4095, 4096, 4100, 9000, 16_384, 16_385]):
        out.append(stream.push(chunk))
        stream = pickle.loads(pickle.dumps(stream))
    assert (np.cumsum(list(map(len, out)))[:3] >= np.array([4095, 4096, 4100]) - latency).all()
    assert np.concatenate([*out, stream.flush()]).tobytes() == whole.tobytes()


def test_a_later_change_of_colour_is_learnt(monkeypatch):
    monkeypatch.setattr(learning, "_PERIOD", 1 << 14)
    x = tones(72_000)
    y = noisy(x, 1)
    y[33_000:] = (x + coloured(x.size, 1)[0])[33_000:]
    assert gain(x[55_000:], y[55_000:], streamed(y, latency=4096)[55_000:]) > 16


@at_each_latency
def test_gaps_do_little_harm_to_the_rest(latency, least):
    x = 3 * tones(8000)
    y = noisy(x, 0.4)
    y[np.random.default_rng(1).random(y.size) < 0.02] = y[5000:5100] = np.nan
    present = ~np.isnan(y)
    assert gain(x[present], y[present], streamed(y, 0.4, latency=latency)[present]) > least - 4


@pytest.mark.parametrize("latency", [0, 256])
def test_an_onset_is_kept_and_nothing_comes_before_it(latency):
    x = np.append(np.zeros(5000), 20 * tones(500))
    out = streamed(noisy(x, 1), 1, latency=latency)
    assert np.std(out[4000:4900]) < 0.3
    assert np.std((out - x)[5000:5100]) < 1.3


@pytest.mark.parametrize("latency", [0, 256])
def test_the_state_stops_growing(latency):
    stream, y, sizes = StreamDenoiser(latency=latency), noisy(tones(9600), 1), []
    for _ in range(3):
        stream.push(y)
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[2] < sizes[0] + 4000  # a few waves more
