"""Repairing a channel that has no noise: its gaps are filled, and its samples stay as they are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.marks import Mark
from fastrecov.artefacts.noiseless import find_missing
from fastrecov.denoising.pipeline.tile import denoise_tile
from fastrecov.engine.casting import store
from fastrecov.engine.method import ItemTile, Tools

Array = NDArray[Any]

# The filters need a level of noise, under which they fit nothing. This share of the samples'
# deviation is about the least that their single precision allows in blocks of 2¹⁴ samples.
_FLOOR = 1e-4


def fill_exact(tile: ItemTile, channel: int, effort: str, repair: bool, tools: Tools) -> int:
    """For a channel that was copied to the outputs. Returns how many of its samples are missing."""
    samples, core = tile.samples[channel], tile.inner[1:]
    if (missing := find_missing(samples)) is None:
        return 0
    gaps = missing[core]
    if "marks" in tile.outputs:
        tile.outputs["marks"][channel][gaps] = Mark.MISSING
    if repair and gaps.any() and not missing.all():
        values = np.asarray(samples).astype(np.result_type(samples.dtype, float))
        level = values[~missing][0]
        values = np.where(missing, np.nan, values - level)
        guesses, errors = np.zeros(gaps.sum(), values.dtype), np.zeros(gaps.sum())
        if largest := float(np.nanmax(np.abs(values))):
            sigma = _FLOOR * largest * float(np.nanstd(values / largest))
            white = (values / sigma).astype("c8" if values.dtype.kind == "c" else "f4")[None]
            error = np.empty(white.shape, np.float32) if "error" in tile.outputs else None
            removed = denoise_tile(
                white,
                start=tuple(part.start for part in tile.window[1:]),
                core=core,
                effort=effort,
                scheduler=tools.scheduler,
                workspace=tools.workspace,
                error=error,
            )
            guesses -= removed[0][gaps].astype(values.dtype) * sigma
            errors += 0 if error is None else error[0][core][gaps].astype(float) * sigma
        for name, found in (("out", level + guesses), ("error", errors)):
            if name in tile.outputs:
                store(found, stored := np.empty(found.shape, tile.outputs[name].dtype))
                tile.outputs[name][channel][gaps] = stored
    return int(gaps.sum())
