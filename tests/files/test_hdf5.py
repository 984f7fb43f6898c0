import json
from unittest import mock

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rsciio import emd, hspy

from fastrecov.files.document import FileError, Scale
from tests.files.helpers import load, random, rewrite, rewritten

DATA = random((3, 6, 8), "i2")


def nexus(path, **layout):
    with h5py.File(path, "w") as file:
        file.create_group("entry").attrs["NX_class"] = np.bytes_("NXentry")
        frames = file.create_dataset("entry/instrument/detector/data", data=DATA, **layout)
        frames.attrs.update(units=np.bytes_("counts"), _FillValue=np.int16(-1))
        file["entry/instrument/detector/dark"] = DATA[0]
        group = file.create_group("entry/data")
        group.attrs.update(NX_class="NXdata", signal="counts", axes=["angle", ".", "."])
        group["counts"], group["angle"] = frames, [10, 12, 14]
        group["angle"].attrs["units"] = "deg"
        group["angle"].make_scale()
        frames.dims[0].attach_scale(group["angle"])
    return path


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("dtype", [None, np.dtype("f4")])
@pytest.mark.parametrize(
    "layout",
    [{}, {"chunks": (1, 3, 8), "compression": "gzip", "shuffle": True, "fletcher32": True}],
)
def test_links_filters_and_attributes_are_kept(tmp_path, layout, dtype):
    with h5py.File(
        rewrite(nexus(tmp_path / "a.nxs", **layout), change=np.flip, dtype=dtype)
    ) as file:
        frames = file["entry/instrument/detector/data"]
        assert frames == file["entry/data/counts"]
        assert_array_equal(frames[...], np.flip(DATA).astype(dtype or "i2"), strict=True)
        assert {key: getattr(frames, key) for key in layout} == layout
        assert (frames.attrs["units"], frames.attrs["_FillValue"]) == (b"counts", -1)
        assert frames.attrs["_FillValue"].dtype == frames.dtype
        assert frames.dims[0][0] == file["entry/data/angle"]
        assert_array_equal(file["entry/instrument/detector/dark"], DATA[0])


def test_nexus_names_its_signal_and_axes(tmp_path):
    (layer,) = load(nexus(tmp_path / "a.nxs")).layers
    assert (layer.name, layer.axes, layer.missing) == ("entry/data/counts", "IYX", -1)
    assert layer.scales[0] == Scale(2, "deg", 10, "angle")


def test_a_plain_file_needs_a_dataset_only_where_there_is_a_choice(tmp_path):
    with h5py.File(source := tmp_path / "a.h5", "w", userblock_size=512) as file:
        file["raw/frames"], file["times"], file["note"] = DATA, [1, 2, 3], "text"
        file["alias"] = h5py.SoftLink("/raw/frames")
    assert len(load(source).layers) == 1
    with h5py.File(source, "r+") as file:
        file["dark"] = DATA[0]
    with pytest.raises(FileError, match=r"choose with dataset from .*dark \(6 x 8\)"):
        load(source)
    with pytest.raises(FileError, match=r"has no array note: dataset may be .*raw/frames"):
        load(source, dataset="note")
    with h5py.File(rewrite(source, change=np.flip, dataset="/alias", dtype=np.dtype("f4"))) as file:
        assert_array_equal(file["raw/frames"], np.flip(DATA))
        assert_array_equal(file["alias"], np.flip(DATA))
        assert_array_equal(file["dark"], DATA[0])


@pytest.mark.parametrize("way", ["link", "virtual", "raw"])
def test_nothing_is_written_through_to_another_file(tmp_path, way):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["data"] = DATA
        offset = file["data"].id.get_offset()
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        if way == "link":
            file["data"] = h5py.ExternalLink(str(other), "data")
        elif way == "virtual":
            layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
            layout[...] = h5py.VirtualSource(str(other), "data", DATA.shape)
            file.create_virtual_dataset("data", layout)
        else:
            file.create_dataset("data", DATA.shape, "i2", external=[(other, offset, DATA.nbytes)])
    before = other.read_bytes()
    with h5py.File(rewrite(source, change=np.flip)) as file:
        assert_array_equal(file["data"], np.flip(DATA))
    assert other.read_bytes() == before
    other.unlink()
    with pytest.raises(FileError):
        load(source)


def test_a_linked_group_is_refused(tmp_path):
    before = nexus(other := tmp_path / "other.h5").read_bytes()
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        file["scan"] = h5py.ExternalLink(str(other), "entry")
    with pytest.raises(FileError, match=r"denoise .*other\.h5 itself"):
        rewrite(source, change=np.flip, dataset="scan/data/counts")
    assert other.read_bytes() == before


def velox(path):
    calibration = {"PixelSize": {"width": 2e-10, "height": 3e-10}}
    text = json.dumps({"BinaryResult": calibration | {"PixelUnitX": "m", "PixelUnitY": "m"}})
    with h5py.File(path, "w") as file:
        file["Version"] = ['{"format": "Velox"}']
        file["Data/Image/01/Data"] = DATA.transpose(1, 2, 0)
        file["Data/Image/01/Metadata"] = np.frombuffer(text.encode() + bytes(9), "u1")[:, None]
    return path


def test_velox_frames_come_last_and_move_first_in_hspy(tmp_path):
    source = velox(tmp_path / "a.emd")
    assert load(source).layers[0].axes == "YXI"
    (signal,) = hspy.file_reader(target := rewrite(source, "a.hspy"))
    assert_array_equal(signal["data"], DATA, strict=True)
    axes = [(axis["navigate"], axis["scale"]) for axis in signal["axes"]]
    assert axes == [(True, 1), (False, 3e-10), (False, 2e-10)]
    assert load(target).layers[0].axes == "IYX"

    (again,) = hspy.file_reader(rewrite(target, change=np.flip))
    assert_array_equal(again["data"], np.flip(DATA))
    assert (again["axes"], again["metadata"]) == (signal["axes"], signal["metadata"])


def test_a_new_emd_file_follows_the_berkeley_convention(tmp_path):
    (signal,) = emd.file_reader(str(rewrite(nexus(tmp_path / "a.nxs"), "a.emd")))
    assert_array_equal(signal["data"].T, DATA)  # its reader reverses the axes
    assert signal["axes"][-1]["scale"] == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"shape": (1 << 20, 1 << 20), "chunks": (8, 8)}, "claims a size"),
        ({"shape": (9, 9), "compression": 511, "allow_unknown_filter": True}, "hdf5plugin"),
    ],
)
def test_refusals(tmp_path, arguments, cause):
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", dtype="f4", **arguments)
    with pytest.raises(FileError, match=cause):
        load(source)


def test_each_mark_of_gaps_is_obeyed_and_never_clipped(tmp_path):
    with h5py.File(source := tmp_path / "a.h5", "w") as file:
        file["a"] = random((6, 7), "i2")
        file["a"].attrs.update(_FillValue=-9999, missing_value=[-1, -9999], scale_factor=0.1)
    [layer] = load(source).layers
    assert (layer.missing, layer.reserved) == (-9999, (-1,))
    for name in ("b.h5", "b.nxs"):
        with pytest.raises(FileError, match="-9999, which uint16 cannot hold"):
            rewrite(source, name, dtype=np.dtype("u2"))
    assert "scale_factor and note that -9999 marks gaps" in rewritten(source, "b.npy")[1][0]


def test_a_file_that_is_being_written_is_named_as_such(tmp_path, monkeypatch):
    h5py.File(tmp_path / "a.h5", "w").close()
    monkeypatch.setattr(h5py, "File", mock.Mock(side_effect=BlockingIOError(11, "unable to lock")))
    with pytest.raises(FileError, match="open for writing in another program"):
        load(tmp_path / "a.h5")
