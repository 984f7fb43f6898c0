"""What one call has to do: its grid of tiles, and the work on each, wherever that runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.denoising.layout import Layout
from fastrecov.denoising.pipeline.geometry import tile_geometry
from fastrecov.denoising.pipeline.tile import denoise_tile
from fastrecov.denoising.units import find_units, in_pieces, store
from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Grid, Shape, Tile, leading_shape, relative
from fastrecov.engine.workspace import Workspace
from fastrecov.noise.estimate import measure_windows, spare_noiseless
from fastrecov.noise.findings import NOISE
from fastrecov.noise.samples import is_masked, sample_boxes, sample_windows

Array = NDArray[Any]
Report = Callable[[float], object]

# A tile takes several items only if each worker gets this many: they end at different times.
_ITEMS_PER_WORKER = 4
_MOST_ITEMS = 1024
# Channels that are denoised jointly. Their principal axes need many samples for each.
_FEWEST_JOINT, _MOST_JOINT, _SAMPLES_PER_CHANNEL = 4, 64, 64
_WORTH_SHARING = 1 << 13  # a smaller item takes less time than handing it between threads


@dataclass(frozen=True)
class Job:
    """Every array here is in the arranged order, (*batch, channels, *filtered)."""

    layout: Layout
    effort: str
    grid: Grid
    sigma: Array | None  # as given: it broadcasts to (*batch, channels)

    @property
    def lead(self) -> int:
        """The number of axes before the filtered ones."""
        return len(self.layout.batch_axes) + 1

    @property
    def splits_items(self) -> bool:
        return math.prod(self.grid.counts[self.lead :]) > 1

    def known_noise(self) -> Array:
        """A record for each item and channel, with a sigma of NaN until it is measured."""
        noise = np.zeros(self.grid.shape[: self.lead], NOISE)
        # One sigma for all channels does not apply to those that plainly have no noise.
        unknown = self.sigma is None or (self.sigma.ndim == 0 and self.layout.channels > 1)
        noise["sigma"] = np.nan if unknown else self.sigma
        return noise

    def measure(self, windows: list[Array]) -> Array:
        """The records of one item, from its `sample_boxes`."""
        if self.sigma is None:
            return measure_windows(windows)
        return spare_noiseless(windows, float(self.sigma))

    def measure_stored(self, source: Any, tile: Tile) -> Array:
        """The records of the one item that `tile` is part of, reading only a sample of it."""
        item, only = tile.core[: self.lead], (0,) * (self.lead - 1)
        boxes = sample_boxes(self.layout.item_shape)
        return self.measure([source[item + box][only] for box in boxes])

    def run_tile(
        self,
        tile: Tile,
        window: Array,
        noise: Array,
        out: Array,
        scheduler: Scheduler,
        workspace: Workspace,
        report: Report | None = None,
    ) -> None:
        """Denoise `window` into `out`, the tile's core.

        `noise` has a record for each of its items and channels. Those whose sigma is NaN are
        measured and filled in, which takes whole items.
        """

        items = list(np.ndindex(noise.shape[:-1]))
        small = window.size < _WORTH_SHARING * len(items)
        within = Scheduler(1) if small else scheduler

        def run_item(item: Shape, report: Report | None = None) -> None:
            if np.isnan(noise[item]["sigma"]).any():
                noise[item] = self.measure(sample_windows(window[item]))
            sigma = noise[item]["sigma"]
            self._run_item(tile, window[item], sigma, out[item], within, workspace, report)

        if len(items) == 1:
            run_item(items[0], report)
        else:
            run = scheduler.run_short if small else scheduler.run
            on_done = (lambda done: report(done / len(items))) if report else None
            run([partial(run_item, item) for item in items], on_done)

    def _run_item(
        self,
        tile: Tile,
        window: Array,
        sigma: Array,
        out: Array,
        scheduler: Scheduler,
        workspace: Workspace,
        report: Report | None,
    ) -> None:
        core = relative(tile.core, tile.window)[self.lead :]
        samples = window[(slice(None), *core)]
        units = [
            find_units(plane, float(level)) if core else None
            for plane, level in zip(window, sigma, strict=True)
        ]
        originals = _originals(window, sigma)
        noisy = {c: unit for c, unit in enumerate(units) if unit and originals[c] == c}
        results: list[Any] = [
            (store, (np.asarray(samples[channel]), out[channel, ...]))
            for channel, unit in enumerate(units)
            if not unit
        ]
        if noisy:
            dtype = np.complex64 if window.dtype.kind == "c" else np.float32
            scaled = workspace.array("normalised tile", (len(noisy), *window.shape[1:]), dtype)
            in_pieces(
                [(noisy[c].normalise, (window[c], scaled[k])) for k, c in enumerate(noisy)],
                scheduler,
            )
            removed = denoise_tile(
                scaled,
                start=tuple(part.start for part in tile.window[self.lead :]),
                core=core,
                effort=self.effort,
                scheduler=scheduler,
                workspace=workspace,
                report=report,
            )
            planes = dict(zip(noisy, removed, strict=True))
            results += [
                (unit.subtract, (samples[c], planes[originals[c]], out[c]))
                for c, unit in enumerate(units)
                if unit
            ]
        in_pieces(results, scheduler)

    def with_items_per_tile(self, counts: Shape) -> "Job":
        return replace(self, grid=replace(self.grid, core=counts + self.grid.core[len(counts) :]))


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


def plan_job(
    layout: Layout, is_complex: bool, sigma: Array | None, effort: str, workers: int
) -> Job:
    """Cut large items into tiles, and gather small ones. Only the cuts affect the result."""
    batch, channels, item = layout.batch_shape, layout.channels, layout.item_shape
    most = min(max(math.prod(item) // _SAMPLES_PER_CHANNEL, _FEWEST_JOINT), _MOST_JOINT)
    joint = math.ceil(channels / math.ceil(channels / most)) if channels else 1
    if item and 0 not in layout.shape:
        core, halo = tile_geometry(item, joint, is_complex, effort)
        fitting = math.prod(core) // math.prod(item)
    else:
        core, halo, fitting = (1,) * len(item), (0,) * len(item), _MOST_ITEMS
    whole = all(n <= c for n, c in zip(item, core, strict=True))
    gathered = min(fitting, _MOST_ITEMS) if whole and fitting >= _ITEMS_PER_WORKER * workers else 1
    grid = Grid(
        (*batch, channels, *item),
        (*leading_shape(batch, gathered), joint, *core),
        (*[0] * (len(batch) + 1), *halo),
    )
    return Job(layout, effort, grid, sigma)
