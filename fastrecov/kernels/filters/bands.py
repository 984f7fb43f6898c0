"""The penalized estimator for short, centred, symmetric filters, with a block in each lane.

Such a filter has a real spectrum H, with one value for each pair of frequencies ±k. Band k is
the data filtered to that pair, so the residual is Σ (1 - H_k) band_k: a small Lasso, solved by
coordinate descent on the bands' Gram matrix. H_0 is held at 1, which passes any offset.
"""

from typing import NamedTuple

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.algebra import gather_rows, multiply, scatter_rows
from fastrecov.kernels.lanes.register import WIDTH, broadcast, load, splat
from fastrecov.kernels.lanes.vector import Floats, Offsets, Single, maximum, minimum, store


class BandPlan(NamedTuple):
    """One filter shape on one canvas. A window is a block and all that its filter reaches."""

    bands: int  # padded with empty ones to a multiple of 4
    hop: int  # along z
    depth: int  # the block's z, y and x
    height: int
    width: int
    window_width: int
    z_stride: int
    y_stride: int
    sweeps: int
    penalty: Single  # λ
    window_rows: Offsets  # in the plane, from the block's corner
    samples: Offsets  # the block's, in the gathered window
    shifts: Offsets  # one of each pair ±s of taps, in the gathered window
    cosines: Floats  # (bands, shifts)
    taper: Floats  # (samples,)


@lane_subroutine
def _form_bands(plan: BandPlan, window: Floats, differences: Floats, bands: Floats) -> None:
    count = plan.samples.size
    for pair in range(plan.shifts.size):
        shift = plan.shifts[pair]
        for sample in range(count):
            at = plan.samples[sample]
            centre = load(window, at)
            both = (load(window, at + shift) - centre) + (load(window, at - shift) - centre)
            store(differences, (pair * count + sample) * WIDTH, both)
    multiply(
        plan.cosines, differences, bands, plan.bands, plan.shifts.size, count * WIDTH, count < 0
    )


@lane_subroutine
def _put_symmetric(gram: Floats, size: int, row: int, column: int, value: Floats) -> None:
    store(gram, (row * size + column) * WIDTH, value)
    store(gram, (column * size + row) * WIDTH, value)


@lane_subroutine
def _form_gram(bands: Floats, size: int, length: int, gram: Floats) -> None:
    for row in range(0, size, 2):
        for column in range(0, row + 1, 4):
            u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = splat(0.0)
            for at in range(0, length, WIDTH):
                u, v = load(bands, row * length + at), load(bands, (row + 1) * length + at)
                first = column * length + at
                b0, b1 = load(bands, first), load(bands, first + length)
                b2, b3 = load(bands, first + 2 * length), load(bands, first + 3 * length)
                u0, u1, u2, u3 = u0 + u * b0, u1 + u * b1, u2 + u * b2, u3 + u * b3
                v0, v1, v2, v3 = v0 + v * b0, v1 + v * b1, v2 + v * b2, v3 + v * b3
            sums = u0, u1, u2, u3, v0, v1, v2, v3
            for index in range(8):
                _put_symmetric(gram, size, row + index // 4, column + index % 4, sums[index])


@lane_subroutine
def _descend(plan: BandPlan, gram: Floats, removed: Floats) -> None:
    """Minimise qᵀGq + 2λ Σ|1 - q_k| over q = 1 - H, starting from the filter that keeps all."""
    size = plan.bands
    for k in range(size):
        store(removed, k * WIDTH, splat(0.0))
    for _ in range(plan.sweeps):
        for k in range(size):
            store(removed, k * WIDTH, splat(0.0))
            others = splat(0.0)
            for j in range(size):
                others += load(gram, (k * size + j) * WIDTH) * load(removed, j * WIDTH)
            energy = maximum(load(gram, (k * size + k) * WIDTH), 1e-12)
            low, high = (0.0 - plan.penalty - others) / energy, (plan.penalty - others) / energy
            store(removed, k * WIDTH, minimum(maximum(low, 1.0), high))


@lane_kernel
def fit_strips(
    plan: BandPlan,
    data: Floats,
    noise: Floats,
    strips: Offsets,
    used: Offsets,
    rows: int,
    work: Floats,
) -> None:
    """Add each block's tapered residual to `noise`, on `rows` slabs.

    Each lane follows a column of blocks down z, from one of strips[i][: used[i]]. Those lie
    depth - hop slabs above the first, so that every slab is in the same number of blocks.
    """
    window, differences, bands, gram, removed, row = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
    )
    length, lead = plan.samples.size * WIDTH, plan.depth - plan.hop
    for batch in range(used.size):
        lanes = strips[batch]
        for top in range(0, lead + rows, plan.hop):
            for index in range(plan.window_rows.size):
                shift = top * plan.z_stride + plan.window_rows[index]
                start = index * plan.window_width * WIDTH
                gather_rows(data, lanes, shift, plan.window_width, window, start)
            _form_bands(plan, window, differences, bands)
            _form_gram(bands, plan.bands, length, gram)
            _descend(plan, gram, removed)
            for z in range(max(0, lead - top), min(plan.depth, lead + rows - top)):
                for y in range(plan.height):
                    for x in range(plan.width):
                        sample, residual = (z * plan.height + y) * plan.width + x, splat(0.0)
                        for k in range(plan.bands):
                            band = load(bands, k * length + sample * WIDTH)
                            residual += load(removed, k * WIDTH) * band
                        store(row, x * WIDTH, residual * broadcast(plan.taper, sample))
                    shift = (top + z) * plan.z_stride + y * plan.y_stride
                    scatter_rows(row, plan.width, noise, lanes, used[batch], shift)
