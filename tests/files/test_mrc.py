import io

import mrcfile
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov.files.document import FileError
from tests.files.helpers import load, random, rewrite


def make(path, data, **header):
    with mrcfile.new(path, data, compression="gzip" if path.suffix == ".gz" else None) as file:
        file.voxel_size = 1.5, 2.5, 3.5
        file.set_extended_header(np.frombuffer(b"symmetry".ljust(80), "V1"))
        file.header.exttyp = b"CCP4"
        for key, value in header.items():
            file.header[key] = value
    return path


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2", "f2", ">f4", "c8"])
def test_only_the_samples_change(tmp_path, dtype):
    source = make(tmp_path / "a.mrc", data := random((3, 4, 5), dtype))
    with source.open("ab") as file:
        file.write(b"trailer")
    assert rewrite(source).read_bytes() == source.read_bytes()
    assert rewrite(source, change=np.flip).read_bytes()[1024:] == (
        b"symmetry".ljust(80) + np.flip(data).tobytes() + b"trailer"
    )


@pytest.mark.parametrize("name", ["a.mrc", "a.map.gz"])
@pytest.mark.parametrize("dtype", [None, np.dtype("f4")])
def test_statistics_are_mended_and_the_voxel_size_kept(tmp_path, name, dtype):
    source = make(tmp_path / name, data := random((3, 4, 5), "i2"))
    target = rewrite(source, change=lambda samples: samples // 7, dtype=dtype)
    assert mrcfile.validate(target, io.StringIO())
    with mrcfile.open(target) as file:
        assert_array_equal(file.data, (data // 7).astype(dtype or "i2"), strict=True)
        assert file.voxel_size.item() == (1.5, 2.5, 3.5)
        assert_allclose(file.header.rms, (data // 7).std(), 1e-6)


@pytest.mark.parametrize(
    ("name", "header", "axes"),
    [
        ("a.mrc", {}, "ZYX"),
        ("a.mrcs", {}, "IYX"),
        ("a.mrc", {"ispg": 0}, "IYX"),
        ("a.mrc", {"mz": 1}, "IYX"),
        ("a.mrc", {"ispg": 401, "mz": 2}, "IZYX"),
        ("a.mrcs", {"map": b"", "machst": 0, "ispg": 0}, "IYX"),  # as RELION writes it
    ],
)
def test_axes_come_from_the_header(tmp_path, name, header, axes):
    assert load(make(tmp_path / name, random((4, 5, 6), "f4"), **header)).layers[0].axes == axes


def test_a_thin_volume_may_be_a_movie(tmp_path):
    source = make(tmp_path / "a.mrc", random((2, 40, 40), "i1"))
    assert "axes=(1, 2)" in str(load(source).warnings[0])
    assert not load(source, axes=(1, 2)).warnings


def test_imod_bytes_have_no_sign(tmp_path):
    source = make(tmp_path / "a.mrc", np.full((4, 5), -56, "i1"))
    content = bytearray(source.read_bytes())
    content[152:156] = b"IMOD"
    source.write_bytes(content)
    assert_array_equal(load(source).layers[0].data, np.full((4, 5), 200, "u1"), strict=True)
    assert rewrite(source).read_bytes() == content


@pytest.mark.parametrize(
    ("header", "cause"),
    [({"nz": 4000}, "truncated"), ({"nsymbt": -9999}, "damaged"), ({"mode": 101}, "4-bit")],
)
def test_bad_headers(tmp_path, header, cause):
    with pytest.raises(FileError, match=cause):
        load(make(tmp_path / "a.mrc", random((3, 4, 5), "f4"), **header))
