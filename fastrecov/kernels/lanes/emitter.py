"""The vector types, and how an operation on them becomes LLVM instructions.

The instructions are portable: a CPU with narrower registers gets several for each. Arrays are
flat, and indices count floats and are never negative. Under NUMBA_BOUNDSCHECK=1 every access is
checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin, models, register_model

INT32 = ir.IntType(32)


class VectorType(types.Type):
    """`lanes` float32 values as one Numba value."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(name=f"fastrecov.Vector{lanes}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, _vector(kind.lanes))


def _vector(lanes: int) -> Any:
    return ir.VectorType(ir.FloatType(), lanes)


class Emitter:
    """Writes the instructions of one call, on vectors as wide as the first in its signature."""

    def __init__(self, context: Any, builder: Any, signature: Any) -> None:
        self.context, self.builder = context, builder
        kinds = (*signature.args, signature.return_type)
        self.lanes = next((kind.lanes for kind in kinds if hasattr(kind, "lanes")), 0)

    def argument(self, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return self.context.make_array(kind)(self.context, self.builder, value)
        if isinstance(kind, types.Integer):
            return self.context.cast(self.builder, value, kind, types.intp)
        if isinstance(kind, types.Float):
            return self.splat(self.context.cast(self.builder, value, kind, types.float32))
        return value

    def arithmetic(self, instruction: str, a: Any, b: Any) -> Any:
        return getattr(self.builder, instruction)(a, b, flags=("contract",))

    def shuffle(self, a: Any, b: Any, picks: Any) -> Any:
        mask = ir.Constant(ir.VectorType(INT32, len(picks)), list(picks))
        return self.builder.shuffle_vector(a, b, mask)

    def splat(self, scalar: Any) -> Any:
        empty = ir.Constant(_vector(self.lanes), None)
        first = self.builder.insert_element(empty, scalar, INT32(0))
        return self.shuffle(first, first, [0] * self.lanes)

    def plus(self, at: Any, floats: int) -> Any:
        return self.builder.add(at, at.type(floats))

    def address(self, array: Any, at: Any, count: int = 1) -> Any:
        if self.context.enable_boundscheck:
            for index in (at, self.plus(at, count - 1)):
                cgutils.do_boundscheck(self.context, self.builder, index, array.nitems)
        pointer = self.builder.gep(array.data, [at], inbounds=True)
        return pointer if count == 1 else self.builder.bitcast(pointer, _vector(count).as_pointer())

    def load(self, array: Any, at: Any, lanes: int = 0) -> Any:
        return self.builder.load(self.address(array, at, lanes or self.lanes), align=4)

    def broadcast(self, array: Any, at: Any) -> Any:
        return self.splat(self.builder.load(self.address(array, at)))

    def store(self, array: Any, at: Any, value: Any) -> None:
        self.builder.store(value, self.address(array, at, value.type.count), align=4)


def declare(function: Any, result: Callable[..., Any]) -> None:
    """Type calls directly: through `numba.extending.overload`, each would compile a function."""

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, kinds: Any, _: Any) -> Any:
            kinds = [types.unliteral(kind) for kind in kinds]
            returned = result(*kinds)
            return None if returned is None else templates.signature(returned, *kinds)

    templates.infer_global(function, types.Function(Template))


def define(function: Any, emit: Callable[..., Any], *kinds: Any) -> None:
    """Let `emit(emitter, *arguments)` write such calls. A float stands for a vector of it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emitter = Emitter(context, builder, signature)
        value = emit(emitter, *map(emitter.argument, signature.args, values))
        return context.get_dummy_value() if value is None else value

    lower_builtin(function, *kinds)(generate)


def operation(result: Any = None) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `emit` callable from kernels. By default its result is like its vector arguments."""

    def result_of(*kinds: Any) -> Any:
        return result or next((kind for kind in kinds if isinstance(kind, VectorType)), None)

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def function(*_: Any) -> Any:
            raise TypeError(f"{emit.__name__} can be called from kernels only")

        declare(function, result_of)
        define(function, emit, types.VarArg(types.Any))
        return function

    return decorate
