import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov.files import formats
from fastrecov.files.document import FileError, Scale
from fastrecov.files.pyramid import shrink
from tests.files.helpers import load, random, rewrite

IMAGE = random((2, 3, 4, 8, 12), "u2")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def pyramid(group):
    """Three levels, made by skipping samples."""
    kinds = zip("tczyx", ["time", "channel", "space", "space", "space"], strict=True)
    axes, datasets = [{"name": name, "type": kind} for name, kind in kinds], []
    axes[-1]["unit"] = "micrometer"
    for n, step in enumerate((1, 2, 4)):
        group.create_array(str(n), data=IMAGE[..., ::step, ::step], chunks=(1, 1, 2, 4, 4))
        scale = {"type": "scale", "scale": [1, 1, 1, step / 2, step / 2]}
        datasets.append({"path": str(n), "coordinateTransformations": [scale]})
    ome = {"multiscales": [{"axes": axes, "datasets": datasets}], "omero": {"id": 1}}
    group.attrs.update(ome if group.metadata.zarr_format == 2 else {"ome": ome})


def ome_zarr(path, version, place=""):
    zarr.open_group(path, zarr_format=version)
    pyramid(zarr.open_group(path, path=place, zarr_format=version))
    pyramid(zarr.open_group(path, path=f"{place}/labels/cells", zarr_format=version))
    (path / "notes.xml").write_text("<OME/>")
    return path


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.mark.parametrize(("version", "place"), [(2, ""), (3, "A/1/0")])
def test_pyramids_are_rebuilt_and_all_else_is_kept(tmp_path, version, place):
    source = ome_zarr(tmp_path / "a.ome.zarr", version, place)
    assert contents(rewrite(source)) == contents(source)
    before, after = (
        zarr.open_group(path, path=place, mode="r")
        for path in (source, rewrite(source, change=np.flip, dtype=np.dtype("f4")))
    )
    assert after.attrs == before.attrs
    assert_array_equal(after["labels/cells/1"], before["labels/cells/1"])
    for n, step in enumerate((1, 2, 4)):
        blocks = np.flip(IMAGE).reshape(2, 3, 4, 8 // step, step, 12 // step, step)
        assert_allclose(after[str(n)], blocks.mean((4, 6)), 1e-6)


def test_a_level_alone_takes_its_axes_from_its_group(tmp_path):
    source = ome_zarr(tmp_path / "a.zarr", 2)
    (layer,) = load(source / "1").layers
    assert (layer.axes, layer.scales[-1]) == ("TCZYX", Scale(1, "micrometer", 0, "x"))
    assert formats.guess_size(source) == 2 * 2 * IMAGE.size * 21 // 16


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("stored", "dtype"), [("i2", "f4"), ("f4", "i4"), ("f8", None)])
def test_the_gaps_of_xarray_stay_gaps(tmp_path, version, stored, dtype):
    depth = xarray.DataArray([[1, np.nan, 0], [4, 5, 6]], {"y": [0, 1], "x": [0, 1, 2]})
    encoding = {"depth": {"_FillValue": -9999, "dtype": stored}}
    source = tmp_path / "a.zarr"
    depth.to_dataset(name="depth").to_zarr(source, zarr_format=version, encoding=encoding)
    assert load(source / "depth").layers[0].missing == -9999
    result = xarray.open_zarr(rewrite(source, dtype=dtype and np.dtype(dtype)), chunks=None).depth
    xarray.testing.assert_equal(result, depth)
    assert result.encoding["dtype"] == (dtype or stored)
    with pytest.raises(FileError, match="uint8 cannot hold"):
        rewrite(source, dtype=np.dtype("u1"))


def test_another_dtype_keeps_a_fill_value_of_nan(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=np.ones(5), zarr_format=2, fill_value=np.nan)
    assert np.isnan(zarr.open_array(rewrite(tmp_path / "a.zarr", dtype=np.dtype("f4"))).fill_value)


def test_a_group_of_several_arrays_needs_a_choice(tmp_path):
    group = zarr.open_group(source := tmp_path / "a.zarr")
    for name in ("dark", "frames"):
        group.create_array(name, data=IMAGE[0, 0])
    with pytest.raises(FileError, match=r"dataset from dark \(4 x 8 x 12\), frames"):
        load(source)
    result = zarr.open_group(rewrite(source, change=np.flip, dataset="frames"))
    assert_array_equal(result["dark"], np.flip(result["frames"][...]))


@pytest.mark.parametrize(
    ("length", "expected"), [(3, [0.5, 2.5, 4.5]), (4, [0.5, 2.5, 4.5, 6]), (2, [1.5, 5])]
)
def test_an_odd_length_may_be_rounded_either_way(length, expected):
    shrink(np.arange(7.0), small := np.empty(length))
    assert small.tolist() == expected


def test_gaps_are_left_out_of_a_smaller_level():
    shrink(np.array([4, -1, -1, -1, 2, 6]), small := np.empty(3, int), missing=-1)
    assert small.tolist() == [4, -1, 4]


def test_coordinates_are_no_choice(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("lat", data=random((6, 7)))
    group.create_array("t", data=random((6, 7)), attributes={"coordinates": "lat time"})
    assert [layer.name for layer in load(tmp_path / "a.zarr").layers] == ["t"]
