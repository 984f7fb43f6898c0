"""Folders that count as one file."""

import os
from pathlib import Path


def _has_any(folder: Path, *names: str) -> bool:
    return any(os.path.isfile(folder / name) for name in names)


def is_store(path: Path) -> bool:
    """Whether `path` is a Zarr array or group."""
    return _has_any(path, "zarr.json", ".zarray", ".zgroup")


def is_experiment(path: Path) -> bool:
    """Whether `path` is a Bruker NMR experiment."""
    return _has_any(path, "acqus") and _has_any(path, "fid", "ser")


def is_dataset(path: Path) -> bool:
    return is_store(path) or is_experiment(path)
