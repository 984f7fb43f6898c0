"""Work that Numba's compiler can be spared without changing the code that it makes."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core.types.functions import BaseFunction

_resolve: Any = BaseFunction.get_call_type
_resolved: dict[Any, Any] = {}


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


@contextlib.contextmanager
def shortcuts() -> Iterator[None]:
    """For a block that holds Numba's compiler lock, so that no one else's code is compiled in it.

    Garbage is collected afterwards: the compiler makes millions of objects that stay in use.
    """
    resolve, collecting = BaseFunction.get_call_type, gc.isenabled()
    try:
        BaseFunction.get_call_type = _resolve_once  # type: ignore[method-assign, assignment]
        gc.disable()
        yield
    finally:
        BaseFunction.get_call_type = resolve  # type: ignore[method-assign]
        if collecting:
            gc.enable()
