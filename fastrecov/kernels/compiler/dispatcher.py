"""Numba's dispatcher, with our cache and with the compiling shared between processes."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core import sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from fastrecov.kernels.compiler.cache import KernelCache
from fastrecov.kernels.compiler.claims import claim
from fastrecov.kernels.compiler.shortcuts import shortcuts

Signature = tuple[Any, ...]
Function = TypeVar("Function", bound=Callable[..., Any])

# Ten times the longest compile. A process that takes longer may have been suspended.
_PATIENCE_SECONDS = 120.0

called: list[tuple["Kernel", Signature]] = []  # from Python, in the order of their first calls
on_miss: list[Callable[["Kernel", Signature], object]] = []  # told before a kernel is compiled


class Kernel(CPUDispatcher):
    """A function that is compiled or loaded at its first call with each set of types."""

    _cache: Any
    overloads: Any

    def _compile_for_args(self, *args: Any, **kws: Any) -> Any:
        entry_point = super()._compile_for_args(*args, **kws)  # type: ignore[misc]
        made = (
            sig for sig, cres in list(self.overloads.items()) if cres.entry_point is entry_point
        )
        called.append((self, next(made)))
        return entry_point

    def compile(self, sig: Any) -> Any:
        signature = tuple(sigutils.normalize_signature(sig)[0])
        with global_compiler_lock:
            if signature in self.overloads or not self.is_missing(signature):
                return super().compile(signature)
            for listener in list(on_miss):
                listener(self, signature)
            with self._claim(signature, _PATIENCE_SECONDS), shortcuts():
                return super().compile(signature)

    def compile_unless_claimed(self, signature: Signature) -> None:
        """Put a signature in the cache, unless it is there or another process is seeing to it."""
        with global_compiler_lock, self._claim(signature, 0) as ours, shortcuts():
            if ours and self.is_missing(signature):
                super().compile(signature)

    def is_missing(self, signature: Signature) -> bool:
        return not isinstance(self._cache, KernelCache) or self._cache.find(signature) is None

    def _claim(self, signature: Signature, patience: float) -> Any:
        if not isinstance(self._cache, KernelCache):
            return contextlib.nullcontext(True)
        return claim(self._cache.cache_path, self._cache.file_name(signature), patience)


def attach_cache(dispatcher: Kernel) -> None:
    """Cache a jitted function on disk, unless its source cannot be read."""
    with contextlib.suppress(OSError):
        dispatcher._cache = KernelCache(dispatcher.py_func)


def with_fixed_types(kernel: Function) -> Function:
    """For a caller that always passes the same types: they are looked at only the first time.

    Working out those of a few named tuples of arrays takes longer than a small fit. Nothing checks
    the later calls, so pass only what the library itself has allocated.
    """
    if not isinstance(kernel, Kernel):
        return kernel  # Numba is disabled
    entry_point = None

    def call(*args: Any) -> Any:
        nonlocal entry_point
        entry_point = entry_point or kernel._compile_for_args(*args)
        return entry_point(*args)

    return cast(Function, call)
