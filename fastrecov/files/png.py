"""PNG. The pixels go through imagecodecs, since Pillow reads 16-bit colour as 8-bit."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import imagecodecs
from PIL.PngImagePlugin import PngImageFile

from fastrecov.files import pictures
from fastrecov.files.document import Document, FileError, Options, undecodable
from fastrecov.files.verification import Reopened, require

_SIGNATURE_BYTES, _HEADER_END = 8, 33
_DEPTH_AND_COLOUR = slice(8, 10)  # of the IHDR chunk
_PIXEL_CHUNKS = {b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"hIST", b"sBIT", b"iDOT"}
_CRITICAL_CHUNKS = {b"IHDR", b"PLTE", b"IDAT", b"IEND"}  # any other changes how pixels are read
_TEXT_CHUNKS = {b"tEXt", b"zTXt", b"iTXt"}
_METRES_AN_INCH = 0.0254
_SAMPLES = {0: 1, 2: 3, 4: 2, 6: 4}  # of a pixel, by the type of its colour

probes = pictures.probes


class _Chunks(list[tuple[bytes, bytes]]):
    """The name and body of each chunk of a PNG file."""

    def __init__(self, content: bytes) -> None:
        position = _SIGNATURE_BYTES
        while not self or self[-1][0] != b"IEND":
            length = int.from_bytes(content[position : position + 4])
            start, position = position + 8, position + 12 + length
            if position > len(content):
                raise FileError("is a truncated PNG file")
            name = content[start - 4 : start]
            self.append((name, b"" if name == b"IDAT" else content[start : start + length]))
        self.trailer = content[position:]  # where some instruments keep their settings


def _chunk(name: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    content = path.read_bytes()
    chunks = _Chunks(content)
    if unknown := {name for name, _ in chunks if name[:1].isupper()} - _CRITICAL_CHUNKS:
        raise undecodable(f"the chunk {min(unknown).decode('ascii', 'replace')}")
    # Pillow refuses long text, and has no need to see any.
    briefly = b"".join(_chunk(name, body) for name, body in chunks if name not in _TEXT_CHUNKS)
    with PngImageFile(BytesIO(content[:_SIGNATURE_BYTES] + briefly)) as header:
        pictures.check_header(header, path)
    if header.n_frames > 1:
        raise FileError("is an animated PNG, which is not supported: save it as a TIFF or GIF")
    document = pictures.describe(header, imagecodecs.png_decode(content), chunks)
    document.metadata = ["text"] * any(name in _TEXT_CHUNKS for name, _ in chunks)
    document.metadata += ["bytes after the picture"] * bool(chunks.trailer.strip(b"\0"))
    yield document


def _metadata(document: Document, encoded: bytes) -> Iterator[tuple[bytes, bytes]]:
    if isinstance(document.native, _Chunks):
        headers = document.native[0][1], _Chunks(encoded)[0][1]
        same_pixels = headers[0][_DEPTH_AND_COLOUR] == headers[1][_DEPTH_AND_COLOUR]
        for name, body in document.native:
            if name not in _PIXEL_CHUNKS and (name != b"bKGD" or same_pixels):
                yield name, body
        return
    if document.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(document.icc)
    if document.exif:
        yield b"eXIf", document.exif
    if document.dpi:
        density = [round(dots / _METRES_AN_INCH) for dots in document.dpi]
        if max(density) < 2**31:
            yield b"pHYs", struct.pack(">IIB", *density, 1)


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    kinds = ("L", "LA", "RGB", "RGBA")
    with pictures.canvas(document, options, "PNG", kinds, ("uint8", "uint16")) as (result, pixels):
        yield [result]
    # Run lengths pack a smooth picture about as well as a full search, and far sooner.
    # The library's own guess at the size forgets the byte with which each row starts.
    room = (pixels.nbytes + len(pixels)) * 9 // 8 + (1 << 12)
    encoded = bytes(imagecodecs.png_encode(pixels, level=1, strategy=zlib.Z_RLE, out=room))
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_END])
        file.writelines(_chunk(name, body) for name, body in _metadata(document, encoded))
        file.write(encoded[_HEADER_END:])
        if isinstance(document.native, _Chunks):
            file.write(document.native.trailer)


def _top(content: bytes, header: bytes) -> Any:
    """The first rows, as many as `header` has. Of the rest, the checksums have to be right."""
    columns, rows, depth, colour = struct.unpack_from(">IIBB", header)
    left, parts, stream = (
        rows * (1 + columns * _SAMPLES[colour] * depth // 8),
        [],
        zlib.decompressobj(),
    )
    position, view = _SIGNATURE_BYTES, memoryview(content)
    while (name := content[position + 4 : position + 8]) not in (b"IEND", b""):
        end = position + 8 + int.from_bytes(content[position : position + 4])
        if zlib.crc32(view[position + 4 : end]) != int.from_bytes(content[end : end + 4]):
            raise ValueError(f"wrong checksum at byte {end}")
        if name == b"IDAT" and left:
            parts.append(stream.decompress(view[position + 8 : end], left))
            left -= len(parts[-1])
        position = end + 4
    own = (b"IHDR", header), (b"IDAT", zlib.compress(b"".join(parts), 0)), (b"IEND", b"")
    return imagecodecs.png_decode(
        content[:_SIGNATURE_BYTES] + b"".join(_chunk(*one) for one in own)
    )


@contextmanager
def reopen(path: Path, document: Document, options: Options) -> Iterator[list[Reopened]]:
    chunks = _Chunks(content := path.read_bytes())
    if isinstance(source := document.native, _Chunks):
        found = set(chunks)
        for name, body in source:
            is_kept = name in (*_PIXEL_CHUNKS, b"bKGD") or (name, body) in found
            require(is_kept, f"{name.decode('ascii', 'replace')} chunk")
        require(chunks.trailer == source.trailer, "bytes after the picture")
    else:
        require(not document.icc or b"iCCP" in dict(chunks), "ICC profile")
        require(dict(chunks).get(b"eXIf") == document.exif, "EXIF")
    columns, rows = struct.unpack_from(">II", header := chunks[0][1])
    top = struct.pack(">II", columns, pictures.checked_rows(rows, columns)) + header[8:]
    pixels = _top(content, top) if top != header else imagecodecs.png_decode(content)
    yield [pictures.reopened(document.layers[0], pixels, rows=rows)]
