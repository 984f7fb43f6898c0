"""Finding peaks of every size, in the curvature of the result and in the estimated noise."""

import math
from typing import NamedTuple

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.filters.bumps import (
    CENTRE,
    HEIGHT,
    RADIUS,
    RADIUS_PER_DEVIATION,
    SEARCH,
    Bumps,
    Items,
)
from fastrecov.kernels.filters.mixing import NUDGE
from fastrecov.kernels.filters.pyramid import LEAD, mirror_row, neighbours, row_stride, smooth_box
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Offsets,
    bits_below,
    load,
    lowest_bit,
    maximum,
    minimum,
    splat,
    store,
    total,
)

# The columns of a step. Its source is a box of SHAPE, and its MOVES are those of `smooth_box`.
SOURCE, TARGET, THEN_SEARCH, SHAPE, MOVES = 0, 1, 2, 3, 6
# The columns of a search: its box, how far apart that box's samples are, and where to look in it.
BOX, SPACING, FIRST, END = 0, 3, 6, 9
CURVATURE, NOISE = -1, -2  # sources that are first copied to plane 0
PLANES = 4  # the last is scratch
# A search takes the curvature's peaks whose variance is between these multiples of its own.
_NARROWEST, _WIDEST = 1.35, 6.0


class PeakPlan(NamedTuple):
    """For one window of each item. Triples are z, y and x."""

    corner: Offsets  # of the window, in the item
    steps: Offsets  # one row each
    searches: Offsets  # one row each
    of_result: int  # how many searches are of the result's curvature. These come first
    variances: Floats  # (searches, 3): of the smoothing so far
    scales: Floats  # (searches,): turn a peak into a strength
    lowest: Floats  # (searches,): strength


@lane_subroutine
def _copy_curvature(items: Items, corner: int, shape: Offsets, pilot: Floats, to: Floats) -> None:
    """Minus the Laplacian, and 0 on the window's faces."""
    depth, height, width, target = shape[0], shape[1], shape[2], LEAD
    z_step, y_step = items.z_stride * (depth > 2), items.y_stride * (height > 2)
    for z in range(depth):
        for y in range(height):
            row = corner + z * items.z_stride + y * items.y_stride
            inside = (0 < z < depth - 1 or not z_step) and (0 < y < height - 1 or not y_step)
            for x in range(0, width, LANES):
                at, bend = row + x + 1, splat(0.0)
                if inside:
                    bend = load(pilot, at - 1) + load(pilot, at + 1) - 2.0 * load(pilot, at)
                    for step in (z_step, y_step):
                        if step:
                            bend += load(pilot, at - step) + load(pilot, at + step)
                            bend -= 2.0 * load(pilot, at)
                store(to, target + x + 1, 0.0 - bend)
            to[target] = to[target + width - 1] = 0.0
            mirror_row(to, target, width)
            target += row_stride(width)


@lane_subroutine
def _copy_noise(
    items: Items, corner: int, shape: Offsets, noise: Floats, probe: Floats, to: Floats
) -> tuple[float, float]:
    """Returns the trace of the result's derivative, and the noise's power. It holds both runs."""
    width, plain, nudged, target = shape[2], noise[0], noise[1], LEAD
    count = traces = squares = splat(0.0)
    for z in range(shape[0]):
        for y in range(shape[1]):
            row = corner + z * items.z_stride + y * items.y_stride
            for x in range(0, width, LANES):
                sign, value = load(probe, row + x), load(plain, row + x)
                present = sign * sign
                store(to, target + x, present * value)
                count, squares = count + present, squares + present * value * value
                traces += sign * (sign - (load(nudged, row + x) - value) * (1 / NUDGE))
            mirror_row(to, target, width)
            target += row_stride(width)
    return total(traces), total(squares) / max(total(count), 1)


@lane_subroutine
def _describe(
    plan: PeakPlan, plane: Floats, at: int, around: tuple[int, ...], search: int, bump: Bumps
) -> bool:
    """Refine a peak's centre and set its radii. Returns whether it is of this search's size.

    For a Gaussian, the width of the curvature's peak gives that of the Gaussian itself.
    """
    per_height, sharpness, smoothing, dimensions = 1 / plane[at], 1e-9, 0.0, 0
    for axis in range(3):
        spacing, bump[RADIUS + axis] = plan.searches[search, SPACING + axis], 0.0
        if around[2 * axis]:
            before = plane[at + around[2 * axis]] * per_height
            after = plane[at + around[2 * axis + 1]] * per_height
            bend = 2 - before - after + 1e-9
            bump[CENTRE + axis] += (after - before) / (2 * bend)
            bump[RADIUS + axis] = bend * (1 + bend / 4) / spacing**2  # as if finely sampled
            sharpness, dimensions = sharpness + bump[RADIUS + axis], dimensions + 1
            smoothing = max(smoothing, plan.variances[search, axis])
        bump[CENTRE + axis] = plan.corner[axis] + spacing * bump[CENTRE + axis]
    ratio, of_result = (dimensions + 2) / (sharpness * smoothing), search < plan.of_result
    if of_result and not (_NARROWEST if search else 0.0) < ratio < _WIDEST:
        return False
    for axis in range(3):
        variance, bend = 1.0 * plan.variances[search, axis], bump[RADIUS + axis]
        if of_result and bend:
            own = (1 + 2 * bend / sharpness) / bend - variance
            variance = min(max(own, variance / 3), 4.0 * variance)
        bump[RADIUS + axis] = max(RADIUS_PER_DEVIATION * math.sqrt(variance), 1.0)
    return True


@lane_subroutine
def _search(plan: PeakPlan, plane: Floats, search: int, found: Bumps, count: int) -> int:
    grid, lowest = plan.searches[search], plan.lowest[search] / plan.scales[search]
    stride = row_stride(grid[BOX + 2])
    most = len(found) * 4 // 5 if search < plan.of_result else len(found)  # leave the noise room
    for z in range(grid[FIRST], grid[END]):
        front, back = neighbours(z, grid[BOX], stride * grid[BOX + 1])
        for y in range(grid[FIRST + 1], grid[END + 1]):
            above, below = neighbours(y, grid[BOX + 1], stride)
            row = LEAD + (z * grid[BOX + 1] + y) * stride
            for x in range(grid[FIRST + 2], grid[END + 2], LANES):
                at = row + x
                value, before, after = load(plane, at), load(plane, at - 1), load(plane, at + 1)
                high = maximum(maximum(before, after), lowest)
                low = minimum(minimum(before, after), -lowest)
                for first, second in ((front, back), (above, below)):
                    if first:
                        before, after = load(plane, at + first), load(plane, at + second)
                        high = maximum(high, maximum(before, after))
                        low = minimum(low, minimum(before, after))
                bits = bits_below(high, value) | bits_below(value, low)
                while bits and count < most and x + lowest_bit(bits) < grid[END + 2]:
                    lane, bump = lowest_bit(bits), found[count]
                    bump[CENTRE], bump[CENTRE + 1], bump[CENTRE + 2] = z, y, x + lane
                    bump[SEARCH], bump[HEIGHT] = search, plane[at + lane] * plan.scales[search]
                    around = front, back, above, below, -1, 1
                    count += _describe(plan, plane, at + lane, around, search, bump)
                    bits &= bits - 1
    return count


@lane_kernel
def find_peaks(
    plan: PeakPlan,
    items: Items,
    noise: Floats,
    pilot: Floats,
    probe: Floats,
    planes: Floats,
    found: Bumps,
    counts: Offsets,
    levels: Floats,
) -> None:
    """List each item's peaks in `found`, (items, most, columns), search by search.

    `levels` gets the squared error of each item's result, and the power of its estimated noise.
    """
    for item in range(items.origins.size):
        corner = items.origins[item] + plan.corner[2]
        corner += plan.corner[0] * items.z_stride + plan.corner[1] * items.y_stride
        counts[item] = 0
        for index in range(len(plan.steps)):
            step = plan.steps[index]
            shape, target = step[SHAPE:], planes[step[TARGET]]
            if step[SOURCE] == CURVATURE:
                _copy_curvature(items, corner, shape, pilot, planes[0])
            elif step[SOURCE] == NOISE:
                levels[item, 0], levels[item, 1] = _copy_noise(
                    items, corner, shape, noise, probe, planes[0]
                )
            smooth_box(planes[max(step[SOURCE], 0)], shape, step[MOVES:], planes[-1], target)
            if step[THEN_SEARCH] >= 0:
                counts[item] = _search(plan, target, step[THEN_SEARCH], found[item], counts[item])
