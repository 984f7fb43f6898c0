"""Predicting samples from those of their neighbours that are present: ordinary kriging.

`steps`, (taps + 1, 3), lead from a sample to itself and then to its neighbours.
"""

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import kernel, reduction, subroutine
from fastrecov.kernels.lanes.vector import Floats, Offsets

Doubles = NDArray[np.float64]


@subroutine
def _gather(values: Floats, place: int, steps: Offsets, out: Doubles) -> int:
    """With NaN outside the array. Returns how many are present."""
    depth, height, width = values.shape
    z0, y0, x0 = place // (height * width), place // width % height, place % width
    count = 0
    for tap in range(len(steps)):
        z, y, x = z0 + steps[tap, 0], y0 + steps[tap, 1], x0 + steps[tap, 2]
        inside = 0 <= z < depth and 0 <= y < height and 0 <= x < width
        out[tap] = values[z, y, x] if inside else np.nan
        count += out[tap] == out[tap]
    return count


@kernel
def gather_examples(values: Floats, places: Offsets, steps: Offsets, examples: Doubles) -> int:
    """Fill rows with the whole neighbourhoods among `places`, each less its mean. Counts them."""
    count = 0
    for place in places:
        row = examples[count]
        if _gather(values, place, steps, row) == len(steps):
            mean = row.sum() / len(steps)
            for tap in range(len(steps)):
                row[tap] -= mean
            count += 1
            if count == len(examples):
                break
    return count


@reduction
def sum_products(columns: Doubles, gram: Doubles) -> None:
    """`columns` is (taps + 1, examples)."""
    for s in range(len(columns)):
        for t in range(s + 1):
            total = 0.0
            for example in range(columns.shape[1]):
                total += columns[s, example] * columns[t, example]
            gram[s, t] = gram[t, s] = total


@subroutine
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
    return left


@kernel
def krige(
    values: Floats, places: Offsets, steps: Offsets, gram: Doubles, least: int, out: Doubles
) -> None:
    """Write (guesses, their variances), or NaN where fewer than `least` neighbours are present."""
    size = len(steps)
    around, taps, lower = np.empty(size), np.empty(size), np.empty((size, size))
    used, solved, variance = np.zeros(size, np.int64), 0, 0.0
    for number in range(len(places)):
        _gather(values, places[number], steps, around)
        count, same, mean = 0, True, 0.0
        for tap in range(1, size):
            if around[tap] == around[tap]:
                same &= used[count] == tap
                used[count], count, mean = tap, count + 1, mean + around[tap]
        if count < least:
            out[0, number], out[1, number], solved = np.nan, np.nan, 0
            continue
        if not same or count != solved:  # along a line, the taps stay the same
            variance, solved = solve_taps(gram, used, count, lower, taps), count
        guess = mean = mean / count
        for i in range(count):
            guess += taps[i] * (around[used[i]] - mean)
        out[0, number], out[1, number] = guess, variance
