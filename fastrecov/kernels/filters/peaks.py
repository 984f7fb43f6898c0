"""Finding peaks of every size, in the estimated noise and in the curvature of the result.

Each is copied to a flat plane with zeros around its rows, and smoothed again and again by the
taps 1/4, 1/2, 1/4, ever further apart.
"""

import math
from typing import NamedTuple

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.filters.bumps import (
    CENTRE,
    HEIGHT,
    ITEM,
    RADIUS,
    RADIUS_PER_DEVIATION,
    SEARCH,
    Bumps,
    Items,
)
from fastrecov.kernels.filters.mixing import NUDGE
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

NOISE, CURVATURE = 0, 1  # the planes that they start in
# A search takes the curvature's peaks whose variance is between these multiples of its own.
_NARROWEST, _WIDEST = 1.5, 3.8


class PeakPlan(NamedTuple):
    """One window of an item. Triples are z, y and x."""

    corner: Offsets  # of the window, in the item
    window: Offsets
    core: Offsets  # (2, 3): where to search, from and to, in the window
    strides: Offsets  # in the flat planes, and 0 along an axis that is not filtered
    lead: int  # zeros before and after the window
    steps: Offsets  # rows of (source plane, target plane, shift, search to make then or -1)
    curvature_searches: int  # these come first
    variances: Floats  # (searches, 3): of the smoothing so far
    scales: Floats  # (searches,): turn a peak into a strength
    lowest: Floats  # (searches,): strength
    most: int  # peaks in an item


@lane_subroutine
def _copy_window(
    plan: PeakPlan, items: Items, item: int, noise: Floats, pilot: Floats, probe: Floats, to: Floats
) -> float:
    """Returns the trace of the result's derivative. `noise` holds both runs."""
    depth, height, width = plan.window[0], plan.window[1], plan.window[2]
    z_step = items.z_stride if plan.strides[0] else 0
    y_step = items.y_stride if plan.strides[1] else 0
    plain, nudged, removed, curvature = noise[0], noise[1], to[NOISE], to[CURVATURE]
    trace = 0.0
    for at in range(0, removed.size, LANES):
        store(removed, at, splat(0.0))
        store(curvature, at, splat(0.0))
    for z in range(depth):
        for y in range(height):
            row = items.origins[item] + plan.corner[2]
            row += (plan.corner[0] + z) * items.z_stride + (plan.corner[1] + y) * items.y_stride
            target, slopes = plan.lead + z * plan.strides[0] + y * plan.strides[1], splat(0.0)
            for x in range(0, width, LANES):
                sign, value = load(probe, row + x), load(plain, row + x)
                store(removed, target + x, sign * sign * value)
                slopes += sign * (sign - (load(nudged, row + x) - value) * (1 / NUDGE))
            store(removed, target + width, splat(0.0))
            trace += total(slopes)
            if (0 < z < depth - 1 or not z_step) and (0 < y < height - 1 or not y_step):
                for at in range(row + 1, row + width - 1, LANES):
                    twice = 2.0 * load(pilot, at)
                    bend = twice - load(pilot, at - 1) - load(pilot, at + 1)
                    bend += twice - load(pilot, at - y_step) - load(pilot, at + y_step)
                    bend += twice - load(pilot, at - z_step) - load(pilot, at + z_step)
                    store(curvature, target + at - row, bend)
                store(curvature, target + width - 1, splat(0.0))
    return trace


@lane_subroutine
def _describe(plan: PeakPlan, plane: Floats, at: int, search: int, bump: Bumps) -> bool:
    """Refine a peak's centre and set its radii. Returns whether it is of this search's size.

    For a Gaussian, the width of the curvature's peak gives that of the Gaussian itself.
    """
    sharpness, dimensions = 1e-9, 0
    for axis in range(3):
        bump[RADIUS + axis] = 0.0
        stride = plan.strides[axis]
        if stride:
            before, after = plane[at - stride] / plane[at], plane[at + stride] / plane[at]
            bend = 2 - before - after + 1e-9
            bump[RADIUS + axis] = bend
            bump[CENTRE + axis] += (after - before) / (2 * bend)
            sharpness, dimensions = sharpness + bend, dimensions + 1
    for axis in range(3):
        smoothing, bend = plan.variances[search, axis], bump[RADIUS + axis]
        variance = 1.0 * smoothing
        if search < plan.curvature_searches and bend:
            own = (1 + 2 * bend / sharpness) / bend - smoothing
            variance = min(max(own, smoothing / 3), 4.0 * smoothing)
        bump[RADIUS + axis] = max(RADIUS_PER_DEVIATION * math.sqrt(variance), 1.0)
    ratio = (dimensions + 2) / sharpness / plan.variances[search, 2]
    return search >= plan.curvature_searches or (_NARROWEST if search else 0.0) < ratio < _WIDEST


@lane_subroutine
def _search(plan: PeakPlan, plane: Floats, search: int, found: Bumps, count: int, end: int) -> int:
    lowest, z_step, y_step = (
        plan.lowest[search] / plan.scales[search],
        plan.strides[0],
        plan.strides[1],
    )
    for z in range(plan.core[0, 0], plan.core[1, 0]):
        for y in range(plan.core[0, 1], plan.core[1, 1]):
            for x in range(plan.core[0, 2], plan.core[1, 2], LANES):
                at = plan.lead + z * z_step + y * y_step + x
                value = load(plane, at)
                if not bits_below(lowest * lowest, value * value):
                    continue
                before, after = load(plane, at - 1), load(plane, at + 1)
                high, low = maximum(before, after), minimum(before, after)
                for step in (z_step, y_step):
                    if step:
                        before, after = load(plane, at - step), load(plane, at + step)
                        high = maximum(high, maximum(before, after))
                        low = minimum(low, minimum(before, after))
                bits = bits_below(maximum(high, lowest), value)
                bits |= bits_below(value, minimum(low, -lowest))
                while bits and count < end and x + lowest_bit(bits) < plan.core[1, 2]:
                    lane, bump = lowest_bit(bits), found[count]
                    bump[CENTRE], bump[CENTRE + 1] = plan.corner[0] + z, plan.corner[1] + y
                    bump[CENTRE + 2] = plan.corner[2] + x + lane
                    bump[SEARCH], bump[HEIGHT] = search, plane[at + lane] * plan.scales[search]
                    count += _describe(plan, plane, at + lane, search, bump)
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
    traces: Floats,
) -> int:
    """List the peaks of every item, and return how many. `planes` must have their leads zeroed."""
    count = 0
    for item in range(items.origins.size):
        traces[item], first = _copy_window(plan, items, item, noise, pilot, probe, planes), count
        for step in range(len(plan.steps)):
            source, target = planes[plan.steps[step, 0]], planes[plan.steps[step, 1]]
            shift, search = plan.steps[step, 2], plan.steps[step, 3]
            for at in range(plan.lead, source.size - plan.lead, LANES):
                around = load(source, at - shift) + load(source, at + shift)
                store(target, at, 0.25 * around + 0.5 * load(source, at))
            if search >= 0:
                count = _search(plan, target, search, found, count, first + plan.most)
        for index in range(first, count):
            found[index, ITEM] = item
    return count
