"""Finding out that a kernel is being compiled, rather than loaded from the cache."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event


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
