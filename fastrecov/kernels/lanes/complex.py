"""A complex number in each lane of a register, with +, - and *.

In memory it is an entry: a register of real parts, and then one of imaginary parts.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from fastrecov.kernels.lanes.emitter import Emitter, VectorType, declare, define, operation
from fastrecov.kernels.lanes.register import REGISTER, WIDTH

ENTRY = 2 * WIDTH  # floats

Complex: TypeAlias = Any

_PAIR = ir.ArrayType(ir.VectorType(ir.FloatType(), WIDTH), 2)


class _ComplexType(types.Type):
    lanes = WIDTH


@register_model(_ComplexType)
class _ComplexModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _PAIR)


_complex = _ComplexType("fastrecov.Complex")


def _join(emit: Emitter, re: Any, im: Any) -> Any:
    return emit.builder.insert_value(emit.builder.insert_value(_PAIR(None), re, 0), im, 1)


def _parts(emit: Emitter, z: Any) -> tuple[Any, Any]:
    return emit.builder.extract_value(z, 0), emit.builder.extract_value(z, 1)


def _product(emit: Emitter, a: Any, b: Any) -> Any:
    (ar, ai), (br, bi), do = _parts(emit, a), _parts(emit, b), emit.arithmetic
    re = do("fsub", do("fmul", ar, br), do("fmul", ai, bi))
    return _join(emit, re, do("fadd", do("fmul", ar, bi), do("fmul", ai, br)))


def _scaled(emit: Emitter, z: Any, factor: Any) -> Any:
    return _join(emit, *(emit.arithmetic("fmul", part, factor) for part in _parts(emit, z)))


def _by_parts(instruction: str) -> Any:
    def combine(emit: Emitter, a: Any, b: Any) -> Any:
        pairs = zip(_parts(emit, a), _parts(emit, b), strict=True)
        return _join(emit, *(emit.arithmetic(instruction, *pair) for pair in pairs))

    return combine


for _function, _emit in (
    (operator.add, _by_parts("fadd")),
    (operator.sub, _by_parts("fsub")),
    (operator.mul, _product),
):
    declare(_function, lambda a, b: _complex if a == b == _complex else None)
    define(_function, _emit, _ComplexType, _ComplexType)
declare(operator.mul, lambda a, b: _complex if (a, b) == (_complex, REGISTER) else None)
define(operator.mul, _scaled, _ComplexType, VectorType)

join = operation(_complex)(_join)
real = operation(REGISTER)(lambda emit, z: _parts(emit, z)[0])
imaginary = operation(REGISTER)(lambda emit, z: _parts(emit, z)[1])


@operation(_complex)
def conjugate(emit: Emitter, z: Any) -> Any:
    re, im = _parts(emit, z)
    return _join(emit, re, emit.builder.fneg(im))


@operation(_complex)
def times_i(emit: Emitter, z: Any) -> Any:
    re, im = _parts(emit, z)
    return _join(emit, emit.builder.fneg(im), re)


@operation(_complex)
def get(emit: Emitter, array: Any, at: Any) -> Any:
    return _join(emit, emit.load(array, at), emit.load(array, emit.plus(at, WIDTH)))


@operation(types.none)
def put(emit: Emitter, array: Any, at: Any, z: Any) -> None:
    re, im = _parts(emit, z)
    emit.store(array, at, re)
    emit.store(array, emit.plus(at, WIDTH), im)


@operation(_complex)
def constant(emit: Emitter, table: Any, index: Any) -> Any:
    """Number `index` of a table of interleaved complex numbers, in every lane."""
    at = emit.builder.add(index, index)
    return _join(emit, emit.broadcast(table, at), emit.broadcast(table, emit.plus(at, 1)))
