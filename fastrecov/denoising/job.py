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
from fastrecov.noise.estimate import measure_item
from fastrecov.noise.findings import NOISE

Array = NDArray[Any]
Report = Callable[[float], object]

# A tile takes several items only if each worker gets this many: they end at different times.
_ITEMS_PER_WORKER = 4
_MOST_ITEMS = 1024


@dataclass(frozen=True)
class Job:
    """Every array here is in the arranged order, (*batch, channels, *filtered)."""

    layout: Layout
    effort: str
    grid: Grid

    @property
    def lead(self) -> int:
        """The number of axes before the filtered ones."""
        return len(self.layout.batch_axes) + 1

    @property
    def splits_items(self) -> bool:
        return math.prod(self.grid.counts[self.lead :]) > 1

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
                noise[item] = measure_item(window[item])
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


def plan_job(layout: Layout, is_complex: bool, effort: str, workers: int) -> Job:
    """Cut large items into tiles, and gather small ones. Only the cuts affect the result."""
    batch, channels, item = layout.batch_shape, layout.channels, layout.item_shape
    core, halo = tile_geometry(item, channels, is_complex, effort) if item else ((), ())
    fitting = math.prod(core) // math.prod(item) if item else _MOST_ITEMS
    whole = all(n <= c for n, c in zip(item, core, strict=True))
    gathered = min(fitting, _MOST_ITEMS) if whole and fitting >= _ITEMS_PER_WORKER * workers else 1
    grid = Grid(
        (*batch, channels, *item),
        (*leading_shape(batch, gathered), channels, *core),
        (*[0] * (len(batch) + 1), *halo),
    )
    return Job(layout, effort, grid)


def given_noise(sigma: Array | None, layout: Layout) -> Array:
    """A record for each item and channel, with a sigma of NaN where it has to be measured."""
    noise = np.zeros((*layout.batch_shape, layout.channels), NOISE)
    noise["sigma"] = np.nan if sigma is None else sigma
    return noise
