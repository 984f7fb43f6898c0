"""Outliers and tracks: hot pixels, gamma hits, clicks, the paths of particles.

A star or a narrow peak lifts its neighbours too, and a line or an edge of the scene goes on into
the samples around. The crest of a fast wave can be predicted. An artefact is none of these.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.marks import Mark, Search
from fastrecov.artefacts.prediction import NORMAL_MEDIAN, predicted_without
from fastrecov.kernels.filters.thin_groups import SEED, find_thin_groups

Array = NDArray[Any]

_LEAST_MISSES = 5.5  # of the usual error of a prediction
RARE = 0.02  # of the samples. Groups that cover more than this are what the scene is made of
_MOST = 0.125  # of the samples: more than that cannot all stand alone


class Thin(NamedTuple):
    """Samples, by flat place among all the planes. Those of a group are together."""

    places: Array
    groups: Array
    heights: Array
    flags: Array  # of every sample, as the kernel leaves them


def find_thin(planes: Array, widest: int) -> Thin:
    """In real planes, (count, *axes)."""
    items = np.require(planes, np.float32, ["C", "W", "A"])
    items = items.reshape(len(planes), *[1] * (4 - planes.ndim), *planes.shape[1:])
    room, flags = len(items) * (int(_MOST * items[0].size) + 1), np.zeros(items.shape, np.uint8)
    rows, heights = np.empty((room, 2), np.int64), np.empty(room, np.float32)
    count = find_thin_groups(items, widest, flags, rows, heights)
    return Thin(rows[:count, 0], rows[:count, 1], heights[:count], flags.reshape(planes.shape))


def find_candidates(search: Search) -> list[Thin]:
    """For each part. In a signal only single samples: `pulses` has the rest."""
    return [find_thin(part, 3 if part.ndim > 2 else 1) for part in search.parts]


def seeds(thin: Thin) -> Array:
    """The samples that look like a ridge, whatever became of their group."""
    return thin.flags & SEED


def set_groups_aside(search: Search, candidates: list[Thin], joint: bool) -> tuple[Array, Array]:
    """Mark those that no prediction explains. Returns the single ones, and a guess at each.

    `joint` planes show one scene.
    """
    planes, size = search.planes, search.planes[0].size
    for number, thin in enumerate(candidates):
        if joint and len(planes) > 2:
            thin = _passing(thin, size, len(planes))
        free = ~np.isnan(planes.ravel()[thin.places])
        if planes.ndim == 2:  # the lines of a decay all start in phase, which makes a spike
            free &= thin.places % size > 0
        candidates[number] = Thin(*(each[free] for each in thin[:3]), thin.flags)
    singles, guesses = [np.zeros(0, np.int64)], [planes.ravel()[:0]]
    for plane in sorted({at for thin in candidates for at in (thin.places // size).tolist()}):
        for number, thin in enumerate(candidates):
            first, end = np.searchsorted(thin.places // size, (plane, plane + 1))
            if first < end:
                own = (each[first:end] for each in thin[:3])
                places, values = _judge(search, plane, number, *own)
                singles.append(places)
                guesses.append(values)
    return np.concatenate(singles), np.concatenate(guesses)


def _passing(thin: Thin, size: int, planes: int) -> Thin:
    """Without the groups that most planes show in one place: no particle hits twice."""
    _, index, counts = np.unique(thin.places % size, return_inverse=True, return_counts=True)
    sizes = np.bincount(thin.groups)
    lasting = np.bincount(thin.groups, 2 * counts[index] > planes) > sizes / 2
    kept = ~(lasting & (sizes > 1))[thin.groups]
    return Thin(*(each[kept] for each in thin[:3]), thin.flags)


def _judge(
    search: Search, plane: int, part: int, places: Array, groups: Array, heights: Array
) -> tuple[Array, Array]:
    whole = search.planes[plane]
    own, groups = places % whole.size, groups - groups[0]
    values = whole.ravel()[own]
    predictions = [predicted_without(each[plane], own) for each in search.parts]
    guesses, misses = predictions[part]
    tested = (values.real, values.imag)[part]
    # With too little data to learn a filter from, the kernel's flat background has to do.
    unknown = np.isnan(guesses)
    if unknown.any():
        steps = np.abs(np.diff(search.parts[part][plane].ravel()))
        guesses[unknown] = (tested - heights)[unknown]
        misses[unknown] = np.median(steps[steps == steps]) / NORMAL_MEDIAN
    sizes, odd = np.bincount(groups), np.abs(tested - guesses)
    margins = odd - np.maximum(np.abs(heights) / 2, _LEAST_MISSES * misses)
    unexplained = (np.bincount(groups, margins) > 0)[groups] & ~np.isnan(values)
    alone, together = (unexplained & is_so[groups] for is_so in (sizes == 1, sizes > 1))
    if 0 < np.count_nonzero(together) <= RARE * whole.size:
        search.mark(np.unravel_index(places[together], search.planes.shape), Mark.GROUP)
        search.count(
            places[together][np.unique(groups[together], return_index=True)[1]], Mark.GROUP
        )
    if alone.any():
        search.mark(np.unravel_index(places[alone], search.planes.shape), Mark.OUTLIER)
    if predictions[1:]:
        other = np.where(
            np.isnan(other := predictions[1 - part][0]), (values.imag, values.real)[part], other
        )
        guesses = other + 1j * guesses if part else guesses + 1j * other
    return places[alone], guesses[alone]
