"""Setting pulses aside as a stream arrives, from the past alone.

A pulse starts at a sample that the prediction misses by far more than it has lately missed any.
Predictions then stand in for the samples, until those come back to them. Samples that instead
become predictable from each other, or stay away too long, are the signal's own new course.
"""

from typing import NamedTuple

import numpy as np

from fastrecov.kernels.compiler.jit import as_int64, lane_kernel, lane_subroutine
from fastrecov.kernels.filters.kriging import Doubles
from fastrecov.kernels.filters.pulses import LONGEST, RARE, SUDDEN, Predictor, fit_taps

ORDER = 8  # a power of two, for the rings
HISTORY, _EARLY, _PERIOD = 1024, 256, 4096  # samples: fitted to, before a first fit, between fits
_WARM = 32  # samples seen before any is judged
_FADING = 1 - 1 / HISTORY  # of the largest miss, which for noise stays near 3 deviations
_SETTLED = 4  # samples in a row that follow from those before them
_DRIFT = 0.1  # of a pulse's height
_STEPS = 12  # of the data's rounding, or counts: the least height of a pulse
# The columns of a state. The rings hold differences: with stand-ins, and as they came.
_PEAK, STEP, _LOAD, _BLIND, _SINCE, _UNTIL, _CALM, _HEIGHT, _MISS = range(9)
_LAST, _LAST_RAW, _RING = range(9, 12)
_RAW_RING = _RING + ORDER
COLUMNS = _RAW_RING + ORDER


class Gate(NamedTuple):
    """A row for each real series."""

    states: Doubles
    taps: Doubles
    history: Doubles  # a ring of the samples that passed, with NaN for the others


@lane_subroutine
def _rise(state: Doubles, ring: int, time: int, taps: Doubles) -> float:
    rise = 0.0
    for lag in range(ORDER):
        rise += taps[lag] * state[ring + ((time - 1 - lag) & (ORDER - 1))]
    return rise


@lane_subroutine
def _is_pulse(value: float, time: int, state: Doubles, taps: Doubles) -> bool:
    rise, ring, raw_ring = value - state[_LAST_RAW], as_int64(_RING), as_int64(_RAW_RING)
    if rise != rise or time == 0:  # a gap, after which the rings have to fill again
        state[_LAST] = state[_LAST_RAW] = value
        state[_BLIND], state[_SINCE] = ORDER, 0
        return False
    if 0 < abs(rise) < state[STEP]:
        state[STEP] = abs(rise)
    guess = state[_LAST] + _rise(state, ring, time, taps)
    miss, pulse, adopted = abs(value - guess), False, False
    if state[_SINCE]:
        raw_miss = abs(rise - _rise(state, raw_ring, time, taps))
        state[_CALM] = state[_CALM] + 1 if raw_miss < state[_PEAK] else 0
        adopted = state[_CALM] >= _SETTLED or state[_SINCE] >= LONGEST
        height = state[_HEIGHT] = miss if miss > state[_HEIGHT] else state[_HEIGHT]
        if miss < height / 4 < state[_MISS] < height / 2 and not state[_UNTIL]:
            # It fades. At this rate, that is when it will be under a quarter of a deviation.
            state[_UNTIL] = state[_SINCE] * np.log(12 * height / state[_PEAK]) / np.log(4.0)
        fades = state[_SINCE] < state[_UNTIL] and state[_SINCE] < 2 * LONGEST
        adopted = adopted and not fades
        # Guesses from guesses drift, which must not pass for more of the pulse.
        pulse = (fades or (miss > state[_PEAK] and miss > _DRIFT * height)) and not adopted
        state[_SINCE] = 0 if adopted else state[_SINCE] + 1
        state[_PEAK] = raw_miss if adopted and raw_miss > state[_PEAK] else state[_PEAK]
    elif state[_BLIND]:
        state[_BLIND] -= 1
    else:
        pulse = miss > SUDDEN * state[_PEAK] and miss > _STEPS * state[STEP]
        pulse = pulse and time > _WARM and state[_LOAD] < RARE
        state[_SINCE], state[_UNTIL], state[_CALM], state[_HEIGHT] = pulse, 0, 0, miss
        faded = _FADING * state[_PEAK]
        state[_PEAK] = miss if miss > faded and not pulse else faded
    kept, slot = guess if pulse else value, time & (ORDER - 1)
    state[ring + slot], state[raw_ring + slot] = kept - state[_LAST], rise
    state[_LAST], state[_LAST_RAW], state[_MISS] = kept, value, miss
    state[_LOAD] += (pulse - state[_LOAD]) / _PERIOD
    for lag in range(ORDER * adopted):
        state[ring + lag] = state[raw_ring + lag]
    return pulse


@lane_kernel
def hide_pulses(samples: Doubles, start: int, gate: Gate, model: Predictor) -> None:
    """Put NaN at the pulses of (time, series), whose first row is at the time `start`."""
    for series in range(samples.shape[1]):
        state, taps, history = gate.states[series], gate.taps[series], gate.history[series]
        for row in range(len(samples)):
            time = start + row
            if _is_pulse(samples[row, series], time, state, taps):
                samples[row, series] = np.nan
            history[time & (HISTORY - 1)] = samples[row, series]
            if time + 1 == _EARLY or (time + 1) & (_PERIOD - 1) == HISTORY:
                fit_taps(history[: time + 1], model)
                for lag in range(ORDER):
                    taps[lag] = model.taps[lag]
