"""The model is the instrument's: it does not depend on how a frame is turned, padded or scaled."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asv_benchmarks.benchmarks.noise_kinds import make
from fastrecov import estimate_noise
from fastrecov.noise.grids import levels_in, spectrum_at

KINDS = ["white", "counts", "camera", "speckle", "blur", "scan_lag", "stripes", "rising_with_depth"]
# Under a tenth of the variance no model is worth another, so that is as alike as two need be.
ALIKE = 0.1


@functools.cache
def frame(kind, seed=0):
    clean, noisy, _ = make(kind, seed)
    return clean, noisy.astype(float), estimate_noise(noisy.astype(float))


def variances(model, clean):
    """At each sample."""
    box = tuple(slice(0, n) for n in clean.shape)
    stripes = 0 if model.stripes is None else np.square(model.stripes).sum()
    return model.variance(clean) * (levels_in(model.levels, clean.shape, box) ** 2 + stripes)


def spectrum(model):
    whole = np.ones((1, 1)) if model.spectrum is None else model.spectrum
    return np.broadcast_to(spectrum_at(whole, [np.fft.fftfreq(16)] * 2), (16, 16))


def apart(first, second):
    return np.abs(first - second).mean() / second.mean()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("turn", [np.flipud, np.fliplr, np.transpose])
def test_flips_and_transposes(kind, turn):
    clean, noisy, model = frame(kind)
    turned = estimate_noise(turn(noisy))
    assert apart(turn(variances(turned, turn(clean))), variances(model, clean)) < ALIKE / 5
    back = spectrum(turned).T if turn is np.transpose else spectrum(turned)
    if turn is not np.transpose:
        back = np.roll(turn(back), 1, turn is np.fliplr)
    assert apart(back, spectrum(model)) < ALIKE


@settings(max_examples=12)
@given(st.sampled_from(KINDS), st.lists(st.integers(0, 90), min_size=4, max_size=4), st.booleans())
def test_padding(kind, widths, with_nan):
    clean, noisy, model = frame(kind)
    widths = np.reshape([w if w >= 6 or with_nan else 0 for w in widths], (2, 2))
    padded = estimate_noise(np.pad(noisy, widths, constant_values=np.nan if with_nan else -50))
    inside = tuple(slice(w[0], w[0] + n) for w, n in zip(widths, clean.shape, strict=True))
    assert apart(variances(padded, np.pad(clean, widths))[inside], variances(model, clean)) < ALIKE
    assert apart(spectrum(padded), spectrum(model)) < ALIKE


@settings(max_examples=12)
@given(st.sampled_from(KINDS), st.floats(-15, 15), st.floats(-1e4, 1e4))
def test_scale_and_offset(kind, exponent, offset):
    (clean, noisy, model), scale = frame(kind), 10**exponent
    moved = estimate_noise(scale * (noisy + offset))
    found = variances(moved, scale * (clean + offset)) / scale**2
    assert apart(found, variances(model, clean)) < ALIKE
    assert apart(spectrum(moved), spectrum(model)) < ALIKE


@pytest.mark.parametrize("kind", KINDS)
def test_like_frames(kind):
    (clean, _, model), (_, _, other) = frame(kind), frame(kind, 1)
    # Stripes rest on a median of one offset for each column: two such differ by about a fifth.
    chance = 1.6 * np.sqrt(4 / clean.shape[1]) if kind == "stripes" else ALIKE
    assert apart(variances(other, clean), variances(model, clean)) < 2 * chance
