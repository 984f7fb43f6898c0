"""The decorators that compile every kernel, so that all share one set of options."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numpy as np
from numba import config

from fastrecov.kernels.compiler.dispatcher import Kernel, attach_cache
from fastrecov.kernels.compiler.linking import PrivateCallees

Function = TypeVar("Function", bound=Callable[..., Any])

# For integer arguments of a subroutine: a bare literal would compile it a second time.
as_int64: Any = np.int64

# "numpy" lets divisions vectorise. Full fastmath would break the tests for NaN.
_IN_ORDER = {"contract", "nsz"}
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": _IN_ORDER,
}


def _refuse(*_: object) -> NoReturn:
    raise RuntimeError(
        "fastrecov's kernels only work compiled, and "
        "NUMBA_DISABLE_JIT is set: unset it, or set it to 0, for the process that calls fastrecov"
    )


def _compile(function: Function, **options: Any) -> Function:
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, _refuse)  # when it is called: importing must still work
    dispatcher = Kernel(function, targetoptions=_OPTIONS | options, pipeline_class=PrivateCallees)
    if not options.get("no_cpython_wrapper"):
        attach_cache(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first call, for the types of that call, and cache on disk."""
    return _compile(function)


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered to vectorise: its rounding depends on the CPU."""
    return _compile(function, fastmath=_IN_ORDER | {"reassoc"})


def subroutine(function: Function) -> Function:
    """A part of a kernel. It cannot be called from Python, which makes it quicker to compile."""
    return _compile(function, no_cpython_wrapper=True)


def lane_kernel(function: Function) -> Function:
    """A kernel written with `lanes`. It cannot allocate, so it need not count references."""
    return _compile(function, _nrt=False)


def lane_subroutine(function: Function) -> Function:
    """A part of a lane kernel."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)
