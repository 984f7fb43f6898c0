"""The projection on the ℓ1 ball: a soft threshold at the level t that leaves the radius.

The *excess* over t, Σ max(|z| - t, 0), is convex in t, and its slope is minus the number of moduli
above t. A sample suggests a bracket for the level. One pass measures the excess at its ends and
keeps the moduli inside it, and Newton's method on those alone (Michelot, 1986) ends exactly. If
they are too many to keep, the tangents at the ends bound the level from below and the chord from
above, so that the next pass has a far narrower bracket.
"""

import math

import numpy as np

from fastrecov.kernels.compiler.arrays import on_stack, parts_to_write, to_read, to_write
from fastrecov.kernels.compiler.jit import as_int64, kernel, reduction, subroutine
from fastrecov.kernels.lanes.vector import lowest_bit
from fastrecov.kernels.solvers.l1 import Array
from fastrecov.kernels.solvers.shrink import (
    LEAST_PLAIN,
    modulus,
    plain_modulus,
    require_same_or_apart,
    soft_threshold,
)

# The excess over a bracket's low end and the count above it, and then the same at its high end.
Tally = tuple[float, int, float, int]

ON_STACK = 4096  # moduli that are kept without any scratch array, and the size of the sample

_STRETCH = 512  # entries at a time, so that their moduli stay in the nearest cache
_WORD = 64  # moduli whose comparisons make one integer, which spares branches


@subroutine
def _positive(x: float) -> float:
    """max(x, 0) in one instruction. NaN stays NaN."""
    return 0.0 if x < 0 else x


@reduction
def excess(sizes: Array, level: float) -> tuple[float, int, float]:
    """The excess over `level`, the count above it, and the sum of each one's excess squared."""
    over, above, squares = 0.0, 0, 0.0
    for k in range(sizes.size):
        part = _positive(sizes[k] - level)
        over, above, squares = over + part, above + (part > 0), squares + part * part
    return over, above, squares


@reduction
def survey(z: Array, low: float, high: float, kept: Array) -> Tally:
    """One pass. It leaves the moduli in (low, high] in `kept`, if they all fit.

    A NaN makes the excess NaN.
    """
    sizes, within, inside, over_high, above_high = on_stack(_STRETCH, low), 0.0, 0, 0.0, 0
    for start in range(0, z.size, _STRETCH):
        stretch, over, above = to_read(z)[start : start + _STRETCH], math.nan, 0
        if low >= LEAST_PLAIN:
            over = 0.0
            for k in range(stretch.size):
                size = sizes[k] = plain_modulus(stretch[k])
                over, above = over + _positive(size - high), above + (size > high)
        if not over < math.inf:  # squares may vanish, or have overflowed
            over, above = 0.0, 0
            for k in range(stretch.size):
                size = sizes[k] = modulus(stretch[k])
                over, above = over + _positive(size - high), above + (size > high)
        over_high, above_high = over_high + over, above_high + above
        for k in range(stretch.size, (stretch.size + _WORD - 1) & -_WORD):
            sizes[k] = low
        for first in range(0, stretch.size, _WORD):
            word, bits = sizes[first:], 0
            for k in range(_WORD):
                bits |= 1 << k if (word[k] > low) & (word[k] <= high) else 0
            while bits:
                size, bits = word[np.uint64(lowest_bit(bits))], bits & (bits - 1)
                kept[np.uint64(min(inside, kept.size - 1))] = size
                within, inside = within + (size - low), inside + 1
    beyond = above_high * (high - low) if above_high else 0.0
    return within + beyond + over_high, inside + above_high, over_high, above_high


@subroutine
def _narrow(low: float, high: float, tally: Tally, radius: float) -> tuple[float, float]:
    """Bounds on the level, whether or not it was inside the bracket."""
    over_low, above_low, over_high, above_high = tally
    lower = max(low + (over_low - radius) / above_low, 0.0) if above_low else 0.0
    if above_high:
        lower = max(lower, high + (over_high - radius) / above_high)
    if over_low <= radius:
        return lower, low
    if over_high > radius:
        return lower, math.inf
    return lower, low + (high - low) * ((over_low - radius) / (over_low - over_high))


@subroutine
def _solve(
    sizes: Array, level: float, radius: float, high: float, over: float, above: int
) -> float:
    """Raise `level` until it leaves `radius`. `above` more moduli exceed `high`, by `over`."""
    before = -1
    while True:
        left, count, _ = excess(sizes, level)
        if above:
            left, count = left + over + above * (high - level), count + above
        better = level + (left - radius) / count if count else level
        if count == before or not better > level:  # no modulus was passed, so it was exact
            return max(better, level)
        level, before = better, count


@subroutine
def _guess(z: Array, radius: float, buffer: Array) -> tuple[float, float]:
    """The level of a sample, less and plus three standard errors."""
    stride = max(z.size // ON_STACK + 1, 8) | 1  # odd, since data often repeats at a power of two
    sample = buffer[: z.size // stride]
    for k in range(sample.size):
        sample[k] = modulus(z[k * stride])
    level = _solve(sample, 0.0, radius * (sample.size / z.size), 0.0, 0.0, as_int64(0))
    _, count, squares = excess(sample, level)
    error = 3 * math.sqrt(squares) / max(count, 1)
    return (max(level - error, 0.0), level + error) if level + error < math.inf else (0.0, math.inf)


@kernel
def ball_threshold(z: Array, radius: float, guess: float, scratch: Array) -> float:
    """The level that projects `z` on the ball, or NaN if its moduli have no finite sum.

    It is found sooner if it is within a fifth of `guess`, which is 0 if there is none. `scratch`
    holds any number of doubles. With an eighth as many as `z` has entries, one pass is usual.
    """
    kept, lowest = to_write(scratch) if scratch.size > ON_STACK else on_stack(ON_STACK, radius), 0.0
    low, high = (0.8 * guess, 1.25 * guess) if 0 < guess < math.inf else (0.0, math.inf)
    if z.size > ON_STACK and high == math.inf:
        low, high = _guess(z, radius, kept)
    while True:
        tally = survey(z, low, high, kept)
        over_low, above_low, over_high, above_high = tally
        if not over_low < math.inf:
            return math.nan
        lower, upper = _narrow(low, high, tally, radius)
        if over_high <= radius < over_low and above_low - above_high <= kept.size:
            inside = kept[: above_low - above_high]
            return _solve(inside, min(lower, high), radius, high, over_high, above_high)
        if low == lowest and not lower > low:
            return low
        low = lowest = max(lower, lowest)
        high = max(upper, low)


@kernel
def project_rows(z: Array, length: int, radius: float, out: Array, scratch: Array) -> float:
    """Project each run of `length` entries, and return the level of the last."""
    if not radius >= 0:
        raise ValueError("radius must be at least 0")
    require_same_or_apart(z, out)
    level = 0.0
    for start in range(0, z.size, max(length, 1)):
        row, result = to_read(z[start : start + length]), to_write(out[start : start + length])
        level = ball_threshold(row, radius, 0.0, scratch)
        if not level < math.inf:
            raise ValueError("z holds NaN or inf, or its moduli have no finite sum")
        if radius < 1e-15 * level * length:  # lost in rounding: leave a little to be scaled
            level *= 1 - 2.0**-53
        norm = soft_threshold(row, level, result)
        # Where the radius is far below the entries, their rounding shows in the sum.
        if level > 0 and abs(norm - radius) > 1e-13 * radius:
            parts, scale = parts_to_write(result), radius / norm if norm else 0.0
            for k in range(parts.size):
                parts[k] *= scale
    return level


@kernel
def project(z: Array, radius: float, out: Array) -> float:
    """Project all of `z` with no scratch array."""
    return project_rows(z, z.size, radius, out, on_stack(1, radius))
