"""Small items that go through the pipeline together."""

import numpy as np
import pytest

from fastrecov.denoising.pipeline.tile import denoise_stack, denoise_tile
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.workspace import Workspace


def unlike_items(shape, dtype):
    """Noise, waves of three strengths, a step with a spike, and one with a gap."""
    rng, place = np.random.default_rng(0), np.indices(shape).sum(axis=0)
    waves = [height * np.cos(place * rng.uniform(0.2, 1)) for height in (0, 1, 5, 300, 3)]
    y = np.array([*waves, 9.0 * (place > place.mean())]) + rng.normal(size=(6, *shape))
    y = (y + 1j * rng.normal(size=y.shape) if dtype == np.complex64 else y).astype(dtype)
    y[5].flat[y[5].size // 3] += 12
    y[4, ..., 1] = np.nan * (1 + 1j if dtype == np.complex64 else 1)
    return y


@pytest.mark.parametrize(
    ("shape", "dtype", "effort"),
    [
        ((1, 5), np.float32, "standard"),
        ((1, 512), np.float32, "standard"),
        ((2, 300), np.complex64, "best"),
        ((1, 64, 64), np.float32, "standard"),
        ((1, 50, 3), np.float32, "fast"),
        ((3, 21, 37), np.float32, "best"),
        ((1, 30, 20), np.complex64, "standard"),
    ],
)
def test_an_item_gets_the_same_bits_in_any_stack_as_alone(shape, dtype, effort):
    y, workspace = unlike_items(shape, dtype), Workspace()
    alone, errors = y.copy(), np.empty(y.shape, np.float32)
    for item, error in zip(alone, errors, strict=True):
        denoise_tile(
            item,
            start=(0,) * (len(shape) - 1),
            core=(),
            effort=effort,
            scheduler=Scheduler(1),
            workspace=workspace,
            error=error,
        )
    assert np.isfinite(alone).all()
    for chosen in ([0, 1, 2, 3, 4, 5], [5, 2, 3]):
        stack, error = y[chosen], np.empty_like(errors[chosen])
        denoise_stack(stack, effort, workspace, error)
        np.testing.assert_array_equal(stack, alone[chosen])
        np.testing.assert_array_equal(error, errors[chosen])
