"""One tile: to white noise, through the pipeline, and back to the caller's samples."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastrecov.artefacts.putting_back import Channel
from fastrecov.denoising.bands import denoise_bands
from fastrecov.denoising.exact_gaps import fill_exact
from fastrecov.denoising.pipeline.tile import denoise_tile
from fastrecov.engine.casting import store
from fastrecov.engine.method import Array, ItemTile, Tools
from fastrecov.engine.tiles import Box
from fastrecov.noise.findings import Removal, total
from fastrecov.noise.scaling import glimpse_of, in_pieces
from fastrecov.noise.stabilisation import Normalisation
from fastrecov.noise.tiles import TileNoise
from fastrecov.noise.whitening import Whitening

_SUMMED = 1 << 14  # samples of a channel that its summary rests on


def denoise_in_noise(
    tile: ItemTile,
    noise: TileNoise,
    effort: str,
    repair: bool,
    tools: Tools,
    run: Callable[..., Any] | None = None,
) -> Removal:
    """Fill the tile's "out", and any "error" and "marks". `run` stands in for `denoise_tile`."""
    core, out, error_out = tile.inner[1:], tile.outputs["out"], tile.outputs.get("error")
    summaries, done = [], set()
    if (marks := tile.outputs.get("marks")) is not None:
        marks[...] = 0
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
            removed, errors, share = _remove(whitening, tile, effort, tools, run)
            for number, (channel, normalisation) in enumerate(whitening.normalisations.items()):
                error = None if errors is None else errors[number][core]
                samples = np.asarray(tile.samples[channel][core])
                own = Channel(samples, core, normalisation, whitening.flaws[channel])
                estimate, error = own.finish(removed[number], error, repair, tools.scheduler)
                summaries.append(
                    _summary(own, samples, core, normalisation, estimate, error, share)
                )
                for copy in (c for c, first in enumerate(whitening.originals) if first == channel):
                    in_pieces([(store, (estimate, out[copy]))], tools.scheduler)
                    if error_out is not None and error is not None:
                        store(error, error_out[copy])
                    if marks is not None:
                        marks[copy] = own.marks
                    done.add(copy)
    for channel in set(range(len(out))) - done:
        samples = tile.samples[tile.inner][channel, ...]
        in_pieces([(store, (np.asarray(samples), out[channel, ...]))], tools.scheduler)
        if error_out is not None:
            store(np.where(np.isfinite(samples), 0.0, np.nan), error_out[channel, ...])
        if core:
            missing = fill_exact(tile, channel, effort, repair, tools)
            summaries.append(Removal(missing=missing, steps=0.0 if done else _steps(samples)))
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
    whitening: Whitening, tile: ItemTile, effort: str, tools: Tools, own: Callable[..., Any] | None
) -> tuple[Array, Array | None, float]:
    """Each evened channel's noise and error, and the share of the noise's variance that it has."""
    white, core, wants_error = whitening.white, tile.inner[1:], "error" in tile.outputs
    assert white is not None
    before = white.copy() if wants_error and whitening.filters else white
    error = np.empty(white.shape, np.float32) if wants_error else None
    glimpse = (slice(None), *glimpse_of(white.shape[1:], _SUMMED))
    present = ~np.isnan(white[glimpse])
    start = tuple(part.start for part in tile.window[1:])
    run = partial(
        own or denoise_tile,
        effort=effort,
        scheduler=tools.scheduler,
        workspace=tools.workspace,
        exactly_white=not whitening.filters,
    )
    if own or whitening.band_axis is None:
        run(white, start=start, core=core, report=tools.report, error=error)
    else:
        denoise_bands(run, white[0], whitening.band_axis, start, core, error, tools.report)
    powers = np.square(np.abs(white[glimpse][present])) / (1 + (white.dtype.kind == "c"))
    share = float(powers.mean()) if powers.size else 1.0
    if error is not None:
        error = whitening.restore_error(error, before, white)
    return whitening.restore(white), error, share


def _summary(
    own: Channel,
    samples: Array,
    core: Box,
    normalisation: Normalisation,
    estimate: Array,
    error: Array | None,
    share: float,
) -> Removal:
    glimpse = glimpse_of(estimate.shape, _SUMMED)
    within = tuple(slice(p.start, p.stop, g.step) for p, g in zip(core, glimpse, strict=True))
    sound = own.sound(glimpse)
    noise = np.broadcast_to(normalisation.noise(estimate[glimpse], within), sound.shape)
    count, parts = estimate.size * float(sound.mean()), 1 + (estimate.dtype.kind == "c")
    with np.errstate(all="ignore"):
        removed = (samples[glimpse] - estimate[glimpse])[sound]
    errors = np.zeros(1) if error is None else error[glimpse][sound]
    return Removal(
        samples=count,
        share=share * count,
        removed=_typical(removed) * math.sqrt(count / parts),
        noise=_typical(noise[sound]) * math.sqrt(count),
        error=_typical(errors, _TRIMMED) * math.sqrt(count / parts),
        steps=_steps(samples),
        **own.counts,
    )


_TRIMMED = 2e-3  # of the errors: an outlier that is left in has a huge one


def _typical(values: Array, trimmed: float = 0.0) -> float:
    """The root mean square of the finite values, whatever their scale."""
    sizes = np.abs(values[np.isfinite(values)]).astype(float)
    if dropped := int(trimmed * sizes.size):
        sizes = np.partition(sizes, -dropped)[:-dropped]
    largest = float(sizes.max(initial=0))
    return largest and largest * math.sqrt(np.mean(np.square(sizes / largest)))


def _steps(samples: Array) -> float:
    """As for `Removal.steps`, from the median step, which flat shapes and outliers do not raise."""
    glimpse, values = glimpse_of(samples.shape, _SUMMED), np.asarray(samples)
    wide = np.result_type(values, float)
    with np.errstate(all="ignore"):
        steps = np.abs(np.subtract(values[..., 1:][glimpse], values[..., :-1][glimpse], dtype=wide))
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) * math.sqrt(values.size) if steps.size else 0.0
