import numpy as np
import pytest

from fastrecov.denoising.pipeline import pieces
from fastrecov.denoising.pipeline.edge_filters import EdgeFilter
from fastrecov.kernels.filters.edges import SHARE
from tests.kernels.buffers import random_buffers, run

FILTER = EdgeFilter(distances=3, edge=4, decay=0.7, detail=0.3)


def naive(data, pilot):
    """Each pair of neighbours exchanges a share of its difference."""
    planes = np.stack([data, pilot + FILTER.detail * (data - pilot)]).astype(float)
    for power in range(FILTER.distances):
        for axis in (1, 2, 3):
            lines, step = np.moveaxis(planes, axis, 1), 2**power
            difference = lines[:, step:] - lines[:, :-step]
            closeness = 1 - (difference[1] / (FILTER.edge * FILTER.decay**power)) ** 2
            flow = SHARE * np.maximum(closeness, 0) ** 2 * difference
            lines[:, :-step] += flow
            lines[:, step:] -= flow
    return data - planes[0]


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("shape", [(1, 1, 3), (1, 1, 700), (40, 1, 48), (3, 1, 90), (21, 18, 30)])
def test_edge_filter_is_an_exchange_between_neighbours_however_it_is_cut(shape, parts, monkeypatch):
    monkeypatch.setattr(pieces, "_LARGEST", {1: (1, 1, 300), 2: (15, 1, 40), 3: (12, 12, 20)})
    pieces.cut.cache_clear()
    buffers = random_buffers([FILTER], shape, parts)
    run(FILTER.phases(buffers, 0))
    pieces.cut.cache_clear()
    planes = buffers.data[0, 1], buffers.pilot[0, 1], buffers.noise[0, 0, 1]
    for data, pilot, noise in zip(*map(buffers.canvas.tile, planes), strict=True):
        np.testing.assert_allclose(noise, naive(data, pilot), atol=1e-4)
