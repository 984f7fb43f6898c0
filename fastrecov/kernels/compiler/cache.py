"""A compile cache that survives what Numba's own does not.

Numba's cache misses edits to a callee in another file, fails on a truncated file, ignores a folder
that it cannot write to, and shares an index between processes without a lock. This one keeps
Numba's serialisation, but stores each signature in one checksummed file of its own.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import AppDirs

_KERNEL_IMPORT = re.compile(rb"^from fastrecov\.kernels\.(\w+\.\w+) import", re.MULTILINE)
_KERNELS = Path(__file__).parent.parent
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_config: Any = numba.config


@functools.cache
def _source_stamp(path: Path) -> bytes:
    """A digest of a source file and of every kernel module that it imports."""
    source = path.read_bytes()
    names = (name.decode().replace(".", "/") for name in _KERNEL_IMPORT.findall(source))
    imported = (_KERNELS / f"{name}.py" for name in names)
    parts = [numba.__version__.encode(), source, *map(_source_stamp, imported)]
    return hashlib.sha256(b"".join(parts)).digest()


def _short_digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


class _KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        home = _KERNELS if source.is_relative_to(_KERNELS) else source.parent
        module = ".".join(source.relative_to(home).with_suffix("").parts)
        self._name = f"{module}.{function.__name__}.{sys.implementation.cache_tag}"
        self._stamp = _source_stamp(source)
        install = f"fastrecov-{_short_digest(str(home))}"
        if _config.CACHE_DIR:
            self._folders = [Path(_config.CACHE_DIR, install)]
        else:
            users = AppDirs(appname="numba", appauthor=False).user_cache_dir
            self._folders = [home / "__pycache__", Path(users, install)]

    @property
    def cache_path(self) -> str | None:
        """The first folder that can be written to."""
        for folder in self._folders:
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return str(folder)
        return None

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = signature, codegen.magic_tuple(), bool(_config.BOUNDSCHECK)
        return f"{self._name}.{_short_digest(key)}.nbc"

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._stamp + payload).digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        for folder in self._folders:
            try:
                stored = (folder / self._file_name(sig, target_context.codegen())).read_bytes()
            except OSError:
                continue
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == self._checksum(payload):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals or not (folder := self.cache_path):
            return  # addresses in this process would be wrong in the next
        payload = serialize.dumps(cres._reduce())
        partial = Path(folder, f"{uuid.uuid4().hex}.tmp")
        with contextlib.suppress(OSError):  # a full disk only costs the next process a compile
            try:
                partial.write_bytes(self._checksum(payload) + payload)
                os.replace(partial, partial.with_name(self._file_name(sig, cres.codegen)))
            finally:
                partial.unlink(missing_ok=True)


def attach_cache(dispatcher: Any) -> None:
    """Cache a jitted function on disk, unless its source cannot be read."""
    with contextlib.suppress(OSError):
        dispatcher._cache = _KernelCache(dispatcher.py_func)
