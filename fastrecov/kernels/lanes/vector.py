"""Sixteen float32 values as one Numba value, so that a kernel works on 16 blocks side by side.

The operations are LLVM's portable vector instructions: a CPU with narrower registers gets
several instructions for each. Arrays are flat, and indices count floats and are never negative.
Under NUMBA_BOUNDSCHECK=1 every access is checked.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model
from numpy.typing import NDArray

LANES = 16

Lanes: TypeAlias = Any
Single: TypeAlias = np.float32
Floats: TypeAlias = NDArray[np.float32]
Offsets: TypeAlias = NDArray[np.int64]

_INT32 = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_HALF_VECTOR = ir.VectorType(ir.FloatType(), LANES // 2)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="fastrecov.Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


class _Emitter:
    """Writes the LLVM instructions of one operation."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def arguments(self, signature: Any, values: Any) -> list[Any]:
        return [self._argument(*pair) for pair in zip(signature.args, values, strict=True)]

    def _argument(self, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return self.context.make_array(kind)(self.context, self.builder, value)
        if isinstance(kind, types.Integer):
            return self.context.cast(self.builder, value, kind, types.intp)
        if isinstance(kind, types.Float):
            return self.splat(self.context.cast(self.builder, value, kind, types.float32))
        return value

    def shuffle(self, a: Any, b: Any, picks: list[int]) -> Any:
        mask = ir.Constant(ir.VectorType(_INT32, len(picks)), picks)
        return self.builder.shuffle_vector(a, b, mask)

    def splat(self, scalar: Any) -> Any:
        first = self.builder.insert_element(ir.Constant(_VECTOR, None), scalar, _INT32(0))
        return self.shuffle(first, first, [0] * LANES)

    def address(self, array: Any, at: Any, kind: Any = None) -> Any:
        if self.context.enable_boundscheck:
            for index in (at, self.builder.add(at, at.type(kind.count - 1 if kind else 0))):
                cgutils.do_boundscheck(self.context, self.builder, index, array.nitems)
        pointer = self.builder.gep(array.data, [at], inbounds=True)
        return self.builder.bitcast(pointer, kind.as_pointer()) if kind else pointer

    def load(self, array: Any, at: Any, kind: Any = _VECTOR) -> Any:
        return self.builder.load(self.address(array, at, kind), align=4)

    def store(self, array: Any, at: Any, value: Any) -> None:
        self.builder.store(value, self.address(array, at, value.type), align=4)


def _declare(function: Any, result: Callable[..., Any]) -> None:
    """Type calls directly: through `numba.extending.overload`, each would compile a function."""

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, kinds: Any, _: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in kinds]
            returned = result(*kinds)
            return None if returned is None else templates.signature(returned, *kinds)

    templates.infer_global(function, types.Function(Template))


def _operation(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `emit(emitter, *arguments)` callable from kernels. A float stands for 16 copies."""

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def operation(*_: Any) -> Any:
            raise TypeError(f"{emit.__name__} can be called from kernels only")

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            emitter = _Emitter(context, builder)
            value = emit(emitter, *emitter.arguments(signature, values))
            return context.get_dummy_value() if value is None else value

        _declare(operation, lambda *_: result)
        lower_builtin(operation, types.VarArg(types.Any))(generate)
        return operation

    return decorate


def _arithmetic(function: Any, instruction: str) -> None:
    def result(a: Any, b: Any) -> Any:
        fits = all(kind == _lanes or isinstance(kind, types.Float) for kind in (a, b))
        return _lanes if fits and _lanes in (a, b) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = _Emitter(context, builder).arguments(signature, values)
        return getattr(builder, instruction)(a, b, flags=("contract",))

    _declare(function, result)
    for kinds in ((_lanes, _lanes), (_lanes, types.Float), (types.Float, _lanes)):
        lower_builtin(function, *kinds)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


@_operation(_lanes)
def splat(_: _Emitter, value: Any) -> Any:
    """A float in every lane."""
    return value


@_operation(_lanes)
def load(emit: _Emitter, array: Any, at: Any) -> Any:
    return emit.load(array, at)


@_operation(_lanes)
def broadcast(emit: _Emitter, array: Any, at: Any) -> Any:
    """array[at] in every lane."""
    return emit.splat(emit.builder.load(emit.address(array, at)))


@_operation(types.none)
def store(emit: _Emitter, array: Any, at: Any, value: Any) -> None:
    emit.store(array, at, value)


@_operation(types.none)
def accumulate(emit: _Emitter, array: Any, at: Any, value: Any) -> None:
    emit.store(array, at, emit.builder.fadd(emit.load(array, at), value, flags=("contract",)))


@_operation(_lanes)
def load_halves(emit: _Emitter, array: Any, first: Any, second: Any) -> Any:
    """Eight floats from each of two places."""
    halves = (emit.load(array, at, _HALF_VECTOR) for at in (first, second))
    return emit.shuffle(*halves, picks=list(range(LANES)))  # type: ignore[misc]


@_operation(types.none)
def accumulate_halves(emit: _Emitter, array: Any, first: Any, second: Any, value: Any) -> None:
    for at, start in ((first, 0), (second, LANES // 2)):
        half = emit.shuffle(value, value, list(range(start, start + LANES // 2)))
        emit.store(array, at, emit.builder.fadd(emit.load(array, at, _HALF_VECTOR), half))


@_operation(_lanes)
def minimum(emit: _Emitter, a: Any, b: Any) -> Any:
    """The smaller in each lane, or `b` where either is NaN."""
    return emit.builder.select(emit.builder.fcmp_ordered("<", a, b), a, b)


@_operation(_lanes)
def maximum(emit: _Emitter, a: Any, b: Any) -> Any:
    """The larger in each lane, or `b` where either is NaN."""
    return emit.builder.select(emit.builder.fcmp_ordered(">", a, b), a, b)


@_operation(types.float32)
def total(emit: _Emitter, value: Any) -> Any:
    """The sum of the lanes, in one order on every CPU."""
    for half in (8, 4, 2, 1):
        low, high = (emit.shuffle(value, value, list(range(s, s + half))) for s in (0, half))
        value = emit.builder.fadd(low, high)
    return emit.builder.extract_element(value, _INT32(0))


@_operation(types.intp)
def bits_below(emit: _Emitter, a: Any, b: Any) -> Any:
    """An integer whose bit i says whether a < b in lane i."""
    bits = emit.builder.bitcast(emit.builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return emit.builder.zext(bits, cgutils.intp_t)


@_operation(types.intp)
def count_bits(emit: _Emitter, bits: Any) -> Any:
    return emit.builder.ctpop(bits)


@_operation(types.intp)
def lowest_bit(emit: _Emitter, bits: Any) -> Any:
    return emit.builder.cttz(bits, ir.IntType(1)(0))


@_operation(types.none)
def transpose(
    emit: _Emitter, source: Any, rows: Any, shift: Any, target: Any, at: Any, stride: Any
) -> None:
    """target[at + i*stride + lane] = source[rows[lane] + shift + i], for 16 i and 16 lanes."""
    builder, index = emit.builder, shift.type
    starts = (builder.load(emit.address(rows, index(lane))) for lane in range(LANES))
    vectors = [emit.load(source, builder.add(start, shift)) for start in starts]
    for bit in (1, 2, 4, 8):  # swap one bit of the row number with that of the column number
        low = [LANES + i - bit if i & bit else i for i in range(LANES)]
        high = [LANES + i if i & bit else i + bit for i in range(LANES)]
        for row in (row for row in range(LANES) if not row & bit):
            pair = vectors[row], vectors[row + bit]
            vectors[row], vectors[row + bit] = emit.shuffle(*pair, low), emit.shuffle(*pair, high)
    for i, vector in enumerate(vectors):
        emit.store(target, builder.add(at, builder.mul(stride, index(i))), vector)
