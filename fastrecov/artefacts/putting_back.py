"""Giving flawed samples back as they were, or repaired, once the rest is denoised."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.flaws import Flaws
from fastrecov.artefacts.marks import Mark
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Box

Array = NDArray[Any]


class WayBack(Protocol):
    """From one channel in deviations of its noise to the caller's units."""

    def estimate(self, removed: Array, core: Box, aside: list[Any], scheduler: Scheduler) -> Array:
        """The core's samples less what was `removed`. `aside` indexes those to be replaced."""

    def values(self, evened: Array, places: Any) -> Array:
        """What these values stand for at some places of the window."""

    def deviation(self, estimate: Array, core: Box) -> Any:
        """The size of one unit, in the caller's units."""


class Channel:
    """The core of one channel that has noise."""

    def __init__(self, samples: Array, core: Box, way_back: WayBack, flaws: Flaws) -> None:
        self._samples, self._core, self._way_back = np.asarray(samples), core, way_back
        self._missing, self._dead = (None if m is None else m[core] for m in flaws[:2])
        inside = np.logical_and.reduce(
            [
                (at >= part.start) & (at < part.stop)
                for at, part in zip(flaws.outliers, core, strict=True)
            ]
        )
        self._outliers = self._shifted([at[inside] for at in flaws.outliers], -1)

    def _shifted(self, places: Any, sign: int) -> tuple[Array, ...]:
        return tuple(at + sign * part.start for at, part in zip(places, self._core, strict=True))

    def finish(
        self, removed: Array, error: Array | None, repair: bool, scheduler: Scheduler
    ) -> tuple[Array, Array | None]:
        """The estimate and its error, in the data's units. `removed` covers the whole window."""
        holes = [self._outliers] + ([] if self._missing is None else [np.nonzero(self._missing)])
        places = tuple(np.concatenate(along) for along in zip(*holes, strict=True))
        outer = self._shifted(places, 1)
        guesses = self._way_back.values(-removed[outer], outer) if repair else None
        aside: list[Any] = [places] + ([] if self._dead is None else [self._dead])
        for index in aside:
            removed[self._core][index] = 0
        estimate = self._way_back.estimate(removed[self._core], self._core, aside, scheduler)
        estimate[places] = self._samples[places] if guesses is None else guesses
        if self._dead is not None:
            np.copyto(estimate, self._samples, where=self._dead, casting="unsafe")
        if error is not None:
            error = error * self._way_back.deviation(estimate, self._core)
            if not repair:
                error[places] = np.nan
                error[self._outliers] = self._heights()
            if self._dead is not None:
                error[self._dead] = 0
        return estimate, error

    def _heights(self) -> Array:
        """How far each outlier is from the sample before it in its row, or else after it."""
        *rows, column = self._outliers
        beside = np.where(
            column > 1, column - 2, np.minimum(column + 2, self._samples.shape[-1] - 1)
        )
        return np.abs(self._samples[self._outliers] * 1.0 - self._samples[(*rows, beside)])

    def sound(self, glimpse: Box) -> Array:
        """Which of some samples of the core were denoised."""
        sound = np.ones(self._samples[glimpse].shape, bool)
        for mask in (self._missing, self._dead):
            sound &= True if mask is None else ~mask[glimpse]
        return sound

    @property
    def counts(self) -> dict[str, int]:
        """How many flaws of each kind the core has, by the fields of a `Removal`."""
        dead = 0 if self._dead is None else int(self._dead.sum())
        missing = 0 if self._missing is None else int(self._missing.sum())
        singles = self._outliers[0].size
        return {"outliers": singles, "singles": singles, "dead": dead, "missing": missing}

    @property
    def marks(self) -> Array:
        marks = np.zeros(self._samples.shape, np.uint8)
        for mask, mark in ((self._missing, Mark.MISSING), (self._dead, Mark.DEAD)):
            if mask is not None:
                marks[mask] = mark
        marks[self._outliers] = Mark.OUTLIER
        return marks
