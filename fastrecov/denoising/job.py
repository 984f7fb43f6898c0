"""What one call has to do: its grid of tiles, and the work on each, wherever that runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.blocks.scheduler import Scheduler
from fastrecov.blocks.tiles import Grid, Shape, Tile, leading_shape, relative
from fastrecov.blocks.workspace import Workspace
from fastrecov.denoising.layout import Layout
from fastrecov.denoising.pipeline import estimate_noise, tile_geometry
from fastrecov.denoising.units import find_units, in_pieces, store
from fastrecov.noise.estimate import measure_windows
from fastrecov.noise.findings import NOISE
from fastrecov.noise.samples import sample_boxes, sample_windows

Array = NDArray[Any]
Report = Callable[[float], object]

# A tile takes several items only if each worker gets this many: they end at different times.
_ITEMS_PER_WORKER = 4
_MOST_ITEMS = 1024
_COUNTS_WITH_ALPHA = 2, 4
_NOISELESS = 0.1  # of the given sigma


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
        noise["sigma"] = np.nan if self.sigma is None or self._may_have_alpha else self.sigma
        return noise

    def measure(self, windows: list[Array]) -> Array:
        """The records of one item, from its `sample_boxes`."""
        if self.sigma is None:
            return measure_windows(windows)

        def noiseless(channel: int) -> bool:
            found = measure_windows([window[channel][None] for window in windows])["sigma"]
            return bool(found < _NOISELESS * records["sigma"][channel])

        records = np.zeros(self.layout.channels, NOISE)
        records["sigma"] = self.sigma
        if noiseless(-1) and not noiseless(0):
            records["sigma"][-1] = 0
        return records

    def measure_stored(self, source: Any, tile: Tile) -> Array:
        """The records of the one item that `tile` is part of, reading only a sample of it."""
        item, only = tile.core[: self.lead], (0,) * (self.lead - 1)
        boxes = sample_boxes(self.layout.item_shape)
        return self.measure([source[item + box][only] for box in boxes])

    @property
    def _may_have_alpha(self) -> bool:
        """One sigma for all channels does not apply to a last one that plainly has no noise."""
        single = self.sigma is not None and self.sigma.ndim == 0
        return single and self.layout.channels in _COUNTS_WITH_ALPHA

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

        def run_item(item: Shape, report: Report | None) -> None:
            if np.isnan(noise[item]["sigma"]).any():
                noise[item] = self.measure(sample_windows(window[item]))
            sigma = noise[item]["sigma"]
            self._run_item(tile, window[item], sigma, out[item], scheduler, workspace, report)

        items = list(np.ndindex(noise.shape[:-1]))
        if len(items) == 1:
            run_item(items[0], report)
        else:
            on_done = (lambda done: report(done / len(items))) if report else None
            scheduler.run([partial(run_item, item, None) for item in items], on_done)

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
        noisy = [(channel, unit) for channel, unit in enumerate(units) if unit]
        results: list[Any] = [
            (store, (np.asarray(samples[channel]), out[channel, ...]))
            for channel, unit in enumerate(units)
            if not unit
        ]
        if noisy:
            dtype = np.complex64 if window.dtype.kind == "c" else np.float32
            scaled = workspace.array("normalised tile", (len(noisy), *window.shape[1:]), dtype)
            in_pieces(
                [(unit.normalise, (window[c], scaled[k])) for k, (c, unit) in enumerate(noisy)],
                scheduler,
            )
            removed = estimate_noise(
                scaled,
                shape=self.layout.item_shape,
                start=tuple(part.start for part in tile.window[self.lead :]),
                core=core,
                effort=self.effort,
                scheduler=scheduler,
                workspace=workspace,
                report=report,
            )
            results += [
                (unit.subtract, (samples[c], removed[k], out[c]))
                for k, (c, unit) in enumerate(noisy)
            ]
        in_pieces(results, scheduler)

    def with_items_per_tile(self, counts: Shape) -> "Job":
        return replace(self, grid=replace(self.grid, core=counts + self.grid.core[len(counts) :]))


def plan_job(
    layout: Layout, is_complex: bool, sigma: Array | None, effort: str, workers: int
) -> Job:
    """Cut large items into tiles, and gather small ones. Only the cuts affect the result."""
    batch, channels, item = layout.batch_shape, layout.channels, layout.item_shape
    if item and 0 not in layout.shape:
        core, halo = tile_geometry(item, channels, is_complex, effort)
        fitting = math.prod(core) // math.prod(item)
    else:
        core, halo, fitting = (1,) * len(item), (0,) * len(item), _MOST_ITEMS
    whole = all(n <= c for n, c in zip(item, core, strict=True))
    gathered = min(fitting, _MOST_ITEMS) if whole and fitting >= _ITEMS_PER_WORKER * workers else 1
    grid = Grid(
        (*batch, channels, *item),
        (*leading_shape(batch, gathered), max(channels, 1), *core),
        (*[0] * (len(batch) + 1), *halo),
    )
    return Job(layout, effort, grid, sigma)
