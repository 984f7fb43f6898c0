"""A compile cache that is keyed by content, and survives what Numba's own does not.

Numba's cache is tied to a path and a CPU model, misses edits to a callee in another file, fails on
a truncated file, ignores a folder that it cannot write to, and shares an index between processes
without a lock. This one keeps Numba's serialisation, but stores each signature in one checksummed
file, named for all that its code depends on. Any install may therefore use any folder's files.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

from fastrecov.kernels.compiler import target

KERNELS = Path(__file__).parent.parent
PACKAGED = KERNELS / "packaged"  # only a wheel has this folder

_FORMAT = 2
_KERNEL_IMPORT = re.compile(
    rb"^from fastrecov\.kernels\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE
)
_BOOKKEEPING = KERNELS / "compiler" / "dispatcher.py"  # it and its imports decide no code
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_config: Any = numba.config


def _imported(source: bytes) -> list[Path]:
    """The kernel modules that `source` takes names from, or takes whole."""
    paths = []
    for module, names in _KERNEL_IMPORT.findall(source):
        place = KERNELS.joinpath(*module.decode().split("."))
        members = [place / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
        paths += members if place.is_dir() else [place.with_suffix(".py")]
    return [path for path in paths if path != _BOOKKEEPING and path.is_file()]


@functools.cache
def _source_stamp(path: Path) -> str:
    """A digest of a source file and of every kernel module that it imports."""
    source = path.read_bytes()
    asserts = __debug__ and b"assert " in source  # `python -O` drops them
    return _digest((source, asserts, *map(_source_stamp, _imported(source))))


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _checksum(file_name: str, payload: bytes) -> bytes:
    """It covers the name, so that a file made for another CPU or source cannot pass for this."""
    return hashlib.sha256(file_name.encode() + payload).digest()


class KernelCache(caching.NullCache):
    """The compiled files of one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        source = Path(function.__code__.co_filename)
        home = KERNELS if source.is_relative_to(KERNELS) else source.parent
        module = ".".join(source.relative_to(home).with_suffix("").parts)
        self.name = f"{module}.{function.__name__}"
        self._stamp, self._own = _source_stamp(source), home / "__pycache__"
        if _config.CACHE_DIR:
            self._folders = [Path(_config.CACHE_DIR, "fastrecov")]
        else:
            users = AppDirs(appname="numba", appauthor=False).user_cache_dir
            self._folders = [self._own, Path(users, "fastrecov")]

    @property
    def cache_path(self) -> str | None:
        """The first folder that can be written to."""
        for folder in self._folders:
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return str(folder)
        return None

    def file_name(self, signature: Any) -> str:
        variant = _digest((_FORMAT, [str(kind) for kind in signature], target.settings()))
        return f"{self.name}.{variant}.{self._stamp}.nbc"

    def find(self, signature: Any) -> tuple[Path, bytes] | None:
        """The first sound file for `signature`, and what it holds."""
        name = self.file_name(signature)
        for folder in (PACKAGED, *self._folders):
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, payload):
                    return folder / name, payload
        return None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (found := self.find(sig)) is None:
            return None
        # Numba would first import all that its compiler needs, which takes longer than loading.
        rtsys.initialize(target_context)
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(found[1]))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals or not (folder := self.cache_path):
            return  # addresses in this process would be wrong in the next
        payload = serialize.dumps(cres._replace(type_annotation="")._reduce())
        partial, path = Path(folder, f"{uuid.uuid4().hex}.tmp"), Path(folder, self.file_name(sig))
        with contextlib.suppress(OSError):  # a full disk only costs the next process a compile
            try:
                partial.write_bytes(_checksum(path.name, payload) + payload)
                os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)
            if path.parent == self._own:  # elsewhere, other installs may need other versions
                for outdated in set(self._own.glob(path.name.replace(self._stamp, "*"))) - {path}:
                    outdated.unlink()
