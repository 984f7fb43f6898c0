"""JPEG. Pixels stay as they are stored, so that the EXIF orientation still applies to them."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import Base
from PIL.JpegImagePlugin import JpegImageFile

from fastrecov.files import pictures
from fastrecov.files.document import Document, FileError, Options

_QUALITY = 95  # the input's own tables would put its artefacts back
_LONGEST_SIDE = 65_500


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with JpegImageFile(path) as image:
        pictures.check_header(image, path)
        document = pictures.describe(image, np.asarray(image), image)
        if not image.info.get("jfif_unit") and Base.XResolution not in image.getexif():
            document.dpi = None  # Pillow's default, which the file does not state
        own = {"comment": "comment", "xmp": "XMP", "photoshop": "IPTC"}
        document.metadata = [name for key, name in own.items() if image.info.get(key)]
        yield document


def _metadata(document: Document) -> dict[str, Any]:
    kept = {
        "icc_profile": document.icc,
        "exif": document.exif and b"Exif\0\0" + document.exif,
        "dpi": document.dpi if document.dpi and max(document.dpi) < 2**16 else None,
    }
    if isinstance(source := document.native, JpegImageFile):
        iptc = [body for marker, body in source.applist if marker == "APP13"]
        kept.update(
            comment=source.info.get("comment"),
            xmp=source.info.get("xmp"),
            extra=b"".join(b"\xff\xed" + (len(body) + 2).to_bytes(2) + body for body in iptc),
        )
    return {key: value for key, value in kept.items() if value}


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    cmyk = getattr(document.native, "mode", None) == "CMYK"
    kinds = ("CMYK",) if cmyk else ("L", "RGB")
    with pictures.canvas(document, options, "JPEG", kinds) as (result, pixels):
        if max(pixels.shape) > _LONGEST_SIDE:
            raise FileError(f"JPEG holds at most {_LONGEST_SIDE:,} pixels a side: write a TIFF")
        yield [result]
    if cmyk:
        image = Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    else:
        image = pictures.to_pillow(pixels)
    encoded = BytesIO()  # writing to a file itself, Pillow can miss that the disk is full
    image.save(encoded, "JPEG", quality=_QUALITY, subsampling=0, **_metadata(document))
    path.write_bytes(encoded.getbuffer())
