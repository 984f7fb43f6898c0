"""What 0.2.0 stored still loads and works. The files in `released` were written by that version."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from fastrecov import Denoiser, NoiseModel, StreamDenoiser

RELEASED = Path(__file__).with_name("released")
MODEL = NoiseModel(
    [2, 3],
    gain=[1.5, 0],
    offset=10,
    spectrum=[[[2, 1, 0.5, 1]], [[1, 1, 1, 1]]],
    curve=[[10, 200], [1, 1.2]],
    stripes=[0, 0.5],
    levels=[np.array([[0.9], [1.1]])],
    shape=(48, 64),
    mixing=[[1, 0], [0.6, 0.8]],
)


def test_a_model_s_file_and_pickle_have_every_field():
    assert NoiseModel.load(RELEASED / "model.json") == MODEL
    assert pickle.loads((RELEASED / "model.pickle").read_bytes()) == MODEL


@pytest.mark.filterwarnings("ignore::fastrecov.NoiseModelWarning")
def test_a_denoiser_with_that_model_works_as_a_new_one():
    clean = 60 + 30 * np.cos(0.4 * np.indices((2, 48, 64)).sum(axis=0))
    noisy = np.random.default_rng(0).normal(clean, [[[8]], [[3]]])
    estimate = pickle.loads((RELEASED / "denoiser.pickle").read_bytes())(noisy)
    fresh = Denoiser(noise=MODEL, effort="fast", channel_axis=0)(noisy)
    np.testing.assert_array_equal(estimate, fresh)
    assert np.std(estimate - clean) < np.std(noisy - clean) / 2


@pytest.mark.parametrize("name", ["told", "learning"])
def test_a_stream_goes_on_where_it_was_stored(name):
    """It had been pushed the first 1,000 samples."""
    clean = 3 * np.sin(np.arange(9000) / 7)[:, None]
    shared = np.random.default_rng(0).normal(size=(9000, 2)) @ [[0.5, 0.3], [0, 0.4]]
    noisy = clean + lfilter([1], [1, -0.5], shared, axis=0)
    spectrum = np.abs(1 - 0.5 * np.exp(2j * np.pi * np.fft.fftfreq(16))) ** -2
    noise = NoiseModel(0.58, spectrum=spectrum[None], mixing=[[1, 0], [0.6, 0.8]])
    if name == "learning":
        clean, noisy, noise = clean[:, 0], noisy[:, 0], "auto"
    stored = pickle.loads(lzma.decompress((RELEASED / f"stream-{name}.pickle.xz").read_bytes()))
    fresh = StreamDenoiser(latency=64, noise=noise, effort="fast")
    given = len(fresh.push(noisy[:1000]))
    resumed, control = (np.concatenate([s.push(noisy[1000:]), s.flush()]) for s in (stored, fresh))
    assert len(resumed) == len(noisy) - given
    assert np.std(resumed - clean[given:]) < 1.05 * np.std(control - clean[given:])
