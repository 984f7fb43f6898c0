"""The other formats that RosettaSciIO reads. Their outputs are HSPY, as for DM4."""

import contextlib
import importlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fastrecov.files import limits
from fastrecov.files.document import Document, Options, undecodable
from fastrecov.files.signals import document_of

# By suffix: the plug-in, and what it has to be told if it is not to change the samples.
_PLUGINS: dict[str, tuple[str, dict[str, Any]]] = {
    **dict.fromkeys((".bcf", ".spx"), ("bruker", {})),
    **dict.fromkeys((".msa", ".emsa"), ("msa", {})),
    ".blo": ("blockfile", {}),
    ".elid": ("phenom", {}),
    ".mib": ("quantumdetector", {}),
    ".prz": ("pantarhei", {}),
    ".pts": ("jeol", {"SI_dtype": "uint16"}),
    ".rpl": ("ripple", {}),
    ".spd": ("edax", {}),
    ".sur": ("digitalsurf", {}),
    ".tvf": ("trivista", {}),
    ".tvips": ("tvips", {}),
    ".unf": ("semper", {}),
    ".wdf": ("renishaw", {}),
}
_MAPPED = (".blo", ".mib", ".rpl", ".spd")  # the others are read whole


@contextlib.contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    name, arguments = _PLUGINS[suffix := path.suffix.lower()]
    if suffix not in _MAPPED:
        limits.check_whole(path)
    signals = importlib.import_module(f"rsciio.{name}").file_reader(str(path), **arguments)
    if any(signal.get("post_process") for signal in signals):
        raise undecodable("samples that only HyperSpy can finish reading")
    for axes in (signal.get("axes") or [] for signal in signals):
        if {axis.get("index_in_array") for axis in axes} == set(range(len(axes))):
            axes.sort(key=lambda axis: axis["index_in_array"])
    yield document_of(signals, path, options)
