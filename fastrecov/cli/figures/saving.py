"""A figure's file."""

import importlib
import textwrap
from pathlib import Path
from typing import Any

from fastrecov.files import atomic, formats

_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg", ".tif", ".tiff")
_LETTERS_AN_INCH = 10


def check_figure(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--figure {path} must end in one of {' '.join(_SUFFIXES)}")
    atomic.check_free(path, overwrite)
    with formats.needing("plot", "--figure"):
        importlib.import_module("matplotlib")


def new_figure(title: str, inches: tuple[float, float]) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=inches, layout="constrained")
    # Matplotlib's own wrapping reads a name with dollars as mathematics, whatever it is told.
    figure.suptitle(textwrap.fill(title, int(_LETTERS_AN_INCH * inches[0])), parse_math=False)
    return figure


def save(figure: Any, path: Path, overwrite: bool) -> None:
    with atomic.draft(path, overwrite) as partial:
        figure.savefig(partial, dpi=110)
