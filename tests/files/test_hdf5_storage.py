"""Virtual datasets, filters and references."""

import os
import subprocess
import sys

import h5py
import hdf5plugin
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastrecov.files.document import FileError
from fastrecov.files.hdf5 import rehearsal
from tests.files.helpers import load, random, rewrite, rewritten

IMAGE, SINGLE = random((16, 24), "f4"), np.dtype("f4")


def virtual(file, name, *sources, frames=None, **arguments):
    layout = h5py.VirtualLayout((frames or len(sources), *IMAGE.shape), IMAGE.dtype)
    for number, source in enumerate(sources):
        layout[number] = h5py.VirtualSource(*source, IMAGE.shape)
    file.create_virtual_dataset(name, layout, **arguments)


@pytest.fixture
def source(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["d"] = IMAGE
    return tmp_path / "a.h5"


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ((".", "link"), r"gone\.h5"),
        (("part.h5", "other"), "other, which is not there"),
        ((".", "inner"), r"gone\.h5"),
        ((".", "data"), "source of itself"),
    ],
)
def test_a_source_that_would_read_as_blank_is_refused(source, second, cause):
    with h5py.File(source, "w") as file:
        file["link"] = h5py.ExternalLink("gone.h5", "d")
        virtual(file, "inner", ("gone.h5", "d"))
        virtual(file, "data", ("part.h5", "d"), second)
    with pytest.raises(FileError, match=cause):
        load(source, dataset="data")


def test_a_source_is_found_where_hdf5_finds_it_and_what_none_covers_is_a_gap(source):
    with h5py.File(source, "w") as file:
        virtual(file, "data", ("/beamline/visit/part.h5", "d"), frames=2, fillvalue=-1)
    [layer] = load(source).layers
    assert_array_equal(layer.data[0], IMAGE)
    assert layer.missing == load(rewrite(source)).layers[0].missing == -1


def test_all_that_will_not_be_found_from_the_output_is_named(source):
    with h5py.File(source, "w") as file:
        file["data"], file["dark"] = IMAGE, h5py.ExternalLink("part.h5", "d")
        file["found"] = h5py.ExternalLink(str(source.with_name("part.h5")), "d")
        virtual(file, "flat", ("part.h5", "d"))
    [warning] = rewritten(source, dataset="data")[1]
    assert warning.startswith("dark and flat will be")
    assert rewritten(source, "../b.h5", dataset="data")[1] == []


def test_references_follow_a_dataset_that_is_made_anew(source):
    with h5py.File(source, "w") as file:
        data = file.create_dataset("g/data", data=random((16, 24)), chunks=(4, 4))
        file.attrs["main"], file["g"].attrs["part"] = data.ref, data.regionref[2:4, 5]
        file["index"] = np.array(
            [(1, data.ref), (2, file["g"].ref)], [("n", "i4"), ("to", h5py.ref_dtype)]
        )
    with h5py.File(rewrite(source, dtype=SINGLE)) as file:
        data = file["g/data"]
        assert [file[one] for one in (file.attrs["main"], *file["index"]["to"])] == [
            data,
            data,
            file["g"],
        ]
        assert_array_equal(data[file["g"].attrs["part"]].ravel(), data[2:4, 5])


def test_a_scale_that_is_made_anew_stays_attached(source):
    with h5py.File(source, "w") as file:
        file["data"], file["x"] = IMAGE, np.arange(24)
        file["data"].dims[1].attach_scale(file["x"])
    with h5py.File(rewrite(source, dataset="x", dtype=SINGLE)) as file:
        assert file["data"].dims[1][0].dtype == SINGLE


@pytest.mark.parametrize("filter", [hdf5plugin.Zfp(rate=3), {"scaleoffset": 1}])
def test_a_lossy_filter_is_not_applied_again(source, filter):
    with h5py.File(source, "w") as file:
        file.create_dataset("data", data=IMAGE, chunks=(8, 24), **filter)
    target, [warning] = rewritten(source, change=lambda _: IMAGE)
    assert "Deflate in place of" in warning
    with h5py.File(target) as file:
        assert_array_equal(file["data"], IMAGE)


@pytest.mark.parametrize(
    "filter", [hdf5plugin.Bitshuffle(), hdf5plugin.Blosc(), hdf5plugin.Blosc2(), hdf5plugin.LZ4()]
)
def test_a_dataset_that_is_made_anew_is_still_compressed(source, filter):
    hdf5plugin.register(force=True)  # another test may have imported netCDF4
    with h5py.File(source, "w") as file:
        file.create_dataset(
            "data", data=random((64, 64)).astype("u2") // 64, chunks=(64, 64), **filter
        )
    with h5py.File(rewrite(source, dtype=np.dtype("u4"))) as file:
        assert file["data"].id.get_storage_size() < file["data"].nbytes * 0.75


def test_blosc_can_be_written_after_netcdf4_is_imported(source):
    pytest.importorskip("netCDF4")
    code = f"""
import netCDF4, h5py, hdf5plugin, fastrecov.files.hdf5.reading
with h5py.File({str(source)!r}, "w") as file:
    file.create_dataset("data", data=range(99), **hdf5plugin.Blosc())
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    with h5py.File(source) as file:
        assert_array_equal(file["data"], range(99))


def test_a_large_attribute_and_the_fill_value_go_with_it(source):
    with h5py.File(source, "w", libver="latest") as file:
        data = file.create_dataset("data", data=random((5, 6)), fillvalue=7)
        data.attrs.update(times=np.arange(20_000), empty=np.zeros(0), nothing=h5py.Empty("f4"))
    with h5py.File(rewrite(source, dtype=SINGLE)) as file:
        assert_array_equal(file["data"].attrs["times"], np.arange(20_000))
        assert file["data"].fillvalue == 7


def test_a_dataset_with_next_to_no_chunks_is_refused(source):
    with h5py.File(source, "w") as file:
        file.create_dataset("data", (4000, 4000), "u1", chunks=(8, 8))[0, 0] = 1
    with pytest.raises(FileError, match="holds 1 of its 250,000 chunks"):
        load(source)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="only a child process can be stopped")
def test_a_heap_on_which_the_library_loops_is_refused(source, monkeypatch):
    with h5py.File(source, "w") as file:
        file.create_dataset("data", data=IMAGE).attrs["title"] = "text"
    content = bytearray(source.read_bytes())
    first = content.index(b"GCOL") + 16
    content[first : first + 16] = bytes(16)  # free space of length 0, which is never got past
    source.write_bytes(content)
    monkeypatch.setattr(rehearsal, "_STEP_SECONDS", 0.1)
    with pytest.raises(FileError, match="damaged: the HDF5 library loops"):
        load(source)


@pytest.mark.parametrize(
    ("place", "value"), [(32, 8), (32, 80), (25, 1)], ids=["twice", "outside", "short"]
)
def test_a_chunk_that_the_index_misplaces_is_refused(source, place, value):
    with h5py.File(source, "w") as file:
        file.create_dataset("data", data=IMAGE, chunks=(8, 24))
    content = bytearray(source.read_bytes())
    content[content.index(b"TREE\1") + place] = value  # the first chunk's row, or its size
    source.write_bytes(content)
    with pytest.raises(FileError, match="damaged index"):
        load(source)
