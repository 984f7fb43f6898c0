"""The projection on the ℓ1 ball: a soft threshold at the level t that leaves the radius.

The *excess* over t, Σ max(|z| - t, 0), is convex in t, and its slope is minus the number of moduli
above t. One pass measures both at the two ends of a bracket. The tangents there then bound the
level from below and the chord from above, so the bracket narrows quadratically. Once the moduli
inside it fit on the stack, Newton's method on those alone (Michelot, 1986) ends exactly.
"""

import math
from typing import Any

import numpy as np

from fastrecov.kernels.compiler.arrays import on_stack, parts_to_write, to_read, to_write
from fastrecov.kernels.compiler.jit import as_int64, kernel, reduction, subroutine
from fastrecov.kernels.solvers.l1 import Array
from fastrecov.kernels.solvers.shrink import modulus, require_same_or_apart, soft_threshold

# The excess over a bracket's low end and the count above it, and then the same at its high end.
Tally = tuple[float, int, float, int]

_KEPT = 4096  # moduli on the stack: 32 KB, which stay in the nearest cache
_STRETCH = 256  # entries tallied at a time
_BUFFER = _KEPT + _STRETCH
_SINGLE_ERROR = 1e-6  # several roundings to single precision


@reduction
def tally(sizes: Array, low: float, high: float) -> Tally:
    """A NaN makes the excess NaN."""
    over_low, above_low, over_high, above_high = 0.0, 0, 0.0, 0
    for k in range(sizes.size):
        size = sizes[k]
        over_low += 0.0 if size <= low else size - low
        above_low += 0 if size <= low else 1
        over_high += size - high if size > high else 0.0
        above_high += size > high
    return over_low, above_low, over_high, above_high


@reduction
def excess(sizes: Array, level: float) -> tuple[float, int, float]:
    """The excess over `level`, the count above it, and the sum of each one's excess squared."""
    over, above, squares = 0.0, 0, 0.0
    for k in range(sizes.size):
        part = sizes[k] - level if sizes[k] > level else 0.0
        over, above, squares = over + part, above + (sizes[k] > level), squares + part * part
    return over, above, squares


@subroutine
def _rough_modulus(z: Any, unit: float, inverse: float) -> float:
    """|z| to single precision, whose square root is four times as quick, if it is near `unit`."""
    if isinstance(z, (np.float32, np.float64)):
        return abs(np.float64(z))
    re, im = z.real * inverse, z.imag * inverse
    return unit * np.sqrt(np.float32(re * re + im * im))


@subroutine
def _survey(z: Array, low: float, high: float, rough: np.bool_, buffer: Array) -> Tally:
    """One pass. Unless `rough`, it leaves the moduli in (low, high] in `buffer`, if they fit."""
    over_low, above_low, over_high, above_high, inverse = 0.0, 0, 0.0, 0, 1 / high
    for start in range(0, z.size, _STRETCH):
        stretch, kept = z[start : start + _STRETCH], above_low - above_high
        keeps = kept <= _KEPT and not rough
        sizes = buffer[kept if keeps else 0 :][: stretch.size]
        if rough:
            for k in range(stretch.size):
                sizes[k] = _rough_modulus(stretch[k], high, inverse)
        else:
            for k in range(stretch.size):
                sizes[k] = modulus(stretch[k])
        a, b, c, d = tally(sizes, low, high)
        over_low, above_low = over_low + a, above_low + b
        over_high, above_high = over_high + c, above_high + d
        if keeps and 0 < b - d < stretch.size:
            found = np.uint64(0)
            for k in range(stretch.size):
                size = sizes[k]
                sizes[found] = size  # always stored and only sometimes kept: no branch to miss
                found += np.uint64((size > low) & (size <= high))
    return over_low, above_low, over_high, above_high


@subroutine
def _narrow(low: float, high: float, tallied: Tally, radius: float) -> tuple[float, float]:
    """Bounds on the level, whether or not it was inside the bracket."""
    over_low, above_low, over_high, above_high = tallied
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
    while True:
        left, count, _ = excess(sizes, level)
        if above:
            left, count = left + over + above * (high - level), count + above
        better = level + (left - radius) / count if count else level
        if not better > level:
            return level
        level = better


@subroutine
def _guess(z: Array, radius: float, buffer: Array) -> tuple[float, float]:
    """A likely bracket with few enough moduli inside: from a sample, and then from rough passes."""
    stride = max(z.size // _KEPT + 1, 8) | 1  # odd, since data often repeats at a power of two
    sample = buffer[: z.size // stride]
    for k in range(sample.size):
        sample[k] = modulus(z[k * stride])
    level = _solve(sample, 0.0, radius * (sample.size / z.size), 0.0, 0.0, as_int64(0))
    _, count, squares = excess(sample, level)
    error = 3 * math.sqrt(squares) / max(count, 1)  # three standard errors of the level
    low, high = max(level - error, 0.0), level + error
    tallied = tally(sample, low, high)
    inside = float((tallied[1] - tallied[3]) * stride)
    for _ in range(3):
        if not (inside > _KEPT / 2 and low < high < math.inf):
            break
        tallied, width = _survey(z, low, high, np.bool_(True), buffer), high - low
        low, high = _narrow(low, high, tallied, radius)
        low, high = low * (1 - _SINGLE_ERROR), high * (1 + _SINGLE_ERROR)
        inside = (tallied[1] - tallied[3]) * ((high - low) / width)
    return (low, high) if 0 <= low <= high and low < math.inf else (0.0, math.inf)


@kernel
def ball_threshold(z: Array, radius: float, guess: float) -> float:
    """The level that projects `z` on the ball, or NaN if its moduli have no finite sum.

    It is found sooner if it is within a fifth of `guess`, which is 0 if there is none.
    """
    buffer, lowest = on_stack(_BUFFER, radius), 0.0
    low, high = (0.8 * guess, 1.25 * guess) if 0 < guess < math.inf else (0.0, math.inf)
    if z.size > _KEPT and high == math.inf:
        low, high = _guess(z, radius, buffer)
    while True:
        tallied = _survey(z, low, high, np.bool_(False), buffer)
        over_low, above_low, over_high, above_high = tallied
        if not over_low < math.inf:
            return math.nan
        if over_high <= radius < over_low and above_low - above_high <= _KEPT:
            inside = buffer[: above_low - above_high]
            return _solve(inside, low, radius, high, over_high, above_high)
        lower, upper = _narrow(low, high, tallied, radius)
        if low == lowest and not lower > low:
            return low
        low = lowest = max(lower, lowest)
        high = max(upper, low)


@kernel
def project_rows(z: Array, length: int, radius: float, out: Array) -> float:
    """Project each run of `length` entries, and return the level of the last."""
    if not radius >= 0:
        raise ValueError("radius must be at least 0")
    require_same_or_apart(z, out)
    level = 0.0
    for start in range(0, z.size, max(length, 1)):
        row, result = to_read(z[start : start + length]), to_write(out[start : start + length])
        level = ball_threshold(row, radius, 0.0)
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
