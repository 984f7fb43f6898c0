"""Makes one function callable from Python and from a user's `@njit` code, with its types checked.

Python checks them at each call. Numba checks them once, as it compiles the caller.
"""

import functools
import inspect
import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

# An argument's role. The first argument is an input, and sets the type of the other arrays.
INPUT, OUTPUT, NUMBER, NUMBERS = "input", "output", "number", "number or real array"

_PARTS = {
    "float32": "float32",
    "float64": "float64",
    "complex64": "float32",
    "complex128": "float64",
}
_NAMES = {np.dtype(name): name for name in _PARTS}


class _Given(NamedTuple):
    kind: str  # "array", "number", or the name of any other type
    dtype: str = ""
    ndim: int = 0
    writable: bool = False


def _of_value(value: object) -> _Given:
    if isinstance(value, np.ndarray) and not hasattr(value, "mask"):
        dtype = _NAMES.get(value.dtype) or str(value.dtype)
        return _Given("array", dtype, value.ndim, value.flags.writeable)
    is_number = isinstance(value, (float, numbers.Real)) and not isinstance(value, bool)
    return _Given("number" if is_number else type(value).__name__)


def _of_type(kind: Any) -> _Given:
    if isinstance(kind, types.Array):
        return _Given("array", str(kind.dtype), kind.ndim, kind.mutable)
    return _Given("number" if isinstance(kind, (types.Float, types.Integer)) else str(kind))


def _objection(arguments: Iterable[tuple[str, str, _Given]], ndims: range) -> str | None:
    """What is wrong with the first argument that does not suit its role."""
    first, model = "", None
    for name, role, given in arguments:
        if role in (NUMBER, NUMBERS) and given.kind == "number":
            continue
        if role == NUMBER:
            return f"{name} must be a real number, not {given.kind}"
        if given.kind != "array":
            also = "a real number or " if role == NUMBERS else ""
            return f"{name} must be {also}a plain NumPy array, not {given.kind}"
        if model is None:
            first, model = name, given
            if given.dtype not in _PARTS:
                return f"{name} must hold one of {', '.join(_PARTS)}, not {given.dtype}: convert it"
            if given.ndim not in ndims:
                return f"{name} must have {ndims[0]} to {ndims[-1]} axes, not {given.ndim}"
        allowed = {_PARTS[model.dtype], "float64"} if role == NUMBERS else {model.dtype}
        if given.dtype not in allowed:
            wanted = " or ".join(sorted(allowed))
            return f"{name} must hold {wanted} to go with {first}, not {given.dtype}: convert it"
        if given.ndim != model.ndim:
            return f"{name} must have {model.ndim} axes as {first} has, not {given.ndim}"
        if role == OUTPUT and not given.writable:
            return f"{name} is read-only: pass an array that can be written"
    return None


def public(*roles: str, ndims: range = range(65)) -> Callable[[Function], Function]:
    """Publish a function that both Python and Numba can run, given each argument's role."""

    def publish(function: Function) -> Function:
        signature = inspect.signature(function)
        names = list(signature.parameters)

        def in_order(args: Any, kwargs: Any) -> Any:
            is_whole = len(args) == len(names) and not kwargs
            return args if is_whole else signature.bind(*args, **kwargs).args

        @functools.wraps(function)
        def from_python(*args: Any, **kwargs: Any) -> Any:
            args = in_order(args, kwargs)
            if objection := _objection(zip(names, roles, map(_of_value, args), strict=True), ndims):
                raise (ValueError if " axes" in objection else TypeError)(objection)
            try:
                return function(*args)
            except ValueError as error:  # compiled code cannot put numbers in its messages
                arrays = ((n, a) for n, a in zip(names, args, strict=True) if np.ndim(a))
                shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays)
                raise ValueError(f"{error} (shapes: {shapes})") from None

        @functools.wraps(function)
        def from_numba(*args: Any, **kwargs: Any) -> Any:
            given = map(_of_type, in_order(args, kwargs))
            if objection := _objection(zip(names, roles, given, strict=True), ndims):
                raise TypingError(objection)
            return function

        overload(from_python)(from_numba)
        return cast(Function, from_python)

    return publish
