"""Filters as long as their block, fitted and applied in the DFT of tapered blocks.

A plane has axes (z, y, x). Each lane follows one strip: a column of blocks down z. A slab, the
(y, x) section of a block, is transformed once and kept in a ring for every block that holds it.

Frequencies sit half a bin off the usual grid. A constant under the sine taper then falls on the
bins ±1/2 exactly, and a real row of n samples is one complex FFT of n/2, with no special bins.
"""

from typing import NamedTuple

from fastrecov.kernels.compiler.jit import as_int64, lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.algebra import gather_rows, scatter_rows
from fastrecov.kernels.lanes.fft import (
    ENTRY,
    constant,
    forward,
    get,
    inverse,
    put,
    times,
    times_conjugate,
)
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Lanes,
    Offsets,
    Single,
    accumulate,
    broadcast,
    load,
    minimum,
    splat,
    store,
)


class SpectralPlan(NamedTuple):
    """One block shape on one canvas. Tables of complex numbers are interleaved."""

    depth: int  # the block's z, y and x
    height: int
    width: int
    row_bins: int  # width for complex data, else half of it
    hop: int  # along z
    z_stride: int
    y_stride: int
    imaginary: int  # offset of the imaginary plane, or 0 for real data
    batch: int  # columns transformed together, to stay in the first-level cache
    roots: Floats
    slab_taper: Floats  # (height, row_bins, 2): factors of an entry's two real samples
    depth_taper: Floats  # (depth,)
    level: Floats  # (height * row_bins,): the transform of a slab of ones
    level_bins: Offsets  # where that is not zero
    level_weights: Floats  # (depth,): turn the projections on it into a block's mean
    square: Offsets


@lane_subroutine
def _ring_at(plan: SpectralPlan, column: int, z: int) -> int:
    # One spare entry a column keeps the columns out of each other's cache sets.
    return (column * (plan.depth + 1) + (z & (plan.depth - 1))) * ENTRY


@lane_subroutine
def _analyse_slab(
    plan: SpectralPlan, plane: Floats, strips: Offsets, z: int, ring: Floats, work: Floats
) -> None:
    bins = plan.height * plan.row_bins
    rows = work[bins * ENTRY :]
    second = max(plan.width, LANES) if plan.imaginary else plan.row_bins
    for y in range(plan.height):
        shift = z * plan.z_stride + y * plan.y_stride
        gather_rows(plane, strips, shift, plan.width, rows)
        if plan.imaginary:
            gather_rows(plane, strips, shift + plan.imaginary, plan.width, rows[second * LANES :])
        for x in range(plan.row_bins):
            entry = y * plan.row_bins + x
            a, b = load(rows, x * LANES), load(rows, (second + x) * LANES)
            ar, ai = constant(plan.slab_taper, 2 * entry)
            br, bi = constant(plan.slab_taper, 2 * entry + 1)
            put(work, entry * ENTRY, (a * ar + b * br, a * ai + b * bi))
    forward(work, bins, plan.row_bins, as_int64(1), plan.roots)
    forward(work, bins, plan.height, plan.row_bins, plan.roots)
    for column in range(bins):
        put(ring, _ring_at(plan, column, z), get(work, column * ENTRY))


@lane_subroutine
def _synthesise_slab(
    plan: SpectralPlan, work: Floats, plane: Floats, strips: Offsets, used: int, z: int
) -> None:
    """The adjoint of `_analyse_slab`, from the slab's transform in `work`."""
    bins = plan.height * plan.row_bins
    rows = work[bins * ENTRY :]
    second = max(plan.width, LANES) if plan.imaginary else plan.row_bins
    inverse(work, bins, plan.height, plan.row_bins, plan.roots)
    inverse(work, bins, plan.row_bins, as_int64(1), plan.roots)
    for y in range(plan.height):
        for x in range(plan.row_bins):
            entry = y * plan.row_bins + x
            re, im = get(work, entry * ENTRY)
            ar, ai = constant(plan.slab_taper, 2 * entry)
            br, bi = constant(plan.slab_taper, 2 * entry + 1)
            store(rows, x * LANES, re * ar + im * ai)
            store(rows, (second + x) * LANES, re * br + im * bi)
        shift = z * plan.z_stride + y * plan.y_stride
        scatter_rows(rows, plan.width, plane, strips, used, shift, plan.square)
        if plan.imaginary:
            shift += plan.imaginary
            scatter_rows(
                rows[second * LANES :], plan.width, plane, strips, used, shift, plan.square
            )


@lane_subroutine
def _block_mean(plan: SpectralPlan, ring: Floats, top: int) -> tuple[Lanes, Lanes]:
    mean_re = mean_im = splat(0.0)
    for column in plan.level_bins:
        sum_re = sum_im = splat(0.0)
        for z in range(plan.depth):
            re, im = get(ring, _ring_at(plan, column, top + z))
            weight = broadcast(plan.level_weights, z)
            sum_re, sum_im = sum_re + weight * re, sum_im + weight * im
        level = constant(plan.level, column)
        re, im = times_conjugate(sum_re, sum_im, level[0], level[1])
        mean_re, mean_im = mean_re + re, mean_im + im
    return mean_re, mean_im if plan.imaginary else splat(0.0)


@lane_subroutine
def _taper_columns(
    plan: SpectralPlan, ring: Floats, top: int, first: int, mean: tuple[Lanes, Lanes], out: Floats
) -> None:
    """Take a batch of the block's columns from the ring, less the block's mean."""
    for column in range(plan.batch):
        level = constant(plan.level, first + column)
        level_re, level_im = times(mean[0], mean[1], level[0], level[1])
        for z in range(plan.depth):
            re, im = get(ring, _ring_at(plan, first + column, top + z))
            taper = constant(plan.depth_taper, z)
            tapered = times(re - level_re, im - level_im, taper[0], taper[1])
            put(out, (column * plan.depth + z) * ENTRY, tapered)


@lane_subroutine
def _add_columns(plan: SpectralPlan, columns: Floats, top: int, first: int, ring: Floats) -> None:
    for column in range(plan.batch):
        for z in range(plan.depth):
            re, im = get(columns, (column * plan.depth + z) * ENTRY)
            taper = constant(plan.depth_taper, z)
            re, im = times_conjugate(re, im, taper[0], taper[1])
            at = _ring_at(plan, first + column, top + z)
            accumulate(ring, at, re)
            accumulate(ring, at + LANES, im)


@lane_subroutine
def _filter_block(
    plan: SpectralPlan,
    rings: Floats,
    top: int,
    refit: bool,
    penalty: Single,
    gain: Single,
    work: Floats,
) -> None:
    """Add what the block's filter removes from rings[0] to rings[2]. rings[1] is the pilot."""
    entries = plan.batch * plan.depth
    guide = work[entries * ENTRY :]
    mean = _block_mean(plan, rings[0], top)
    pilot_mean = _block_mean(plan, rings[1], top) if refit else mean
    for first in range(0, plan.height * plan.row_bins, plan.batch):
        _taper_columns(plan, rings[0], top, first, mean, work)
        if refit:
            _taper_columns(plan, rings[1], top, first, pilot_mean, guide)
        forward(work, 2 * entries if refit else entries, plan.depth, as_int64(1), plan.roots)
        for entry in range(entries):
            re, im = get(work, entry * ENTRY)
            if refit:  # ridge regression on the pilot: 1 - H = λ / (|X|² + λ)
                x_re, x_im = get(guide, entry * ENTRY)
                removed = gain * penalty / (x_re * x_re + (x_im * x_im + penalty))
            else:  # the ℓ1 penalty: H = max(0, 1 - λ / |Y|²)
                removed = minimum(gain * penalty / (re * re + im * im), gain)
            put(work, entry * ENTRY, (re * removed, im * removed))
        inverse(work, entries, plan.depth, as_int64(1), plan.roots)
        _add_columns(plan, work, top, first, rings[2])


@lane_kernel
def filter_strips(
    plan: SpectralPlan,
    data: Floats,
    pilot: Floats,
    noise: Floats,
    strips: Offsets,
    used: Offsets,
    rows: int,
    refit: bool,
    penalty: Single,
    gain: Single,
    rings: Floats,
    work: Floats,
) -> None:
    """Add to `noise` what the filters remove, on `rows` slabs of each batch of 16 strips.

    Strips start depth - hop slabs above the first of those, so that every slab is in the same
    number of blocks. `gain` undoes that overlap and the FFT's scale.
    """
    bins, lead = plan.height * plan.row_bins, plan.depth - plan.hop
    for batch in range(used.size):
        lanes = strips[batch]
        for at in range(0, rings.shape[1], LANES):
            store(rings[2], at, splat(0.0))
        for top in range(0, lead + rows, plan.hop):
            for z in range(top + lead if top else 0, top + plan.depth):
                _analyse_slab(plan, data, lanes, z, rings[0], work)
                if refit:
                    _analyse_slab(plan, pilot, lanes, z, rings[1], work)
            _filter_block(plan, rings, top, refit, penalty, gain, work)
            for z in range(top, top + plan.hop):
                for column in range(bins):
                    at = _ring_at(plan, column, z)
                    put(work, column * ENTRY, get(rings[2], at))
                    put(rings[2], at, (splat(0.0), splat(0.0)))
                if lead <= z < lead + rows:
                    _synthesise_slab(plan, work, noise, lanes, used[batch], z)
