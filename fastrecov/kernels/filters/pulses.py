"""Pulses and steps in a signal: where its prediction from the past fails all at once.

The predictor works on the differences between neighbours, so that no level matters. Run backwards
from the samples after the break, it shows where the signal is itself again. If that is at once,
the break is a step.
"""

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import as_int64, kernel, reduction, subroutine
from fastrecov.kernels.filters.kriging import solve_taps
from fastrecov.kernels.lanes.vector import Floats, Offsets

Doubles = NDArray[np.float64]

ORDER, _ROWS = 16, 512  # taps, and the most stretches that they are fitted to
LONGEST = 64  # samples of a pulse
_CALM = 32  # samples on each side
_LEAST = 12.0  # deviations. A fainter break does the filters no harm
SUDDEN = 4.0  # times the largest miss before it
_SHARP = 0.1  # as in `thin_groups`, for a blur of 0.66 samples: one side of it is all that shows
_ODD = 4.0  # deviations, which noise reaches once in 16,000 samples
_SETTLED = 0.25  # of a pulse's peak, or of a step, may be left after it


@reduction
def fit_taps(signal: Doubles, taps: Doubles) -> None:
    """Least squares for a difference on those before it. A wild stretch counts as a usual one."""
    order, starts = len(taps), len(signal) - len(taps) - 1
    tried, count = max(min(starts, _ROWS), 0), 0
    rows, powers = np.empty((order + 1, tried)), np.empty(tried)
    for number in range(tried):
        end = order + 1 + (number if starts == tried else int(number * 0.6180339887 % 1 * starts))
        power = 0.0
        for lag in range(order + 1):
            rows[lag, count] = signal[end - lag] - signal[end - lag - 1]
            power += rows[lag, count] ** 2
        powers[count] = power
        count += 0 < power < np.inf
    taps[:] = 0
    if count < 3 * order:
        return
    usual = np.exp(np.log(powers[:count]).mean())
    gram = np.empty((order + 1, order + 1))
    for number in range(count):
        powers[number] = 1 / max(powers[number], usual)
    for s in range(order + 1):
        for t in range(s + 1):
            total = 0.0
            for number in range(count):
                total += rows[s, number] * rows[t, number] * powers[number]
            gram[s, t] = gram[t, s] = total + 1e-10 * count * (s == t)
    solve_taps(gram, np.arange(1, order + 1), as_int64(order), np.empty((order, order)), taps)


@subroutine
def miss_at(signal: Doubles, at: int, way: int, taps: Doubles) -> float:
    """A sample less its prediction from the past (`way` is 1) or the future (-1)."""
    if not 0 <= at - way * (len(taps) + 1) < len(signal):
        return np.nan
    miss = signal[at] - signal[at - way]
    for lag in range(1, len(taps) + 1):
        miss -= taps[lag - 1] * (signal[at - way * lag] - signal[at - way * (lag + 1)])
    return miss


@subroutine
def _all_misses(signal: Doubles, taps: Doubles, steps: Doubles, misses: Doubles) -> None:
    order = len(taps)
    later, earlier, out = signal[1:], signal[:-1], misses[order + 1 :]
    for at in range(len(later)):
        steps[at] = later[at] - earlier[at]
    misses[: order + 1] = np.nan
    for lag in range(order + 1):
        source, tap = steps[order - lag :], -taps[lag - 1] if lag else 1.0
        for at in range(len(out)):
            out[at] = (out[at] if lag else 0.0) + tap * source[at]


@subroutine
def _calm_before(misses: Doubles, at: int) -> float:
    """The largest miss before a break, or infinity if too few are known."""
    largest, known = 0.0, 0
    for miss in misses[max(at - _CALM, 0) : at]:
        if miss == miss:
            largest, known = max(largest, abs(miss)), known + 1
    return largest if known >= _CALM // 4 else np.inf


@subroutine
def _end_of_pulse(signal: Doubles, at: int, taps: Doubles, odd: float) -> tuple[int, float, float]:
    """The first sample after the last odd one, how odd that was, and how odd the oddest was."""
    end, last, oddest, time = at, 0.0, 0.0, at
    while time < min(end + _CALM, len(signal)) and end - at <= LONGEST:
        miss = abs(miss_at(signal, time, as_int64(-1), taps))
        if miss > odd:
            end, last, oddest = time + 1, miss, max(oddest, miss)
        time += 1
    return end, last, oddest


@subroutine
def _has_returned(signal: Doubles, at: int, end: int, calm: float) -> bool:
    """Whether the level after a pulse is that before it, but for what the signal does anyway."""
    peak = usual = 0.0
    for time in range(at, end):
        peak = max(peak, abs(signal[time] - signal[at - 1]))
    for time in range(max(at - 2 * LONGEST, end - at + 1), at):
        usual = max(usual, abs(signal[time] - signal[time - (end - at + 1)]))
    return abs(signal[end] - signal[at - 1]) < _SETTLED * peak + usual + calm


@kernel
def find_breaks(items: Floats, out: Offsets, jumps: Doubles) -> int:
    """Rows of (item, start, end) for the pulses and steps of (items, samples). Counts them.

    A step has no length, and a height in `jumps`.
    """
    length, count = items.shape[1], 0
    taps = np.empty(min(ORDER, length // 32))
    signal, steps, misses = np.empty(length), np.empty(length), np.empty(length)
    for item in range(len(items) if len(taps) else 0):
        before, own, after, bends = items[item], items[item, 1:], items[item, 2:], 0
        for at in range(length - 2):
            bends += abs(own[at] - before[at] + (own[at] - after[at])) > np.float32(_LEAST)
        if not bends:
            continue
        for at in range(length):
            signal[at] = before[at]
        fit_taps(signal, taps)
        room = count + len(out) // len(items)
        _all_misses(signal, taps, steps, misses)
        for at in range(1, length - len(taps) - 2):
            jump = misses[at]
            if not abs(jump) > _LEAST or count == room:
                continue
            second = misses[at + 1] + (1 + taps[0]) * jump
            if not (misses[at - 1] + np.sign(second)) * second < _SHARP * jump**2:
                continue
            calm = _calm_before(misses, as_int64(at))
            if abs(jump) < SUDDEN * calm:
                continue
            end, last, oddest = _end_of_pulse(signal, as_int64(at), taps, max(_ODD, 1.5 * calm))
            if end + len(taps) + 2 >= length:
                continue
            if at < end <= at + LONGEST and _has_returned(signal, as_int64(at), end, calm):
                # A tail that fades is still a few deviations tall where it stops looking odd.
                end = min(end + (end - at + 1) // 2 * int(last < _SETTLED * oddest), length)
            elif oddest < _SETTLED * abs(jump):
                end, jump = at, (misses[at] - miss_at(signal, at - 1, as_int64(-1), taps)) / 2
                rise = signal[at : at + len(taps)].mean() - signal[at - len(taps) : at].mean()
                if not rise / jump > 0.5:  # a wave that starts at its crest
                    continue
            else:
                continue
            out[count, 0], out[count, 1], out[count, 2] = item, at, end
            jumps[count], count = jump, count + 1
            misses[at : end + len(taps) + 1] = np.nan
    return count
