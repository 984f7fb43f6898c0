from functools import reduce

import numpy as np
import pytest
from scipy import signal

from fastrecov.denoising.pipeline import defects
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.tents import MARGIN, SAMPLES_PER_ALARM


def pursue(noise, tents):
    """The same pursuit, with each tent written out and correlated in full."""
    left, found = np.pad(noise.astype(float), 32), []
    for widths in tents:
        tent = reduce(np.multiply.outer, [w - np.abs(np.arange(1 - w, w)) for w in widths])
        tent = tent / np.linalg.norm(tent)
        heights = np.abs(signal.correlate(left, tent, "valid"))
        doubtful = np.sqrt(2 * np.log(SAMPLES_PER_ALARM / np.prod(widths)))
        found += [(heights[*at], at, tent, doubtful) for at in np.argwhere(heights > doubtful)]
    for _, at, tent, doubtful in sorted(found, key=lambda bump: -bump[0]):
        under = left[*map(slice, at, at + tent.shape)]
        height = np.sum(under * tent)
        under -= np.interp(abs(height) - doubtful, (0, MARGIN), (0, 1)) ** 2 * height * tent
    return left[32:-32, 32:-32, 32:-32]


@pytest.mark.parametrize(("shape", "bump"), [((1, 1, 900), 3), ((90, 1, 99), 2), ((20, 21, 22), 1)])
def test_bumps_are_removed_as_by_a_naive_pursuit(shape, bump):
    dimensions = sum(n > 1 for n in shape)
    noise = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    noise[*(slice(n // 2, n // 2 + 5) for n in shape)] += bump
    noise[:3, :3, :3] -= 2 * bump
    kept = defects.without_defects(noise, np.ones_like(noise), dimensions, Workspace())
    assert np.abs(kept - noise).max() > bump / 2
    np.testing.assert_allclose(kept, pursue(noise, defects._TENTS[dimensions]), atol=1e-3)


def test_white_noise_is_left_nearly_whole():
    noise = np.random.default_rng(0).normal(size=(1000, 1, 1000)).astype(np.float32)
    kept = defects.without_defects(noise, np.ones_like(noise), 2, Workspace())
    assert np.mean((kept - noise) ** 2) < 1e-4
