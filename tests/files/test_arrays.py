import numcodecs
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from fastrecov.files import formats
from fastrecov.files.document import FileError
from tests.files.helpers import load, random, rewrite


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["uint8", ">i2", "float16", "complex128"])
@pytest.mark.parametrize("shape", [(0,), (7,), (3, 0), (5, 6, 7)])
def test_npy_keeps_dtype_and_order(tmp_path, shape, dtype, order):
    np.save(tmp_path / "a.npy", data := np.asarray(random(shape, dtype), order=order))
    result = np.load(rewrite(tmp_path / "a.npy", change=np.flip))
    assert_array_equal(result, np.flip(data), strict=True)
    assert result.flags.f_contiguous == data.flags.f_contiguous


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Trap(tmp_path / "sprung")]))
    with pytest.raises(FileError, match="pickled"):
        load(tmp_path / "a.npy")
    assert not (tmp_path / "sprung").exists()


def test_zarr_is_never_unpickled(tmp_path):
    store = tmp_path / "a.zarr"
    zarr.create_array(store, shape=(4,), dtype="f4", zarr_format=2, filters=[numcodecs.Pickle()])
    with pytest.raises(FileError, match="pickle"):
        load(store)


@pytest.mark.parametrize(
    "array", [np.array(["a"]), np.zeros(3, bool), np.zeros(3, "f4,f4"), np.array(3.0)]
)
def test_npy_of_other_things_is_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(FileError, match="holds"):
        load(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "layout",
    [
        {"zarr_format": 2, "order": "F", "fill_value": 7},
        {"zarr_format": 2, "compressors": None},
        {"dimension_names": ["t", "y", "x"], "compressors": zarr.codecs.GzipCodec(level=3)},
        {"shards": (2, 16, 20)},
    ],
)
def test_zarr_keeps_its_chunks_codecs_and_attributes(tmp_path, layout):
    data, attributes = random((3, 20, 30), "uint16"), {"pixel size": [0.1, 0.2]}
    source = zarr.create_array(
        tmp_path / "a.zarr", data=data, chunks=(1, 8, 10), attributes=attributes, **layout
    )
    result = zarr.open_array(rewrite(tmp_path / "a.zarr", change=np.flip))
    assert result.metadata.to_dict() == source.metadata.to_dict()
    assert_array_equal(result[...], np.flip(data))


def test_zarr_axes_come_from_the_names_of_its_dimensions(tmp_path):
    zarr.create_array(
        tmp_path / "a.zarr", data=random((3, 2, 4, 5)), dimension_names=["time", "c", "y", "x"]
    )
    assert load(tmp_path / "a.zarr").layers[0].axes == "TCYX"


@pytest.mark.parametrize("version", [2, 3])
def test_the_size_of_a_store_is_guessed_from_its_shape(tmp_path, version):
    zarr.create_array(tmp_path / "a.zarr", shape=(300, 500), dtype="u2", zarr_format=version)
    assert formats.guess_size(tmp_path / "a.zarr") == 300_000
    assert formats.guess_size(tmp_path / "absent.zarr") == 0
