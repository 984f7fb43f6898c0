"""The lower levels of a pyramid, made again from the level above."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.files.stored import BOX_SAMPLES, boxes


def _edges(large: int, small: int) -> NDArray[np.intp]:
    """Sample n of the smaller level covers `edges[n]` up to `edges[n + 1]` of the larger."""
    # Writers round an odd length either way, but keep the factor whole.
    whole = [n for n in {large // small, -(-large // small)} if abs(large - n * small) < n]
    factor = min(whole, key=lambda n: (n & (n - 1) != 0, n), default=large / small)
    return np.minimum((np.arange(small + 1) * factor).astype(np.intp), large)


def _means(samples: NDArray[Any], starts: list[NDArray[np.intp]], missing: float | None) -> Any:
    present = ~np.isnan(samples) if missing is None else ~np.isnan(samples) & (samples != missing)
    sums = np.where(present, samples, 0).astype(np.promote_types(samples.dtype, np.float64))
    counts = present.astype(np.int32)
    for axis, indices in enumerate(starts):
        if len(indices) != samples.shape[axis]:
            sums, counts = (np.add.reduceat(a, indices, axis) for a in (sums, counts))
    means = sums / np.maximum(counts, 1)
    if not counts.all():
        means[counts == 0] = np.nan if missing is None else missing
    return np.rint(means) if samples.dtype.kind in "iu" else means


def shrink(large: Any, small: Any, missing: float | None = None) -> None:
    """Fill `small` with the means of blocks of `large`, gaps left out. Both need only slice."""
    edges = [_edges(*lengths) for lengths in zip(large.shape, small.shape, strict=True)]
    for box in boxes(small, BOX_SAMPLES * math.prod(small.shape) // math.prod(large.shape)):
        own = [edge[part.start : part.stop + 1] for edge, part in zip(edges, box, strict=True)]
        samples = np.asarray(large[tuple(slice(int(e[0]), int(e[-1])) for e in own)])
        small[box] = _means(samples, [e[:-1] - e[0] for e in own], missing).astype(small.dtype)
