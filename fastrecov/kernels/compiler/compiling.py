"""Finding out when kernels are compiled, rather than loaded, and where they are kept."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event

from fastrecov.kernels.compiler.jit import kernel


class _FirstCompile(event.Listener):
    def __init__(self, callback: Callable[[], object]) -> None:
        self._callback, self._unused = callback, threading.Lock()

    def on_start(self, _: event.Event) -> None:
        if self._unused.acquire(blocking=False):
            self._callback()

    def on_end(self, _: event.Event) -> None:
        pass


def on_first_compile(callback: Callable[[], object]) -> AbstractContextManager[object]:
    """Within the block, call `callback` once, if and when any thread starts to compile."""
    return event.install_listener("numba:compile", _FirstCompile(callback))


def cache_folder() -> str | None:
    """Where compiled kernels are kept, or None if no folder is writable."""
    probe: Any = kernel(cache_folder)  # never compiled: any function of this package would do
    return probe.stats.cache_path if hasattr(probe, "stats") else None  # none with JIT disabled
