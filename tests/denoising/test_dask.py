"""Dask arrays, on Dask's threads and on a real cluster."""

import os
import signal
import threading
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import denoise, estimate_sigma
from fastrecov.noise import samples
from tests.denoising.samples import noisy, use_small_tiles, waves

NOISY = noisy(waves((200, 140))).astype(np.float32)


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    use_small_tiles(monkeypatch)


def refuse_to_compute(*_, **__):
    raise AssertionError("something was computed")


@pytest.mark.parametrize(
    ("shape", "chunks", "options"),
    [
        ((200, 140), -1, {}),
        ((200, 140), (37, 23), {"sigma": 1}),
        ((200, 140), ((1, 190, 9), (139, 1)), {}),
        ((40, 40), 7, {}),
        ((700,), 100, {}),
        ((70, 9, 100), 40, {}),
        ((100, 70, 3), (50, 50, 1), {}),
        ((100, 1, 4), 30, {"sigma": 1, "channel_axis": 2}),
        ((100, 3, 70), (30, 2, 30), {"axes": (0, 2)}),
        ((5, 20, 20), (2, 9, 9), {"axes": (1, 2), "sigma": [1, 2, 0, 1, 1]}),
        ((11, 90), (3, 40), {"channel_axis": 0}),
        ((11, 90), (3, 40), {"channel_axis": 0, "sigma": 1}),
        ((1, 1), 1, {}),
        ((0, 5), 2, {}),
    ],
)
def test_any_chunking_is_lazy_and_equals_the_result_in_memory(shape, chunks, options):
    y = noisy(waves(shape)).astype(np.float32)
    chunked = da.from_array(y, chunks)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = denoise(chunked, effort="fast", **options)
    assert (lazy.chunks, lazy.dtype) == (chunked.chunks, np.float32)
    assert_array_equal(lazy.compute(), denoise(y, effort="fast", **options))


def test_a_halo_wider_than_a_tile(monkeypatch):
    use_small_tiles(monkeypatch, core=64, halo=96)
    y = noisy(waves((1000,)))
    assert_array_equal(denoise(da.from_array(y, 300)).compute(), denoise(y))


def test_results_with_different_settings_are_not_confused_in_one_graph():
    y, sigmas = NOISY[:70, :70], [None, 1, 2]
    results = dask.compute(*(denoise(da.from_array(y), sigma, effort="fast") for sigma in sigmas))
    assert_array_equal(results, [denoise(y, sigma, effort="fast") for sigma in sigmas])


def test_a_mask_is_kept():
    y = np.ma.masked_greater(NOISY, 5)
    result, wanted = denoise(da.from_array(y, 90), 1).compute(), denoise(y, 1)
    assert_array_equal(result.mask, y.mask)
    assert_array_equal(result.data, wanted.data)


def test_sigma_comes_from_the_same_sample_as_in_memory(monkeypatch):
    monkeypatch.setattr(samples, "_READ_WHOLE", 1000)
    y = noisy(np.zeros((2, 400, 900)))
    assert len(samples.sample_boxes(y.shape[1:])) > 1
    found = estimate_sigma(da.from_array(y, (1, 250, 500)), axes=(1, 2))
    assert_array_equal(found, estimate_sigma(y, axes=(1, 2)))
    assert_allclose(found, 1, rtol=0.03)


def test_tasks_start_no_threads(monkeypatch):
    lazy = denoise(da.from_array(NOISY, 100), workers=4)
    monkeypatch.setattr(threading.Thread, "start", refuse_to_compute)
    assert lazy.compute(scheduler="synchronous").shape == NOISY.shape


def test_what_cannot_be_lazy_is_refused():
    y = da.from_array(NOISY, 100)
    with pytest.raises(TypeError, match="to_zarr"):
        denoise(y, out=NOISY.copy())
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        denoise(y[y > 0])


def die_once(block, marker, block_id=None):
    """Kill the worker that first gets to the last chunk, with all the results that it holds."""
    if block_id == (1, 1) and not marker.exists():
        marker.write_text(str(os.getpid()))
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return block


def test_a_cluster_gets_the_right_result_even_if_a_worker_is_killed(tmp_path):
    wanted, marker = denoise(NOISY, effort="fast"), tmp_path / "killed"
    lazy = denoise(da.from_array(NOISY, 100), effort="fast")
    with (
        mock.patch.dict(os.environ),  # the cluster sets OMP_NUM_THREADS here too
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path,
        ) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.run(os.getpid).values())
        assert_array_equal(lazy.compute(), wanted)
        assert_array_equal(lazy.map_blocks(die_once, marker, meta=wanted[:0]).compute(), wanted)
    assert int(marker.read_text()) in workers
