"""Finding connected groups of samples that are thin, tall, and sharper than any instrument.

Values are in deviations of the noise. A *section* is the run of a group's samples along one axis,
with the two samples that flank it on each side.

A point that is blurred by a Gaussian of deviation s has left × right / middle² = exp(-1 / s²) at
any three samples in a row, wherever its centre lies. So that ratio tells a star from an artefact.
"""

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import as_int64, kernel, subroutine
from fastrecov.kernels.lanes.vector import Floats, Offsets

Bytes = NDArray[np.uint8]

SEED, MEMBER, ACCEPTED, REJECTED = 1, 2, 4, 8  # bits of a sample's flags
LEAST = 6.0  # deviations: noise reaches that once in 5e8 samples
_LEAST_OF_GROUP = 10.0  # for each sample of width. Fainter groups do the filters no harm
_LEAST_MEMBER, _FAINTEST_MEMBER = 4.0, 0.1  # in deviations, and of the height of the first member
SHARP = 0.04  # the ratio above for s = 0.55 samples, which no sampled optics reach
_CALM, CALM_OF_GROUP = 0.4, 0.3  # of the height, in the samples around
_WIDEST, _ELONGATED = 3, 4  # samples, and the length over the width of what is wider than 2
_WINDING = 1.3  # a track's length over the sum of its box's sides. A circle has √2


@subroutine
def _is_seed(far_left: float, left: float, value: float, right: float, far_right: float) -> bool:
    """A ridge one or two samples wide. On a smooth crest, the bend is half the height."""
    height = abs(value - np.float32(0.5) * (far_left + far_right))
    bend = abs(value - left + (value - right))
    ridge = abs(far_left - far_right) < np.float32(1.5) * height
    return (height > np.float32(LEAST - 1)) & (bend > np.float32(0.7) * height) & ridge


@subroutine
def _beside(at: int, step: int, length: int) -> int:
    """The index `step` away, or at a border the one as far on the other side."""
    if 0 <= at + step < length:
        return at + step
    return at - step if 0 <= at - step < length else min(max(at + step, 0), length - 1)


@subroutine
def _vote(a: Floats, b: Floats, row: Floats, c: Floats, d: Floats, votes: Bytes) -> None:
    for x in range(len(votes)):
        votes[x] += np.uint8(_is_seed(a[x], b[x], row[x], c[x], d[x]))


@subroutine
def _mark_seeds(values: Floats, needed: int, flags: Bytes) -> int:
    """Those that are a ridge along `needed` axes."""
    depth, height, width = values.shape
    count, steps = 0, (-2, -1, 1, 2)
    for z in range(depth):
        for y in range(height):
            row, votes = values[z, y], flags[z, y]
            if width > 4:
                _vote(row, row[1:], row[2:], row[3:], row[4:], votes[2 : width - 2])
            for x in range(min(width, 4) if width > 2 else 0):
                x = x if x < 2 or width <= 4 else width - 4 + x
                a, b = row[_beside(x, steps[0], width)], row[_beside(x, steps[1], width)]
                c, d = row[_beside(x, steps[2], width)], row[_beside(x, steps[3], width)]
                votes[x] += _is_seed(a, b, row[x], c, d)
            if height > 2:
                p, q = _beside(y, steps[0], height), _beside(y, steps[1], height)
                r, s = _beside(y, steps[2], height), _beside(y, steps[3], height)
                _vote(values[z, p], values[z, q], row, values[z, r], values[z, s], votes)
            if depth > 2:
                p, q = _beside(z, steps[0], depth), _beside(z, steps[1], depth)
                r, s = _beside(z, steps[2], depth), _beside(z, steps[3], depth)
                _vote(values[p, y], values[q, y], row, values[r, y], values[s, y], votes)
            for x in range(width):
                votes[x] = votes[x] >= needed
                count += votes[x]
    return count


@subroutine
def _section(
    flat: Floats, place: int, at: int, length: int, stride: int, widest: int, least: float
) -> tuple[int, float, float, float]:
    """The narrowest flat-sided ridge through a place, which is `at` along an axis of `length`.

    Returns its width, or 0, and the heights of the place and of the samples before and after it.
    """
    for width in range(1, widest + 1):
        for before in range(width):
            first, last = at - before, at - before + width - 1
            if first < 0 or last >= length or (first < 2 and last + 2 >= length):
                continue
            start = place - at * stride
            # At a border, the flank on the other side serves for both.
            left, outer_left = (first - 1, first - 2) if first >= 2 else (last + 1, last + 2)
            right, outer_right = (last + 1, last + 2) if last + 2 < length else (left, outer_left)
            level = flat[start + outer_left * stride]
            slope = flat[start + outer_right * stride] - level
            slope = slope / (outer_right - outer_left) if left != right else 0 * slope
            level -= slope * outer_left
            height = flat[place] - level - slope * at
            lowest = abs(height)
            for k in range(first, last + 1):
                lowest = min(
                    lowest, np.sign(height) * (flat[start + k * stride] - level - slope * k)
                )
            on_left = flat[start + left * stride] - level - slope * left
            on_right = flat[start + right * stride] - level - slope * right
            if lowest > least and abs(on_left) + abs(on_right) < 2 * _CALM * lowest:
                if at > first:
                    on_left = flat[place - stride] - level - slope * (at - 1)
                if at < last:
                    on_right = flat[place + stride] - level - slope * (at + 1)
                return width, height, on_left, on_right
    return 0, 0.0, 0.0, 0.0


@subroutine
def _measure(
    values: Floats, place: int, needed: int, widest: int, least: float, out: NDArray[np.float64]
) -> bool:
    """Whether a place is thin along `needed` axes. Writes (width, height, Σlr, Σv², Σ(l² + r²))."""
    flat, stride, count = values.ravel(), 1, 0
    narrowest, second = widest + 1, widest + 1
    out[:] = 0
    for axis in range(2, -1, -1):
        length = values.shape[axis]
        at = place // stride % length
        width, height, left, right = _section(flat, place, at, length, stride, widest, least)
        stride *= length
        if not width:
            continue
        count += 1
        if width < narrowest:
            narrowest, second, out[1] = width, narrowest, height
        else:
            second = min(second, width)
        if min(abs(left), abs(right)) < abs(height) / 2:  # not the middle of a flat top
            out[2] += left * right
            out[3] += height * height
            out[4] += left * left + right * right
    out[0] = narrowest if needed == 1 else second
    return count >= needed


@subroutine
def _unrest(values: Floats, flags: Bytes, place: int, level: float, limit: float, far: int) -> int:
    """How many samples around a member, but for other members, are off its sloping background."""
    depth, height, width = values.shape
    z0, y0, x0 = place // (height * width), place // width % height, place % width
    zs, ys = range(max(z0 - 2, 0), min(z0 + 3, depth)), range(max(y0 - 2, 0), min(y0 + 3, height))
    xs = range(max(x0 - far, 0), min(x0 + far + 1, width))
    gz = gy = gx = 0.0
    wz = wy = wx = 1e-9
    for z in zs:
        for y in ys:
            for x in xs:
                k, j, i = 2 * z0 - z, 2 * y0 - y, 2 * x0 - x
                if not (0 <= k < depth and 0 <= j < height and 0 <= i < width):
                    continue
                rise = (values[z, y, x] - values[k, j, i]) / 2
                if rise == rise and not (flags[z, y, x] | flags[k, j, i]):
                    gz, gy, gx = gz + rise * (z - z0), gy + rise * (y - y0), gx + rise * (x - x0)
                    wz, wy, wx = wz + (z - z0) ** 2, wy + (y - y0) ** 2, wx + (x - x0) ** 2
    count = 0
    for z in zs:
        for y in ys:
            for x in xs:
                if flags[z, y, x] & (MEMBER | ACCEPTED):
                    continue
                plane = level + gz / wz * (z - z0) + gy / wy * (y - y0) + gx / wx * (x - x0)
                count += abs(values[z, y, x] - plane) > limit and (z == z0 or y == y0 or x == x0)
    return count


@subroutine
def _grow(
    values: Floats, flags: Bytes, seed: int, rule: Offsets, places: Offsets, found: Floats
) -> int:
    """List the group of a seed in `places`, and their measures in `found`. Returns its size."""
    depth, height, width = values.shape
    needed, widest, marks = rule[0], rule[1], flags.ravel()
    if not _measure(values, seed, needed, widest, _LEAST_MEMBER, found[0]):
        return 0
    least = max(_LEAST_MEMBER, _FAINTEST_MEMBER * abs(found[0, 1]))
    places[0], size, done = seed, 1, 0
    marks[seed] |= MEMBER
    while done < size:
        z0, y0, x0 = (
            places[done] // (height * width),
            places[done] // width % height,
            places[done] % width,
        )
        for z in range(max(z0 - 1, 0), min(z0 + 2, depth)):
            for y in range(max(y0 - 1, 0), min(y0 + 2, height)):
                for x in range(max(x0 - 1, 0), min(x0 + 2, width)):
                    place = (z * height + y) * width + x
                    if marks[place] > SEED or size == len(places):
                        continue
                    measures = found[size]
                    thin = _measure(values, place, needed, widest, least, measures)
                    if thin and measures[1] * found[0, 1] > 0:
                        marks[place] |= MEMBER
                        places[size], size = place, size + 1
        done += 1
    return size


@subroutine
def _is_artefact(
    values: Floats, flags: Bytes, rule: Offsets, places: Offsets, found: Floats
) -> bool:
    size, length, height, products, squares, chance = len(places), 0.0, 0.0, 0.0, 0.0, 0.0
    for row in found:
        length, height = length + 1 / row[0], height + abs(row[1]) / size
        products, squares, chance = products + row[2], squares + row[3], chance + row[4]
    width, alone = size / length, size == 1
    if height < (LEAST if alone else _LEAST_OF_GROUP * width):
        return False
    if products + (0 if alone else np.sqrt(chance)) >= SHARP * squares:
        return False
    if width > 2.01 and (rule[0] > 1 or length < _ELONGATED * width):
        return False
    sides, stride = 0, 1
    for axis in range(2, -1, -1):
        low, high = values.shape[axis], 0
        for place in places:
            at = place // stride % values.shape[axis]
            low, high = min(low, at), max(high, at)
        sides, stride = sides + high - low + 1, stride * values.shape[axis]
    if length > _WINDING * sides:
        return False
    allowed = 1 + size // 4  # another artefact may lie near
    for number in range(size):
        own = found[number, 1]
        limit = _CALM * height if alone else CALM_OF_GROUP * max(height, abs(own))
        level = values.ravel()[places[number]] - own
        allowed -= _unrest(values, flags, places[number], level, limit, rule[2])
        if allowed < 0:
            return False
    return True


@kernel
def find_thin_groups(
    items: Floats, widest: int, flags: Bytes, out: Offsets, heights: Floats
) -> int:
    """Search each of (items, z, y, x), with groups at most `widest` across. `flags` starts as 0.

    Each row of `out` gets a sample's flat place and its group's number, while its item's share of
    them lasts. Returns how many rows there are.
    """
    _, depth, height, width = items.shape
    axes = int(depth > 2) + int(height > 2) + int(width > 2)
    rule = np.array([max(axes - 1, 1), min(widest, _WIDEST), 5 if axes == 1 else 2])
    places = np.empty(2 * _WIDEST * (depth + height + width) if axes > 1 else 8, np.int64)
    found, count, group = np.empty((len(places), 5)), as_int64(0), 0
    for item in range(len(items)):
        values, own = items[item], flags[item]
        if not _mark_seeds(values, rule[0], own):
            continue
        marks, room = own.ravel(), count + len(out) // len(items)
        for seed in range(len(marks)):
            if marks[seed] != SEED:
                continue
            size = _grow(values, own, seed, rule, places, found)
            fits = 0 < size < len(places) and count + size <= room
            accepted = fits and _is_artefact(values, own, rule, places[:size], found[:size])
            for number in range(size):
                place = places[number]
                marks[place] = marks[place] & SEED | (ACCEPTED if accepted else REJECTED)
                if accepted:
                    out[count, 0], out[count, 1] = item * len(marks) + place, group
                    heights[count], count = found[number, 1], count + 1
            group += accepted
    return count
