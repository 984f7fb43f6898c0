"""The stages of the pipeline, as phases of tasks on one tile of a few channels."""

from collections.abc import Iterable, Sequence
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.pipeline import borders, features, mixing
from fastrecov.denoising.pipeline.buffers import NUDGED, PLAIN, Buffers, Phases, Stage, side_by_side
from fastrecov.denoising.pipeline.canvas import Canvas, Triple, triple
from fastrecov.denoising.pipeline.error_map import ErrorMap
from fastrecov.denoising.pipeline.harmonics.estimator import Harmonics
from fastrecov.kernels.filters.mixing import NUDGE, draw_probe
from fastrecov.kernels.lanes.vector import Floats, Offsets

Mask = NDArray[np.bool_]


def canvas_for(stages: Sequence[Stage], shape: Triple, parts: int, items: int = 1) -> Canvas:
    """For a tile of this shape, or a stack of several."""
    margin = _widest([mixing.margin(shape), *(fit.margin(shape) for s in stages for fit in s)])
    return Canvas((shape[0], shape[1] * items, shape[2]), margin, parts, stacked=items > 1)


def _widest(margins: Iterable[Triple]) -> Triple:
    return triple(map(max, zip(*margins, strict=True)))


def slots_for(stages: Sequence[Stage]) -> int:
    used = (bool(index) + sum(fit.slots for fit in stage) for index, stage in enumerate(stages))
    return max(1 + Harmonics.slots, *used)


def all_phases(
    buffers: Buffers,
    stages: Sequence[Stage],
    harmonics: Harmonics,
    tile: Floats,
    row_keys: Offsets,
    missing: Mask | None,
    variance: Floats | None = None,
    exactly_white: bool = True,
) -> Phases:
    """Replace `tile`, (channels, parts, z, y, x), by its noise.

    `row_keys`, (parts, z, y), seed the probe. Samples that are `missing` hold a guess, which
    improves from stage to stage and never counts in a risk. `variance`, (channels, z, y, x), gets
    the result's squared error.
    """
    phases: Phases = [
        [partial(_load, buffers, tile, row_keys, missing, b) for b in buffers.bands()]
    ]
    for index, stage in enumerate(stages):
        surround = (
            partial(_surround_by_pilot, buffers, missing) if index else partial(_surround, buffers)
        )
        margin = _widest(fit.margin(buffers.canvas.item) for fit in stage)
        phases.append([partial(surround, margin, *plane) for plane in buffers.planes()])
        first = min(index, 1)
        phases += side_by_side(fit.phases(buffers, slot) for slot, fit in enumerate(stage, first))
        phases += side_by_side(
            mixing.Mix(buffers, c, first + len(stage)).phases() for c in buffers.channels
        )
    phases += harmonics.phases(buffers, 1)
    planes = None if variance is None else buffers.noise[:, 1, PLAIN]
    if planes is not None:
        phases += side_by_side(
            ErrorMap(buffers, *each, exactly_white).phases() for each in enumerate(planes)
        )
    phases += features.phases(buffers, planes)
    if variance is not None:
        phases.append([partial(_unload_variance, buffers, variance, b) for b in buffers.bands()])
    return [*phases, [partial(_unload, buffers, tile, missing, band) for band in buffers.bands()]]


def _load(
    buffers: Buffers, tile: Floats, row_keys: Offsets, missing: Mask | None, band: range
) -> None:
    canvas, depths = buffers.canvas, slice(band.start, band.stop)
    canvas.clear(buffers.probe, band)
    rows = canvas.in_all_parts(canvas.rows(band))
    draw_probe(buffers.probe, rows, row_keys[:, depths].ravel(), canvas.shape[2])
    probe = canvas.tile(buffers.probe)[:, depths]
    if missing is not None:
        np.copyto(probe, 0, where=missing[depths])
    for samples, data, pilot in zip(tile, buffers.data, buffers.pilot, strict=True):
        for plane in (*data, *pilot):  # leftovers in the rows' slack could be NaN
            canvas.clear(plane, band)
        canvas.tile(data[PLAIN])[:, depths] = samples[:, depths]
        np.add(samples[:, depths], NUDGE * probe, out=canvas.tile(data[NUDGED])[:, depths])


def _surround(buffers: Buffers, margin: Triple, channel: int, run: int) -> None:
    borders.extend(buffers.canvas, buffers.data[channel, run], buffers.workspace, margin)


def _surround_by_pilot(
    buffers: Buffers, missing: Mask | None, margin: Triple, channel: int, run: int
) -> None:
    """The pilot predicts what lies outside the data, and in its gaps, better than the data did."""
    canvas, data, pilot = buffers.canvas, buffers.data[channel, run], buffers.pilot[channel, run]
    borders.extend(canvas, pilot, buffers.workspace, margin)
    borders.copy_margins(canvas, pilot, data, margin)
    if missing is not None:
        np.copyto(canvas.tile(data), canvas.tile(pilot), where=missing)


def _unload(buffers: Buffers, tile: Floats, missing: Mask | None, band: range) -> None:
    canvas, depths = buffers.canvas, slice(band.start, band.stop)
    for samples, data, noise in zip(tile[:, :, depths], buffers.data, buffers.noise, strict=True):
        removed = canvas.tile(noise[0, PLAIN])[:, depths]
        if missing is None:
            samples[...] = removed
        else:  # the guess at a missing sample has changed since
            samples -= canvas.tile(data[PLAIN])[:, depths]
            samples += removed


def _unload_variance(buffers: Buffers, variance: Floats, band: range) -> None:
    depths = slice(band.start, band.stop)
    for target, plane in zip(variance[:, depths], buffers.noise[:, 1, PLAIN], strict=True):
        target[...] = reduce(np.add, buffers.canvas.tile(plane)[:, depths])
