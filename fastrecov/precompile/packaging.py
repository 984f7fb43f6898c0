"""Copies the package to a folder, with its kernels compiled for each level, for `make wheel`.

Only this machine's kernels are run. The calls show which signatures are needed, and other
processes compile those for each level, which this CPU need not have.
"""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from fastrecov.engine.cores import available_cores
from fastrecov.kernels.compiler import ahead, cache, signatures
from fastrecov.precompile import calls, listing
from fastrecov.precompile.api import warmup

LEVELS = "x86-64-v3", "x86-64-v4"

_PACKAGE = cache.KERNELS.parent


def package_kernels(lines: Sequence[str], level: str | None, folder: Path) -> None:
    """Compile these signatures for `level`, or for this CPU, and copy their files to `folder`."""
    environment = {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": ""} if level else {}
    others = [ahead.start(lines[::-1], environment) for _ in range(available_cores() - 1)]
    try:
        subprocess.run(
            [sys.executable, "-m", "fastrecov.precompile.packaging", "--collect", folder],
            input="\n".join(lines).encode(),
            env=os.environ | environment,
            check=True,
        )
    finally:
        for process in others:
            process.kill()
            process.wait()


def _collect(lines: Sequence[str], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    wanted = list(map(signatures.parse, lines))
    for kernel, signature in wanted:
        kernel.compile_unless_claimed(signature)
    for line, (kernel, signature) in zip(lines, wanted, strict=True):
        if kernel.is_missing(signature):
            kernel.compile(signature)  # or wait for the process that is at it
        if (found := kernel._cache.find(signature)) is None:
            raise SystemExit(f"{line} was not cached: set NUMBA_CACHE_DIR to a writable folder")
        shutil.copy(found[0], folder)


def stage(folder: Path) -> None:
    """Make `folder`/fastrecov."""
    copy = folder / _PACKAGE.name
    shutil.copytree(_PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__", "packaged"))
    warmup(all=True)
    lines = listing.used_afresh(calls.SECTIONS)
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    for level in LEVELS if is_x86 else [None]:
        package_kernels(lines, level, copy / cache.PACKAGED.relative_to(_PACKAGE))


if __name__ == "__main__":
    if sys.argv[1] == "--collect":
        _collect(sys.stdin.read().splitlines(), Path(sys.argv[2]))
    else:
        stage(Path(sys.argv[1]))
