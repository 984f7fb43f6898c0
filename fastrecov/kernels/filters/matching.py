"""For each patch of a guide, the shifts at which the guide looks most like it.

The nudged run's guide is so like the plain one's that it searches only a short list, of the
shifts that the plain run found nearest.
"""

from typing import NamedTuple

import numpy as np

from fastrecov.kernels.compiler.jit import as_int64, lane_kernel, lane_subroutine
from fastrecov.kernels.filters.ridge import GROUP
from fastrecov.kernels.lanes.register import WIDTH, Register, broadcast, load, splat
from fastrecov.kernels.lanes.selection import take_smallest
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Offsets,
    load_halves,
    minimum,
    store,
    total,
)

_FARTHEST = 1e30  # an overflow must not leave a group short


class SearchPlan(NamedTuple):
    columns: Offsets  # a patch is columns of 4 samples down z; where each starts
    runs: Offsets  # the same for its runs of 8 samples along x
    z_stride: int
    shifts: Offsets  # the first of each 16 shifts along x, in runs of 8 down z
    unshifted: int  # which of all the shifts is zero
    fewest: int  # on the short list


@lane_subroutine
def _square(a: Register, b: Register) -> Register:
    return (a - b) * (a - b)


@lane_subroutine
def _measure_all(plan: SearchPlan, guide: Floats, corner: int, distances: Floats) -> None:
    """Eight shifts down z, against four samples down z: each load serves up to four terms.

    The terms are in the order that needs the fewest registers. With two more, AVX2 spills.
    """
    step = plan.z_stride
    for index in range(0, plan.shifts.size, 8):
        for lane in range(0, LANES, WIDTH):
            d0 = d1 = d2 = d3 = d4 = d5 = d6 = d7 = splat(0.0)
            for column in plan.columns:
                own = corner + column
                p0, p1 = broadcast(guide, own), broadcast(guide, own + step)
                p2, p3 = broadcast(guide, own + 2 * step), broadcast(guide, own + 3 * step)
                at = own + plan.shifts[index] + lane
                d0 += _square(load(guide, at), p0)
                v = load(guide, at + step)
                d0, d1 = d0 + _square(v, p1), d1 + _square(v, p0)
                v = load(guide, at + 2 * step)
                d0, d1, d2 = d0 + _square(v, p2), d1 + _square(v, p1), d2 + _square(v, p0)
                v = load(guide, at + 3 * step)
                d0, d1 = d0 + _square(v, p3), d1 + _square(v, p2)
                d2, d3 = d2 + _square(v, p1), d3 + _square(v, p0)
                v = load(guide, at + 4 * step)
                d1, d2 = d1 + _square(v, p3), d2 + _square(v, p2)
                d3, d4 = d3 + _square(v, p1), d4 + _square(v, p0)
                v = load(guide, at + 5 * step)
                d2, d3 = d2 + _square(v, p3), d3 + _square(v, p2)
                d4, d5 = d4 + _square(v, p1), d5 + _square(v, p0)
                v = load(guide, at + 6 * step)
                d3, d4 = d3 + _square(v, p3), d4 + _square(v, p2)
                d5, d6 = d5 + _square(v, p1), d6 + _square(v, p0)
                v = load(guide, at + 7 * step)
                d4, d5 = d4 + _square(v, p3), d5 + _square(v, p2)
                d6, d7 = d6 + _square(v, p1), d7 + _square(v, p0)
                v = load(guide, at + 8 * step)
                d5, d6, d7 = d5 + _square(v, p3), d6 + _square(v, p2), d7 + _square(v, p1)
                v = load(guide, at + 9 * step)
                d6, d7 = d6 + _square(v, p3), d7 + _square(v, p2)
                d7 += _square(load(guide, at + 10 * step), p3)
            sums = d0, d1, d2, d3, d4, d5, d6, d7
            for z in range(8):
                store(distances, (index + z) * LANES + lane, minimum(sums[z], _FARTHEST))


@lane_subroutine
def _measure_listed(
    plan: SearchPlan, guide: Floats, corner: int, others: Offsets, distances: Floats
) -> None:
    """Patches have a multiple of 64 samples."""
    for first in range(0, plan.runs.size, 8):
        r = plan.runs[first:]
        r0, r1, r2, r3, r4, r5, r6, r7 = r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7]
        a = load_halves(guide, corner + r0, corner + r1)
        b = load_halves(guide, corner + r2, corner + r3)
        c = load_halves(guide, corner + r4, corner + r5)
        d = load_halves(guide, corner + r6, corner + r7)
        for index in range(others.size):
            at = others[index]
            e, f = (
                load_halves(guide, at + r0, at + r1) - a,
                load_halves(guide, at + r2, at + r3) - b,
            )
            g, h = (
                load_halves(guide, at + r4, at + r5) - c,
                load_halves(guide, at + r6, at + r7) - d,
            )
            distance = total(e * e + f * f + g * g + h * h)
            if first:
                distance += distances[index]
            distances[index] = distance if distance < _FARTHEST else np.float32(_FARTHEST)


@lane_kernel
def match_patches(
    plan: SearchPlan,
    guides: Floats,
    corners: Offsets,
    matches: Offsets,
    listed: Offsets,
    near: Floats,
    distances: Floats,
) -> None:
    """Fill matches[run, i] with the corners of the patches of guides[run] nearest corners[i].

    A patch is in its own group. `listed` and `near` hold a short list and its distances.
    """
    for index in range(corners.size):
        corner, own = corners[index], 0
        _measure_all(plan, guides[0], corner, distances)
        distances[plan.unshifted] = -1.0
        count = take_smallest(distances, plan.fewest, listed)
        for k in range(count):
            place = listed[k]
            near[k], own = distances[place], k if place == plan.unshifted else own
            listed[k] = corner + plan.shifts[place // LANES] + place % LANES
        for k in range(count, near.size):
            near[k] = np.inf
        for run in range(len(guides)):
            if run:
                _measure_listed(plan, guides[run], corner, listed[:count], near)
                near[own] = -1.0
            group = matches[run, index]
            take_smallest(near, as_int64(GROUP), group)
            for member in range(GROUP):
                group[member] = listed[group[member]]
