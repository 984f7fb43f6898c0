"""A TIFF whose samples keep their type is copied, and only they are replaced."""

import struct

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tests.files.helpers import random, retag, rewrite, rewritten

BLOCK = b"pixel size: 0.65 um"
FLOAT = np.dtype("float32")


@settings(max_examples=60, deadline=None)
@given(
    compression=st.sampled_from([None, "zlib", "lzw"]),
    layout=st.sampled_from([{}, {"rowsperstrip": 3}, {"tile": (16, 16)}]),
    pages=st.integers(1, 3),
    bigtiff=st.booleans(),
    byteorder=st.sampled_from("<>"),
    grows=st.booleans(),
    trailer=st.sampled_from([b"", BLOCK]),
)
def test_samples_that_shrink_or_grow_move_nothing_else(
    tmp_path_factory, layout, pages, grows, trailer, **arguments
):
    path, noise = tmp_path_factory.mktemp("copy") / "a.tif", random((pages, 20, 33), "uint16")
    old, new = (noise // 40_000, noise) if grows else (noise, noise // 40_000)
    tifffile.imwrite(path, old, photometric="minisblack", **layout, **arguments)
    size = path.stat().st_size
    path.write_bytes(path.read_bytes() + trailer)
    target = rewrite(path, change=lambda _: new)
    assert_array_equal(tifffile.imread(target), new)
    assert target.read_bytes()[size : size + len(trailer)] == trailer
    if not grows:
        assert target.stat().st_size <= path.stat().st_size


@pytest.mark.parametrize("code", [33560, 37706])
def test_a_maker_s_block_is_kept_or_its_loss_is_named(tmp_path, code):
    tifffile.imwrite(path := tmp_path / "a.tif", random((9, 9)), extratags=[(65000, "I", 1, 0)])
    content = path.read_bytes()
    old, new = struct.pack("<HHII", 65000, 4, 1, 0), struct.pack("<HHII", code, 4, 1, len(content))
    head = (
        b"SIS0" + bytes(6) + struct.pack("<5h", 0, 0, 1, 0, 100) if code == 33560 else b"\2\0\0\0"
    )
    path.write_bytes(content.replace(old, new) + head + bytes(8000) + BLOCK)
    target, warnings = rewritten(path)
    assert (target.read_bytes(), warnings) == (path.read_bytes(), [])
    assert tifffile.TIFF.TAGS[code] in rewritten(path, dtype=FLOAT)[1][0]


def test_the_loss_of_micro_manager_s_summary_is_named(tmp_path):
    summary = (51123, "s", 0, '{"Camera": "A"}')
    tifffile.imwrite(path := tmp_path / "a.tif", random((9, 9)), extratags=[summary])
    assert rewritten(path)[1] == []
    assert "Micro-Manager" in rewritten(path, dtype=FLOAT)[1][0]


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif"])
def test_a_pyramid_is_rebuilt_or_its_loss_is_named(tmp_path, name):
    data = random((2, 64, 48), "uint16")
    with tifffile.TiffWriter(path := tmp_path / name) as writer:
        writer.write(data, subifds=2, compression="zlib", tile=(16, 16))
        for step in (2, 4):
            writer.write(data[:, ::step, ::step], subfiletype=1, compression="zlib")
    target, warnings = rewritten(path, change=np.flip)
    assert warnings == []
    for level, step in enumerate([1, 2, 4]):
        means = np.flip(data).reshape(2, 64 // step, step, -1, step).mean(axis=(2, 4))
        assert np.abs(tifffile.imread(target, level=level) - means).max() <= 1
    assert "SubIFDs" in rewritten(path, dtype=FLOAT)[1][0]


def test_other_pictures_below_a_later_page_are_reported(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as writer:
        writer.write(random((9, 9)), metadata=None)
        writer.write(random((32, 32)), metadata=None, subifds=1)
        writer.write(random((5, 7, 3)), metadata=None)
    assert "copied as they were" in rewritten(path)[1][0]
    assert "lacks the input's SubIFDs" in rewritten(path, dtype=FLOAT)[1][0]


def test_tiles_that_share_their_bytes_each_get_their_own(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.ones((32, 32), "uint8"), tile=(16, 16))
    with tifffile.TiffFile(path) as file:
        first = file.pages[0].dataoffsets[0]
    new = random((32, 32))
    target = rewrite(retag(path, TileOffsets=[first] * 4), change=lambda _: new)
    assert_array_equal(tifffile.imread(target), new)


def test_ome_follows_a_new_name(tmp_path):
    uuid = {"UUID": "urn:uuid:1"}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", data := random((9, 9)), metadata=uuid)
    own = '><UUID FileName="a.ome.tif">urn:uuid:1</UUID></TiffData>'
    xml = tifffile.tiffcomment(path).replace('PlaneCount="1"/>', f'PlaneCount="1"{own}')
    tifffile.tiffcomment(path, xml)
    target = rewrite(path, "a longer name.ome.tif")
    assert 'FileName="a longer name.ome.tif"' in tifffile.tiffcomment(target)
    assert_array_equal(tifffile.imread(target), data)
