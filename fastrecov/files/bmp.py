"""BMP. Pillow knows nothing of the version 5 header, which holds alpha and the ICC profile."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from fastrecov.files import pictures
from fastrecov.files.document import Document, Options
from fastrecov.files.verification import Reopened

_FILE_HEADER = struct.Struct("<2sI4xI")  # signature, file size, offset of the pixels
_BASIC_BYTES, _SPACE_AT, _V4_BYTES, _V5_BYTES = 40, 56, 108, 124
# What version 5 adds: four masks, the colour space, intent, and the profile's offset and size.
_V5_FIELDS = struct.Struct("<4I4s48x3I4x")
_EMBEDDED, _LINKED, _SRGB = b"DEBM", b"KNIL", b"BGRs"
_BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_COMPRESSION_AT, _BITFIELDS, _PERCEPTUAL = 16, 3, 4


def _profile(content: bytes) -> bytes | None:
    info = content[_FILE_HEADER.size :]
    if int.from_bytes(info[:4], "little") < _V5_BYTES:
        return None
    *_, space, _, start, size = _V5_FIELDS.unpack_from(info, _BASIC_BYTES)
    return info[start : start + size] if space == _EMBEDDED else None


def _has_own_colours(content: bytes) -> bool:
    """Whether a header of version 4 or 5 links to a profile, or gives primaries and gamma."""
    info = content[_FILE_HEADER.size :]
    if int.from_bytes(info[:4], "little") < _V4_BYTES:
        return False
    space, primaries = info[_SPACE_AT : _SPACE_AT + 4], info[_SPACE_AT + 4 : _V4_BYTES]
    return space == _LINKED or (not any(space) and any(primaries))


def _as_version_5(content: bytes, has_alpha: bool, icc: bytes) -> bytes:
    signature, size, pixels_at = _FILE_HEADER.unpack_from(content)
    body_at, growth = _FILE_HEADER.size + _BASIC_BYTES, _V5_FIELDS.size
    info = bytearray(content[_FILE_HEADER.size : body_at])
    info[0] = _V5_BYTES
    if has_alpha:
        info[_COMPRESSION_AT] = _BITFIELDS
    icc_at = size + growth - _FILE_HEADER.size if icc else 0
    return b"".join(
        [
            _FILE_HEADER.pack(signature, size + growth + len(icc), pixels_at + growth),
            info,
            _V5_FIELDS.pack(
                *_BGRA_MASKS, _EMBEDDED if icc else _SRGB, _PERCEPTUAL, icc_at, len(icc)
            ),
            content[body_at:],
            icc,
        ]
    )


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with BmpImageFile(path) as image:
        pictures.check_header(image, path)
        pixels = np.asarray(image.convert("RGB") if image.mode == "P" else image)
    document = pictures.describe(image, pixels)
    document.icc = _profile(content := path.read_bytes())
    if _has_own_colours(content):
        document.lose("the output lacks the input's colour space")
    yield document


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    with pictures.canvas(document, options, "BMP", ("L", "RGB", "RGBA")) as (result, pixels):
        yield [result]
    image, encoded = pictures.to_pillow(pixels), BytesIO()
    image.save(encoded, "BMP", dpi=document.dpi or (0, 0))
    content = encoded.getvalue()
    if document.icc or image.mode == "RGBA":
        content = _as_version_5(content, image.mode == "RGBA", document.icc or b"")
    path.write_bytes(content)


@contextmanager
def reopen(path: Path, document: Document, options: Options) -> Iterator[list[Reopened]]:
    pictures.require_profile(_profile(path.read_bytes()), document)
    with BmpImageFile(path) as image:
        yield [pictures.reopened(document.layers[0], np.asarray(image))]
