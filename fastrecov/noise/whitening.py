"""From a tile's samples to white noise of unit variance, and back."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.workspace import Workspace
from fastrecov.noise.colour import Colour, bridge, scale_stripes, stripe_error
from fastrecov.noise.copies import find_originals
from fastrecov.noise.dead import find_dead
from fastrecov.noise.evening import evening_for
from fastrecov.noise.outliers import Places, find_outliers
from fastrecov.noise.tiles import TileNoise

Array = NDArray[Any]
Mask = NDArray[np.bool_]

_UNLIKE_GAPS = 0.01  # of the samples may be missing in some channels only, if those share noise


class Flaws(NamedTuple):
    """The samples of one channel that say nothing of their neighbours."""

    missing: Mask | None
    dead: Mask | None
    outliers: Places


class Whitening:
    """`white` has a plane for each source of noise, with NaN at gaps, or is None if there is none.

    Outliers are gaps if they are to be repaired. Otherwise a quick guess stands in for them.
    """

    def __init__(
        self,
        samples: Array,
        noise: TileNoise,
        repair: bool,
        scheduler: Scheduler,
        workspace: Workspace,
    ) -> None:
        self._scheduler = scheduler
        self.originals = find_originals(samples, [law.sigma for law in noise.laws])
        found = {
            c: evening_for(samples[c], noise.laws[c], noise.level)
            for c in sorted({*self.originals})
        }
        self.evenings = {channel: evening for channel, evening in found.items() if evening}
        self.flaws: dict[int, Flaws] = {}
        self.white: Array | None = None
        if not self.evenings:
            return
        dtype = np.complex64 if samples.dtype.kind == "c" else np.float32
        planes = workspace.array("whitened tile", (len(self.evenings), *samples.shape[1:]), dtype)
        for plane, (channel, evening) in zip(planes, self.evenings.items(), strict=True):
            evening.forward(plane, scheduler)
            self.flaws[channel] = _set_aside(
                samples[channel], plane, noise.laws[channel].gain, repair
            )
        self._stripes = noise.stripes
        self._mixing, spectra = self._sources(noise, planes)
        is_complex = dtype is np.complex64
        self._colours = [Colour(s, planes.shape[1:], is_complex, scheduler) for s in spectra]
        self.filters = self._stripes is not None or bool(self._colours)
        self._filled: Array | None = None
        self.white = self._whiten(planes)

    def _sources(self, noise: TileNoise, planes: Array) -> tuple[Array | None, list[Array]]:
        channels, spectra = list(self.evenings), noise.spectra or []
        if noise.mixing is None:
            return None, spectra
        mixing = noise.mixing[channels]
        sounding = np.abs(mixing).max(axis=0) > 0
        spectra = (
            [s for s, keep in zip(spectra, sounding, strict=True) if keep]
            if spectra[1:]
            else spectra
        )
        gaps = np.isnan(planes)
        if (gaps.any(axis=0) & ~gaps.all(axis=0)).mean() > _UNLIKE_GAPS or sounding.sum() > len(
            channels
        ):
            return None, spectra[:1]
        mixing = mixing[:, sounding]
        return (mixing if planes.dtype.kind == "c" else mixing.real).astype(planes.dtype), spectra

    def _whiten(self, planes: Array) -> Array:
        if self._mixing is None and not self.filters:
            return planes
        gaps = None
        if np.isnan(planes.sum()):
            self._gaps = gaps = np.isnan(planes)
            for plane, gap in zip(planes, gaps, strict=True):
                bridge(plane, gap)
        filled = planes if gaps is None else planes.copy()
        if self._mixing is not None:
            planes = np.einsum("sc,c...->s...", np.linalg.pinv(self._mixing), planes)
        for number, plane in enumerate(planes):
            if self._stripes is not None:
                scale_stripes(plane, self._stripes, -1)
            if self._colours:
                self._colours[number % len(self._colours)].whiten(plane)
        if gaps is not None:
            self._white_gaps = (
                gaps if self._mixing is None else np.broadcast_to(gaps.any(axis=0), planes.shape)
            )
            self._filled, self._white_fill = filled[gaps], planes[self._white_gaps]
            planes[self._white_gaps] = np.nan
        return planes

    def restore(self, removed: Array) -> Array:
        """From what was removed from `white` to what that is in each evened channel, in place.

        In both, a gap counts as a sample of 0.
        """
        if self._filled is not None:
            removed[self._white_gaps] += self._white_fill
        for number, plane in enumerate(removed):
            if self._colours:
                self._colours[number % len(self._colours)].restore(plane)
            if self._stripes is not None:
                scale_stripes(plane, self._stripes, 1)
        if self._mixing is not None:
            removed = np.einsum("cs,s...->c...", self._mixing, removed)
        if self._filled is not None:
            removed[self._gaps] -= self._filled
        return removed

    def restore_error(self, error: Array, white: Array, removed: Array) -> Array:
        """The same for errors. It needs `white` as it was, and `removed` before `restore`."""
        for number, plane in enumerate(error if self.filters else ()):
            noisy, gone = (
                np.nan_to_num(white[number]),
                np.where(np.isnan(white[number]), 0, removed[number]),
            )
            if self._colours:
                plane *= self._colours[number % len(self._colours)].error_scale(noisy, gone)
            if self._stripes is not None:
                np.sqrt(np.square(plane) + stripe_error(noisy, gone, self._stripes), out=plane)
        if self._mixing is None:
            return error
        return np.sqrt(
            np.einsum("cs,s...->c...", np.square(np.abs(self._mixing)), np.square(error))
        )


def _set_aside(samples: Array, evened: Array, count: float, repair: bool) -> Flaws:
    missing = np.isnan(evened) if np.isnan(evened.sum()) else None
    dead = find_dead(np.asarray(samples), count)
    if dead is not None:
        dead = dead if missing is None else dead & ~missing
        evened[dead] = np.nan
    places, guesses = find_outliers(evened)
    evened[places] = np.nan if repair else guesses
    return Flaws(missing, dead, places)
