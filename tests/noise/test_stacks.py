"""The noise of many small items at once."""

import numpy as np
import pytest
from scipy import ndimage

from fastrecov.noise.small_items import plain_sigmas
from fastrecov.noise.white import noise_level

SHAPES = [(1024,), (48, 64), (12, 16, 20)]


def signal_and_noise(shape, channels=1):
    wave = 60 + 50 * np.cos(0.11 * np.indices(shape).sum(axis=0))
    return wave, np.random.default_rng(0).normal(size=(20, channels, *shape))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.float32, complex])
def test_white_noise_gets_the_level_that_each_item_has_alone(shape, dtype):
    wave, noise = signal_and_noise(shape, 2)
    noise = noise + 1j * noise[::-1, ::-1] if dtype is complex else noise
    y = ((wave + 8 * noise).T * np.geomspace(1e-12, 1e12, 20)).T.astype(dtype)
    sigmas = plain_sigmas(y)
    plain = np.isfinite(sigmas[:, 0])
    assert plain.mean() >= 0.9
    alone = [[noise_level(channel) for channel in item] for item in y[plain]]
    np.testing.assert_allclose(sigmas[plain], alone, rtol=0.05)
    np.testing.assert_array_equal(sigmas, [plain_sigmas(item[None])[0] for item in y])


def with_gap(y):
    y[..., 9] = np.nan
    return y


KINDS = {
    "blurred": lambda x, w: x + 20 * ndimage.gaussian_filter1d(w, 1.0),
    "counts": lambda x, w: x + 1.5 * np.sqrt(x) * w,
    "ramp": lambda x, w: x + w * np.linspace(4, 16, w.shape[-1]),
    "clipped": lambda x, w: np.maximum(x + 8 * w, 20),
    "padded": lambda x, w: np.where(np.arange(w.shape[-1]) < 10, 60, x + 8 * w),
    "gap": lambda x, w: with_gap(x + 8 * w),
    "noiseless": lambda x, w: x + 0 * w,
    "shared": lambda x, w: x + 6 * (w + w[:, ::-1] / 2),
    "mask": lambda x, w: x + (w.swapaxes(1, -1) * [8, 0.5]).swapaxes(1, -1),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_other_noise_is_left_to_the_fit(shape, kind):
    y = KINDS[kind](*signal_and_noise(shape, 2 if kind in ("shared", "mask") else 1))
    assert np.isnan(plain_sigmas(y)).mean() >= 0.9


def test_stripes_are_left_to_the_fit():
    wave, noise = signal_and_noise((64, 64))
    assert np.isnan(plain_sigmas(wave + 8 * noise + 5 * noise[::-1, :, :, :1])).all()
