import struct

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from rsciio import digitalmicrograph, hspy, tia

from fastrecov.files import formats
from fastrecov.files.document import FileError
from tests.files.helpers import load, random, rewrite

IMAGE, PROFILE = random((6, 8), "u2"), random((8,), "u2", 1)


def dm_file(path, *images):
    """A tree of tags, in which a dict or a list is a group."""
    word = ">Q" if path.suffix == ".dm4" else ">I"

    def words(*values):
        return b"".join(struct.pack(word, value) for value in values)

    def group(tree):
        items = tree.items() if isinstance(tree, dict) else [("", item) for item in tree]
        return b"\0\0" + words(len(items)) + b"".join(tag(*item) for item in items)

    def tag(name, value):
        if is_group := isinstance(value, dict | list):
            body = group(value)
        elif isinstance(value, int | float):
            code, layout = (5, "<I") if isinstance(value, int) else (6, "<f")
            body = b"%%%%" + words(1, code) + struct.pack(layout, value)
        else:
            content = value.encode("utf-16-le") if isinstance(value, str) else value.tobytes()
            body = b"%%%%" + words(3, 20, 4, len(content) // 2) + content
        size = words(len(body)) if word == ">Q" else b""
        return struct.pack(">BH", 21 - is_group, len(name)) + name.encode() + size + body

    body = group({"ImageList": list(images)})
    path.write_bytes(
        struct.pack(">I", int(path.suffix[-1])) + words(len(body)) + b"\0\0\0\1" + body
    )
    return path


def dm_image(name, data, **tags):
    steps = [{"Origin": 0.0, "Scale": 0.25 * (n + 1), "Units": "nm"} for n in range(data.ndim)]
    stored = {"Data": data, "DataType": 10, "Dimensions": list(data.shape[::-1])}
    return {
        "ImageData": {"Calibrations": {"Dimension": steps}} | stored,
        "ImageTags": {"Microscope Info": {"Voltage": 200_000.0, "Operation Mode": "SCANNING"}}
        | tags,
        "Name": name,
    }


def ser_file(path, frames, claimed=None):
    count, rows, columns = frames.shape
    head = struct.pack("<3H4I2I", 0x4949, 0x197, 0x210, 0x4122, 0x4152, count, count, 62, 1)
    head += struct.pack("<IddIII", count, 0, 1, 0, 0, 0)
    start = struct.pack("<ddIddIHII", 0, 2e-9, 0, 0, 2e-9, 0, 2, claimed or columns, rows)
    elements = [start + frame.tobytes() + struct.pack("<HHI", 0x4152, 0, 0) for frame in frames]
    places = len(head) + 8 * count + len(elements[0]) * np.arange(count)
    tables = np.r_[places, places + len(elements[0]) - 8].astype("<u4").tobytes()
    path.write_bytes(head + tables + b"".join(elements))
    return path


@pytest.mark.parametrize("name", ["a.dm3", "a.dm4"])
def test_dm_becomes_hspy_with_its_tags_and_its_other_arrays(tmp_path, name):
    source = dm_file(tmp_path / name, dm_image("HAADF", IMAGE), dm_image("Plot", PROFILE))
    target = rewrite(source, formats.output_name(source).name, change=np.flip)
    image, profile = hspy.file_reader(target)
    assert_array_equal(image["data"], np.flip(IMAGE), strict=True)
    assert_array_equal(profile["data"], PROFILE)
    original = digitalmicrograph.file_reader(str(source))[0]
    for found, expected in zip(image["axes"], original["axes"], strict=True):
        assert found | {"index_in_array": 0} == expected | {"index_in_array": 0}
    assert image["original_metadata"] == original["original_metadata"]
    assert image["metadata"]["Acquisition_instrument"]["TEM"]["beam_energy"] == 200
    assert_array_equal(load(source, dataset="Plot").layers[0].data, PROFILE)


def test_a_spectrum_image_is_a_batch_of_spectra(tmp_path):
    cube, tags = random((9, 2, 3), "u2"), {"Meta Data": {"Format": "Spectrum image"}}
    (layer,) = load(source := dm_file(tmp_path / "a.dm3", dm_image("EELS", cube, **tags))).layers
    assert_array_equal(tifffile.imread(rewrite(source, "a.tif")), layer.data)
    assert_array_equal(layer.data, cube.transpose(1, 2, 0))
    assert (layer.axes, [scale.step for scale in layer.scales]) == ("IIX", [0.5, 0.25, 0.75])


def test_ser_becomes_hspy(tmp_path):
    source = ser_file(tmp_path / "a_1.ser", random((3, 6, 6), "u2"))
    (before,), (after,) = tia.file_reader(str(source)), hspy.file_reader(rewrite(source, "a.hspy"))
    assert_array_equal(after["data"], before["data"], strict=True)
    assert after["axes"] == before["axes"]
    assert load(source).layers[0].axes == "IYX"


def test_headers_that_claim_too_much(tmp_path):
    cut = dm_file(tmp_path / "a.dm4", dm_image("HAADF", IMAGE))
    cut.write_bytes(cut.read_bytes()[:-99])
    for source in (cut, ser_file(tmp_path / "a.ser", random((3, 6, 6), "u2"), claimed=1 << 30)):
        with pytest.raises(FileError, match="is truncated"):
            load(source)
