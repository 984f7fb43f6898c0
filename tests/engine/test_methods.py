"""The engine with a toy method, whose right answer is a line of NumPy."""

from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fastrecov.engine.layout import find_layout
from fastrecov.engine.method import Method, Tiling
from fastrecov.engine.run import Engine
from fastrecov.engine.sharing import may_share
from tests.denoising.samples import Sliced

processed = []


@dataclass(frozen=True, kw_only=True)
class Steps(Method):
    """Each sample less the one before it and the item's first; and each sample's place."""

    def measure(self, sample):
        return {"item": sample.item, "first": sample.windows[0][:, 0].copy()}

    def process(self, tile, tools):
        assert tile.measured["item"] == tile.item
        processed.append(tile.item)
        out = tile.outputs["out"]
        out[...] = 0  # which must not harm the samples
        steps = np.diff(tile.samples, prepend=0)[tile.inner]
        out[...] = steps - tile.measured["first"][tile.core[0], None]
        tile.outputs["place"][...] = np.arange(tile.core[1].start, tile.core[1].stop)
        return tile.item, tile.core[0].start, tile.core[1].start


def steps(shape, core=(2, 4), most_items=1):
    """For arrays of (*batch, channels, length)."""
    return Steps(
        layout=find_layout(shape, -2, (-1,)),
        tiling=Tiling(core, (0, 1), most_items),
        outputs={"out": np.dtype(float), "place": np.dtype(np.int16)},
        sample_boxes=[(slice(0, shape[-2]), slice(0, 2)), (slice(0, 1), slice(1, 2))],
    )


def expected(y):
    return np.diff(y, prepend=0) - y[..., :1]


@settings(max_examples=30)
@given(
    batch=st.lists(st.integers(1, 4), max_size=2),
    item=st.tuples(st.integers(1, 3), st.integers(2, 9)),
    core=st.tuples(st.integers(1, 3), st.integers(3, 9)),
    most_items=st.sampled_from([1, 9]),
    container=st.sampled_from(["array", "in place", "sliced", "dask"]),
)
def test_any_container_gives_outputs_measures_and_summaries(
    batch, item, core, most_items, container
):
    y = np.random.default_rng(0).random((*batch, *item))
    method, wanted, first = steps(y.shape, core, most_items), expected(y), y[..., 0].copy()
    source = {"sliced": Sliced(y), "dask": da.from_array(y, 3)}.get(container, y)
    processed.clear()
    with Engine(2) as engine:
        alone = engine.measure(method, source)
        result = engine.run(method, source, {"out": y if container == "in place" else None})
    outputs, measured, summaries = dask.compute(*result, scheduler="synchronous")
    assert_array_equal(outputs["out"], wanted)
    assert_array_equal(outputs["place"], np.broadcast_to(np.arange(item[1]), y.shape))
    assert outputs["place"].dtype == np.int16
    assert measured.shape == alone.shape == tuple(batch)
    for index in np.ndindex(*batch):
        assert_array_equal([measured[index]["first"], alone[index]["first"]], [first[index]] * 2)
    assert summaries.shape == (*batch, -(-item[0] // core[0]), -(-item[1] // core[1]))
    for (*index, channel, place), summary in np.ndenumerate(summaries):
        assert summary == (tuple(index), channel * core[0], place * core[1])
    assert len(processed) == summaries.size  # each tile once, for all the outputs


def test_small_items_come_together():
    class Counting(Steps):
        def process_many(self, tiles, tools):
            return [len(tiles)] * len(tiles)

    method = Counting(**vars(steps((10, 1, 3), most_items=4)))
    assert (
        Engine(1).run(method, np.ones((10, 1, 3))).summaries.ravel().tolist() == [4] * 8 + [2] * 2
    )


def test_any_output_may_be_given_but_not_twice():
    y, place = np.ones((1, 9)), Sliced(np.zeros((1, 9), np.uint8))
    assert Engine(1).run(steps(y.shape), y, {"place": place}).outputs["place"] is place
    assert place.array.tolist() == [list(range(9))]
    with pytest.raises(ValueError, match="out and place are the same array"):
        Engine(1).run(steps(y.shape), y, {"out": y, "place": y[:]})
    with pytest.raises(ValueError, match="place must have y's shape"):
        Engine(1).run(steps(y.shape), y, {"place": np.zeros(9)})


def two_wrappers(y, _):
    return Sliced(y), Sliced(y)


def wrapper_and_array(y, _):
    return Sliced(y), y


def linked_memory_maps(y, folder):
    np.save(folder / "a.npy", y)
    (folder / "b.npy").hardlink_to(folder / "a.npy")
    return np.load(folder / "a.npy", "r"), np.load(folder / "b.npy", "r+")


def bare_views_of_memory_maps(y, folder):
    return map(np.asarray, linked_memory_maps(y, folder))


def linked_zarr_arrays(y, folder):
    first = zarr.create_array(folder / "a", data=y)
    (folder / "b").symlink_to(folder / "a")
    return first, zarr.open_array(folder / "b")


def hdf5_datasets(y, folder):
    file = pytest.importorskip("h5py").File(folder / "a.h5", "w")
    file["d"] = y
    return file["d"], file["d"]


@pytest.mark.parametrize(
    "handles",
    [
        two_wrappers,
        wrapper_and_array,
        linked_memory_maps,
        bare_views_of_memory_maps,
        linked_zarr_arrays,
        hdf5_datasets,
    ],
)
def test_two_handles_on_one_array_work_in_place(handles, tmp_path):
    y = np.random.default_rng(0).random((1, 20))
    wanted = expected(y)
    source, out = handles(y, tmp_path)
    halo_of_two_tiles = Steps(**vars(steps(y.shape)) | {"tiling": Tiling((1, 4), (0, 8))})
    assert may_share(source, out)
    Engine(1).run(halo_of_two_tiles, source, {"out": out})
    assert_array_equal(out[:, :], wanted)


def test_arrays_that_are_plainly_apart_need_no_rims(tmp_path):
    y = np.ones((1, 4))
    stores = [zarr.create_array(tmp_path / name, data=y) for name in "ab"]
    mapped = np.memmap(tmp_path / "c", float, "w+", shape=y.shape)
    for pair in [stores, (y, y.copy()), (y, mapped), (mapped, stores[0])]:
        assert not may_share(*pair)
