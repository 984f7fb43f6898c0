import sys

import mrcfile
import nibabel
import numpy as np
import pytest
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
        ("a.mrc", "f8", "--dtype float32"),
        ("a.fits", "f2", "--dtype float32"),
        ("a.nii", "f2", "--dtype float32"),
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
        load((tmp_path / "a.mrc").rename(tmp_path / "a.czi"))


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
