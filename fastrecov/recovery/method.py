"""The paper's estimators as a method of the engine: tiles of whole blocks, and one tile."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastrecov.checks import Argument, ArgumentError, result_dtype
from fastrecov.engine.arrays import is_dask
from fastrecov.engine.casting import store
from fastrecov.engine.layout import Layout
from fastrecov.engine.method import ItemTile, Method, Sample, Tiling, Tools
from fastrecov.engine.tiles import Grid, leading_shape
from fastrecov.noise.samples import sample_boxes
from fastrecov.noise.white import sigma_in
from fastrecov.recovery import lepski
from fastrecov.recovery.levels import NoiseLevels
from fastrecov.recovery.modes import MODES
from fastrecov.recovery.sweeps import Sweeper
from fastrecov.solvers import windows
from fastrecov.solvers.estimators import Estimator
from fastrecov.solvers.windows import Shape

_TILE_SAMPLES = 1 << 21


class FitCounts(NamedTuple):
    """The summary of a tile."""

    made: int
    stopped_short: int


@dataclass(frozen=True, kw_only=True)
class Recovery(Method):
    sizes: list[Shape]  # of the filter: one, unless `adaptive`
    adaptive: bool  # by Lepski's rule
    mode: str
    estimator: Estimator | None  # None for the paper's penalty
    sigma: float | None  # None if it has to be estimated
    tol: float
    warns: bool  # as it works, because nobody sees the summaries of a lazy result

    def check(self, y: Any) -> None:
        shape = self.layout.shape
        for part in Grid(shape, leading_shape(shape, _TILE_SAMPLES), (0,) * len(shape)):
            windows.finite_array(y[part.core], "y")

    def measure(self, sample: Sample) -> float:
        """The item's sigma."""
        return sigma_in(sample.windows)

    def process(self, tile: ItemTile, tools: Tools) -> FitCounts:
        y = np.atleast_1d(windows.finite_array(tile.samples[0], "y"))
        sizes, core = [size or (1,) for size in self.sizes], tile.inner[1:] or (slice(0, 1),)
        levels = NoiseLevels(y, self.sigma if tile.measured is None else tile.measured)
        y = np.require(y, result_dtype(y.dtype), ["C", "A", "W", "E"])
        sweeper = Sweeper(y, core, MODES[self.mode], self.estimator or levels, self.tol, tools)
        if self.adaptive:
            rho = self.estimator.rho if self.estimator else math.inf
            norm = rho if rho < math.inf else lepski.PENALIZED_RHO
            estimate = lepski.adapt(sweeper.recover, sizes, norm * levels.everywhere(y.shape))
        else:
            estimate = sweeper.recover(sizes[0])
        out = tile.outputs["out"]
        store(estimate.reshape(out.shape), out)
        counts = FitCounts(sweeper.fits, sum(sweeper.stopped_short))
        if self.warns and (warning := shortfall([counts])):
            warnings.warn(str(warning), RuntimeWarning, stacklevel=1)
        return counts


def shortfall(summaries: Any) -> ArgumentError | None:
    """The warning that the tiles' `FitCounts` call for, if any."""
    made, short = (sum(counts[field] for counts in summaries) for field in range(2))
    message, tol = f"{short} of {made} fits stopped short of {{}}: raise {{}}", Argument("tol")
    return ArgumentError(message, tol, tol) if short else None


def plan_recovery(
    y: Any,
    layout: Layout,
    sizes: list[Shape],
    adaptive: bool,
    mode: str,
    estimator: Estimator | None,
    sigma: float | None,
    tol: float,
) -> Recovery:
    item = layout.item_shape
    core, halo = tuple(max(n, 1) for n in item), (0,) * len(item)
    if sizes and not adaptive and not MODES[mode].per_sample:
        # A halo of one block lets a tile lay its blocks as if it were the whole item.
        halo = tuple(2 * (taps - 1) for taps in sizes[0])
        core = _whole_blocks(item, tuple(max(side, 1) for side in halo))
    if estimator and not adaptive:
        sigma = 0.0  # nothing uses it
    measures = sizes and sigma is None and mode != "causal"
    return Recovery(
        layout=layout,
        tiling=Tiling((1, *core), (0, *halo), _TILE_SAMPLES // max(math.prod(item), 1)),
        outputs={"out": result_dtype(y.dtype)},
        sample_boxes=[(slice(0, 1), *box) for box in sample_boxes(item)] if measures else [],
        keeps_mask=False,
        worth_sharing=256,
        sizes=sizes,
        adaptive=adaptive,
        mode=mode,
        estimator=estimator,
        sigma=sigma,
        tol=tol,
        warns=is_dask(y),
    )


def _whole_blocks(shape: Shape, block: Shape) -> Shape:
    """The core of a tile: halve the side with the most blocks until it is small enough."""
    counts = [-(-n // side) for n, side in zip(shape, block, strict=True)]
    while math.prod(map(min, shape, np.multiply(counts, block).tolist())) > _TILE_SAMPLES:
        if max(counts) <= 2:  # or the workers would have too few fits to share
            break
        counts[counts.index(max(counts))] = -(-max(counts) // 2)
    return tuple(count * side for count, side in zip(counts, block, strict=True))
