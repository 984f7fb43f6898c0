"""Odd and bad input to a stream."""

import pickle

import numpy as np
import pytest

from fastrecov import NoiseModel, NoiseModelWarning, StreamDenoiser
from fastrecov.streaming.flow import Flow
from tests.streaming.helpers import gain, noisy, streamed, tones

X = tones(1500)
Y = noisy(X, 0.5)
both = pytest.mark.parametrize("latency", [0, 256])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"latency": -1}, ValueError, "latency"),
        ({"latency": 2.5}, TypeError, "latency"),
        ({"latency": True}, TypeError, "latency"),
        ({"sigma": -1}, ValueError, "sigma"),
        ({"sigma": [[1, 2]]}, ValueError, "one per channel"),
        ({"effort": "hard"}, ValueError, "effort"),
        ({"noise": "pink"}, ValueError, "noise"),
        ({"sigma": 1, "noise": NoiseModel(1)}, ValueError, "only one"),
        ({"noise": NoiseModel(1, levels=[[1, 2]])}, ValueError, "levels"),
        ({"noise": NoiseModel(np.ones((9, 1)))}, ValueError, "map"),
        ({"noise": NoiseModel(1, spectrum=np.ones((4, 4)))}, ValueError, "images"),
    ],
)
def test_bad_settings_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        StreamDenoiser(**{"latency": 9} | arguments)


@both
@pytest.mark.parametrize(
    ("chunk", "error", "message"),
    [
        (np.ones((9, 2), np.float32), ValueError, r"takes \(samples,\)"),
        (np.ones((2, 2, 2)), ValueError, "shape"),
        (1.0, ValueError, "shape"),
        (np.ones(9, np.complex64), TypeError, "complex64"),
        (np.ones(9), TypeError, "float64"),
        (["a"], TypeError, "numbers"),
        ([[1], [2, 3]], ValueError, "rectangular"),
    ],
)
def test_a_bad_chunk_leaves_the_state_as_it_was(latency, chunk, error, message):
    stream = StreamDenoiser(0.5, latency=latency)
    stream.push(Y[:300].astype(np.float32))
    before = pickle.dumps(stream)
    with pytest.raises(error, match=message):
        stream.push(chunk)
    assert pickle.dumps(stream) == before


def test_a_first_chunk_that_does_not_fit_settles_nothing():
    stream = StreamDenoiser([1, 2], latency=0)
    with pytest.raises(ValueError, match="2 channels, not 3"):
        stream.push(np.ones((5, 3)))
    with pytest.raises(ValueError, match="time on the first axis"):
        stream.push(np.ones((2, 5000)))
    assert stream.push(np.ones((5, 2))).shape == (5, 2)
    with pytest.raises(ValueError, match="real samples"):
        StreamDenoiser(noise=NoiseModel(gain=1), latency=0).push([1j])


def test_a_flush_ends_the_stream():
    stream = StreamDenoiser(0.5, latency=256)
    assert len(stream.push(Y)) + len(stream.flush()) == len(Y)
    for each in (stream, pickle.loads(pickle.dumps(stream))):
        with pytest.raises(ValueError, match="flushed"):
            each.push(Y)
        assert each.flush().shape == (0,)
    assert StreamDenoiser(latency=5).flush().shape == (0,)


def test_an_interrupted_stream_does_not_go_on_with_samples_missing(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    stream = StreamDenoiser(0.5, latency=0)
    with monkeypatch.context() as patch:
        patch.setattr(Flow, "push", interrupt)
        with pytest.raises(KeyboardInterrupt):
            stream.push(Y)
    with pytest.raises(ValueError, match="interrupted"):
        stream.push(Y)


def test_an_empty_chunk_settles_nothing():
    stream = StreamDenoiser(1, latency=0)
    assert stream.push([]).shape == (0,)
    assert stream.push(np.ones((3, 2), np.complex64)).dtype == np.complex64
    assert stream.push([]).shape == (0, 2)


def test_a_later_pickle_is_refused():
    state = StreamDenoiser(latency=0).__getstate__() | {"version": 99}
    with pytest.raises(ValueError, match="version 99"):
        StreamDenoiser.__new__(StreamDenoiser).__setstate__(state)


@both
@pytest.mark.parametrize("sigma", [0.5, None])
@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e20, 0), (1, 1e9)])
def test_units_do_not_matter(latency, sigma, scale, offset):
    moved = streamed(scale * Y + offset, sigma and scale * sigma, latency=latency)
    expected = gain(X, Y, streamed(Y, sigma, latency=latency))
    assert gain(X, Y, (moved - offset) / scale) == pytest.approx(expected, abs=0.3)


@both
def test_what_has_no_noise_comes_back_as_it_was(latency):
    assert np.array_equal(streamed(Y, 0, latency=latency), Y)
    for sigma in (None, 1):
        assert np.array_equal(streamed(np.full(700, 3.0), sigma, latency=latency), [3] * 700)
    pair = streamed(np.stack([Y, Y], axis=1), [0, 0.5], latency=latency)
    assert np.array_equal(pair[:, 0], Y)
    assert np.array_equal(pair[:, 1], streamed(Y, 0.5, latency=latency))


@both
def test_any_array_gives_what_a_contiguous_copy_does(latency):
    whole = np.round(1000 * Y).astype(np.int16)
    expected = streamed(whole.astype(np.float32), 500, latency=latency)
    frozen = whole[::-1].astype(">i2")[::-1]
    frozen.flags.writeable = False
    assert streamed(frozen, 500, latency=latency).tobytes() == expected.tobytes()


@both
def test_gaps_come_back_as_they_were(latency):
    y = Y.copy()
    y[[0, 400, 401, 900, -1]] = np.nan, np.inf, -np.inf, np.nan, np.inf
    gaps, out = ~np.isfinite(y), streamed(y, 0.5, latency=latency)
    assert np.array_equal(out[gaps], y[gaps], equal_nan=True)
    stream = StreamDenoiser(0.5, latency=latency)
    masked = np.ma.concatenate(
        [stream.push(np.ma.array(Y + 1e6 * gaps, mask=gaps)), stream.flush()]
    )
    assert np.array_equal(masked.mask, gaps)
    assert np.array_equal(masked.data, np.where(gaps, Y + 1e6, out))
    assert np.isnan(streamed(np.full(600, np.nan), latency=latency)).all()


@both
@pytest.mark.parametrize("height", [1e4, 1e300])
def test_a_stream_gets_over_a_huge_sample(latency, height):
    x = tones(6000)
    y = noisy(x, 0.5)
    y[1000] = height
    out = streamed(y, 0.5, latency=latency)
    assert np.abs(out - y).max() <= 2.5 + 1e-9
    assert gain(x[4000:], y[4000:], out[4000:]) > 8


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", ["auto", "white"])
def test_a_stream_that_removes_nothing_warns_once_and_loses_no_sample(noise):
    y, stream = noisy(tones(70_000), 1e-4), StreamDenoiser(latency=256, noise=noise)
    y[32_000] = np.nan
    first = stream.push(y[:34_000])
    stream = pickle.loads(pickle.dumps(stream))
    with pytest.raises(NoiseModelWarning, match="next to nothing"):
        stream.push(y[34_000:])
    assert len(first) + len(stream.push(y[34_000:])) + len(stream.flush()) == len(y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("scale", "strength", "sigma"), [(1, 0.1, None), (1, 0, 1e-4), (0, 0, None)]
)
def test_noise_that_is_removed_a_given_sigma_and_silence_bring_no_warning(scale, strength, sigma):
    y = noisy(scale * tones(40_000), strength)
    assert len(streamed(y, sigma, latency=4096, cuts=[39_000])) == len(y)
