"""A stream sets pulses aside, however it is cut."""

import pickle
import warnings

import numpy as np
import pytest

from fastrecov import StreamDenoiser
from fastrecov.artefacts.streams import PulseGate


def streamed(noisy, sigma=1, cuts=7, **options):
    stream, pieces = StreamDenoiser(sigma, effort="fast", **options), []
    for chunk in np.array_split(noisy, cuts):
        pieces.append(stream.push(chunk))
        stream = pickle.loads(pickle.dumps(stream))
    return np.concatenate([*pieces, stream.flush()])


def record(length=6000):
    t, rng = np.arange(length), np.random.default_rng(0)
    clean, pulses = 3 * np.sin(t / 23) + 2 * np.sin(t / 5.1), np.zeros(length)
    pulses[1500:1530] = 500 * 0.75 ** np.arange(30)
    pulses[3000:3010], pulses[3010:3020], pulses[4500] = -90, 90, 60
    return clean, rng.normal(clean), pulses


@pytest.mark.parametrize(("latency", "sigma"), [(0, 1), (256, 1), (256, None)])
def test_pulses_come_back_and_cost_no_more_than_gaps(latency, sigma):
    clean, noisy, pulses = record()
    estimate = streamed(noisy + pulses, sigma, latency=latency)
    control = streamed(np.where(abs(pulses) > 1, np.nan, noisy), sigma, latency=latency)
    tall = abs(pulses) > 20  # a guess from the past may be off by the signal's swing of 10
    np.testing.assert_array_equal(estimate[tall], (noisy + pulses)[tall])
    errors = [np.mean((each - clean)[pulses == 0] ** 2) for each in (estimate, control)]
    assert 10 * np.log10(errors[0] / errors[1]) < 1


def hidden(samples, cuts=1):
    gate, samples = PulseGate(1, type(samples[0].item())), samples.copy()[:, None]
    for chunk in np.array_split(samples, cuts):
        gate.hide(chunk)
    return np.isnan(samples[:, 0])


def test_what_is_hidden_does_not_depend_on_the_cuts():
    _, noisy, pulses = record()
    samples = noisy + 1j * (noisy[::-1] + pulses)
    assert hidden(samples)[abs(pulses) > 20].all()
    np.testing.assert_array_equal(hidden(samples), hidden(samples, 997))


def test_noise_counts_and_smooth_peaks_are_not_hidden():
    t, rng = np.arange(50_000), np.random.default_rng(0)
    peaks = 300 * np.exp(-((t % 5000 - 2500) ** 2) / 50)
    for samples in (rng.normal(peaks), rng.poisson(0.001, t.size), rng.exponential(size=t.size)):
        assert not hidden(samples.astype(float)).any()


def test_a_masked_sample_s_hidden_value_sets_off_no_warning():
    _, noisy, _ = record(40_000)
    masked = np.arange(noisy.size) % 500 == 250
    stream = StreamDenoiser(latency=256, noise="white", effort="fast")
    with warnings.catch_warnings(action="error"):
        stream.push(np.ma.masked_array(np.where(masked, 1e9, noisy), masked))
        stream.flush()
