"""`--error`, and the error map in the figure."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import fastrecov
from fastrecov.batch.excerpt import BoxOnly
from fastrecov.files import disk_array, formats
from fastrecov.files.document import Options
from tests.cli.helpers import SEVERAL_TILES, fringes, listing, pictures


def error_of(noisy, **arguments):
    return fastrecov.denoise(noisy, effort="fast", return_error=True, **arguments)[1]


@pytest.mark.parametrize("suffix", ["npy", "tif", "zarr", "mrc", "h5", "fits", "nii.gz"])
def test_the_map_is_the_library_s_and_changes_no_output(command, suffix):
    np.save("a.npy", noisy := fringes())
    assert command(f"denoise a.npy -o b.npy --error e.{suffix} --effort fast").errors == []
    assert command("denoise a.npy -o c.npy --effort fast").status == 0
    assert Path("b.npy").read_bytes() == Path("c.npy").read_bytes()
    with formats.read(Path(f"e.{suffix}"), Options()) as document:
        assert_array_equal(document.layers[0].data[...], error_of(noisy))


@pytest.mark.usefixtures("small_tiles")
def test_a_streamed_map_and_its_figure(command, monkeypatch):
    monkeypatch.setattr(disk_array, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr("fastrecov.cli.figures.saving.save", lambda *_: None)
    monkeypatch.setattr("fastrecov.cli.figures.result.draw", lambda part, _: drawn.append(part))
    drawn = []
    zarr.create_array("a.zarr", data=(noisy := fringes(SEVERAL_TILES)), chunks=(70, 170))
    for flags in ("-o b.zarr --error e.tif", "-o c.zarr"):
        assert command(f"denoise a.zarr {flags} --figure f.png --effort fast").status == 0
    for error in (tifffile.imread("e.tif"), drawn[0].error, drawn[1].error):
        assert_array_equal(error, error_of(noisy))


def test_the_map_is_real_has_no_alpha_and_is_nan_in_gaps(command):
    Image.fromarray(colour := fringes((40, 44, 4))).save("a.png")
    np.save("b.npy", waves := fringes((900,), "complex64") + 1j * fringes((900,), "float32", 1))
    tifffile.imwrite("c.tif", gaps := fringes(), extratags=[(42113, "s", 0, "70", True)])
    assert command("denoise a.png b.npy c.tif -o out --error errors --effort fast").status == 0
    assert listing("errors") == ["a.tif", "b.npy", "c.tif"]
    assert_array_equal(tifffile.imread("errors/a.tif"), error_of(colour[..., :3]), strict=True)
    assert_array_equal(np.load("errors/b.npy"), error_of(waves), strict=True)
    assert_array_equal(np.isnan(tifffile.imread("errors/c.tif")), gaps == 70)


def test_each_image_of_a_file_has_a_map(command):
    with tifffile.TiffWriter("a.tif") as file:
        for shape in (40, 44), (30, 50):
            file.write(fringes(shape), metadata=None)
    assert command("denoise a.tif -o b.tif --error e.npy --effort fast").status == 0
    assert_array_equal(np.load("e.npy"), error_of(fringes((40, 44))))
    assert_array_equal(np.load("e.part2.npy"), error_of(fringes((30, 50))))


def test_a_table_s_map_has_its_headings_and_times(command):
    values = fringes((500,), "float64")
    np.savetxt("a.csv", np.c_[np.arange(500), values], "%d,%d", header="t,v", comments="")
    assert command("denoise a.csv -o b.csv --error e.csv --effort fast").status == 0
    table = np.genfromtxt("e.csv", delimiter=",", names=True)
    assert_array_equal(table["t"], np.arange(500))
    assert_allclose(table["v"], error_of(values), atol=0.01)
    result = np.genfromtxt("b.csv", delimiter=",", names=True)["v"]
    assert_array_equal(result, fastrecov.denoise(values, effort="fast").round())


def test_maps_are_never_inputs_nor_replaced_and_a_lacking_one_is_named(command):
    pictures("a.png", "b.png")
    line = "denoise . -o out --error errors --sigma 0"
    assert command(line).status == 0
    Path("errors/a.tif").unlink()
    (warning,) = command(line).errors
    assert warning.startswith("fastrecov: a.png: warning: the output exists, and has no error map")
    assert command("denoise a.png -o c.png --error errors/b.tif").refused("b.tif exists")
    assert command("denoise a.png b.png -o d --error e.tif").refused("must be a folder")
    assert listing(".") == ["a.png", "b.png", "errors/b.tif", "out/a.png", "out/b.png"]


def test_neither_file_appears_if_one_cannot_be_written(command, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    pictures("a.png")
    monkeypatch.setattr(tifffile.TiffWriter, "write", full)
    for flags in ("-o b.npy --error e.tif", "-o b.tif --error e.npy"):
        assert command(f"denoise a.png {flags} --sigma 0").refused("No space")
        assert listing(".") == ["a.png"]


_SPANS = st.tuples(st.integers(0, 5), st.integers(1, 5)).map(lambda s: slice(s[0], sum(s)))
_BOXES = st.tuples(_SPANS, _SPANS)


@given(_BOXES, st.lists(_BOXES, max_size=4))
def test_a_box_alone_is_as_that_of_a_whole_array(box, writes):
    whole, part = np.full((10, 10), np.nan), BoxOnly((10, 10), np.dtype(float), box)
    for seed, written in enumerate(writes):
        whole[written] = part[written] = np.random.default_rng(seed).random(whole[written].shape)
    assert_array_equal(part[box], whole[box])


@pytest.mark.parametrize(
    ("name", "axes"),
    [("a.tif", a) for a in ("YX", "TYX", "ZCYX")] + [("a.ome.tif", a) for a in ("ZYX", "CZYX")],
)
def test_a_tiff_s_map_has_its_axes_and_pixel_size(command, name, axes):
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    own = {"ome": True, "metadata": {"axes": axes, **sizes}}
    if name == "a.tif":
        notes = {"axes": axes, "unit": r"\u00B5m", "spacing": 2}
        own = {"imagej": True, "resolution": (4, 2), "metadata": notes}
    noisy = fringes((5, 2, 12, 14)[-len(axes) :])
    tifffile.imwrite(name, noisy, photometric="minisblack", **own)
    assert command(f"denoise {name} -o out --error errors --sigma 0").errors == []
    with formats.read(Path("errors", name), Options()) as document:
        (layer,) = document.layers
    assert (layer.axes, layer.data.shape) == (axes, noisy.shape)
    steps = {a: s.step for a, s in zip(axes, layer.scales, strict=True) if s.unit == "µm"}
    assert steps == pytest.approx({a: sizes[f"PhysicalSize{a}"] for a in axes if a in "XYZ"})
