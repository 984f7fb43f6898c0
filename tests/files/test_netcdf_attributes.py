"""What netCDF's attributes say of the samples, in HDF5 and in Zarr."""

import h5py
import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_array_equal

from tests.files.helpers import load, rewrite

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
BYTES = np.array([[0, 100, 200], [127, 128, 255]], "u1")


def save(path, samples, **attributes):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("v", data=samples).attrs.update(attributes)
    else:
        zarr.open_group(path).create_array("v", data=samples, attributes=attributes)
    return path


def decoded(path):
    """By xarray's rules."""
    root = h5py.File(path) if path.suffix == ".h5" else zarr.open_group(path, mode="r")
    stored = xarray.Dataset({"v": (("y", "x"), root["v"][...], dict(root["v"].attrs))})
    return xarray.decode_cf(stored).v


@pytest.mark.parametrize("name", ["a.h5", "a.zarr"])
@pytest.mark.parametrize("dtype", [None, np.dtype("i2")])
def test_signed_bytes_that_stand_for_unsigned_ones(tmp_path, name, dtype):
    source = save(tmp_path / name, BYTES.view("i1"), _Unsigned="true", _FillValue=-1)
    [layer] = load(source).layers
    assert layer.missing == 255
    target = rewrite(source, change=lambda samples: samples + (samples < 255), dtype=dtype)
    assert_array_equal(decoded(target), [[1, 101, 201], [128, 129, np.nan]])


@pytest.mark.parametrize("name", ["a.h5", "a.zarr"])
@pytest.mark.parametrize("dtype", [None, np.dtype("f4")])
def test_outside_the_valid_range_is_a_gap_and_no_result_goes_there(tmp_path, name, dtype):
    source = save(tmp_path / name, BYTES, valid_range=[1, 201])
    target = rewrite(source, change=lambda x: np.where(x.mask, x.data, x.data + 9), dtype=dtype)
    assert_array_equal(decoded(target), [[0, 109, 201], [136, 137, 255]])
    assert list(decoded(target).attrs["valid_range"]) == [1, 201]


def test_zarr_obeys_every_mark_of_gaps(tmp_path):
    source = save(tmp_path / "a.zarr", BYTES, _FillValue=255, missing_value=[0, 100])
    [layer] = load(source).layers
    assert (layer.missing, layer.reserved) == (255, (0, 100))
