"""Values for a tile's gaps, since a matrix must be whole before it can be factored."""

from dataclasses import replace

import numpy as np

from fastrecov.denoising.joint.cells import cell_sums
from fastrecov.denoising.joint.low_rank import FEW
from fastrecov.denoising.joint.readings import Filters
from fastrecov.denoising.joint.stack import Filtering, as_real
from fastrecov.denoising.joint.subspace import leading, noise_edge, product
from fastrecov.denoising.joint.unfolding import Unfolding
from fastrecov.engine.layout import MAX_AXES
from fastrecov.engine.method import Array
from fastrecov.engine.scheduler import Scheduler

# If at most this share of the samples are gaps beside data, each round of `improve` cuts a guess's
# error about tenfold.
_FEW_GAPS, _ROUNDS = 0.1, 3
_STRONG = 1.5  # times the edge of the noise: weaker components may be the guesses' own errors


def guessed(white: Array, present: Array, repairs: bool, filters: Filters) -> tuple[Array, bool]:
    """The tile as real numbers with no gap, and whether its guesses are still rough.

    The filters fill gaps well, and at several times the cost of all else. So they are asked only
    where the guesses are wanted for themselves, or are many.
    """
    data = as_real(white)
    if not repairs:
        filled, beside_data = _from_neighbours(data, present)
        if beside_data <= _FEW_GAPS * data.size:
            return filled, True
    longest = sorted(range(1, white.ndim), key=white.shape.__getitem__)[-MAX_AXES:]
    reading = Filtering(tuple(sorted(longest))).read(white, replace(filters.quick, effort="fast"))
    return np.where(present, data, -reading.noise), False


def _from_neighbours(data: Array, present: Array) -> tuple[Array, int]:
    """The mean of the smallest cell that has any sample, and how many gaps the smallest filled."""
    filled = np.where(present, data, np.float32(0))
    gaps, cell = np.nonzero(~present), (1, *[2] * (data.ndim - 1))
    sums, counts, places, filled_first = filled, present, gaps, None
    while gaps[0].size and max(sums.shape[1:]) > 1:
        sums, counts = cell_sums(sums, cell), cell_sums(counts, cell)
        places = tuple(at // n for at, n in zip(places, cell, strict=True))
        known = counts[places] > 0
        filled[gaps] = sums[places] / np.maximum(counts[places], 1)
        filled_first = int(known.sum()) if filled_first is None else filled_first
        gaps, places = (tuple(at[~known] for at in each) for each in (gaps, places))
    return filled, filled_first or 0


def improve(data: Array, present: Array, unfolding: Unfolding, scheduler: Scheduler) -> Array:
    """Replace the guesses, again and again, by what the leading components predict."""
    matrix, gaps = unfolding.matrix(data), ~unfolding.matrix(present)
    for _ in range(_ROUNDS):
        found = leading(matrix, FEW, scheduler)
        rank = int(np.sum(found.strengths > _STRONG * noise_edge(matrix.shape)))
        found = found.first(min(rank, min(matrix.shape) // 2))
        predicted = product(found.left.T * found.strengths, found.right, scheduler)
        np.copyto(matrix, predicted, where=gaps)
    return np.ascontiguousarray(unfolding.fold(matrix, data.shape))
