"""Arrays of several tiles: in place, on disk, and with progress."""

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from fastrecov import denoise, estimate_sigma
from fastrecov.engine.tiles import box_shape
from tests.denoising.samples import Sliced, noisy, rms, use_small_tiles, waves

CLEAN = waves((150, 140))
NOISY = noisy(CLEAN).astype(np.float32)


@pytest.fixture(autouse=True)
def _small_tiles(monkeypatch):
    use_small_tiles(monkeypatch)


def test_tiles_leave_no_seams():
    error = denoise(NOISY) - CLEAN
    assert rms(error[63:65]) < 1.5 * rms(error) < 0.6
    assert rms(error[:, 63:65]) < 1.5 * rms(error)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("shape", [(500,), (150, 140), (70, 9, 70), (70, 70, 3)])
def test_in_place_gives_the_same_result(shape, workers):
    y = noisy(waves(shape))
    wanted = denoise(y, effort="fast")
    assert_array_equal(denoise(y, out=y, workers=workers, effort="fast"), wanted)


def test_memory_maps_even_two_of_one_file(tmp_path):
    np.save(tmp_path / "y.npy", NOISY)
    y, out = (np.load(tmp_path / "y.npy", mmap_mode=mode) for mode in ("r", "r+"))
    assert type(denoise(y)) is np.ndarray
    assert_array_equal(denoise(y, out=out), denoise(NOISY))


def test_zarr_arrays_even_two_of_one_store(tmp_path):
    y = zarr.create_array(tmp_path / "y", data=NOISY, chunks=(50, 90))
    wanted = denoise(NOISY)
    assert estimate_sigma(y) == estimate_sigma(NOISY)
    assert_array_equal(denoise(y), wanted)
    with pytest.raises(ValueError, match="out is read-only"):
        denoise(y, out=zarr.open_array(tmp_path / "y", mode="r"))
    assert_array_equal(denoise(y, out=zarr.open_array(tmp_path / "y"))[:], wanted)


def test_a_stored_array_is_read_and_written_a_tile_at_a_time_in_order():
    y, out = Sliced(NOISY), Sliced(np.empty(NOISY.shape, ">i2"))
    denoise(y, 1, out=out)
    corners = [tuple(part.start for part in box) for box in out.writes]
    assert corners == [(row, column) for row in (0, 64, 128) for column in (0, 64, 128)]
    assert len(y.reads) == 9
    assert max(max(box_shape(box)) for box in y.reads) <= 64 + 2 * 32
    assert_array_equal(out.array, np.rint(denoise(NOISY, 1)))


def test_small_items_of_a_stored_batch_are_read_together():
    batch = noisy(np.zeros((16, 40, 1, 16)))
    y, out = Sliced(batch), Sliced(np.empty_like(batch))
    denoise(y, axes=(0, 2, 3), out=out, workers=2)
    assert [box[1] for box in y.reads] == [slice(0, 16), slice(16, 32), slice(32, 40)]
    assert_array_equal(out.array, denoise(batch, axes=(0, 3), workers=1))


def test_a_table_with_labels_is_read_by_position():
    class Labelled(Sliced):
        iloc = None

        def __array__(self, dtype=None, copy=None):
            return self.array

    y = Labelled(NOISY[0])
    assert_array_equal(denoise(y), denoise(NOISY[0]))
    assert not y.reads


def test_a_failed_write_is_raised():
    class Full(Sliced):
        def __setitem__(self, box, values):
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        denoise(NOISY, 1, out=Full(NOISY), workers=2)


@pytest.mark.parametrize(("shape", "axes"), [((150, 140), None), ((30, 50), 1), ((0,), None)])
def test_progress_rises_to_the_total(shape, axes):
    y, calls = noisy(np.zeros(shape)), []
    denoise(y, axes=axes, progress=lambda *call: calls.append(call))
    done = [call[0] for call in calls]
    assert done == sorted(set(done))
    assert {call[1] for call in calls} == {y.size} == {done[-1]}
    assert len(calls) > 2 or y.size == 0


def test_progress_true_draws_a_bar(capsys):
    denoise(NOISY, 1, progress=True)
    assert "100%" in capsys.readouterr().err
