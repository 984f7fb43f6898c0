"""Pulses and steps in a signal: where its prediction from the past fails all at once.

The predictor works on the differences between neighbours, so that no level matters. Run backwards
from the samples after the break, it shows where the signal is itself again. If that is at once,
the break is a step.
"""

from typing import NamedTuple

import numpy as np

from fastrecov.kernels.compiler.jit import as_int64, lane_kernel, lane_subroutine
from fastrecov.kernels.filters.kriging import (
    FEWEST_PER_TAP,
    Doubles,
    rough_median,
    solve_taps,
    sum_products,
)
from fastrecov.kernels.lanes.vector import Floats, Offsets

LONGEST = 64  # samples of a pulse
RARE = 0.05  # of the samples. Pulses that fill more of a record are what it records
SUDDEN = 4.0  # times the largest miss before it
_CALM, _RISE = 32, 2  # samples on each side, and before a break that may belong to it
_LEAST = 12.0  # deviations. A fainter break does the filters no harm
_SHARP = 0.1  # as in `thin_groups`, for a blur of 0.66 samples: one side of it is all that shows
_ODD = 4.0  # deviations, which noise reaches once in 16,000 samples
_SETTLED = 0.25  # of a pulse's peak, or of a step, may be left after it
_GONE = 0.5  # deviations: a tail is followed down to this


class Predictor(NamedTuple):
    taps: Doubles  # (order,): on the differences before a sample, the latest first
    rows: Doubles  # (order + 2, most stretches to fit them to)
    gram: Doubles  # (order + 1, order + 1)
    lower: Doubles  # (order, order)
    lags: Offsets  # 1 to order


@lane_kernel
def fit_taps(signal: Doubles, model: Predictor) -> None:
    """By least squares, in which a wild stretch counts no more than a usual one."""
    order, rows, count = len(model.taps), model.rows, as_int64(0)
    starts, weights = len(signal) - order - 1, model.rows[order + 1]
    tried = starts if starts < rows.shape[1] else rows.shape[1]
    for number in range(tried):
        end = order + 1 + number * starts // tried
        power = 0.0
        for lag in range(order + 1):
            rows[lag, count] = signal[end - lag] - signal[end - lag - 1]
            power += rows[lag, count] ** 2
        weights[count] = power
        count += (power > 0) & (power < np.inf)
    usual = rough_median(weights, count)
    for k in range(count):
        weights[k] = 1 / (weights[k] if weights[k] > usual else usual)
    sum_products(rows, weights, count * (count >= FEWEST_PER_TAP * order), model.gram)
    for lag in range(order + 1):
        model.gram[lag, lag] += 1e-10 * (count + 1)
    solve_taps(model.gram, model.lags, order, model.lower, model.taps)


@lane_subroutine
def _miss_backwards(signal: Doubles, at: int, taps: Doubles) -> float:
    if at + len(taps) + 1 >= len(signal):
        return np.nan
    miss = signal[at] - signal[at + 1]
    for lag in range(1, len(taps) + 1):
        miss -= taps[lag - 1] * (signal[at + lag] - signal[at + lag + 1])
    return miss


@lane_subroutine
def _misses_forwards(signal: Doubles, taps: Doubles, misses: Doubles) -> None:
    order = len(taps)
    for at in range(len(misses)):
        misses[at] = 0 if at > order else np.nan
    out = misses[order + 1 :]
    for lag in range(order + 1):
        later, earlier = signal[order + 1 - lag :], signal[order - lag :]
        tap = -taps[lag - 1] if lag else 1.0
        for at in range(len(out)):
            out[at] += tap * (later[at] - earlier[at])


@lane_subroutine
def _calm_before(misses: Doubles, at: int) -> float:
    """The largest miss before a break, or infinity if too few are known."""
    largest, known = 0.0, 0
    for time in range(at - _CALM if at > _CALM else 0, at - _RISE):
        largest = abs(misses[time]) if abs(misses[time]) > largest else largest
        known += misses[time] == misses[time]
    return largest if known >= _CALM // 4 else np.inf


@lane_subroutine
def _end_of_pulse(signal: Doubles, at: int, taps: Doubles, odd: float) -> tuple[int, float, float]:
    """The first sample after the last odd one, how odd that was, and how odd the oddest was."""
    end, last, oddest, time = at, 0.0, 0.0, at
    while time < end + _CALM and end - at <= LONGEST:
        miss = abs(_miss_backwards(signal, time, taps))
        if miss > (odd if time < end + _RISE else 2 * odd):  # a lone odd sample is chance
            end, last, oddest = time + 1, miss, miss if miss > oddest else oddest
        time += 1
    return end, last, oddest


@lane_subroutine
def _return_to_level(signal: Doubles, start: int, end: int) -> tuple[int, float]:
    """When a pulse, odd until `end`, is back at the level before it, or 0. Also its peak.

    What the signal does anyway in such a time counts for a return at `end`, and against any later.
    """
    peak = 0.0
    for back in range(start + 1, len(signal)):
        rise = abs(signal[back - 1] - signal[start - 1])
        peak = rise if rise > peak else peak
        if back > start + LONGEST:
            break
        left = abs(signal[back] - signal[start - 1])
        if back < end or (back > end and not left < _SETTLED * peak):
            continue
        usual = 0.0
        for time in range(start - 2 * LONGEST, start):
            before = time - (back - start + 1)
            rise = abs(signal[time] - signal[before]) if before >= 0 else 0.0
            usual = rise if rise > usual else usual
        if (left < _SETTLED * peak + usual) if back == end else (usual < _SETTLED * peak):
            return back, peak
    return 0, peak


@lane_subroutine
def _end_of_tail(signal: Doubles, start: int, back: int, peak: float) -> int:
    """A tail is lost from sight while it is still tall. So it is taken to fade on as it began."""
    tall = 0
    for time in range(start, back):
        tall += abs(signal[time] - signal[start - 1]) > _SETTLED * peak
    length = tall * np.log(_GONE / peak) / np.log(_SETTLED)
    end = start + int(length if length < 2 * LONGEST else 2 * LONGEST)
    return end if end > back else back


@lane_kernel
def find_breaks(
    items: Floats, model: Predictor, work: Doubles, out: Offsets, jumps: Doubles
) -> int:
    """Rows of (item, start, end) for the pulses and steps of (items, samples). Counts them.

    A step has no length, and a height in `jumps`. `work` is (2, samples).
    """
    length, count, taps, signal, misses = items.shape[1], 0, model.taps, work[0], work[1]
    order = len(taps)
    for item in range(len(items)):
        before, own, after, bends = items[item], items[item, 1:], items[item, 2:], 0
        for at in range(length - 2):
            bends += abs(own[at] - before[at] + (own[at] - after[at])) > np.float32(_LEAST)
        if not bends:
            continue
        for at in range(length):
            signal[at] = before[at]
        fit_taps(signal, model)
        _misses_forwards(signal, taps, misses)
        room = count + len(out) // len(items)
        for at in range(order + 1, length - order - 2):
            jump = misses[at]
            if not abs(jump) > _LEAST or count == room:
                continue
            second = misses[at + 1] + (1 + taps[0]) * jump
            if not misses[at - 1] * second + abs(second) < _SHARP * jump**2:
                continue
            calm = _calm_before(misses, at)
            odd, start = 1.5 * calm if 1.5 * calm > _ODD else _ODD, at
            if abs(jump) < SUDDEN * calm:
                continue
            for time in range(at - 1, at - 1 - _RISE, -1):
                start = time if abs(misses[time]) > odd else start
            if abs(misses[at - 1]) + abs(misses[at - _RISE]) > _SETTLED * abs(jump) + odd:
                continue  # the far side of a narrow peak
            end, last, oddest = _end_of_pulse(signal, at, taps, odd)
            if end + order + 2 >= length:
                continue
            back, peak = _return_to_level(signal, start, end)
            if back:
                faded = back > end or last < 2 * odd
                end = _end_of_tail(signal, start, back, peak) if faded else back
            elif oddest < _SETTLED * abs(jump):
                start, end, rise = at, at, 0.0
                jump = (jump - _miss_backwards(signal, at - 1, taps)) / 2
                for lag in range(order):
                    rise += (signal[at + lag] - signal[at - 1 - lag]) / order
                if not rise / jump > 0.5:  # a wave that starts at its crest
                    continue
            else:
                continue
            out[count, 0], out[count, 1], out[count, 2] = (
                item,
                start,
                end if end < length else length,
            )
            jumps[count], count = jump, count + 1
            for time in range(start, end + order + 1):
                misses[time if time < length else 0] = np.nan
    return count
