"""Continuing lines of samples past their end by linear prediction, with Burg's method."""

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.lanes.vector import (
    LANES,
    Floats,
    Offsets,
    broadcast,
    load,
    splat,
    store,
    total,
)

_TINY = 1e-15  # keeps a dying prediction from the slow, denormal numbers


@lane_subroutine
def _burg(
    forward: Floats, backward: Floats, size: int, lines: int, order: int, taps: Floats
) -> None:
    """One stable predictor for interleaved lines, given twice and followed by zeros."""
    for stage in range(order):
        size -= lines
        later = (stage + 1) * lines
        for at in range(size, size + lines):
            backward[at] = 0.0
        cross = energy = splat(0.0)
        for at in range(0, size, LANES):
            f, b = load(forward, later + at), load(backward, at)
            cross, energy = cross + f * b, energy + (f * f + b * b)
        # The floor stops the fit from chasing rounding errors in noiseless lines.
        reflection = 2.0 * total(cross) / (total(energy) + 1e-3 * size)
        for at in range(0, size, LANES):
            f, b = load(forward, later + at), load(backward, at)
            store(forward, later + at, f - reflection * b)
            store(backward, at, b - reflection * f)
        for low in range((stage + 1) // 2):
            high = stage - 1 - low
            taps[low], taps[high] = (
                taps[low] - reflection * taps[high],
                taps[high] - reflection * taps[low],
            )
        taps[stage] = reflection


@lane_subroutine
def _predict(history: Floats, known: int, count: int, lines: int, order: int, taps: Floats) -> None:
    """Continue `history`, with vectors across the lines, or along the taps for a single line."""
    if lines == LANES:
        for step in range(known, known + count):
            value = splat(_TINY)
            for lag in range(order - 1, -1, -1):
                value += broadcast(taps, lag) * load(history, (step - 1 - lag) * LANES)
            store(history, step * LANES, value)
        return
    for low in range(order // 2):
        taps[low], taps[order - 1 - low] = taps[order - 1 - low], taps[low]
    for step in range(known, known + count):
        value = splat(_TINY)
        for lag in range(0, order, LANES):
            value += load(taps, lag) * load(history, step - order + lag)
        history[step] = total(value)


@lane_kernel
def extend_lines(
    plane: Floats, ends: Offsets, step: int, known: int, count: int, order: int, work: Floats
) -> None:
    """Write `count` samples after each of `ends`, `step` apart, from the `known` up to it.

    `ends` is (groups, 1 or 16), and the lines of a group share a predictor. Each line is
    continued about its own mean, and kept within twice its own range.
    """
    history, forward, backward, taps, levels = work[0], work[1], work[2], work[3], work[4]
    lines = ends.shape[1]
    for group in range(ends.shape[0]):
        for at in range(0, (known + count) * lines + LANES, LANES):
            store(history, at, splat(0.0))
        for at in range(order + LANES):
            taps[at] = 0.0
        for line in range(lines):
            first, mean, swing = ends[group, line] - (known - 1) * step, 0.0, 0.0
            for index in range(known):
                mean += plane[first + index * step]
            mean /= known
            for index in range(known):
                value = plane[first + index * step] - mean
                history[index * lines + line], swing = value, max(swing, abs(value))
            levels[2 * line], levels[2 * line + 1] = mean, 2 * swing
        for at in range(0, known * lines + LANES, LANES):
            store(forward, at, load(history, at))
            store(backward, at, load(history, at))
        _burg(forward, backward, known * lines, lines, order, taps)
        _predict(history, known, count, lines, order, taps)
        for line in range(lines):
            mean, swing = levels[2 * line], levels[2 * line + 1]
            for index in range(count):
                value = history[(known + index) * lines + line]
                value = value if abs(value) <= swing else 0.0
                plane[ends[group, line] + (index + 1) * step] = mean + value
