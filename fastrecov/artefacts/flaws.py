"""The flaws of one channel of a tile: setting them aside before the filters."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.noiseless import find_dead
from fastrecov.artefacts.outliers import find_outliers
from fastrecov.artefacts.old_prediction import Places

Array = NDArray[Any]
Mask = NDArray[np.bool_]


class Flaws(NamedTuple):
    """The samples of one channel that say nothing of their neighbours."""

    missing: Mask | None
    dead: Mask | None
    outliers: Places


def set_aside(samples: Array, evened: Array, count: float, repair: bool) -> Flaws:
    """Find the flaws of one channel, and put NaN or a stand-in at each in `evened`.

    `evened` is the samples in deviations of their noise, with NaN where they are missing. `count`
    is the size of one count in the samples' units, or 0.
    """
    missing = np.isnan(evened) if np.isnan(evened.sum()) else None
    dead = find_dead(samples, count)
    if dead is not None:
        evened[dead] = np.nan
    places, guesses = find_outliers(evened)
    evened[places] = np.nan if repair else guesses
    return Flaws(missing, dead, places)
