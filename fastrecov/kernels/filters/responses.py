"""The result's response to the probe: its sums over an item, and its local power.

`noise` holds the estimated noise of both runs. The response is the probe, less their difference
over the nudge.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.filters.mixing import NUDGE
from fastrecov.kernels.filters.pyramid import LEAD, mirror_row, row_stride, smooth_box
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Offsets,
    load,
    splat,
    store,
    total,
    where_below,
)

SUMS = 4  # of the mean of probe², and of probe * response, response² and noise²


class SumPlan(NamedTuple):
    """A box of each item, and a filter to apply first. Triples are z, y and x."""

    shape: Offsets
    z_stride: int
    y_stride: int
    shifts: Offsets
    taps: Floats
    ramp: Floats  # 0, 1, 2, ...


@lane_kernel
def sum_responses(
    plan: SumPlan, corners: Offsets, noise: Floats, probe: Floats, sums: NDArray[np.float64]
) -> None:
    """Add to `sums`, (items, SUMS), over the box at each corner."""
    plain, nudged, width = noise[0], noise[1], plan.shape[2]
    for item in range(corners.size):
        for z in range(plan.shape[0]):
            for y in range(plan.shape[1]):
                row = corners[item] + z * plan.z_stride + y * plan.y_stride
                count = trace = power = removed = splat(0.0)
                for x in range(0, width, LANES):
                    weight = sign = value = change = splat(0.0)
                    for k in range(plan.taps.size):
                        at, tap = row + x + plan.shifts[k], plan.taps[k]
                        term = tap * load(probe, at)
                        sign, weight = sign + term, weight + term * term
                        value += tap * load(plain, at)
                        change += tap * (load(nudged, at) - load(plain, at))
                    used = load(probe, row + x) * load(probe, row + x)
                    used = where_below(load(plan.ramp, 0), 1.0 * (width - x), used, 0.0)
                    response = (sign - change * (1 / NUDGE)) * used
                    count, trace = count + used * weight, trace + sign * response
                    power, removed = power + response * response, removed + used * value * value
                for k, each in enumerate(
                    (total(count), total(trace), total(power), total(removed))
                ):
                    sums[item, k] += each


class PowerPlan(NamedTuple):
    """A window of each item, smoothed on a coarse grid. Triples are z, y and x."""

    z_stride: int
    y_stride: int
    shapes: Offsets  # of the window, and after each step
    moves: Offsets  # of each step, as for `smooth_box`
    spacing: Offsets  # after the last
    first: Offsets  # of the core, in the window
    end: Offsets


@lane_subroutine
def _copy_power(
    plan: PowerPlan, corner: int, noise: Floats, probe: Floats, in_gaps: float, to: Floats
) -> None:
    plain, nudged, width, target = noise[0], noise[1], plan.shapes[0, 2], LEAD
    for z in range(plan.shapes[0, 0]):
        for y in range(plan.shapes[0, 1]):
            row = corner + z * plan.z_stride + y * plan.y_stride
            for x in range(0, width, LANES):
                sign = load(probe, row + x)
                response = sign - (load(nudged, row + x) - load(plain, row + x)) * (1 / NUDGE)
                store(to, target + x, where_below(0.0, sign * sign, response * response, in_gaps))
            mirror_row(to, target, width)
            target += row_stride(width)


@lane_subroutine
def _interpolate(plan: PowerPlan, coarse: Floats, z: int, y: int, line: Floats) -> None:
    """Along z and y, for a row of the window."""
    depth, height, width = plan.shapes[-1, 0], plan.shapes[-1, 1], plan.shapes[-1, 2]
    (front, z_into), (top, y_into) = divmod(z, plan.spacing[0]), divmod(y, plan.spacing[1])
    stride, z_share, y_share = row_stride(width), z_into / plan.spacing[0], y_into / plan.spacing[1]
    row = LEAD + (front * height + top) * stride
    back, below = stride * height * (front + 1 < depth), stride * (top + 1 < height)
    for x in range(0, width, LANES):
        at = row + x
        near = (1 - y_share) * load(coarse, at) + y_share * load(coarse, at + below)
        far = (1 - y_share) * load(coarse, at + back) + y_share * load(coarse, at + back + below)
        store(line, x, near + z_share * (far - near))
    line[width] = line[width - 1]


@lane_kernel
def spread_power(
    plan: PowerPlan,
    corners: Offsets,
    noise: Floats,
    probe: Floats,
    levels: Floats,
    planes: Floats,
    variance: Floats,
) -> None:
    """Set each core of `variance` to an offset plus a factor times the local power, or at most 1.

    `levels` has each item's offset, factor, and mean power. `planes` is three of scratch.
    """
    line, spacing, first, end = planes[2], plan.spacing[2], plan.first[2], plan.end[2]
    for item in range(corners.size):
        offset, factor = levels[item, 0], levels[item, 1]
        _copy_power(plan, corners[item], noise, probe, levels[item, 2], planes[0])
        for step in range(len(plan.moves)):
            source, target = planes[step % 2], planes[1 - step % 2]
            smooth_box(source, plan.shapes[step], plan.moves[step], line, target)
        for z in range(plan.first[0], plan.end[0]):
            for y in range(plan.first[1], plan.end[1]):
                _interpolate(plan, planes[len(plan.moves) % 2], z, y, line)
                row = variance[corners[item] + z * plan.z_stride + y * plan.y_stride :]
                for cell in range(first // spacing, (end - 1) // spacing + 1):
                    left = min(offset + factor * line[cell], 1.0)
                    slope = (min(offset + factor * line[cell + 1], 1.0) - left) * (1 / spacing)
                    for x in range(max(cell * spacing, first), min((cell + 1) * spacing, end)):
                        row[np.uint64(x)] = left + slope * (x - cell * spacing)
