"""The refit whose taps sit at the shifts where the pilot repeats itself.

Several passes remove the noise a share at a time, each matching afresh and refitting against the
estimate of the one before (after LIChI; Herbreteau and Kervrann, 2024).
"""

from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from fastrecov.denoising.pipeline.blocks import sine_taper
from fastrecov.denoising.pipeline.buffers import RUNS, Buffers, Phases
from fastrecov.denoising.pipeline.canvas import Canvas, Triple, triple
from fastrecov.kernels.filters.matching import SearchPlan, match_patches
from fastrecov.kernels.filters.ridge import GROUP, RidgePlan, filter_groups, normalise
from fastrecov.kernels.lanes.vector import LANES, Floats, Offsets

_RUN = 8  # samples that the kernel loads together along x
_TASK_PATCHES = 256
# Each pass starts its patches elsewhere: this many eighths of a patch before the tile.
_GRID_SHIFTS = (0, 0, 0), (4, 4, 4), (2, 4, 6), (6, 4, 2), (0, 2, 4), (4, 2, 0)
_RIDGE = 1.6  # in units of the noise's energy in a patch
_FIRST_DETAIL, _LATER_DETAIL = 0.35, 0.55  # the share of the residual that the guide gets back
_NOISE_LEFT = 0.75  # from which the share left falls evenly to 0


class _Planes(NamedTuple):
    noise: Floats
    coverage: Floats  # the weights of the patches that start at each sample
    guide: Floats  # what is matched: the pilot, with back some of the detail that it lost
    remainder: Floats  # the data, less the noise removed so far


@dataclass(frozen=True)
class MatchedFilter:
    """Patches tile the data and have 32k samples. `reach` is 4k along z and 8k along x."""

    patch: Triple
    reach: Triple
    passes: int

    slots = len(_Planes._fields)

    def margin(self, shape: Triple) -> Triple:
        return triple(r + p if r else 0 for r, p in zip(self.reach, self.patch, strict=True))

    def phases(self, buffers: Buffers, slot: int) -> Phases:
        """Overwrites the pilot, so it must be alone in its stage."""
        bands = [(*at, band) for at in buffers.planes() for band in buffers.bands()]
        phases: Phases = []
        for index in range(self.passes):
            phases.append([partial(self._prepare, buffers, slot, index, *band) for band in bands])
            phases += [
                [
                    partial(self._filter, buffers, slot, index, run, box)
                    for box in turn
                    for run in RUNS
                ]
                for turn in self._turns(buffers.canvas, index)
            ]
            phases.append([partial(self._finish, buffers, slot, index, *band) for band in bands])
        return phases

    def _noise_left(self, index: int) -> float:
        """The share of the noise that is still there before a pass."""
        return _NOISE_LEFT * (1 - index / self.passes) if index else 1.0

    def _turns(self, canvas: Canvas, index: int) -> list[list[Offsets]]:
        """The corners of a pass's patches, in boxes of a task each.

        Groups reach into the boxes beside their own, so neighbours go in different turns.
        """
        z, y, x = (
            range(-(back * p // 8), n, p)
            for back, n, p in zip(_GRID_SHIFTS[index], canvas.shape, self.patch, strict=True)
        )
        apart = [-(-2 * r // p) for r, p in zip(self.reach, self.patch, strict=True)]
        deep = max(apart[0], 8)
        across = 1 if canvas.stacked else len(y)
        wide = max(apart[2], _TASK_PATCHES // (min(deep, len(z)) * across))
        return [
            [
                canvas.corners(z[top : top + deep], y, x[left : left + wide])
                for top in range(z_turn * deep, len(z), 2 * deep)
                for left in range(x_turn * wide, len(x), 2 * wide)
            ]
            for z_turn in (0, 1)
            for x_turn in (0, 1)
        ]

    def _planes(self, buffers: Buffers, slot: int, channel: int, run: int) -> _Planes:
        return _Planes(*buffers.noise[channel, slot : slot + self.slots, run])

    def _prepare(
        self, buffers: Buffers, slot: int, index: int, channel: int, run: int, band: range
    ) -> None:
        section = partial(buffers.canvas.section, band=band)
        planes = _Planes(*map(section, self._planes(buffers, slot, channel, run)))
        planes.noise.fill(0)
        planes.coverage.fill(0)
        if index == 0:
            planes.remainder[:] = section(buffers.data[channel, run])
        if channel == 0:
            pilot = section(buffers.pilot[channel, run])
            guide = np.subtract(planes.remainder, pilot, out=planes.guide)
            guide *= _LATER_DETAIL if index else _FIRST_DETAIL
            guide += pilot

    def _filter(self, buffers: Buffers, slot: int, index: int, run: int, corners: Offsets) -> None:
        canvas, buffer = buffers.canvas, buffers.workspace.array
        search, plan = _plans(self, canvas)
        ridge = _RIDGE * self._noise_left(index) ** 2 * plan.taper.size
        groups = buffer("matches", (corners.size, GROUP), np.int64)
        work = buffer("work", (4, GROUP * plan.taper.size + LANES))
        # The first channel is the strongest, and its matches serve them all.
        guide = self._planes(buffers, slot, 0, run).guide
        match_patches(search, guide, corners, groups, buffer("row", (search.shifts.size * LANES,)))
        for channel in buffers.channels:
            noise, coverage, _, remainder = self._planes(buffers, slot, channel, run)
            planes = map(canvas.split, (remainder, buffers.pilot[channel, run], noise, coverage))
            for data, pilot, removed, covered in zip(*planes, strict=True):
                filter_groups(plan, ridge, groups, data, pilot, removed, covered, work)

    def _finish(
        self, buffers: Buffers, slot: int, index: int, channel: int, run: int, band: range
    ) -> None:
        canvas, planes = buffers.canvas, self._planes(buffers, slot, channel, run)
        samples, taper = canvas.offsets(*map(range, self.patch)), _plans(self, canvas)[1].taper
        rows = canvas.in_all_parts(canvas.rows(band))
        normalise(planes.noise, planes.coverage, rows, canvas.shape[2], samples, taper)
        noise, remainder, data, pilot = (
            canvas.tile(plane)[:, band.start : band.stop]
            for plane in (
                planes.noise,
                planes.remainder,
                buffers.data[channel, run],
                buffers.pilot[channel, run],
            )
        )
        if index + 1 < self.passes:
            np.subtract(remainder, noise, out=pilot)
            remainder -= (1 - self._noise_left(index + 1) / self._noise_left(index)) * noise
        elif index:
            noise += data - remainder


@lru_cache(maxsize=16)
def _plans(fit: MatchedFilter, canvas: Canvas) -> tuple[SearchPlan, RidgePlan]:
    depth, height, width = fit.patch
    z, y, x = (range(-r, max(r, 1)) for r in fit.reach)
    shifts = canvas.offsets(z, y, x[::LANES]).reshape(len(z), -1).T.ravel()
    search = SearchPlan(
        columns=canvas.offsets(range(0, depth, 4), range(height), range(width)),
        z_stride=canvas.strides[0],
        shifts=shifts,
        unshifted=int(np.flatnonzero(np.add.outer(shifts, np.arange(LANES)) == 0)[0]),
        group=GROUP,
    )
    taper = reduce(np.multiply.outer, [np.sqrt(sine_taper(p)) for p in fit.patch])
    return search, RidgePlan(
        runs=canvas.offsets(range(depth), range(height), range(0, width, _RUN)),
        taper=taper.astype(np.float32).ravel(),
        identity=np.eye(GROUP, dtype=np.float32).ravel(),
    )
