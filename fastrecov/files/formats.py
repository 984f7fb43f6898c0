"""Which module reads and writes which file.

Each such module has three context managers. `read(path, options)` refuses what it does not
understand, and yields a `Document`. `create(path, document, options)` refuses what its format
cannot hold, yields an array to fill for each layer, and finishes the file when the block ends.
`reopen(path, document, options)` opens that file for `verification`.
"""

import contextlib
import functools
import importlib
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from fastrecov.files import raw, verification
from fastrecov.files.atomic import draft
from fastrecov.files.conversion import HYPERSTACK, PICTURE, STACK, Create, reordered
from fastrecov.files.document import THROUGH_PYTHON, Document, FileError, Options, explained
from fastrecov.files.folders import array_shape, is_dataset, is_experiment, is_store, stores_in


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    module: str
    signature: bytes | None = None  # a pattern for the first bytes
    extra: str | None = None
    written_as: str | None = None  # the suffix of its outputs, if it can only be read
    order: str = ""  # of its axes, if it has one
    is_calibrated: bool = False  # whether it keeps `Layer.scales`
    marks_gaps: bool = False  # whether it keeps `Layer.missing`
    keeps: tuple[str, ...] = ()  # which of `Document.icc`, `exif` and `dpi`

    def load(self) -> ModuleType:
        with needing(self.extra, self.name) if self.extra else contextlib.nullcontext():
            return importlib.import_module(f"fastrecov.files.{self.module}")


_OF_PICTURES = {"icc": "ICC profile", "exif": "EXIF"}
_ALL_THREE = ("icc", "exif", "dpi")
_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".hspy", ".nxs", ".nx", ".emd")
_MRC_SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".mrc.gz", ".map.gz")
_microscope = functools.partial(
    Format, module="microscopes", extra="microscopy", written_as=".hspy"
)
_light = functools.partial(Format, extra="light", written_as=".ome.tif")
_ROSETTA = "bcf blo elid emsa mib msa prz pts rpl spd spx sur tvf tvips unf wdf"

ZARR = Format("Zarr", (".zarr",), "zarr_store", extra="dask", marks_gaps=True)
BRUKER = Format("Bruker", (), "bruker", extra="nmr")
FORMATS = (
    Format("PNG", (".png",), "png", rb"\x89PNG", order=PICTURE, keeps=_ALL_THREE),
    Format("JPEG", (".jpg", ".jpeg"), "jpeg", rb"\xff\xd8\xff", order=PICTURE, keeps=_ALL_THREE),
    Format("BMP", (".bmp",), "bmp", rb"BM....\0\0\0\0", order=PICTURE, keeps=("icc", "dpi")),
    Format("GIF", (".gif",), "gif", rb"GIF8[79]a", order=PICTURE, keeps=("icc",)),
    Format(
        "TIFF",
        (".tif", ".tiff", ".btf", ".tf8", ".lsm"),
        "tiff",
        rb"II[*+]\0|MM\0[*+]",
        order=HYPERSTACK,
        keeps=_ALL_THREE,
        is_calibrated=True,
    ),
    Format("NPY", (".npy",), "npy", rb"\x93NUMPY"),
    ZARR,
    Format("WAV", (".wav",), "audio", rb"(RIF[FX]|RF64)....WAVE", "audio"),
    Format("FLAC", (".flac",), "audio", rb"fLaC|ID3[\2-\4]", "audio"),
    Format("CSV", (".csv", ".tsv", ".txt", ".dat", ".xy"), "table"),
    Format("MRC", _MRC_SUFFIXES, "mrc", extra="mrc", order=STACK, is_calibrated=True),
    Format(
        "HDF5",
        _HDF5_SUFFIXES,
        "hdf5",
        rb"\x89HDF",
        "hdf5",
        is_calibrated=True,
        marks_gaps=True,
    ),
    Format(
        "FITS",
        (".fits", ".fit", ".fts", ".fz", ".fits.gz", ".fits.fz"),
        "fits",
        rb"SIMPLE  =",
        "fits",
        order=STACK,
    ),
    Format(
        "NIfTI",
        (".nii", ".nii.gz"),
        "nifti",
        rb".{344}n\+1\0|....n\+2\0",
        "nifti",
        order="XYZ*",
        is_calibrated=True,
    ),
    Format("SEG-Y", (".sgy", ".segy"), "segy", extra="segy"),
    BRUKER,
    Format(
        "NMRPipe",
        (".fid", ".ft", ".ft1", ".ft2", ".ft3", ".ft4"),
        "nmrpipe",
        rb".{8}(\x7b\x14\x16@|@\x16\x14\x7b)",
        "nmr",
    ),
    _microscope("DM3", (".dm3",), signature=rb"\0\0\0\x03.{4}\0\0\0[\0\1]"),
    _microscope("DM4", (".dm4",), signature=rb"\0\0\0\x04.{8}\0\0\0[\0\1]"),
    _microscope("SER", (".ser",), signature=rb"II\x97\x01"),
    *(_microscope(name.upper(), (f".{name}",), module="rosetta") for name in _ROSETTA.split()),
    _light("ND2", (".nd2",), "light.nikon", rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP  "),
    _light("LIF", (".lif",), "light.leica", rb"\x70\0\0\0.{4}\x2a"),
    _light("CZI", (".czi",), "light.zeiss", rb"ZISRAWFILE"),
)
BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}
_USUAL_SAMPLE_BYTES = 2
_SIGNATURE_BYTES = 512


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
    if is_dataset(path):
        return ZARR if is_store(path) else BRUKER
    if (suffix := split_suffix(path)[1]) not in BY_SUFFIX:
        raise FileError(f"the suffix of {path.name} is none of {' '.join(BY_SUFFIX)}")
    return BY_SUFFIX[suffix]


def _input_format(path: Path) -> Format:
    try:
        return format_of(path)
    except FileError as error:
        if path.name in ("fid", "ser") and is_experiment(path.parent):
            raise FileError(
                f"{path.name} is part of a Bruker experiment: name its folder"
            ) from None
        raise FileError(f"{error}: {THROUGH_PYTHON}") from None


def output_name(name: Path) -> Path:
    """The name of the output of the input `name`, if the user chose no format."""
    stem, suffix = split_suffix(name)
    other = BY_SUFFIX[suffix].written_as if suffix in BY_SUFFIX else None
    return name.with_name(stem + other) if other else name


def output_format(source: Path, target: Path) -> Format:
    """The suffix of `target` decides, except that a folder needs none to stay what it is."""
    unnamed = target.name == source.name or split_suffix(target)[1] not in BY_SUFFIX
    if unnamed and source.exists():  # a fault of the input comes first
        own = _input_format(source)
        return own if is_dataset(source) else format_of(target)
    return format_of(target)


def guess_size(path: Path) -> int:
    """Bytes, without a reader or a walk through a store's chunks. 0 if there is no telling."""
    with contextlib.suppress(OSError):
        if is_store(path):
            shapes = filter(None, map(array_shape, stores_in(path)))
            return _USUAL_SAMPLE_BYTES * sum(map(math.prod, shapes))
        return sum(one.stat().st_size for one in (path.iterdir() if is_dataset(path) else [path]))
    return 0


def _has_user_block(path: Path) -> bool:
    """HDF5 may start at 512 bytes, or twice that and so on, after anything, even a picture."""
    with path.open("rb") as file:
        places = (1 << power for power in range(9, path.stat().st_size.bit_length()))
        return any(file.seek(at) and file.read(8) == b"\x89HDF\r\n\x1a\n" for at in places)


def _check_signature(path: Path, expected: Format) -> None:
    if not path.is_file():
        raise FileError("is not an ordinary file")
    if not (head := raw.head(path, _SIGNATURE_BYTES)):
        raise FileError("is empty")
    found = [f for f in FORMATS if f.signature and re.match(f.signature, head, re.S)]
    if expected not in found and (expected.name == "HDF5" or not found) and _has_user_block(path):
        found = [BY_SUFFIX[".h5"]]
    if found and expected not in found:
        raise FileError(
            f"is {found[0].name}, not {expected.name}: rename it to end in {found[0].suffixes[0]}"
        )
    if expected.signature and not found:
        raise FileError(f"is not in {expected.name} format, whatever its suffix says")


@contextlib.contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    """Open any supported file. Its large arrays can be read until the block ends."""
    path.stat()
    format = _input_format(path)
    with contextlib.ExitStack() as stack:
        try:
            if format not in (ZARR, BRUKER):
                _check_signature(path, format)
            document = stack.enter_context(format.load().read(path, options))
        except Exception as error:
            raise explained(error, format.name) from error
        for layer in document.layers:
            if layer.data.dtype.kind not in "iufc":
                raise FileError(f"holds {layer.data.dtype}, not numbers")
            if not layer.data.shape:
                raise FileError("holds a single number, not an array")
        document.format_name = format.name
        yield document


def _without_a_place(document: Document, format: Format) -> list[str]:
    """The names of what the document has and `format` has not."""
    names = [
        n for key, n in _OF_PICTURES.items() if getattr(document, key) and key not in format.keeps
    ]
    is_resolution = document.dpi and "dpi" in format.keeps  # then the pixel size goes as that
    if not (format.is_calibrated or is_resolution) and any(one.scales for one in document.layers):
        names.append("calibration")
    if not format.marks_gaps and "GDAL_NODATA" not in document.metadata:
        marks = [layer.missing for layer in document.layers if layer.missing is not None]
        names += [f"note that {mark} marks gaps" for mark in marks]
    return names


@contextlib.contextmanager
def _write(path: Path, format: Format, document: Document, options: Options) -> Iterator[list[Any]]:
    if format.written_as:
        raise FileError(f"{format.name} can only be read: write {format.written_as} or .tif")
    writer: Create = functools.partial(verification.checked, format.load())
    if is_converted := document.format_name != format.name:
        # A list of its own, since the writer may change it.
        document = replace(
            document, metadata=document.metadata + _without_a_place(document, format)
        )
        if format.order:
            writer = functools.partial(reordered, format.order, writer)
    with writer(path, document, options) as arrays:
        yield arrays
    if is_converted:
        document.warn_of_losses(format.name)


@contextlib.contextmanager
def _draft(target: Path, format: Format, overwrite: bool) -> Iterator[Path]:
    with draft(target, overwrite) as partial:
        yield partial
    if format is ZARR:
        format.load().tell_groups_above(target)


@contextlib.contextmanager
def create(
    path: Path, format: Format, document: Document, options: Options, overwrite: bool
) -> Iterator[list[Any]]:
    """Arrays to fill, one for each layer. The file appears when the block ends without error."""
    with (
        _draft(path, format, overwrite) as partial,
        _write(partial, format, document, replace(options, target=path)) as arrays,
    ):
        yield arrays


def _refuse_losses(source: Path, target: Path, document: Document) -> None:
    is_in_place = os.path.realpath(source) == (real := os.path.realpath(target))
    if not is_in_place and Path(real) in document.parts:
        raise FileError(f"takes its samples from {target}: give the output another name")
    if is_in_place and document.losses:
        raise FileError(
            f"is not replaced, since {document.losses[0]}: give the output another name"
        )


def _drop_previews(document: Document) -> None:
    if (
        0
        < len(kept := [one for one in document.layers if not one.is_preview])
        < len(document.layers)
    ):
        document.layers = kept
        document.metadata.append("thumbnails and smaller copies")


@contextlib.contextmanager
def rewrite(
    source: Path, target: Path, format: Format, options: Options, overwrite: bool
) -> Iterator[tuple[Document, list[Any]]]:
    """`read` and `create`, with `source` closed before `target`, which may replace it, appears."""
    with contextlib.ExitStack() as publishing, read(source, options) as document:
        if document.format_name != format.name:
            _drop_previews(document)
        partial = publishing.enter_context(_draft(target, format, overwrite))
        with _write(partial, format, document, replace(options, target=target)) as arrays:
            _refuse_losses(source, target, document)  # before the work, as far as they are known
            yield document, arrays
        _refuse_losses(source, target, document)
