"""Sixteen float32 values as one Numba value, the same on every CPU.

With AVX2 that is two of the sixteen registers, so a loop with more than six live values should
use `register` instead. Arithmetic, and every operation here that is given a vector, serves both.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from fastrecov.kernels.lanes.emitter import INT32, Emitter, VectorType, declare, define, operation

LANES = 16

Lanes: TypeAlias = Any
Single: TypeAlias = np.float32
Floats: TypeAlias = NDArray[np.float32]
Offsets: TypeAlias = NDArray[np.int64]

_lanes = VectorType(LANES)


def _arithmetic(function: Any, instruction: str) -> None:
    def result(a: Any, b: Any) -> Any:
        kind, *others = {kind for kind in (a, b) if not isinstance(kind, types.Float)} or {None}
        return kind if isinstance(kind, VectorType) and not others else None

    declare(function, result)
    for kinds in ((VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType)):
        define(function, lambda emit, a, b: emit.arithmetic(instruction, a, b), *kinds)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)

splat = operation(_lanes)(lambda _, value: value)  # a float in every lane
load = operation(_lanes)(Emitter.load)
broadcast = operation(_lanes)(Emitter.broadcast)  # array[at] in every lane
store = operation(types.none)(Emitter.store)


@operation(types.none)
def accumulate(emit: Emitter, array: Any, at: Any, value: Any) -> None:
    emit.store(array, at, emit.arithmetic("fadd", emit.load(array, at), value))


@operation(_lanes)
def load_halves(emit: Emitter, array: Any, first: Any, second: Any) -> Any:
    """Eight floats from each of two places."""
    low, high = (emit.load(array, at, LANES // 2) for at in (first, second))
    return emit.shuffle(low, high, range(LANES))


@operation(types.none)
def accumulate_halves(emit: Emitter, array: Any, first: Any, second: Any, value: Any) -> None:
    for at, start in ((first, 0), (second, LANES // 2)):
        half = emit.shuffle(value, value, range(start, start + LANES // 2))
        emit.store(array, at, emit.builder.fadd(emit.load(array, at, LANES // 2), half))


@operation(types.none)
def prefetch(emit: Emitter, array: Any, at: Any) -> None:
    """Start to bring array[at] into the cache. It need not exist."""
    pointer = emit.builder.bitcast(emit.builder.gep(array.data, [at]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(emit.builder.module, kind, "llvm.prefetch.p0")
    emit.builder.call(function, [pointer, INT32(0), INT32(2), INT32(1)])  # data, to read, to L2


@operation()
def minimum(emit: Emitter, a: Any, b: Any) -> Any:
    """The smaller in each lane, or `b` where either is NaN."""
    return emit.builder.select(emit.builder.fcmp_ordered("<", a, b), a, b)


@operation()
def maximum(emit: Emitter, a: Any, b: Any) -> Any:
    """The larger in each lane, or `b` where either is NaN."""
    return emit.builder.select(emit.builder.fcmp_ordered(">", a, b), a, b)


@operation()
def where_below(emit: Emitter, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b."""
    return emit.builder.select(emit.builder.fcmp_ordered("<", a, b), then, otherwise)


@operation(types.float32)
def total(emit: Emitter, value: Any) -> Any:
    """The sum of the lanes, in one order on every CPU."""
    while half := value.type.count // 2:
        low, high = (emit.shuffle(value, value, range(s, s + half)) for s in (0, half))
        value = emit.builder.fadd(low, high)
    return emit.builder.extract_element(value, INT32(0))


@operation(types.intp)
def bits_below(emit: Emitter, a: Any, b: Any) -> Any:
    """An integer whose bit i says whether a < b in lane i."""
    bits = emit.builder.bitcast(emit.builder.fcmp_ordered("<", a, b), ir.IntType(emit.lanes))
    return emit.builder.zext(bits, cgutils.intp_t)


@operation(types.intp)
def count_bits(emit: Emitter, bits: Any) -> Any:
    return emit.builder.ctpop(bits)


@operation(types.intp)
def lowest_bit(emit: Emitter, bits: Any) -> Any:
    return emit.builder.cttz(bits, ir.IntType(1)(0))
