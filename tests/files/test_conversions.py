import sys

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov.files import formats, stored
from fastrecov.files.document import Document, FileError, Layer, Options, Scale
from tests.files.helpers import load, random, rewrite

VOLUME = random((3, 4, 5), "i2")
SCALES = tuple(Scale(step, "nm") for step in (4, 2, 0.5))
WRITTEN = ["mrc", "map.gz", "h5", "hspy", "nxs", "emd", "fits", "nii", "nii.gz"]


def save(path, layer=None, **options):
    """The warnings of writing one layer."""
    document = Document([layer or Layer(VOLUME, "ZYX", scales=SCALES)])
    with formats.create(path, formats.format_of(path), document, Options(**options), True) as [out]:
        out[...] = document.layers[0].data
    return document.warnings


@pytest.mark.parametrize("suffix", WRITTEN)
@pytest.mark.parametrize("dtype", [None, np.dtype("f4")])
def test_a_volume_comes_back_from_each_format(tmp_path, suffix, dtype):
    warnings = save(source := tmp_path / f"a.{suffix}", dtype=dtype)
    assert warnings == ["as FITS, the output lacks the input's calibration"] * (suffix == "fits")
    with mrcfile.open(rewrite(source, "b.mrc")) as file:
        assert_array_equal(file.data, VOLUME.astype(dtype or "i2"), strict=True)
        assert_allclose(file.voxel_size.item(), (0, 0, 0) if warnings else (5, 20, 40), 1e-6)


def test_nifti_has_x_first_and_a_batch_fourth(tmp_path):
    save(tmp_path / "a.nii", Layer(VOLUME, "IYX"))
    assert_array_equal(nibabel.load(tmp_path / "a.nii").dataobj, VOLUME.T[:, :, None])


@pytest.mark.parametrize(
    ("name", "lost"), [("b.npy", "MRC header and calibration"), ("b.hspy", "MRC header")]
)
def test_what_is_lost_is_named(tmp_path, name, lost):
    save(source := tmp_path / "a.mrc")
    format = formats.format_of(target := tmp_path / name)
    with formats.rewrite(source, target, format, Options(), False) as (document, _):
        pass
    assert document.warnings == [f"as {format.name}, the output lacks the input's {lost}"]
    spectra = Layer(VOLUME, "IIX", scales=(Scale(), Scale(), Scale(2, "eV")))
    assert "calibration in eV" in save(source, spectra)[0]


@pytest.mark.parametrize(
    ("name", "dtype", "cure"),
    [
        ("a.mrc", "f8", "dtype='float32'"),
        ("a.fits", "f2", "dtype='float32'"),
        ("a.nii", "f2", "dtype='float32'"),
        ("a.sgy", "f4", "NPY"),
        ("a.fid", "f4", "NPY"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, dtype, cure):
    with pytest.raises(FileError, match=cure):
        save(tmp_path / name, dtype=np.dtype(dtype))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [*WRITTEN, "sgy", "fid", "dm3", "ser"])
@pytest.mark.filterwarnings("ignore:::astropy")
def test_damage_is_refused(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    if suffix in WRITTEN:
        save(path, Layer(random((9, 40, 50), "i2")))
        path.write_bytes(path.read_bytes()[:-5000])
        with pytest.raises(FileError, match="truncated"):
            load(path)
    path.write_bytes(b"<html>Not found</html>" * 200)
    with pytest.raises(FileError, match="not in"):
        load(path)


def test_a_missing_extra_gets_its_line_and_an_unknown_format_the_way_in(tmp_path, monkeypatch):
    save(tmp_path / "a.mrc")
    monkeypatch.delitem(sys.modules, "fastrecov.files.mrc")
    monkeypatch.setitem(sys.modules, "mrcfile", None)
    with pytest.raises(FileError, match=r"pip install 'fastrecov\[mrc\]'$"):
        load(tmp_path / "a.mrc")
    with pytest.raises(FileError, match=r"fastrecov\.denoise\(array\)"):
        load((tmp_path / "a.mrc").rename(tmp_path / "a.oib"))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.permutations([0, 2, 3, None]), st.data())
def test_a_transposed_view_acts_as_numpy_does(order, data):
    base = random((3, 1, 4, 5), "i4")
    same = base.transpose([1 if axis is None else axis for axis in order])
    key, view = data.draw(basic_indices(same.shape)), stored.Transposed(base, order)
    assume(np.size(same[key]))
    assert_array_equal(view[key], expected := np.array(same[key]), strict=True)
    view[key] = ~expected
    assert_array_equal(same[key], ~expected)


def test_statistics_in_pieces_are_those_of_the_whole(monkeypatch):
    values = 1e6 + np.sort(random((700,), "f8"))
    monkeypatch.setattr(stored.boxes, "__defaults__", (64,))
    found = stored.statistics(np.r_[values, np.nan, np.inf])
    assert_allclose(found, [values.min(), values.max(), values.mean(), values.std()], 1e-9)


def test_a_tiff_has_the_pixel_size_where_imagej_looks_and_in_its_order(tmp_path):
    data, scales = random((2, 3, 4, 5, 6), "u2"), (Scale(3, "s"), Scale(), *SCALES)
    [warning] = save(tmp_path / "a.tif", Layer(data, "ICZYX", scales=scales))
    assert warning.endswith("calibration in s")
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert file.series[0].axes == "TZCYX"
        assert_array_equal(file.asarray(), data.swapaxes(1, 2))
        assert file.pages[0].resolution == (2, 0.5)
        assert (file.imagej_metadata["unit"], file.imagej_metadata["spacing"]) == ("nm", 4)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize("axes", ["IYX", "IIYX", "IIZYX"])
@pytest.mark.parametrize("is_calibrated", [False, True])
def test_a_tiff_keeps_the_axes_of_a_batch_apart(tmp_path, name, axes, is_calibrated):
    data = random((2, 3, 4, 5, 6)[-len(axes) :], "f4")
    scales = tuple(Scale() if letter == "I" else Scale(250, "nm") for letter in axes)
    save(tmp_path / name, Layer(data, axes, scales=scales * is_calibrated))
    with tifffile.TiffFile(tmp_path / name) as file:
        assert_array_equal(file.asarray(), data, strict=True)
        if file.is_ome:
            assert ('PhysicalSizeX="0.25' in file.ome_metadata) == is_calibrated
        else:
            assert (file.pages[0].resolution == (0.004, 0.004)) == is_calibrated


def test_a_new_zarr_array_has_a_name_for_each_axis_and_does_not_pass_for_ome(tmp_path):
    [warning] = save(tmp_path / "a.ome.zarr", Layer(random((2, 3, 4, 5)), "IIYX"))
    assert "not OME-Zarr" in warning
    names = zarr.open_array(tmp_path / "a.ome.zarr").metadata.dimension_names
    assert names == ("axis0", "axis1", "y", "x")


@pytest.mark.parametrize(("axes", "expected"), [(None, "ZYX"), ((1, 2), "IYX")])
def test_an_array_filtered_as_frames_becomes_an_mrc_stack(tmp_path, axes, expected):
    save(tmp_path / "a.mrc", Layer(VOLUME), axes=axes)
    assert load(tmp_path / "a.mrc").layers[0].axes == expected


@pytest.mark.parametrize("suffix", ["hspy", "nxs"])
def test_spectra_stay_a_batch(tmp_path, suffix):
    save(tmp_path / f"a.{suffix}", Layer(VOLUME, "IIX"))
    assert load(tmp_path / f"a.{suffix}").layers[0].axes == "IIX"


def test_an_unknown_input_gets_the_way_in_whatever_the_output_is_called(tmp_path):
    for name in ("a.oib", "acqus", "fid"):
        (tmp_path / name).touch()
    with pytest.raises(FileError, match="name its folder"):
        formats.output_format(tmp_path / "fid", tmp_path / "b")
    with pytest.raises(FileError, match=r"fastrecov\.denoise\(array\)"):
        formats.output_format(tmp_path / "a.oib", tmp_path / "b.oib")
