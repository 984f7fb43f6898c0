"""Work that Numba's compiler can be spared without changing the code that it makes."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core import ir
from numba.core.types.functions import BaseFunction

_resolve: Any = BaseFunction.get_call_type
_resolved: dict[Any, Any] = {}
_HOLD_NO_VARIABLES = {str, int, type(None), type(len), ir.Loc, ir.Const, ir.Global}


def _resolve_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """Numba tries dozens of templates for each `i + 1` that it meets, several times over.

    Only built-in operations are remembered. One that is written in Python is compiled anew for
    each set of options, and resolving it is what selects the right copy.
    """
    key = function, context, tuple(args)
    if kws or key not in _resolved:
        signature = _resolve(function, context, args, kws)
        if not kws and function._impl_keys[signature.args] is function.typing_key:
            _resolved[key] = signature
        return signature
    function._impl_keys[_resolved[key].args] = function.typing_key
    return _resolved[key]


def _variables(_: Any, value: Any) -> list[Any]:
    """Numba's `_rec_list_vars`, without a call for each name, number and location that it meets."""
    found = []
    is_container = isinstance(value, (list, tuple))
    for item in value.values() if isinstance(value, dict) else value if is_container else (value,):
        if type(item) in _HOLD_NO_VARIABLES:
            continue
        if isinstance(item, ir.Var):
            found.append(item)
        elif isinstance(item, ir.Inst):
            found += item.list_vars()
        elif isinstance(item, (list, tuple, dict)):
            found += _variables(_, item)
    return found


_REPLACED: list[Any] = [
    (BaseFunction, "get_call_type", _resolve_once),
    (ir.Inst, "_rec_list_vars", _variables),
]


@contextlib.contextmanager
def shortcuts() -> Iterator[None]:
    """For a block that holds Numba's compiler lock, so that no one else's code is compiled in it.

    Garbage is collected afterwards: the compiler makes millions of objects that stay in use.
    """
    before, collecting = [(o, name, vars(o)[name]) for o, name, _ in _REPLACED], gc.isenabled()
    try:
        for replacement in _REPLACED:
            setattr(*replacement)
        gc.disable()
        yield
    finally:
        for original in before:
            setattr(*original)
        if collecting:
            gc.enable()
