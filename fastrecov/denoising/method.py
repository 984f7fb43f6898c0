"""Denoising as a method of the engine: its tiles, the noise that it measures, and one tile."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrecov.checks import is_masked, result_dtype
from fastrecov.denoising.pipeline.geometry import tile_geometry
from fastrecov.denoising.pipeline.tile import denoise_tile
from fastrecov.denoising.scaling import find_scaling, in_pieces
from fastrecov.engine.arrays import is_dask
from fastrecov.engine.casting import store
from fastrecov.engine.layout import Layout
from fastrecov.engine.method import Array, ItemTile, Method, Sample, Tiling, Tools
from fastrecov.noise.findings import NOISE, Findings
from fastrecov.noise.samples import sample_boxes
from fastrecov.noise.white.level import measure_windows, spare_noiseless

# Channels that are denoised jointly. Their principal axes need many samples for each.
_FEWEST_JOINT, _MOST_JOINT, _SAMPLES_PER_CHANNEL = 4, 64, 64


@dataclass(frozen=True, kw_only=True)
class Denoising(Method):
    effort: str
    sigma: Array | None  # as given: it broadcasts to (*batch, channels)
    warns: bool  # as it works, because nobody sees what a lazy result measures

    def measure(self, sample: Sample) -> Array:
        """A NOISE record for each channel."""
        joint, records = self.tiling.core[0], []
        for first in range(0, self.layout.channels, joint):
            windows = [window[first : first + joint] for window in sample.windows]
            if self.sigma is None:
                records.append(measure_windows(windows))
            else:
                records.append(spare_noiseless(windows, float(self.sigma)))
        return np.concatenate(records)

    def findings(self, measured: Array) -> Findings:
        """The noise that was assumed, from what the engine hands back."""
        records = np.zeros((*self.layout.batch_shape, self.layout.channels), NOISE)
        if self.sample_boxes:
            for item, found in np.ndenumerate(measured):
                records[item] = found
        elif self.sigma is not None:
            records["sigma"] = self.sigma
        return Findings(records)

    def process(self, tile: ItemTile, tools: Tools) -> None:
        window, core, out = tile.samples, tile.inner[1:], tile.outputs["out"]
        samples, sigma = window[tile.inner], self._sigma_of(tile)
        scalings = [
            find_scaling(plane, float(level)) if core else None
            for plane, level in zip(window, sigma, strict=True)
        ]
        originals = _originals(window, sigma)
        noisy = {c: scaling for c, scaling in enumerate(scalings) if scaling and originals[c] == c}
        results: list[Any] = [
            (store, (np.asarray(samples[channel]), out[channel, ...]))
            for channel, scaling in enumerate(scalings)
            if not scaling
        ]
        if noisy:
            dtype = np.complex64 if window.dtype.kind == "c" else np.float32
            shape = (len(noisy), *window.shape[1:])
            scaled = tools.workspace.array("normalised tile", shape, dtype)
            in_pieces(
                [(noisy[c].normalise, (window[c], scaled[k])) for k, c in enumerate(noisy)],
                tools.scheduler,
            )
            removed = denoise_tile(
                scaled,
                start=tuple(part.start for part in tile.window[1:]),
                core=core,
                effort=self.effort,
                scheduler=tools.scheduler,
                workspace=tools.workspace,
                report=tools.report,
            )
            planes = dict(zip(noisy, removed, strict=True))
            results += [
                (scaling.subtract, (samples[c], planes[originals[c]], out[c]))
                for c, scaling in enumerate(scalings)
                if scaling
            ]
        in_pieces(results, tools.scheduler)

    def _sigma_of(self, tile: ItemTile) -> Array:
        if tile.measured is None:
            shape = (*self.layout.batch_shape, self.layout.channels)
            assert self.sigma is not None
            return np.broadcast_to(self.sigma, shape)[tile.item][tile.core[0]]
        if self.warns and not any(part.start for part in tile.core):
            Findings(tile.measured).warn()
        return tile.measured["sigma"][tile.core[0]]


def plan_denoising(y: Any, layout: Layout, sigma: Array | None, effort: str) -> Denoising:
    channels, item = layout.channels, layout.item_shape
    most = min(max(math.prod(item) // _SAMPLES_PER_CHANNEL, _FEWEST_JOINT), _MOST_JOINT)
    joint = math.ceil(channels / math.ceil(channels / most)) if channels else 1
    if item and 0 not in layout.shape:
        core, halo = tile_geometry(item, joint, y.dtype.kind == "c", effort)
        whole = all(n <= c for n, c in zip(item, core, strict=True))
        items = math.prod(core) // math.prod(item) if whole else 1
    else:
        core, halo, items = (1,) * len(item), (0,) * len(item), math.prod(layout.batch_shape)
    # One sigma for all channels does not apply to those that plainly have no noise.
    measures = 0 not in layout.shape and (sigma is None or (sigma.ndim == 0 and channels > 1))
    return Denoising(
        layout=layout,
        tiling=Tiling((joint, *core), (0, *halo), items),
        outputs={"out": result_dtype(y.dtype)},
        sample_boxes=[(slice(0, channels), *box) for box in sample_boxes(item)] if measures else [],
        effort=effort,
        sigma=sigma,
        warns=is_dask(y),
    )


def _originals(window: Array, sigma: Array) -> list[int]:
    """The first channel that each is a copy of.

    Grey saved as colour, or mono as stereo, has the same noise in each channel, which would pass
    for signal if they were denoised jointly.
    """

    def same(a: int, b: int) -> bool:
        first: Any = window[a, ...]
        second: Any = window[b, ...]
        return (
            sigma[a] == sigma[b]
            and np.array_equal(glimpses[a], glimpses[b], equal_nan=True)
            and np.array_equal(first, second, equal_nan=True)
            and (not is_masked(window) or np.array_equal(first.mask, second.mask))
        )

    glimpses = window[(slice(None), *(slice(0, n, 1 + n // 8) for n in window.shape[1:]))]
    channels = range(len(window))
    return [next((a for a in range(b) if same(a, b)), b) for b in channels]
