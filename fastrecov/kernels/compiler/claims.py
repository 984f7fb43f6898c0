"""Lets processes that share a cache folder share the compiling, so that none repeats another's."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_POLL_SECONDS = 0.02


def _lock(descriptor: int, patience: float) -> bool:
    """False if another process still has the lock after so many seconds."""
    import fcntl

    deadline = time.monotonic() + patience
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_SECONDS)


@contextlib.contextmanager
def claim(folder: str | None, name: str, patience: float) -> Iterator[bool]:
    """Claim `name` in `folder`, and yield False if another process will not let go of it in time.

    A claim only saves work. Where the system has no locks, every process gets it. A process that
    dies loses its claims at once.
    """
    with contextlib.ExitStack() as stack:
        ours = True
        if folder is not None and sys.platform != "win32":
            path = Path(folder, f"{name}.lock")
            with contextlib.suppress(OSError):
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
                stack.callback(os.close, descriptor)
                if ours := _lock(descriptor, patience):
                    stack.callback(_remove, path)
        yield ours


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
