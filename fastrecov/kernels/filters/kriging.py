"""Predicting samples from those of their neighbours that are present: ordinary kriging."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import as_int64, lane_kernel, lane_subroutine, reduction
from fastrecov.kernels.lanes.vector import Floats, Offsets

Doubles = NDArray[np.float64]

NORMAL_MEDIAN = 0.6745  # of the size of a standard normal variable
FEWEST_PER_TAP = 3  # examples
_LEVEL = 100.0  # times the neighbourhoods' variance: so unknown a level that the taps sum to 1
CAUCHY = 2.385  # deviations: the width at which that loss is 95% efficient on normal noise


class Kriging(NamedTuple):
    """A model of one plane, and room to work. Tap 0 is the sample itself."""

    steps: Offsets  # (taps, 3), from a sample to itself and to its neighbours
    tried: Offsets  # flat places to learn from, in that order
    gram: Doubles  # (taps, taps), scaled so that the variances it gives are those of the misses
    whole: Doubles  # (taps,): the miss of a whole neighbourhood, and the weights of the neighbours
    examples: Doubles  # (taps + 2, most examples)
    lower: Doubles  # (taps + 2, taps)
    used: Offsets  # (taps + 1,): the taps that `lower` was last solved for, and how many


@lane_subroutine
def rough_median(sizes: Doubles, count: int) -> float:
    """Of the first `count`, to 1%, by halving an interval of logarithms."""
    middle, ratio = 1.0, 1e20
    for _ in range(14):
        below = 0
        for k in range(count):
            below += sizes[k] < middle
        middle, ratio = middle * ratio if 2 * below < count else middle / ratio, np.sqrt(ratio)
    return middle


@reduction
def sum_products(rows: Doubles, weights: Doubles, count: int, gram: Doubles) -> None:
    """Of the first `count` columns."""
    for s in range(len(gram)):
        for t in range(s + 1):
            total = 0.0
            for k in range(count):
                total += rows[s, k] * rows[t, k] * weights[k]
            gram[s, t] = gram[t, s] = total


@lane_subroutine
def solve_taps(gram: Doubles, used: Offsets, count: int, lower: Doubles, taps: Doubles) -> float:
    """The best taps on the neighbours `used`, by Cholesky's method. Returns the variance left."""
    left = gram[0, 0]
    for i in range(count):
        for j in range(i + 1):
            total = gram[used[i], used[j]]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            lower[i, j] = total / lower[j, j] if j < i else np.sqrt(total)
        total = gram[used[i], 0]
        for k in range(i):
            total -= lower[i, k] * taps[k]
        taps[i] = total / lower[i, i]
        left -= taps[i] * taps[i]
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            taps[i] -= lower[k, i] * taps[k]
        taps[i] /= lower[i, i]
    return abs(left)


@lane_subroutine
def _gather(values: Floats, z0: int, y0: int, x0: int, steps: Offsets, out: Doubles) -> int:
    """With NaN outside the array. Returns how many neighbours are present."""
    depth, height, width = values.shape
    count = 0
    for tap in range(len(steps)):
        z, y, x = z0 + steps[tap, 0], y0 + steps[tap, 1], x0 + steps[tap, 2]
        inside = (z >= 0) & (z < depth) & (y >= 0) & (y < height) & (x >= 0) & (x < width)
        out[tap] = values[z, y, x] if inside else np.nan
        count += (out[tap] == out[tap]) & (tap > 0)
    return count


@lane_subroutine
def _gather_examples(values: Floats, model: Kriging) -> int:
    """Whole neighbourhoods, each less its mean. The row after them gets their powers."""
    _, height, width = values.shape
    size, rows, around, count = len(model.steps), model.examples, model.lower[-1], 0
    for place in model.tried:
        z, y, x = place // (height * width), place // width % height, place % width
        if _gather(values, z, y, x, model.steps, around) < size - 1 or around[0] != around[0]:
            continue
        mean = power = 0.0
        for tap in range(size):
            mean += around[tap] / size
        for tap in range(size):
            rows[tap, count] = around[tap] - mean
            power += (around[tap] - mean) ** 2
        rows[size, count] = power
        count += 1
        if count == rows.shape[1]:
            break
    return count


@lane_kernel
def learn(values: Floats, model: Kriging) -> bool:
    """Fit the model. With too few examples it is the neighbours' mean, and this returns False.

    A wild example counts no more than a usual one, and in a second fit, less the more it missed.
    """
    size, gram, rows, taps = len(model.steps), model.gram, model.examples, model.whole[1:]
    count = _gather_examples(values, model)
    enough, weights, misses = count >= FEWEST_PER_TAP * size, rows[size], rows[size + 1]
    usual = rough_median(weights, count)
    for k in range(count):
        weights[k] = 1 / (weights[k] if weights[k] > usual else usual)
    for tap in range(size):
        model.used[tap] = tap + 1
    miss = variance = 1.0
    for _ in range(2):
        sum_products(rows, weights, count * enough, gram)
        power = gram[0, 0] + (not gram[0, 0] > 0)
        for s in range(size):
            for t in range(size):
                gram[s, t] += power * (_LEVEL + (s == t) * (1e-10 if enough else 1.0))
        variance = solve_taps(gram, model.used, size - 1, model.lower, taps)
        for k in range(count):
            miss = rows[0, k]
            for tap in range(1, size):
                miss -= taps[tap - 1] * rows[tap, k]
            misses[k] = abs(miss)
        miss = rough_median(misses, count) / NORMAL_MEDIAN if count else np.inf
        for k in range(count):
            weights[k] /= 1 + (misses[k] / (CAUCHY * miss)) ** 2
    for s in range(size):
        for t in range(size):
            gram[s, t] *= miss**2 / variance
    model.whole[0], model.used[size] = miss, 0
    return enough


@lane_subroutine
def guess_at(values: Floats, z: int, y: int, x: int, model: Kriging) -> tuple[float, float, int]:
    """A guess, its usual miss, and how many neighbours it rests on."""
    size, used = len(model.steps), model.used
    around, taps = model.lower[size + 1], model.lower[size]
    count = _gather(values, z, y, x, model.steps, around)
    if count == size - 1:
        guess = 0.0
        for tap in range(2, size):
            guess += model.whole[tap] * (around[tap] - around[1])
        return guess + around[1], model.whole[0], count
    if count == 0:
        return np.nan, np.nan, count
    same, at = used[size] == count, as_int64(0)
    for tap in range(1, size):
        if around[tap] == around[tap]:
            same &= used[at] == tap
            used[at], at = tap, at + 1
    if not same:  # along a line or a border, the taps stay the same
        taps[size - 1] = np.sqrt(solve_taps(model.gram, used, count, model.lower, taps))
        used[size] = count
    guess = around[used[0]]
    for i in range(count):
        guess += taps[i] * (around[used[i]] - around[used[0]])
    return guess, taps[size - 1], count


@lane_kernel
def krige(values: Floats, places: Offsets, model: Kriging, least: int, out: Doubles) -> None:
    """Write (guesses, misses), but not where fewer than `least` neighbours are present."""
    _, height, width = values.shape
    for number in range(len(places)):
        place = places[number]
        z, y, x = place // (height * width), place // width % height, place % width
        guess, miss, count = guess_at(values, z, y, x, model)
        if count >= least:
            out[0, number], out[1, number] = guess, miss
