"""The metadata of a TIFF page, on its way to another TIFF or to another format."""

import math
import re
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
from tifffile import DATATYPE, RESUNIT, TIFF

from fastrecov.files import cf
from fastrecov.files.document import Document
from fastrecov.files.stored import converted as converted_values
from fastrecov.files.tiff.directories import CARRIED

Tag = tuple[int, int, int, Any, bool]  # code, type, count, value, and "on the first page only"

NO_DATA = 42113
_DESCRIPTION, _ORIENTATION, _COLORMAP, _FIRST_PRIVATE, _ICC = 270, 274, 320, 32768, 34675
# The writer sets these from its arguments, or they describe the input's own encoding.
_REWRITTEN = {282, 283, 288, 289, 296, 320, 347, *range(512, 522), *range(529, 533), 50674}
# These point elsewhere in the input, so a copy would point at nothing.
_POINTERS = {330, 400, 33560, *range(33628, 33632), 34412, 34665, 34853, 37706, 40965}
# What these programs write lies outside every tag, or at a fixed distance from the pixels.
_BLOCKS = {"micromanager": "Micro-Manager summary", "scanimage": "ScanImage header"}
_OME_TYPES = {
    "float32": "float",
    "float64": "double",
    "complex64": "complex",
    "complex128": "double-complex",
}


def dpi(page: Any) -> tuple[float, float] | None:
    if "XResolution" not in page.tags or page.resolutionunit == RESUNIT.NONE:
        return None
    try:
        dots = page.get_resolution(RESUNIT.INCH)
    except (ArithmeticError, KeyError, TypeError):
        return None
    return dots if min(dots) > 0 else None


def no_data(page: Any) -> float | None:
    """The value with which GDAL marks the gaps in a map."""
    try:
        return float(page.tags.valueof("GDAL_NODATA"))
    except (TypeError, ValueError):
        return None


def no_data_as(page: Any, dtype: np.dtype[Any] | None) -> bytes | None:
    """The tag for samples of another type, if it has to change so as to equal the gaps."""
    if dtype is None or (mark := no_data(page)) is None or page.dtype.kind not in "iuf":
        return None
    own = converted_values(np.array(mark), page.dtype).item()
    if page.dtype.kind in "iu" and own != mark:  # it marks nothing
        return None
    held = cf.gap_mark(own, dtype)
    return None if held == mark or math.isnan(held) else f"{held!r}\0".encode()


def exif(page: Any) -> bytes | None:
    if (orientation := page.tags.valueof(_ORIENTATION, 1)) == 1:
        return None
    from PIL import Image

    block = Image.Exif()
    block[_ORIENTATION] = int(orientation)
    return block.tobytes().removeprefix(b"Exif\0\0")


def converted(document: Document) -> dict[str, Any]:
    """Arguments of `TiffWriter.write` for the metadata of another format."""
    arguments: dict[str, Any] = {"iccprofile": document.icc}
    if document.dpi:
        arguments.update(resolution=document.dpi, resolutionunit=RESUNIT.INCH)
    if document.exif:
        from PIL import Image

        block = Image.Exif()
        block.load(document.exif)
        if orientation := block.get(_ORIENTATION):
            arguments["extratags"] = [(_ORIENTATION, DATATYPE.SHORT, 1, orientation, False)]
    return arguments


def _is_pointer(tag: Any) -> bool:
    return tag.code in _POINTERS or tag.dtype in (DATATYPE.IFD, DATATYPE.IFD8)


def lost(page: Any) -> list[str]:
    """The names of the tags that a page written anew cannot have."""
    carried = () if page.index else CARRIED
    return [tag.name for tag in page.tags if _is_pointer(tag) and tag.code not in carried]


def lost_blocks(file: Any) -> list[str]:
    """The names of what else a file written anew cannot have."""
    return [name for maker, name in _BLOCKS.items() if getattr(file, f"is_{maker}")]


def particular(file: Any) -> list[str]:
    """The names of the metadata that no other format has a place for."""
    page = file.pages.first
    names = [
        tag.name
        for tag in page.tags
        if (tag.code >= _FIRST_PRIVATE and tag.code != _ICC) or tag.code == _COLORMAP
    ]
    return ["ImageDescription"] * bool(page.description and not page.is_shaped) + names


def stored_bytes(tag: Any) -> bytes:
    """A tag's value as it is in the file, which need not be valid in any encoding."""
    tag.parent.filehandle.seek(tag.valueoffset)
    return bytes(tag.parent.filehandle.read(tag.valuebytecount))


def description(page: Any, name: str, dtype: np.dtype[Any] | None) -> bytes:
    """The OME description of `page`, for a file of this `name` and perhaps a new `dtype`."""
    names = page.parent.filehandle.name, name
    old, new = (f'FileName="{escape(n)}"'.encode(errors="replace") for n in names)
    xml = stored_bytes(page.tags[_DESCRIPTION]).replace(old, new)
    if dtype:
        kind = _OME_TYPES.get(dtype.name, dtype.name).encode()
        xml = re.sub(rb'(<(?:\w+:)?Pixels\b[^>]*?\s(?:Pixel)?Type=")[^"]*', rb"\g<1>" + kind, xml)
        xml = re.sub(rb'\sSignificantBits="\d+"', b"", xml)
    return xml


def is_copied(tag: Any) -> bool:
    """Whether a page that is written anew gets this tag as it is."""
    return not (tag.code in TIFF.TAG_FILTERED or tag.code in _REWRITTEN or _is_pointer(tag))


def copied(page: Any, name: str, new_dtype: np.dtype[Any] | None) -> dict[str, Any]:
    """Arguments of `TiffWriter.write` that give a page of the file `name` the tags of `page`."""
    kept = list[Tag]()
    for tag in filter(is_copied, page.tags):
        if tag.code == NO_DATA and (mark := no_data_as(page, new_dtype)):
            kept.append((NO_DATA, DATATYPE.ASCII, len(mark), mark, True))
            continue
        is_ome = page.is_ome and tag is page.tags[_DESCRIPTION]
        value: Any = description(page, name, new_dtype) if is_ome else stored_bytes(tag)
        if tag.dtype in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):  # tifffile miscounts their bytes
            signed = "i4" if tag.dtype == DATATYPE.SRATIONAL else "u4"
            value = np.frombuffer(value, page.parent.byteorder + signed).tolist()
        kept.append((tag.code, tag.dtype, tag.count, value, tag.code != _ORIENTATION))
    arguments = {"extratags": kept, "software": False, "metadata": None}
    resolution = [page.tags.valueof(code) for code in ("XResolution", "YResolution")]
    if all(r is not None and np.ravel(r)[-1] for r in resolution):
        arguments.update(resolution=resolution, resolutionunit=page.tags.valueof(296, RESUNIT.INCH))
    return arguments
