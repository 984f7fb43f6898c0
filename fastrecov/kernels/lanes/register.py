"""A vector as wide as the CPU's registers, for loops that need most of them.

Kernels may keep sixteen such values live: AVX2 has sixteen registers of 8 floats, and NEON twice
as many of 4. The operations of `vector` that are given a vector take these too.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types

from fastrecov.kernels.compiler.target import current
from fastrecov.kernels.lanes.emitter import Emitter, VectorType, operation

WIDTH = 16 if current().has_avx512 else 8

Register: TypeAlias = Any

REGISTER = VectorType(WIDTH)

splat = operation(REGISTER)(lambda _, value: value)
load = operation(REGISTER)(Emitter.load)
broadcast = operation(REGISTER)(Emitter.broadcast)


@operation(REGISTER)
def sum_runs(emit: Emitter, value: Any, length: Any) -> Any:
    """In each lane, the sum of the aligned run of `length` lanes that it is in: a power of two."""
    for step in (1 << bit for bit in range(WIDTH.bit_length() - 1)):
        partner = emit.shuffle(value, value, [lane ^ step for lane in range(WIDTH)])
        within = emit.builder.icmp_signed(">", length, length.type(step))
        value = emit.builder.select(within, emit.builder.fadd(value, partner), value)
    return value


@operation(types.none)
def transpose(
    emit: Emitter, source: Any, shift: Any, rows: Any, target: Any, at: Any, stride: Any
) -> None:
    """target[at + i * stride + lane] = source[shift + rows[lane] + i], for a square of WIDTH.

    `rows` may also be the distance between them. Loading in fours leaves only the shuffles
    within 128 bits, which are the quick ones.
    """
    builder, index = emit.builder, shift.type

    def start(lane: int) -> Any:
        if isinstance(rows, ir.Value):
            return builder.add(shift, builder.mul(rows, index(lane)))
        return builder.add(shift, builder.load(emit.address(rows, index(lane))))

    def join(pieces: list[Any]) -> Any:
        if len(pieces) == 1:
            return pieces[0]
        low, high = join(pieces[: len(pieces) // 2]), join(pieces[len(pieces) // 2 :])
        return emit.shuffle(low, high, range(2 * low.type.count))

    def interleave(a: Any, b: Any, *picks: int) -> Any:
        return emit.shuffle(a, b, [four + pick for four in range(0, WIDTH, 4) for pick in picks])

    starts, columns = [start(lane) for lane in range(WIDTH)], []
    for first in range(0, WIDTH, 4):
        a, b, c, d = (
            join([emit.load(source, emit.plus(row, first), 4) for row in starts[lane::4]])
            for lane in range(4)
        )
        for i in (0, 2):
            ab, cd = (
                interleave(*two, i, WIDTH + i, i + 1, WIDTH + i + 1) for two in ((a, b), (c, d))
            )
            columns += [interleave(ab, cd, j, j + 1, WIDTH + j, WIDTH + j + 1) for j in (0, 2)]
    for i, column in enumerate(columns):
        emit.store(target, builder.add(at, builder.mul(stride, index(i))), column)
