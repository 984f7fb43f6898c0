"""One tile: to white noise, through the pipeline, and back to the caller's samples."""

import math
from functools import partial
from typing import Any

import numpy as np

from fastrecov.denoising.bands import denoise_bands
from fastrecov.denoising.pipeline.tile import denoise_tile
from fastrecov.engine.casting import store
from fastrecov.engine.method import Array, ItemTile, Tools
from fastrecov.engine.tiles import Box
from fastrecov.noise.evening import Evening
from fastrecov.noise.findings import Removal, total
from fastrecov.noise.scaling import in_pieces
from fastrecov.noise.tiles import TileNoise
from fastrecov.noise.whitening import Flaws, Whitening

_SUMMED = 1 << 14  # samples of a channel that its summary rests on


def denoise_in_noise(
    tile: ItemTile, noise: TileNoise, effort: str, repair: bool, tools: Tools
) -> Removal:
    """Fill the tile's "out", and its "error" if it has one."""
    core, out, error_out = tile.inner[1:], tile.outputs["out"], tile.outputs.get("error")
    summaries, done = [], set()
    if core:
        whitening = Whitening(
            tile.samples,
            noise,
            repair,
            partial(_denoise_lines, tools),
            tools.scheduler,
            tools.workspace,
        )
        if whitening.white is not None:
            removed, errors, share = _remove(whitening, tile, effort, error_out is not None, tools)
            for number, (channel, evening) in enumerate(whitening.evenings.items()):
                error = None if errors is None else errors[number][core]
                own = _Channel(tile.samples[channel][core], core, evening, whitening.flaws[channel])
                estimate, error = own.finish(removed[number], error, repair, tools)
                summaries.append(own.summary(estimate, error, share))
                for copy in (c for c, first in enumerate(whitening.originals) if first == channel):
                    in_pieces([(store, (estimate, out[copy]))], tools.scheduler)
                    if error_out is not None and error is not None:
                        store(error, error_out[copy])
                    done.add(copy)
    for channel in set(range(len(out))) - done:
        samples = tile.samples[tile.inner][channel, ...]
        in_pieces([(store, (np.asarray(samples), out[channel, ...]))], tools.scheduler)
        if error_out is not None:
            store(np.where(np.isfinite(samples), 0.0, np.nan), error_out[channel, ...])
        if core and not done:
            summaries.append(Removal(steps=_steps(samples)))
    return Removal(*total(np.array(summaries or [Removal()]), 0).tolist())


def _denoise_lines(tools: Tools, means: Array) -> Array:
    error = np.empty((1, *means.shape), np.float32)
    denoise_tile(
        means[None],
        start=(0,) * means.ndim,
        core=(slice(None),) * means.ndim,
        effort="standard",
        scheduler=tools.scheduler,
        workspace=tools.workspace,
        error=error,
    )
    return error[0]


def _remove(
    whitening: Whitening, tile: ItemTile, effort: str, wants_error: bool, tools: Tools
) -> tuple[Array, Array | None, float]:
    """Each evened channel's noise and error, and the share of the noise's variance that it has."""
    white, core = whitening.white, tile.inner[1:]
    assert white is not None
    before = white.copy() if wants_error and whitening.filters else white
    error = np.empty(white.shape, np.float32) if wants_error else None
    glimpse = (slice(None), *_glimpse(white.shape[1:]))
    present = ~np.isnan(white[glimpse])
    start = tuple(part.start for part in tile.window[1:])
    run = partial(
        denoise_tile,
        effort=effort,
        scheduler=tools.scheduler,
        workspace=tools.workspace,
        exactly_white=not whitening.filters,
    )
    if whitening.band_axis is None:
        run(white, start=start, core=core, report=tools.report, error=error)
    else:
        denoise_bands(run, white[0], whitening.band_axis, start, core, error, tools.report)
    powers = np.square(np.abs(white[glimpse][present])) / (1 + (white.dtype.kind == "c"))
    share = float(powers.mean()) if powers.size else 1.0
    if error is not None:
        error = whitening.restore_error(error, before, white)
    return whitening.restore(white), error, share


class _Channel:
    """The core of one channel that has noise."""

    def __init__(self, samples: Array, core: Box, evening: Evening, flaws: Flaws) -> None:
        self._samples, self._core, self._evening = np.asarray(samples), core, evening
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
        self, removed: Array, error: Array | None, repair: bool, tools: Tools
    ) -> tuple[Array, Array | None]:
        """The estimate and its error, in the data's units. `removed` covers the whole window."""
        holes = [self._outliers] + ([] if self._missing is None else [np.nonzero(self._missing)])
        places = tuple(np.concatenate(along) for along in zip(*holes, strict=True))
        outer = self._shifted(places, 1)
        guesses = self._evening.values(-removed[outer], outer) if repair else None
        aside: list[Any] = [places] + ([] if self._dead is None else [self._dead])
        for index in aside:
            removed[self._core][index] = 0
        estimate = self._evening.estimate(removed[self._core], self._core, aside, tools.scheduler)
        estimate[places] = self._samples[places] if guesses is None else guesses
        if self._dead is not None:
            np.copyto(estimate, self._samples, where=self._dead, casting="unsafe")
        if error is not None:
            error = error * self._evening.deviation(estimate, self._core)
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

    def summary(self, estimate: Array, error: Array | None, share: float) -> Removal:
        glimpse = _glimpse(estimate.shape)
        within = tuple(
            slice(p.start, p.stop, g.step) for p, g in zip(self._core, glimpse, strict=True)
        )
        sound = np.ones(estimate[glimpse].shape, bool)
        for mask in (self._missing, self._dead):
            sound &= True if mask is None else ~mask[glimpse]
        noise = np.broadcast_to(self._evening.noise(estimate[glimpse], within), sound.shape)
        count, parts = estimate.size * float(sound.mean()), 1 + (estimate.dtype.kind == "c")
        with np.errstate(all="ignore"):
            removed = (self._samples[glimpse] - estimate[glimpse])[sound]
        errors = np.zeros(1) if error is None else error[glimpse][sound]
        return Removal(
            count,
            share * count,
            self._outliers[0].size,
            0 if self._dead is None else int(self._dead.sum()),
            _typical(removed) * math.sqrt(count / parts),
            _typical(noise[sound]) * math.sqrt(count),
            _typical(errors, _TRIMMED) * math.sqrt(count / parts),
            _steps(self._samples),
        )


_TRIMMED = 2e-3  # of the errors: an outlier that is left in has a huge one


def _glimpse(shape: tuple[int, ...]) -> Box:
    """An odd step, so as to meet both phases of a mosaic of colours."""
    return (slice(0, None, int((math.prod(shape) / _SUMMED) ** (1 / len(shape))) | 1),) * len(shape)


def _typical(values: Array, trimmed: float = 0.0) -> float:
    """The root mean square of the finite values, whatever their scale."""
    sizes = np.abs(values[np.isfinite(values)]).astype(float)
    if dropped := int(trimmed * sizes.size):
        sizes = np.partition(sizes, -dropped)[:-dropped]
    largest = float(sizes.max(initial=0))
    return largest and largest * math.sqrt(np.mean(np.square(sizes / largest)))


def _steps(samples: Array) -> float:
    """As for `Removal.steps`, from the median step, which flat shapes and outliers do not raise."""
    glimpse, values = _glimpse(samples.shape), np.asarray(samples)
    wide = np.result_type(values, float)
    with np.errstate(all="ignore"):
        steps = np.abs(np.subtract(values[..., 1:][glimpse], values[..., :-1][glimpse], dtype=wide))
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) * math.sqrt(values.size) if steps.size else 0.0
