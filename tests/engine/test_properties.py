import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fastrecov.engine.lazy import tile_chunks
from fastrecov.engine.tiles import Grid, HaloKeeper

axis = st.tuples(st.integers(1, 12), st.integers(2, 7), st.integers(0, 8))
grids = st.lists(axis, min_size=1, max_size=3).map(lambda axes: Grid(*zip(*axes, strict=True)))


@given(grids)
def test_cores_cover_each_sample_once(grid):
    counts = np.zeros(grid.shape)
    for tile in grid:
        counts[tile.core] += 1
    assert (counts == 1).all()


@given(grids)
def test_overwritten_halos_are_restored(grid):
    original = np.random.default_rng(0).random(grid.shape)
    array, keeper = original.copy(), HaloKeeper(grid)
    for tile in grid:
        assert_array_equal(keeper.original(tile, array[tile.window]), original[tile.window])
        array[tile.core] = -1


@given(grids)
def test_chunks_are_whole_tiles_and_hold_a_halo(grid):
    for sizes, length, core, halo in zip(
        tile_chunks(grid), grid.shape, grid.core, grid.halo, strict=True
    ):
        assert sum(sizes) == length
        assert all(size % core == 0 for size in sizes[:-1])
        assert len(sizes) == 1 or min(sizes) >= halo
