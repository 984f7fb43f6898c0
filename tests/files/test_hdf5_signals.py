"""Which dataset is denoised, and that no other ever stands in for it."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastrecov.files import formats
from fastrecov.files.document import FileError, Options
from tests.files.helpers import load, random, rewrite, rewritten
from tests.files.test_hdf5 import velox

IMAGE = random((6, 8), "f4")
HALF_FFT = np.ones((4, 3, 1), [("realFloatHalfEven", "f4"), ("imagFloatHalfEven", "f4")])


def group(file, name, kind, **attributes):
    (new := file.require_group(name)).attrs.update(NX_class=kind, **attributes)
    return new


@pytest.fixture
def scan(tmp_path):
    """A NeXus file with a matrix that is no measurement."""
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        group(file, "entry", "NXentry")
        group(file, "entry/sample", "NXsample")["ub_matrix"] = np.eye(3)
        yield file


def closed(file):
    path = Path(file.filename)
    file.close()
    return path


@pytest.mark.parametrize(
    ("member", "value", "attributes", "cause"),
    [
        ("data", h5py.ExternalLink("frames.h5", "d"), {"signal": "data"}, "frames.h5"),
        ("data_000001", h5py.ExternalLink("frames.h5", "d"), {}, "frames.h5"),
        ("data", h5py.SoftLink("/entry/plot/data"), {}, "not there"),
        ("other", IMAGE, {"signal": "counts"}, "counts, which is not there"),
        ("data", HALF_FFT, {}, "compound type"),
        ("data", "text", {}, "no array of samples"),
    ],
)
def test_a_nexus_signal_that_cannot_be_read_is_refused(scan, member, value, attributes, cause):
    group(scan, "entry/plot", "NXdata", **attributes)[member] = value
    scan["entry/dark"] = IMAGE
    with pytest.raises(FileError, match=cause):
        load(source := closed(scan))
    assert load(source, dataset="entry/dark").layers[0].name == "entry/dark"


def test_what_describes_the_sample_is_never_the_obvious_array(scan):
    with pytest.raises(FileError, match="no array"):
        load(closed(scan))


def test_a_default_plot_in_an_absent_file_is_refused(scan):
    scan.attrs["default"], scan["entry"].attrs["default"] = "entry", "main"
    scan["entry/main"] = h5py.ExternalLink("main.h5", "plot")
    group(scan, "entry/monitor", "NXdata")["data"] = IMAGE
    with pytest.raises(FileError, match=r"main\.h5"):
        load(closed(scan))


def test_the_other_signals_of_nexus_are_named(scan):
    scan.attrs["default"], scan["entry"].attrs["default"] = "entry", "main"
    main = group(scan, "entry/main", "NXdata", signal="a", auxiliary_signals=["b"])
    main["a"], main["b"], group(scan, "entry/more", "NXdata")["data"] = IMAGE, IMAGE, IMAGE
    document = load(closed(scan))
    assert [layer.name for layer in document.layers] == ["entry/main/a"]
    assert document.warnings[0].endswith("entry/more/data and entry/main/b")


@pytest.mark.parametrize(
    ("meaning", "shape", "axes", "alpha"),
    [("rgb-image", (5, 6, 3), "YXS", 0), ("rgba-image", (2, 5, 6, 4), "IYXS", 1)],
)
def test_nexus_has_colours_last(scan, meaning, shape, axes, alpha):
    (plot := group(scan, "entry/plot", "NXdata"))["data"] = random(shape)
    plot["data"].attrs["interpretation"] = meaning
    [layer] = load(closed(scan)).layers
    assert (layer.axes, layer.alpha) == (axes, alpha)


@pytest.mark.parametrize(
    ("dtype", "attributes", "cause"),
    [
        (h5py.enum_dtype({"sea": 0, "land": 1}, "u1"), {}, "enumeration"),
        ("u1", {"flag_values": [0, 1]}, "flag_values"),
        ("u1", {"interpretation": "hsl-image"}, "hsl-image"),
    ],
)
def test_numbers_that_are_no_quantity_are_refused(tmp_path, dtype, attributes, cause):
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (4, 5, 3), dtype).attrs.update(attributes)
    with pytest.raises(FileError, match=cause):
        load(source)


@pytest.mark.parametrize("main", [h5py.ExternalLink("b.h5", "d"), np.resize(HALF_FFT, (9, 9))])
def test_the_only_readable_array_is_not_obvious_beside_an_unreadable_one(tmp_path, main):
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        file["main"], file["matrix"] = main, np.eye(3)
    with pytest.raises(FileError, match=r"main.*dataset"):
        load(source)


def test_velox_names_what_it_leaves_and_never_offers_its_json(tmp_path):
    with h5py.File(source := velox(tmp_path / "a.emd"), "r+") as file:
        file["Data/Image/02/Data"] = HALF_FFT
        file["Data/SpectrumStream/03/Data"] = random((99, 1), "u2")
    [warning] = load(source).warnings
    assert warning.endswith("Data/Image/02/Data and Data/SpectrumStream/03/Data")
    assert [one.name for one in load(source, dataset="Data/*").layers] == ["Data/Image/01/Data"]
    with h5py.File(source, "r+") as file:
        del file["Data/Image/01/Data"]
    with pytest.raises(FileError, match="realFloatHalfEven"):
        load(source)


@pytest.mark.parametrize("version", [{"version_major": 0, "version_minor": 5}, {}])
def test_a_file_that_keeps_its_suffix_is_copied_whatever_its_convention(tmp_path, version):
    with h5py.File(source := tmp_path / "a.emd", "w") as file:
        file["top/slices/first/realslice"], file["top/energy"] = IMAGE, 80.0
        file["top"].attrs.update(version)
        file["top/slices/first"].attrs["emd_group_type"] = 1
    format = formats.format_of(source)
    with formats.rewrite(source, source, format, Options(), True) as (_, [result]):
        result[...] = -IMAGE
    with h5py.File(source) as file:
        assert file["top/energy"][()] == 80
        assert_array_equal(file["top/slices/first/realslice"], -IMAGE)


@pytest.mark.parametrize("size", [512, 1 << 16])
def test_a_user_block_of_any_size_and_content_is_kept(tmp_path, size):
    with h5py.File(source := tmp_path / "a.h5", "w", userblock_size=size) as file:
        file["data"] = IMAGE
    with source.open("rb+") as file:
        file.write(preview := b"\xff\xd8\xff a JPEG")
    for dtype in None, np.dtype("f8"):
        with h5py.File(target := rewrite(source, change=np.flip, dtype=dtype)) as file:
            assert_array_equal(file["data"], np.flip(IMAGE))
        assert target.read_bytes().startswith(preview)
    assert rewritten(source)[1] == []
