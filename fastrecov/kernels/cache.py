"""A compile cache that survives what Numba's own does not.

Numba's cache misses edits to a callee in another file, fails on a truncated file or a read-only
disk, and shares an index between processes without a lock. This one keeps Numba's choice of
folder and its serialisation, but stores each signature in one checksummed file of its own.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

_KERNEL_IMPORT = re.compile(rb"^from fastrecov\.kernels\.(\w+) import", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def source_stamp(path: Path) -> bytes:
    """A digest of a source file and of every kernel module that it imports."""
    source = path.read_bytes()
    imported = (
        Path(__file__).with_name(f"{n.decode()}.py") for n in _KERNEL_IMPORT.findall(source)
    )
    parts = [numba.__version__.encode(), source, *map(source_stamp, imported)]
    return hashlib.sha256(b"".join(parts)).digest()


class _SignatureFiles:
    """Stands in for Numba's index and data files."""

    def __init__(self, prefix: Path, stamp: bytes) -> None:
        self._prefix, self._stamp = prefix, stamp

    def _path(self, key: Any) -> Path:
        signature_and_cpu = repr((key[:2], bool(numba.config.BOUNDSCHECK)))  # type: ignore[attr-defined]
        return Path(
            f"{self._prefix}.{hashlib.sha256(signature_and_cpu.encode()).hexdigest()[:16]}.nbc"
        )

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._stamp + payload).digest()

    def load(self, key: Any) -> Any:
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return pickle.loads(payload) if checksum == self._checksum(payload) else None

    def save(self, key: Any, compiled: Any) -> None:
        payload, path = serialize.dumps(compiled), self._path(key)
        partial = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
        try:
            partial.write_bytes(self._checksum(payload) + payload)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)


class _KernelCache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        python = self._impl.filename_base.rpartition(".")[2]
        stamp = source_stamp(Path(function.__code__.co_filename))
        self._cache_file = _SignatureFiles(Path(self.cache_path, f"{name}.{python}"), stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk only costs the next process a compile
            super().save_overload(sig, data)


def attach_cache(dispatcher: Any) -> None:
    """Cache a jitted function on disk, or leave it in memory where no folder is writable."""
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = _KernelCache(dispatcher.py_func)
