import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov.files.document import FileError
from tests.files.helpers import load, random, rewrite


def make(path, kind=nibabel.Nifti1Image, order="<"):
    """Floats that are stored as scaled 16-bit integers."""
    header = kind.header_class(endianness=order)
    image = kind(300 + random((5, 6, 7, 2), "f8"), np.diag([2, 3, -4, 1]), header, dtype="i2")
    image.header["descrip"] = "a scan"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    image.to_filename(path)
    return path


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("name", "order"), [("a.nii", ">"), ("a.nii.gz", "<")])
def test_the_header_and_the_slope_are_kept(tmp_path, kind, name, order):
    source = make(tmp_path / name, kind, order)
    before, after = nibabel.load(source), nibabel.load(rewrite(source, change=np.flip))
    assert_array_equal(after.get_fdata(), np.flip(before.get_fdata()))
    assert (after.header, after.dataobj.slope) == (before.header, before.dataobj.slope)
    assert after.header.extensions == before.header.extensions


def test_samples_are_in_physical_units_with_time_as_a_batch(tmp_path):
    (layer,) = load(source := make(tmp_path / "a.nii")).layers
    assert_allclose(layer.data, nibabel.load(source).get_fdata(), 1e-7)
    assert layer.axes == "XYZT"


def test_floats_need_no_slope(tmp_path):
    source = make(tmp_path / "a.nii")
    before, after = nibabel.load(source), nibabel.load(rewrite(source, dtype=np.dtype("f4")))
    assert_array_equal(after.dataobj.get_unscaled(), before.get_fdata().astype("f4"), strict=True)
    assert_array_equal(after.affine, before.affine)


def test_a_header_that_claims_too_much(tmp_path):
    content = bytearray((source := make(tmp_path / "a.nii")).read_bytes())
    content[42:48] = np.full(3, 9000, "<i2").tobytes()
    source.write_bytes(content)
    with pytest.raises(FileError, match="truncated"):
        load(source)


def test_nonsense_in_the_units_and_steps_is_kept_and_not_used(tmp_path):
    image = nibabel.Nifti1Image(random((3, 4, 5), "f4"), None)
    image.header["xyzt_units"], image.header["pixdim"][1:4] = 255, (2, np.nan, 1)
    image.to_filename(source := tmp_path / "a.nii")
    assert [(s.step, s.unit) for s in load(source).layers[0].scales] == [(2, ""), (1, ""), (1, "")]
    assert rewrite(source).read_bytes() == source.read_bytes()
