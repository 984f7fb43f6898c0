"""Views and scratch space that allocate nothing and count no references.

A view does not keep its array alive, so take one only of an argument, which the caller holds.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray


def _flat(context: Any, builder: Any, kind: Any, data: Any, size: Any) -> Any:
    array = context.make_array(kind)(context, builder)
    itemsize = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    data = builder.bitcast(data, array.data.type)
    populate_array(array, data, [size], [itemsize], itemsize, meminfo=None)
    return array._getvalue()


def _view(readonly: bool, in_parts: bool) -> Any:
    """A function that flattens a contiguous array, from Python or from compiled code."""

    def view(array: NDArray[Any]) -> NDArray[Any]:
        flat = np.asarray(array).reshape(-1)
        flat = flat.view(flat.real.dtype) if in_parts else flat
        if readonly:
            flat.setflags(write=False)
        return flat

    def typed(_: Any, array: Any) -> Any:
        split = in_parts and isinstance(array.dtype, types.Complex)
        kind = types.Array(array.dtype.underlying_float if split else array.dtype, 1, "C", readonly)

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            given = context.make_array(array)(context, builder, values[0])
            size = builder.mul(given.nitems, cgutils.intp_t(2 if split else 1))
            return _flat(context, builder, kind, given.data, size)

        return kind(array), generate

    compiled: Any = intrinsic(typed)
    overload(view)(lambda array: lambda array: compiled(array))
    return view


# Inputs are all made read-only, which is a type of its own, so that one kernel serves both kinds.
to_read, to_write = _view(True, False), _view(False, False)
# These give a complex number as two real ones.
parts_to_read, parts_to_write = _view(True, True), _view(False, True)


def _on_stack(_: Any, size: Any, like: Any) -> Any:
    if not isinstance(size, types.IntegerLiteral):
        return None
    kind = types.Array(types.unliteral(getattr(like, "dtype", like)), 1, "C")

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        with builder.goto_entry_block():
            data = builder.alloca(context.get_data_type(kind.dtype), size.literal_value)
        data.align = 64
        return _flat(context, builder, kind, data, cgutils.intp_t(size.literal_value))

    return kind(size, like), generate


def _address(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(data, cgutils.intp_t)

    return types.intp(array), generate


# on_stack(size, like): a constant number of entries, of the type of a number or of an array's
# entries. They are not initialised, and last until the function that asked for them returns.
on_stack: Any = intrinsic(prefer_literal=True)(_on_stack)
address: Any = intrinsic(_address)
