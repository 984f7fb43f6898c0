"""Power-of-two FFTs of 16 signals at once, one in each lane.

A complex entry is 16 real parts followed by 16 imaginary parts. The forward transform leaves
its output in bit-reversed order, and the inverse takes it so: a gain does not care.
"""

from fastrecov.kernels.compiler.jit import lane_subroutine
from fastrecov.kernels.lanes.vector import LANES, Floats, Lanes, broadcast, load, store

ENTRY = 2 * LANES  # floats in a complex entry


@lane_subroutine
def times(re: Lanes, im: Lanes, by_re: Lanes, by_im: Lanes) -> tuple[Lanes, Lanes]:
    return re * by_re - im * by_im, re * by_im + im * by_re


@lane_subroutine
def times_conjugate(re: Lanes, im: Lanes, by_re: Lanes, by_im: Lanes) -> tuple[Lanes, Lanes]:
    return re * by_re + im * by_im, im * by_re - re * by_im


@lane_subroutine
def get(data: Floats, at: int) -> tuple[Lanes, Lanes]:
    return load(data, at), load(data, at + LANES)


@lane_subroutine
def put(data: Floats, at: int, value: tuple[Lanes, Lanes]) -> None:
    store(data, at, value[0])
    store(data, at + LANES, value[1])


@lane_subroutine
def constant(table: Floats, index: int) -> tuple[Lanes, Lanes]:
    """Entry `index` of a table of interleaved complex numbers, in every lane."""
    return broadcast(table, 2 * index), broadcast(table, 2 * index + 1)


@lane_subroutine
def _radix2(data: Floats, end: int, step: int) -> None:
    for first in range(0, step, ENTRY):
        at = first
        while at < end:
            (ar, ai), (br, bi) = get(data, at), get(data, at + step)
            put(data, at, (ar + br, ai + bi))
            put(data, at + step, (ar - br, ai - bi))
            at += 2 * step


@lane_subroutine
def forward(data: Floats, entries: int, length: int, spacing: int, roots: Floats) -> None:
    """Transform, in place, every signal of `length` entries `spacing` apart in data[:entries].

    roots[n + k] is exp(-2πik/n) for each power of two n up to `length`.
    """
    end, span = entries * ENTRY, length
    while span >= 4:
        step = span // 4 * spacing * ENTRY
        for k in range(span // 4):
            w1, w2 = constant(roots, span + k), constant(roots, span + 2 * k)
            w3 = constant(roots, span + 3 * k)
            for signal in range(spacing):
                at = (k * spacing + signal) * ENTRY
                while at < end:
                    (ar, ai), (br, bi) = get(data, at), get(data, at + step)
                    (cr, ci), (dr, di) = get(data, at + 2 * step), get(data, at + 3 * step)
                    ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
                    br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
                    put(data, at, (ar + br, ai + bi))
                    put(data, at + step, times(ar - br, ai - bi, w2[0], w2[1]))
                    put(data, at + 2 * step, times(cr + di, ci - dr, w1[0], w1[1]))
                    put(data, at + 3 * step, times(cr - di, ci + dr, w3[0], w3[1]))
                    at += 4 * step
        span //= 4
    if span == 2:
        _radix2(data, end, spacing * ENTRY)


@lane_subroutine
def inverse(data: Floats, entries: int, length: int, spacing: int, roots: Floats) -> None:
    """The adjoint of `forward`, which is `length` times its inverse."""
    end, span = entries * ENTRY, 4
    if length & 0x2AAAAAAA:  # an odd power of two
        _radix2(data, end, spacing * ENTRY)
        span = 8
    while span <= length:
        step = span // 4 * spacing * ENTRY
        for k in range(span // 4):
            w1, w2 = constant(roots, span + k), constant(roots, span + 2 * k)
            w3 = constant(roots, span + 3 * k)
            for signal in range(spacing):
                at = (k * spacing + signal) * ENTRY
                while at < end:
                    (ar, ai), (br, bi) = get(data, at), get(data, at + step)
                    (cr, ci), (dr, di) = get(data, at + 2 * step), get(data, at + 3 * step)
                    br, bi = times_conjugate(br, bi, w2[0], w2[1])
                    cr, ci = times_conjugate(cr, ci, w1[0], w1[1])
                    dr, di = times_conjugate(dr, di, w3[0], w3[1])
                    ar, ai, br, bi = ar + br, ai + bi, ar - br, ai - bi
                    cr, ci, dr, di = cr + dr, ci + di, cr - dr, ci - di
                    put(data, at, (ar + cr, ai + ci))
                    put(data, at + step, (br - di, bi + dr))
                    put(data, at + 2 * step, (ar - cr, ai - ci))
                    put(data, at + 3 * step, (br + di, bi - dr))
                    at += 4 * step
        span *= 4
