"""Outputs that appear whole or not at all.

Each is written inside a hidden folder beside its final place, and then renamed out of it.
"""

import contextlib
import hashlib
import os
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from fastrecov.files.document import FileError

_open_drafts: set[Path] = set()


def _prefix(target: Path) -> str:
    # A digest, since the name itself may be as long as the file system allows.
    return f".fastrecov-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]}"


def is_store(path: Path) -> bool:
    """Whether `path` is a Zarr store: the one kind of folder that counts as a file."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zarray", ".zgroup"))


def check_free(target: Path, overwrite: bool) -> None:
    if target.is_dir() and not is_store(target):
        raise FileError(f"the output {target} is a folder: choose another name")
    if os.path.lexists(target) and not overwrite:
        raise FileError(f"the output {target} exists: pass --overwrite to replace it")
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise FileError(f"the output {target} is not an ordinary file: choose another name")


@contextlib.contextmanager
def draft(target: Path, overwrite: bool) -> Iterator[Path]:
    """A path to write to, which becomes `target` if the block ends without an exception."""
    check_free(target, overwrite)
    folder = target.with_name(f"{_prefix(target)}.{uuid.uuid4().hex[:8]}")
    _open_drafts.add(folder)
    try:
        folder.mkdir(parents=True)
        path = folder / target.name
        yield path
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())  # or a power cut could leave the name without the data
        check_free(target, overwrite)
        if target.exists():
            with contextlib.suppress(OSError):  # not every file system has permissions
                shutil.copymode(target, path)
        if target.is_dir():
            target.rename(folder / f"{folder.name}.old")
        path.replace(target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _open_drafts.discard(folder)


def discard_open_drafts() -> None:
    """For a process that is about to end without unwinding."""
    for folder in list(_open_drafts):
        # Renamed first, so that a thread that is still writing cannot publish half of it.
        with contextlib.suppress(OSError):
            shutil.rmtree(folder.rename(f"{folder}x"), ignore_errors=True)


def discard_stale_drafts(targets: Iterable[Path]) -> None:
    """Remove what a killed run left of these outputs."""
    prefixes = defaultdict(set)
    for target in targets:
        prefixes[target.parent].add(_prefix(target))
    for parent, wanted in prefixes.items():
        for folder in parent.glob(".fastrecov-*"):
            if folder.stem in wanted:
                shutil.rmtree(folder, ignore_errors=True)
