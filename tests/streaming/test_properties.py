"""What holds for every stream: chunking, latency, causality and pickling."""

import pickle

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastrecov import NoiseModel, StreamDenoiser
from tests.streaming.helpers import noisy, streamed, tones

_PINK = 1 / (0.05 + np.abs(np.fft.fftfreq(32)))


@st.composite
def streams(draw):
    """Samples, and the arguments of a stream for them."""
    count, channels = draw(st.integers(1, 900)), draw(st.sampled_from([(), (1,), (2,)]))
    is_complex = draw(st.booleans())
    x = 3 * tones(count, is_complex).reshape(-1, *[1] * len(channels)) + np.full(channels, 20)
    y = noisy(x, 1, draw(st.integers(0, 9)))
    if draw(st.booleans()):
        y = y.astype(np.complex64 if is_complex else np.float32)
    for start, length in draw(
        st.lists(st.tuples(st.integers(0, 900), st.integers(1, 70)), max_size=3)
    ):
        y[start : start + length].flat[:: 1 + start % 2] = np.nan
    noises = [{"sigma": 1}, {}, {"noise": "white"}, {"noise": NoiseModel(1, spectrum=_PINK)}]
    if not is_complex:
        noises += [{"noise": NoiseModel(gain=0.05)}, {"noise": NoiseModel(speckle=0.05)}]
    if channels == (2,):
        noises += [{"noise": NoiseModel([1, 2], mixing=[[1, 0.5], [0.2, 1]])}]
    latency = draw(st.sampled_from([0, 1, 7, 46, 47, 64, 255, 256, 4096]) | st.integers(0, 700))
    effort = draw(st.sampled_from(["fast", "standard", "best"]))
    return y, draw(st.sampled_from(noises)) | {"latency": latency, "effort": effort}


cuts = st.lists(st.integers(0, 900), max_size=12)


@given(streams(), cuts)
def test_the_cuts_change_no_bit(stream, cuts):
    y, arguments = stream
    whole = streamed(y, **arguments)
    assert whole.shape == y.shape
    assert whole.dtype == y.dtype
    assert np.array_equal(np.isnan(whole), np.isnan(y))
    assert streamed(y, cuts=cuts, **arguments).tobytes() == whole.tobytes()


@given(streams())
def test_no_sample_waits_for_more_than_the_latency(stream):
    y, arguments = stream
    y, denoiser, out = y[:400], StreamDenoiser(**arguments), []
    returned = 0
    for count, sample in enumerate(y[:, None], 1):
        out.append(denoiser.push(sample))
        returned += len(out[-1])
        assert count - arguments["latency"] <= returned <= count
    assert np.concatenate([*out, denoiser.flush()]).tobytes() == streamed(y, **arguments).tobytes()


@given(streams(), st.integers(0, 900))
def test_no_output_depends_on_a_sample_further_ahead(stream, change):
    y, arguments = stream
    other = y.copy()
    other[change:] = 5 * other[change:][::-1]
    safe = max(change - arguments["latency"], 0)
    first, second = (streamed(each, **arguments)[:safe] for each in (y, other))
    assert first.tobytes() == second.tobytes()


def _is_plain(value):
    if type(value) in (dict, list):
        return all(map(_is_plain, value.values() if type(value) is dict else value))
    return type(value) in (bool, int, float, str, bytes, type(None))


@given(streams(), cuts)
def test_a_pickled_stream_goes_on_as_it_would_have(stream, cuts):
    y, arguments = stream
    denoiser, out = StreamDenoiser(**arguments), []
    for chunk in np.split(y, sorted(cuts[:3])):
        out.append(denoiser.push(chunk))
        assert _is_plain(denoiser.__getstate__())
        denoiser = pickle.loads(pickle.dumps(denoiser))
    assert np.concatenate([*out, denoiser.flush()]).tobytes() == streamed(y, **arguments).tobytes()
