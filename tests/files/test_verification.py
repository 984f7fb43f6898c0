"""The check of outputs, against writers that are broken on purpose."""

import contextlib
import errno
import os
import shutil

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from distributed import LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, basic_indices
from numpy.testing import assert_array_equal
from PIL import Image

from fastrecov import denoise_files
from fastrecov.files import conversion, formats, pictures, verification
from fastrecov.files.document import FileError, Options
from fastrecov.files.verification import CheckError
from tests.cli.test_failures import files_of_at_most
from tests.files.helpers import random, rewrite, rewritten
from tests.files.specimens import IMAGE, NOTE, STACK, WRITTEN, make

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
CONVERTED = ["png", "jpg", "bmp", "gif", "tif", "ome.tif", "npy", "zarr", "csv", "mrc", "map.gz"]
CONVERTED += ["h5", "hspy", "nxs", "emd", "fits", "nii.gz"]


class Mirrored:
    """Puts each row in backwards."""

    def __init__(self, array):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __setitem__(self, key, values):
        self.array[key] = np.flip(values, -1)


def break_writer(monkeypatch, format, wrap=lambda array: array, then=lambda path: None):
    create = (module := format.load()).create

    @contextlib.contextmanager
    def broken(path, document, options):
        with create(path, document, options) as results:
            yield list(map(wrap, results))
        then(path)

    monkeypatch.setattr(module, "create", broken)


def stopped(source, name=None, cause="failed its check"):
    with pytest.raises(CheckError, match=cause):
        rewrite(source, name)
    return not list((source.parent / "out").iterdir())


def test_every_format_that_is_written_has_a_specimen(tmp_path):
    found = {formats.format_of(make(tmp_path, name)) for name in WRITTEN}
    assert found == {format for format in formats.FORMATS if not format.written_as}


@pytest.mark.parametrize("name", WRITTEN)
def test_a_writer_that_misplaces_samples_is_stopped(tmp_path, monkeypatch, name):
    source = make(tmp_path, name)
    break_writer(monkeypatch, formats.format_of(source), Mirrored)
    assert stopped(source, cause="was written as")


@pytest.mark.parametrize("suffix", CONVERTED)
def test_a_conversion_that_misplaces_samples_is_stopped(tmp_path, monkeypatch, suffix):
    source = make(tmp_path, "a.gif" if suffix == "png" else "a.png")
    break_writer(monkeypatch, formats.format_of(tmp_path / f"b.{suffix}"), Mirrored)
    assert stopped(source, f"b.{suffix}", "was written as")


@pytest.mark.parametrize("name", [n for n in WRITTEN if n != "a.bmp"])
def test_a_writer_that_changes_metadata_is_stopped(tmp_path, monkeypatch, name):
    def scribble(path):
        for file in filter(os.path.isfile, [path, *path.rglob("*")]):
            file.write_bytes(file.read_bytes().replace(NOTE.encode(), NOTE.upper().encode()))

    source = make(tmp_path, name)
    break_writer(monkeypatch, formats.format_of(source), then=scribble)
    assert stopped(source, cause="does not keep")


@pytest.mark.parametrize("name", WRITTEN)
def test_a_writer_that_stops_half_way_is_stopped(tmp_path, monkeypatch, name):
    def cut(path):
        file = next(filter(os.path.isfile, [path, path / "ser", path / "v/c/1/0"]))
        os.truncate(file, file.stat().st_size // 2)

    source = make(tmp_path, name)
    break_writer(monkeypatch, formats.format_of(source), then=cut)
    assert stopped(source)


@pytest.mark.parametrize("name", ["b.nii", "b.tif", "b.hspy"])
def test_a_conversion_that_changes_the_pixel_size_is_stopped(tmp_path, monkeypatch, name):
    def doubled(create):
        def broken(path, document, options):
            [layer] = document.layers
            scales = tuple(conversion.Scale(2 * one.step, one.unit) for one in layer.scales)
            layers = [conversion.replace(layer, scales=scales)]
            return create(path, conversion.replace(document, layers=layers), options)

        return broken

    module = formats.format_of(tmp_path / name).load()
    monkeypatch.setattr(module, "create", doubled(module.create))
    assert stopped(make(tmp_path, "a.mrc"), name, "pixel size")


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("name", WRITTEN)
def test_boxes_of_a_large_file_tell_a_sound_writer_from_a_broken_one(tmp_path, monkeypatch, name):
    format = formats.format_of(source := make(tmp_path, name))
    monkeypatch.setattr(verification, "_BOX_SAMPLES", 9)
    monkeypatch.setattr(pictures, "_WHOLE_PIXELS", 300)
    monkeypatch.setattr("fastrecov.files.table.checking._PROBED_CELLS", 3)
    shutil.rmtree(rewrite(source, change=np.flip).parent)
    break_writer(monkeypatch, format, Mirrored)
    assert stopped(source, cause="was written as")


@pytest.mark.parametrize("name", ["b.png", "b.jpg", "b.bmp", "b.gif"])
@pytest.mark.parametrize(
    "shape", [(400, 300), (400, 300, 1), (400, 300, 3), (1, 60_000), (60_000, 1)]
)
def test_a_large_picture_of_any_shape_passes(tmp_path, name, shape):
    np.save(source := tmp_path / "a.npy", random(shape))
    with Image.open(rewrite(source, name)) as image:
        assert image.size == np.load(source).shape[1::-1]


@pytest.mark.parametrize("shape", [(1 << 28,), (30_000, 20_000, 3), (500, 2048, 2048), (300, 400)])
def test_about_a_hundredth_of_a_large_array_is_compared_with_both_its_ends(shape):
    array = np.broadcast_to(0, shape)
    boxes = verification.probes(array, None)
    assert sum(array[box].size for box in boxes) < 3 * 4096 * (2 + array.size / 128 / 4096)
    assert [part.start for part in boxes[0]] == [0] * len(shape)
    assert tuple(part.stop for part in boxes[1]) == shape


@given(array_shapes(max_dims=3, max_side=12), st.data())
def test_what_is_recorded_is_what_the_boxes_hold(shape, data):
    array, values = np.zeros(shape), np.arange(np.prod(shape), dtype=float).reshape(shape)
    boxes = verification.probes(array, None, samples=2)
    recorder = verification._Recorder(array, boxes)
    recorder[...] = -values
    key = data.draw(basic_indices(shape))
    if all((part.step or 1) > 0 for part in np.index_exp[key] if isinstance(part, slice)):
        recorder[key] = values[key]
    expected, array[...] = array.copy(), np.nan
    for box, written in zip(boxes, recorder.written(), strict=True):
        assert_array_equal(written, expected[box])


def lossy_in_place(folder):
    """Each input, with the options under which its output would lack something."""
    with tifffile.TiffWriter(folder / "a.tif") as file:
        file.write(IMAGE, subifds=1)
        file.write(IMAGE[::2, ::2], subfiletype=1)
    Image.fromarray(IMAGE).save(folder / "a.jpg")
    with (folder / "a.jpg").open("ab") as file:
        file.write(b"a video")
    np.save(folder / "a.npy", 100.0 * IMAGE)
    return {"a.tif": {"dtype": "float32"}, "a.jpg": {}, "a.npy": {"dtype": "uint8"}}


@pytest.mark.parametrize("name", ["a.tif", "a.jpg", "a.npy"])
def test_a_loss_is_a_warning_elsewhere_and_a_refusal_in_place(tmp_path, name):
    options = lossy_in_place(tmp_path)[name] | {"sigma": 0, "effort": "fast", "overwrite": True}
    before = (source := tmp_path / name).read_bytes()
    [elsewhere] = denoise_files(source, tmp_path / f"b{source.suffix}", **options)
    [in_place] = denoise_files(source, source, **options)
    assert (elsewhere["status"], in_place["status"]) == ("done", "failed")
    assert elsewhere["warnings"][0] in in_place["error"]
    assert source.read_bytes() == before


def test_a_file_that_the_input_links_to_is_not_replaced(tmp_path):
    with h5py.File(part := tmp_path / "part.h5", "w") as file:
        file["data"] = IMAGE
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        file["data"] = h5py.ExternalLink("part.h5", "data")
    writing = formats.rewrite(source, part, formats.format_of(part), Options(), True)
    with pytest.raises(FileError, match="takes its samples from"), writing:
        pass


@pytest.mark.parametrize(
    ("name", "output", "dtype"),
    [
        ("a.nxs", "b.nxs", None),
        ("a.nxs", "b.nxs", "f8"),
        ("a.mrc", "b.emd", None),
        ("a.dm4", "b.hspy", None),
        ("a.sgy", "b.sgy", "f8"),
        ("a.fz", "b.fits.gz", None),
        ("a.nii", "b.nii.gz", "f8"),
        ("a.ft2", "b.ft2", None),
    ],
)
def test_a_disk_that_fills_at_any_point_is_an_error_of_the_system(tmp_path, name, output, dtype):
    source, noise = make(tmp_path, name), random(STACK.size, "u1")
    options = {"change": lambda x: np.resize(noise, x.shape), "dtype": dtype and np.dtype(dtype)}
    size = (target := rewrite(source, output, **options)).stat().st_size
    target.unlink()
    for limit in np.linspace(0, size - 1, 6).astype(int).tolist():
        with files_of_at_most(limit), pytest.raises(OSError, match=os.strerror(errno.EFBIG)):
            rewritten(source, output, **options)
        assert not list(target.parent.iterdir())


def test_a_store_that_the_workers_write_elsewhere_is_not_published(tmp_path, monkeypatch):
    zarr.create_array(source := tmp_path / "a.zarr", data=IMAGE)
    zarr.create_array(other := tmp_path / "other.zarr", shape=IMAGE.shape, dtype=IMAGE.dtype)
    monkeypatch.setattr(verification._Recorder, "__reduce__", lambda _: (zarr.open, (other,)))
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        [outcome] = denoise_files(
            source, tmp_path / "b.zarr", sigma=0, effort="fast", scheduler=cluster.scheduler_address
        )
    assert "what the workers wrote is not here" in outcome["error"]
    assert not (tmp_path / "b.zarr").exists()
