"""Compiling on other cores the kernels that this process is about to need.

Numba compiles one function at a time in a process, so the others are processes too. This one works
through its kernels as it calls them, they start from the last, and the cache folder brings the
results together. If they fail, or cannot be started, this process compiles everything itself.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from numba import config

from fastrecov.kernels.compiler import signatures
from fastrecov.kernels.compiler.dispatcher import Kernel, Signature, on_miss


def start(lines: Sequence[str], environment: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """A process that puts these signatures in the cache, but for those that others have claimed."""
    shared = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CACHE_DIR": config.CACHE_DIR,  # type: ignore[attr-defined]
        "OPENBLAS_NUM_THREADS": "1",
    }
    with tempfile.TemporaryFile("w+") as listing:
        listing.write("\n".join(lines))
        listing.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(os.getpid())],
            stdin=listing,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **shared, **environment},
        )


def _is_python() -> bool:
    """In a frozen or embedding program, `sys.executable` is that program."""
    name = Path(sys.executable or "").name.lower()
    return name.startswith("python") and not getattr(sys, "frozen", False)


@contextlib.contextmanager
def compiling_ahead(sections: Sequence[str], processes: int) -> Iterator[None]:
    """If the block has to compile a kernel of these sections, so many others compile the rest.

    They end with the block.
    """
    started: list[subprocess.Popen[bytes]] = []

    def begin(kernel: Kernel, signature: Signature) -> None:
        lines = [line for name in sections for line in signatures.listed().get(name, ())]
        needed = signatures.describe(kernel, signature)
        if started or needed not in lines or kernel.stats.cache_path is None:
            return
        rest = [line for line in dict.fromkeys(lines) if line != needed][::-1]
        count = min(processes, len(rest))
        with contextlib.suppress(OSError):
            for k in range(count):  # each begins with a share of its own
                started.append(start(rest[k::count] + rest, {}))

    if processes < 1 or not _is_python():
        yield
        return
    try:
        on_miss.append(begin)
        yield
    finally:
        on_miss.remove(begin)
        for process in started:
            process.kill()
            process.wait()


def _compile(lines: Sequence[str], parent: int) -> None:
    for line in lines:
        if sys.platform != "win32" and os.getppid() != parent:
            return  # it was killed
        with contextlib.suppress(Exception):  # an outdated line: its caller will report any fault
            kernel, signature = signatures.parse(line)
            kernel.compile_unless_claimed(signature)


if __name__ == "__main__":
    _compile(sys.stdin.read().splitlines(), int(sys.argv[1]))
    os._exit(0)  # tearing down the compiler's objects would take another second
