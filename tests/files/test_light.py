import itertools
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fastrecov
from fastrecov.files import formats
from fastrecov.files.document import FileError, Options
from fastrecov.files.light.images import Planes
from fastrecov.files.tiff import ome
from tests.files.helpers import load, random, rewritten
from tests.files.light_files import czi_file, lif_file, lsm_file, nd2_file

needs_czifile = pytest.mark.skipif(sys.version_info < (3, 12), reason="czifile needs Python 3.12")


def images(path):
    """By name: the axes, samples, attributes and channel names of each series of an OME-TIFF."""
    with tifffile.TiffFile(path) as file:
        pixels = ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")
        return {
            one.name: (
                one.axes,
                one.asarray(),
                p.attrib,
                [c.get("Name") for c in p.findall("{*}Channel")],
            )
            for one, p in zip(file.series, pixels, strict=True)
        }


def converted(source, **options):
    target, warnings = rewritten(source, "out.ome.tif", **options)
    return images(target), warnings


def steps(attributes):
    names = ("PhysicalSizeX", "PhysicalSizeY", "PhysicalSizeZ", "TimeIncrement")
    return pytest.approx([float(attributes[name]) for name in names if name in attributes])


@pytest.mark.parametrize("compression", [2, 0])
def test_nd2_has_a_series_for_each_position(tmp_path, compression):
    data = random((3, 2, 4, 2, 6, 8), "u2")
    found, warnings = converted(nd2_file(tmp_path / "a.nd2", data, "TPZ", compression=compression))
    assert list(found) == ["a P1", "a P2"]
    for position, (axes, samples, attributes, names) in enumerate(found.values()):
        assert (axes, names) == ("TZCYX", ["GFP", "RFP"])
        assert steps(attributes) == [0.2, 0.2, 0.5, 0.25]
        assert_array_equal(samples, data[:, position])
    assert warnings == ["as TIFF, the output lacks the input's acquisition settings"]
    found, _ = converted(tmp_path / "a.nd2", dataset="a P2")
    assert_array_equal(found.pop("a P2")[1], data[:, 1])
    assert not found


def test_nd2_of_one_plane_and_of_a_run_that_was_stopped(tmp_path):
    data = random((5, 1, 6, 8), "u2")
    assert_array_equal(converted(nd2_file(tmp_path / "a.nd2", data[0]))[0]["a"][1], data[0, 0])
    found, warnings = converted(nd2_file(tmp_path / "b.nd2", data, "T", taken=3))
    assert_array_equal(found["b"][1][:3], data[:3, 0])
    assert any("2 frames were never taken" in warning for warning in warnings)


def test_nd2_that_is_not_understood_is_refused(tmp_path):
    data = random((5, 1, 6, 8), "u2")
    with pytest.raises(FileError, match="lossy"):
        load(nd2_file(tmp_path / "a.nd2", data, "T", compression=1))
    with pytest.raises(FileError, match=r"5 frames.*only 1"):
        load(nd2_file(tmp_path / "a.nd2", data))
    path = nd2_file(tmp_path / "a.nd2", data, "T")
    path.write_bytes(path.read_bytes().replace(b"ImageDataSeq|2!", b"ImageLostSeq|2!"))
    with pytest.raises(FileError, match="frame 3 is not in the file"):
        converted(path)


def test_lif_has_a_series_for_each_image_and_tile(tmp_path):
    stack, tiles, colour = random((3, 2, 6, 8), "u2"), random((2, 6, 8)), random((6, 8, 3))
    held = {"stack": ("ZCYX", stack), "map": ("MYX", tiles), "slide": ("YXS", colour)}
    found, _ = converted(lif_file(tmp_path / "a.lif", held | {"spectra": ("λYX", tiles)}))
    assert list(found) == ["stack", "map M1", "map M2", "slide", "spectra"]
    assert [one[0] for one in found.values()] == ["ZCYX", "YX", "YX", "YXS", "CYX"]
    for one, wanted in zip(found.values(), [stack, *tiles, colour[..., ::-1], tiles], strict=True):
        assert_array_equal(one[1], wanted)
    assert (steps(found["stack"][2]), found["stack"][3]) == ([0.1, 0.2, 0.3], ["dye0", "dye1"])


def test_lif_scans_of_other_planes_keep_their_steps(tmp_path):
    data = random((3, 2, 6, 8))
    held = {
        "xzt": ("TCZX", data),
        "xzy": ("YCZX", data),
        "lines": ("YCX", data[0].swapaxes(0, 1).copy()),
    }
    found, warnings = converted(lif_file(tmp_path / "a.lif", held))
    assert (found["xzt"][0], steps(found["xzt"][2])) == ("TCYX", [0.1, 0.3, 0.5])
    assert (found["xzy"][0], steps(found["xzy"][2])) == ("ZCYX", [0.1, 0.3, 0.2])
    for name, wanted in zip(held, [data, data, data[0]], strict=True):
        assert_array_equal(found[name][1], wanted)
    assert sum("its Z is written as Y" in warning for warning in warnings) == 2


def test_lif_never_passes_over_a_broken_image(tmp_path):
    held = {"good": ("YX", random((6, 8))), "bad": ("TYX", random((4, 6, 8)))}
    source = lif_file(tmp_path / "a.lif", held, stopped=["bad"])
    with pytest.raises(FileError, match="image bad"):
        load(source)
    found, warnings = converted(source, dataset="good")
    assert list(found) == ["good"]
    assert "other images" in warnings[0]
    with pytest.raises(FileError, match=r"2 images.*\.ome\.tif"):
        rewritten(lif_file(source, held), "plain.tif")


def test_many_images_share_one_scratch_file(tmp_path, monkeypatch):
    monkeypatch.setattr(ome, "IN_MEMORY_BYTES", 100)
    tiles = random((5, 6, 8), "u2")
    source, target = lif_file(tmp_path / "a.lif", {"a": ("MYX", tiles)}), tmp_path / "a.ome.tif"
    with formats.rewrite(source, target, formats.format_of(target), Options(), False) as opened:
        for layer, result in zip(opened[0].layers, opened[1], strict=True):
            assert not isinstance(layer.data, np.ndarray)
            assert not isinstance(result, np.ndarray)
            result[...] = layer.data[...]
    assert_array_equal([one[1] for one in images(target).values()], tiles)


@needs_czifile
def test_czi_has_a_series_for_each_scene(tmp_path):
    data = random((2, 3, 2, 2, 6, 8), "u2")
    found, _ = converted(source := czi_file(tmp_path / "a.czi", data))
    for scene, (axes, samples, attributes, names) in zip(data, found.values(), strict=True):
        assert (axes, names, steps(attributes)) == ("TZCYX", ["GFP", "RFP"], [0.2, 0.2, 0.5])
        assert_array_equal(samples, scene)
    with formats.read(source, Options()) as document:
        layer = document.layers[1]
        stored = data[1].transpose(["TZCYX".index(letter) for letter in layer.axes])
        assert_array_equal(layer.data[1:, 1, :, 2:5, 3::2], stored[1:, 1, :, 2:5, 3::2])


def test_lsm_keeps_its_header(tmp_path):
    data = random((4, 3, 16, 24))
    source = lsm_file(tmp_path / "a.lsm", data)
    with tifffile.TiffFile(rewritten(source, change=lambda samples: 255 - samples)[0]) as file:
        assert (file.series[0].axes, file.lsm_metadata["VoxelSizeZ"]) == ("ZCYX", 5e-7)
        assert_array_equal(file.series[0].asarray(), 255 - data)


def test_a_folder_of_them_becomes_ome_tiffs_with_less_noise(tmp_path):
    clean = 400 + 100 * np.cos(0.5 * np.indices((2, 40, 48)).sum(axis=0))
    noisy = np.random.default_rng(0).normal(clean, 30).astype("u2")
    (folder := tmp_path / "in").mkdir()
    nd2_file(folder / "a.nd2", noisy)
    lif_file(folder / "b.lif", {"b": ("CYX", noisy)})
    outcomes = fastrecov.denoise_files(folder, tmp_path / "out", effort="fast", workers=1)
    assert [outcome["error"] for outcome in outcomes] == [None, None]
    for name in "ab":
        assert np.std(images(tmp_path / "out" / f"{name}.ome.tif")[name][1] - clean) < 15


@pytest.fixture(params=[".nd2", ".lif", pytest.param(".czi", marks=needs_czifile)])
def path(tmp_path, request):
    data, path = random((1, 3, 2, 2, 6, 8), "u2"), tmp_path / f"a{request.param}"
    return {
        ".nd2": lambda: nd2_file(path, data[0], "TZ"),
        ".lif": lambda: lif_file(path, {"a": ("TZCYX", data[0])}),
        ".czi": lambda: czi_file(path, data),
    }[request.param]()


def test_a_changed_field_ends_in_a_refusal_or_a_checked_output(path):
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    places = rng.choice(np.flatnonzero(np.frombuffer(whole, "u1")), 40)
    for at, value in zip(places, itertools.cycle([b"\0", b"9", b"\xff\xff\xff\x7f"]), strict=False):
        path.write_bytes(whole[:at] + value + whole[at + len(value) :])
        try:
            assert images(rewritten(path, "out.ome.tif")[0])
        except (FileError, OSError):
            refused += 1
    assert 0 < refused < len(places)


def test_a_truncated_file_is_refused(path):
    whole = path.read_bytes()
    for share in (0.01, 0.5, 0.8):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(FileError):
            rewritten(path, "out.ome.tif")


_INDEX = st.integers(0, 2) | st.builds(
    slice, st.integers(0, 3), st.integers(0, 5), st.integers(1, 2)
)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(_INDEX, max_size=4).map(tuple), st.integers(0, 2))
def test_planes_are_sliced_as_an_array_is(key, outer):
    data = random((3, 4, 3, 5))
    planes = Planes(data.shape, data.dtype, outer, lambda index, inner: data[index][inner])
    assert_array_equal(planes[key], data[key], strict=True)
