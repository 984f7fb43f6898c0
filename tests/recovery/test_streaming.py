"""Batches, and arrays of several tiles: stored, lazy, in place and with progress."""

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import recover
from fastrecov.engine.tiles import box_shape
from fastrecov.recovery import method
from tests import naive
from tests.denoising.samples import Sliced

Y = naive.noisy_harmonics((41, 50))


@pytest.fixture
def _small_tiles(monkeypatch):
    monkeypatch.setattr(method, "_TILE_SAMPLES", 300)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(6, 23), st.integers(1, 4)), min_size=1, max_size=2),
    st.sampled_from(["blockwise", "overlap"]),
)
def test_tiles_lay_the_same_blocks_as_the_whole_array(axes, mode):
    shape, size = zip(*axes, strict=True)
    y, options = Sliced(naive.noisy_harmonics(shape)), {"lam": 1, "mode": mode, "tol": 1e-10}
    wanted = recover(y.array, size, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(method, "_TILE_SAMPLES", 1)
        assert_allclose(recover(y, size, **options), wanted, atol=1e-3)
    assert all(np.all(box_shape(box) <= np.maximum(8 * np.add(size, -1), 2)) for box in y.reads)


@pytest.mark.usefixtures("_small_tiles")
@pytest.mark.parametrize("mode", ["blockwise", "overlap"])
def test_every_container_gives_the_same_bits(mode, tmp_path):
    wanted = recover(Y, 4, mode=mode)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        lazy = recover(da.from_array(Y, (13, 30)), 4, mode=mode)
    assert_array_equal(lazy.compute(), wanted)
    mapped = np.memmap(tmp_path / "a", float, "w+", shape=Y.shape)
    mapped[...] = Y
    for y in (Y.copy(), mapped, zarr.create_array(tmp_path / "b", data=Y, chunks=(20, 20))):
        assert recover(y, 4, mode=mode, out=y) is y
        assert_array_equal(y[:], wanted)


@pytest.mark.parametrize("mode", ["blockwise", "causal"])
def test_the_items_of_a_batch_are_independent_and_size_follows_axes(mode):
    y = naive.noisy_harmonics((8, 3, 10)) * np.array([1, 10, 100])[:, None]
    wanted = np.stack([recover(y[:, k], (3, 4), mode=mode) for k in range(3)], axis=1)
    assert_array_equal(recover(y, (4, 3), axes=(-1, 0), mode=mode), wanted)
    assert_array_equal(recover(y[None, None], (3, 4), axes=(2, 4), mode=mode)[0, 0], wanted)


def test_an_integer_out_is_rounded_and_saturated():
    out = recover(200 * Y, 4, out=np.empty(Y.shape, np.uint8))
    assert_array_equal(out, np.rint(recover(200 * Y, 4)).clip(0, 255))


def test_progress_rises_within_a_tile():
    calls = []
    recover(Y, 4, mode="overlap", progress=lambda *call: calls.append(call))
    assert calls == sorted(set(calls))
    assert len(calls) > 4
    assert calls[-1] == (Y.size, Y.size)


@pytest.mark.usefixtures("_small_tiles")
def test_a_gap_is_refused_before_anything_is_written():
    y = Sliced(Y.copy())
    y.array[-1, -1] = np.nan
    with pytest.raises(ValueError, match="y holds NaN"):
        recover(y, 4, out=y)
    assert not y.writes
    with pytest.raises(ValueError, match="y holds NaN"):
        recover(da.from_array(y.array), 4).compute()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "the default size needs all of y.* such as size=33"),
        ({"size": "lepski"}, "size='lepski' needs all of y"),
        ({"size": 9, "mode": "causal"}, "mode='blockwise' and mode='overlap' stream"),
    ],
)
def test_what_cannot_stream_is_refused_unread(options, words):
    y = Sliced(np.broadcast_to(1.0, (2000, 2000)))
    with pytest.raises(ValueError, match=words):
        recover(y, **options)
    assert not y.reads
