"""A figure's file."""

import importlib
from pathlib import Path
from typing import Any

from fastrecov.files import atomic, formats

_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg", ".tif", ".tiff")


def check_figure(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--figure {path} must end in one of {' '.join(_SUFFIXES)}")
    atomic.check_free(path, overwrite)
    with formats.needing("plot", "--figure"):
        importlib.import_module("matplotlib")


def new_figure(title: str, inches: tuple[float, float]) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=inches, layout="constrained")
    figure.suptitle(title, parse_math=False, wrap=True)
    return figure


def save(figure: Any, path: Path, overwrite: bool) -> None:
    with atomic.draft(path, overwrite) as partial:
        figure.savefig(partial, dpi=110)
