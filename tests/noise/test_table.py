"""The table's fast paths against slow and obvious ones."""

import numpy as np
import pytest

from fastrecov.kernels.filters.noise_table import replace_spikes, sums_by_level
from fastrecov.noise.table.patches import choose_patches, taper
from fastrecov.noise.table.spectra import Spectra


@pytest.mark.parametrize("shape", [(3000,), (70, 90), (20, 24, 28)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_power_is_each_tapered_patch_s_periodogram(shape, dtype):
    y = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j if dtype is complex else 0]
    patches = choose_patches(y[None], None, 1 << 14)
    spectra, window = Spectra(patches), taper(patches.sides)
    box = tuple(
        slice(at, at + n) for at, n in zip(patches.corners[1:, 2], window.shape, strict=True)
    )
    centred = y[box] - (y[box] * window).sum() / window.sum()
    power = np.abs(np.fft.fftn(centred * window)) ** 2 / patches.scale**2
    expected = power[tuple(spectra.frequencies.bins)] / spectra.frequencies.white_power
    np.testing.assert_allclose(spectra.power[:, 2], expected, rtol=1e-2, atol=1e-4 * power.mean())


def test_sums_by_level_keep_every_sample_in_rising_groups():
    rng = np.random.default_rng(0)
    signal, squares = rng.exponential(5, (2, 6, 300)).astype(np.float32)
    squares[:, ::7] = -1
    sums, present = np.zeros((3, 6, 8)), squares >= 0
    sums_by_level(signal, squares, 3.0, 2.0, sums)
    expected = [
        np.sum(each, axis=1, where=present, dtype=float) for each in (present, signal, squares)
    ]
    np.testing.assert_allclose(sums.sum(axis=2), expected)
    assert np.all(np.diff(sums[1].sum(axis=0) / sums[0].sum(axis=0)) > 0)


def test_only_lone_samples_are_spikes():
    rng, (rows, columns) = np.random.default_rng(0), np.indices((32, 32))
    spot = 200 * np.exp(-((rows - 9) ** 2 + (columns - 20) ** 2) / 3)
    patches = rng.normal(spot, 1, (5, 1, 32, 32)).astype(np.float32)
    patches[1, 0, 25, 4], patches[3, 0, 2, 2] = 40, -40
    before = patches.copy()
    assert replace_spikes(patches) == 2
    np.testing.assert_array_equal(patches != before, np.abs(before) == 40)
    assert np.abs(patches[patches != before]).max() < 3
