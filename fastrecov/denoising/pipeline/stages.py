"""The stages of the pipeline, as phases of tasks on one tile of a few channels."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.pipeline import borders, defects, mixing
from fastrecov.denoising.pipeline.canvas import Canvas, Triple, triple
from fastrecov.denoising.pipeline.scene import NUDGED, PLAIN, Phases, Scene, Stage, side_by_side
from fastrecov.kernels.lanes import Floats, Offsets
from fastrecov.kernels.mixing import NUDGE, draw_probe

Mask = NDArray[np.bool_]


def canvas_for(stages: Sequence[Stage], shape: Triple, parts: int) -> Canvas:
    margins = [mixing.margin(shape), *(fit.margin(shape) for stage in stages for fit in stage)]
    return Canvas(shape, triple(map(max, zip(*margins, strict=True))), parts)


def slots_for(stages: Sequence[Stage]) -> int:
    return max(bool(index) + sum(fit.slots for fit in stage) for index, stage in enumerate(stages))


def all_phases(
    scene: Scene, stages: Sequence[Stage], tile: Floats, row_keys: Offsets, missing: Mask | None
) -> Phases:
    """Replace `tile`, (channels, parts, z, y, x), by its noise.

    `row_keys`, (parts, z, y), seed the probe. Samples that are `missing` hold a guess, which
    improves from stage to stage and never counts in a risk.
    """
    phases: Phases = [[partial(_load, scene, tile, row_keys, missing, b) for b in scene.bands()]]
    for index, stage in enumerate(stages):
        surround = (
            partial(_surround_by_pilot, scene, missing) if index else partial(_surround, scene)
        )
        phases.append([partial(surround, *plane) for plane in scene.planes()])
        first = min(index, 1)
        phases += side_by_side(fit.phases(scene, slot) for slot, fit in enumerate(stage, first))
        phases += side_by_side(
            mixing.Mix(scene, c, first + len(stage)).phases() for c in scene.channels
        )
    bands = scene.bands(at_least=4 * defects.reach(scene.canvas.dimensions))
    return [*phases, [partial(_unload, scene, tile, band) for band in bands]]


def _load(scene: Scene, tile: Floats, row_keys: Offsets, missing: Mask | None, band: range) -> None:
    canvas, depths = scene.canvas, slice(band.start, band.stop)
    canvas.section(scene.probe, band).fill(0)
    rows = canvas.in_all_parts(canvas.rows(band))
    draw_probe(scene.probe, rows, row_keys[:, depths].ravel(), canvas.shape[2])
    probe = canvas.tile(scene.probe)[:, depths]
    if missing is not None:
        np.copyto(probe, 0, where=missing[depths])
    for samples, data, pilot in zip(tile, scene.data, scene.pilot, strict=True):
        for plane in (*data, *pilot):  # leftovers in the rows' slack could be NaN
            canvas.section(plane, band).fill(0)
        canvas.tile(data[PLAIN])[:, depths] = samples[:, depths]
        np.add(samples[:, depths], NUDGE * probe, out=canvas.tile(data[NUDGED])[:, depths])


def _surround(scene: Scene, channel: int, run: int) -> None:
    borders.extend(scene.canvas, scene.data[channel, run], scene.workspace)


def _surround_by_pilot(scene: Scene, missing: Mask | None, channel: int, run: int) -> None:
    """The pilot predicts what lies outside the data, and in its gaps, better than the data did."""
    canvas, data, pilot = scene.canvas, scene.data[channel, run], scene.pilot[channel, run]
    borders.extend(canvas, pilot, scene.workspace)
    borders.copy_margins(canvas, pilot, data)
    if missing is not None:
        np.copyto(canvas.tile(data), canvas.tile(pilot), where=missing)


def _unload(scene: Scene, tile: Floats, band: range) -> None:
    canvas = scene.canvas
    above = min(band.start, defects.reach(canvas.dimensions))
    near = slice(band.start - above, band.stop + defects.reach(canvas.dimensions))
    signs = canvas.tile(scene.probe)[0, near]
    for samples, noise in zip(tile, scene.noise, strict=True):
        for target, part in zip(samples, canvas.tile(noise[0, PLAIN]), strict=True):
            kept = defects.without_defects(part[near], signs, canvas.dimensions, scene.workspace)
            target[band.start : band.stop] = kept[above : above + len(band)]
