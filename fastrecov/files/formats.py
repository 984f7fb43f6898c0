"""Which module reads and writes which file.

Each such module has two context managers. `read(path, options)` yields a `Document`.
`create(path, document, options)` refuses what its format cannot hold, yields an array to fill for
each layer, and finishes the file when the block ends.
"""

import contextlib
import importlib
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from fastrecov.files.atomic import draft
from fastrecov.files.document import THROUGH_PYTHON, Document, FileError, Options, explained
from fastrecov.files.folders import is_dataset, is_store


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    module: str
    signature: bytes | None = None  # a pattern for the first bytes
    extra: str | None = None
    written_as: str | None = None  # the suffix of its outputs, if it can only be read

    def load(self) -> ModuleType:
        with needing(self.extra, self.name) if self.extra else contextlib.nullcontext():
            return importlib.import_module(f"fastrecov.files.{self.module}")


ZARR = Format("Zarr", (".zarr",), "zarr_store", extra="dask")
FORMATS = (
    Format("PNG", (".png",), "png", rb"\x89PNG"),
    Format("JPEG", (".jpg", ".jpeg"), "jpeg", rb"\xff\xd8\xff"),
    Format("BMP", (".bmp",), "bmp", rb"BM....\0\0\0\0"),
    Format("GIF", (".gif",), "gif", rb"GIF8[79]a"),
    Format("TIFF", (".tif", ".tiff", ".btf", ".tf8"), "tiff", rb"II[*+]\0|MM\0[*+]"),
    Format("NPY", (".npy",), "npy", rb"\x93NUMPY"),
    ZARR,
    Format("WAV", (".wav",), "audio", rb"(RIF[FX]|RF64)....WAVE", extra="audio"),
    Format("FLAC", (".flac",), "audio", rb"fLaC|ID3[\2-\4]", extra="audio"),
    Format("CSV", (".csv", ".tsv", ".txt", ".dat", ".xy"), "table"),
)
BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}
_USUAL_SAMPLE_BYTES = 2


@contextlib.contextmanager
def needing(extra: str, purpose: str) -> Iterator[None]:
    """Turn a failed import into advice."""
    try:
        yield
    except (ImportError, OSError) as error:  # soundfile raises OSError without its C library
        raise FileError(
            f"{purpose} needs the {extra} extra ({error}): pip install 'fastrecov[{extra}]'"
        ) from None


def split_suffix(path: Path) -> tuple[str, str]:
    """The stem and the suffix, in lower case, which may be a double one such as `.nii.gz`."""
    double = "".join(path.suffixes[-2:])
    suffix = double if double.lower() in BY_SUFFIX else path.suffix
    return path.name.removesuffix(suffix), suffix.lower()


def format_of(path: Path) -> Format:
    if is_store(path):
        return ZARR
    if (suffix := split_suffix(path)[1]) not in BY_SUFFIX:
        raise FileError(f"the suffix of {path.name} is none of {' '.join(BY_SUFFIX)}")
    return BY_SUFFIX[suffix]


def output_name(name: Path) -> Path:
    """The name of the output of the input `name`, if the user chose no format."""
    stem, suffix = split_suffix(name)
    other = BY_SUFFIX[suffix].written_as if suffix in BY_SUFFIX else None
    return name.with_name(stem + other) if other else name


def output_format(source: Path, target: Path) -> Format:
    """The suffix of `target` decides, except that a folder needs none to stay what it is."""
    unnamed = target.name == source.name or split_suffix(target)[1] not in BY_SUFFIX
    return format_of(source if unnamed and is_dataset(source) else target)


def guess_size(path: Path) -> int:
    """Bytes, without a reader or a walk through a store's chunks. 0 if there is no telling."""
    for name in ("zarr.json", ".zarray"):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            shape = json.loads((path / name).read_bytes())["shape"]
            return _USUAL_SAMPLE_BYTES * math.prod(map(int, shape))
    with contextlib.suppress(OSError):
        return path.stat().st_size
    return 0


def _check_signature(path: Path, expected: Format) -> None:
    if not path.is_file():
        raise FileError("is not an ordinary file")
    with path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise FileError("is empty")
    found = next((f for f in FORMATS if f.signature and re.match(f.signature, head, re.S)), None)
    if found and found is not expected:
        raise FileError(
            f"is {found.name}, not {expected.name}: rename it to end in {found.suffixes[0]}"
        )
    if expected.signature and not found:
        raise FileError(f"is not in {expected.name} format, whatever its suffix says")


@contextlib.contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    """Open any supported file. Its large arrays can be read until the block ends."""
    path.stat()
    try:
        format = format_of(path)
    except FileError as error:
        raise FileError(f"{error}: {THROUGH_PYTHON}") from None
    if format is not ZARR:
        _check_signature(path, format)
    module = format.load()
    with contextlib.ExitStack() as stack:
        try:
            document = stack.enter_context(module.read(path, options))
        except Exception as error:
            raise explained(error, format.name) from error
        for layer in document.layers:
            if layer.data.dtype.kind not in "iufc":
                raise FileError(f"holds {layer.data.dtype}, not numbers")
            if not layer.data.shape:
                raise FileError("holds a single number, not an array")
        document.format_name = format.name
        yield document


@contextlib.contextmanager
def _write(path: Path, format: Format, document: Document, options: Options) -> Iterator[list[Any]]:
    with format.load().create(path, document, options) as arrays:
        yield arrays
    if document.metadata and document.format_name != format.name:
        lost = " and ".join(document.metadata)
        document.warnings.append(f"as {format.name}, the output lacks the input's {lost}")


@contextlib.contextmanager
def create(
    path: Path, format: Format, document: Document, options: Options, overwrite: bool
) -> Iterator[list[Any]]:
    """Arrays to fill, one for each layer. The file appears when the block ends without error."""
    with draft(path, overwrite) as partial, _write(partial, format, document, options) as arrays:
        yield arrays


@contextlib.contextmanager
def rewrite(
    source: Path, target: Path, format: Format, options: Options, overwrite: bool
) -> Iterator[tuple[Document, list[Any]]]:
    """`read` and `create`, with `source` closed before `target`, which may replace it, appears."""
    with contextlib.ExitStack() as publishing, read(source, options) as document:
        partial = publishing.enter_context(draft(target, overwrite))
        with _write(partial, format, document, options) as arrays:
            yield document, arrays
