import importlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rsciio import hspy

from fastrecov.files import formats, rosetta
from fastrecov.files.document import FileError
from tests.files.helpers import load, random, rewrite


def written(path, plugin, data, scanned):
    """By RosettaSciIO itself. The first `scanned` axes are navigation."""
    axes = [
        {
            "size": n,
            "scale": 0.5,
            "offset": 0.0,
            "units": "nm",
            "name": "abcd"[k],
            "navigate": k < scanned,
        }
        for k, n in enumerate(data.shape)
    ]
    metadata = {"General": {"title": "a"}, "Signal": {"signal_type": ""}}
    signal = {"data": data, "axes": axes, "metadata": metadata, "original_metadata": {}}
    signal["attributes"] = {"_lazy": False}
    importlib.import_module(f"rsciio.{plugin}").file_writer(str(path), signal)
    return path


def mib_file(path, frames):
    """Each frame follows a line of text that gives its own length, the shape and the type."""
    with path.open("wb") as file:
        for number, frame in enumerate(frames, 1):
            head = (
                f"MQ1,{number:06},00384,01,0256,0256,U16,   1x1,01,2024-01-01 00:00:00.000000,"
                "0.001000,0,0,0,MQ1A,2024-01-01T00:00:00.000000000Z,1000000ns,12,"
            )
            file.write(head.encode().ljust(384, b"\0") + frame.astype(">u2").tobytes())
    return path


@pytest.mark.parametrize(
    ("suffix", "plugin", "data", "axes"),
    [
        (".rpl", "ripple", random((3, 4, 20), "u2"), "IIX"),
        (".rpl", "ripple", random((3, 8, 9), "f4"), "IYX"),
        (".msa", "msa", random((30,)).astype(float), "X"),
    ],
)
def test_it_becomes_hspy_with_its_axes(tmp_path, suffix, plugin, data, axes):
    source = written(tmp_path / f"a{suffix}", plugin, data, axes.count("I"))
    (layer,) = load(source).layers
    assert (layer.axes, layer.navigates, layer.scales[0].step) == (axes, True, 0.5)
    (signal,) = hspy.file_reader(rewrite(source, formats.output_name(source).name, np.flip))
    assert_array_equal(signal["data"], np.flip(data))
    assert [axis["navigate"] for axis in signal["axes"]] == [letter == "I" for letter in axes]
    assert signal["original_metadata"]


def test_mib_and_a_file_that_is_none(tmp_path):
    frames = random((3, 256, 256), "u2")
    (signal,) = hspy.file_reader(rewrite(mib_file(tmp_path / "a.mib", frames), "a.hspy"))
    assert_array_equal(signal["data"], frames[:, ::-1])  # RosettaSciIO puts the first row last
    for suffix in (".bcf", ".wdf", ".mib"):
        (path := tmp_path / f"b{suffix}").write_bytes(bytes(range(256)) * 4)
        with pytest.raises(FileError):
            load(path)


def test_each_suffix_has_a_reader():
    listed = {suffix for suffix, one in formats.BY_SUFFIX.items() if one.module == "rosetta"}
    assert listed == rosetta._PLUGINS.keys()
    for plugin, _ in rosetta._PLUGINS.values():
        assert callable(importlib.import_module(f"rsciio.{plugin}").file_reader)
