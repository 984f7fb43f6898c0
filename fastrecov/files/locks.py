"""Locks that the system releases when their process ends, however it ends."""

import errno
import sys
from typing import BinaryIO

_HELD = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)


def try_lock(file: BinaryIO) -> bool | None:
    """Lock `file` until it is closed. False if another holds it; None where there are no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in _HELD else None
    return True
