"""Codecs, consolidated metadata and pyramids that are not as the simplest store has them."""

import numcodecs
import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_array_equal

from fastrecov.files import formats
from fastrecov.files.document import FileError, Options
from tests.files.helpers import load, random, rewrite, rewritten
from tests.files.test_zarr_groups import ome_zarr

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
IMAGE = random((6, 8), "f4")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", ["v", "w"])
def test_every_group_above_learns_of_an_array_that_is_written_into_it(tmp_path, version, name):
    counts = xarray.Dataset({"v": (("y", "x"), random((6, 8), "i4"))})
    counts.to_zarr(root := tmp_path / "a.zarr", group="g", zarr_format=version)
    zarr.consolidate_metadata(root / "g")
    options = Options(dtype=IMAGE.dtype)
    with formats.rewrite(root / "g/v", root / "g" / name, formats.ZARR, options, True) as (
        _,
        [out],
    ):
        out[...] = IMAGE
    for found in xarray.open_zarr(root, group="g"), xarray.open_zarr(root / "g"):
        assert_array_equal(found[name], IMAGE, strict=True)


@pytest.mark.parametrize("dtype", [None, np.dtype("f8")])
@pytest.mark.parametrize("layout", [{}, {"chunks": (3, 4), "shards": (6, 4)}])
def test_a_big_endian_array_reads_the_same_through_its_group(tmp_path, layout, dtype):
    serializer = zarr.codecs.BytesCodec(endian="big")
    group = zarr.open_group(source := tmp_path / "a.zarr")
    group.create_array("v", data=IMAGE, dimension_names="yx", serializer=serializer, **layout)
    zarr.consolidate_metadata(source)
    (source / "v/notes.txt").write_text("kept")
    assert_array_equal(xarray.open_zarr(target := rewrite(source, dtype=dtype)).v, IMAGE)
    assert (target / "v/notes.txt").read_text() == "kept"


@pytest.mark.parametrize(
    ("codec", "is_lossy"),
    [
        (numcodecs.FixedScaleOffset(0, 10, "f4", "i1"), True),
        (numcodecs.BitRound(3), True),
        (numcodecs.Delta("f4"), True),
        (numcodecs.Shuffle(4), False),
    ],
)
def test_a_codec_that_may_lose_digits_is_not_applied_again(tmp_path, codec, is_lossy):
    zarr.create_array(source := tmp_path / "a.zarr", data=IMAGE, zarr_format=2, filters=[codec])
    target, warnings = rewritten(source, change=lambda _: 100 * IMAGE)
    assert_array_equal(result := zarr.open_array(target), 100 * IMAGE)
    assert (len(warnings), len(result.filters)) == (is_lossy, not is_lossy)


def test_a_level_far_below_its_group_has_its_axes(tmp_path):
    group = zarr.open_group(source := tmp_path / "a.zarr", zarr_format=2)
    group.create_array("s0/data/image", data=IMAGE[None])
    axes = [{"name": "c", "type": "channel"}, *({"name": n, "type": "space"} for n in "yx")]
    group.attrs["multiscales"] = [{"axes": axes, "datasets": [{"path": "s0/data/image"}]}]
    assert load(source / "s0/data/image").layers[0].axes == "CYX"


def test_another_kind_of_pyramid_is_copied_and_named(tmp_path):
    pyramid = {"layout": [{"asset": "0"}, {"asset": "1"}]}
    group = zarr.open_group(source := tmp_path / "a.zarr", attributes={"multiscales": pyramid})
    group["0"], group["1"] = IMAGE, IMAGE[::2]
    assert "not OME's" in rewritten(source, dataset="0")[1][0]


def test_labels_are_refused_however_they_are_named(tmp_path):
    labels = ome_zarr(tmp_path / "a.zarr", 2) / "labels/cells"
    zarr.open_group(labels).attrs["image-label"] = {}
    for source in labels, labels / "0":
        with pytest.raises(FileError, match="labels"):
            load(source)


def test_a_store_with_next_to_no_chunks_is_refused(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(4000, 4000), chunks=(8, 8), dtype="u1")[0, 0] = 1
    with pytest.raises(FileError, match="holds 1 of its 250,000 chunks"):
        load(tmp_path / "a.zarr")
