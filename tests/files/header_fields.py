"""The fields of a specimen's header, and the file with one of them changed."""

import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import h5py
import tifffile

# Numbers that are spelled out: in FITS's cards, JSON, NPY's header, acqus, ImageJ's notes and XML.
_SPELLED = re.compile(rb'(?:= *|="|: |\(|, |\[\s*|,\n\s*)(\d+)')


@dataclass(frozen=True)
class Field:
    path: Path
    start: int
    stop: int
    order: str  # "little", "big" or "text"

    def values(self):
        content = self.path.read_bytes()[self.start : self.stop]
        old = int(content) if self.order == "text" else int.from_bytes(content, self.order)
        top = 1 << (32 if self.order == "text" else 8 * len(content))
        return [0, 1, -1, -old, old - 1, old + 1, 2 * old, old // 2, 1000 * old, top // 2 - 1]

    def write(self, value):
        content, length = bytearray(self.path.read_bytes()), self.stop - self.start
        if self.order != "text":
            content[self.start : self.stop] = (value % 256**length).to_bytes(length, self.order)
        elif content[self.start - 1 : self.start] == b" " and self.path.suffix in (".fits", ".fz"):
            content[self.stop - 12 : self.stop] = b"%12d" % value  # a card keeps its length
        else:
            content[self.start : self.stop] = b"%d" % value
        if self.path.suffix == ".png":  # or its checksum would be all that is tested
            content[29:33] = zlib.crc32(content[12:29]).to_bytes(4)
        self.path.write_bytes(content)


def _words(path, spans, order, widths=(2, 4)):
    return [
        Field(path, at, at + width, order)
        for start, stop in spans
        for width in widths
        for at in range(start, stop - width + 1, min(width, 2))
    ]


def _spelled(path, start=0, stop=None):
    found = _SPELLED.finditer(path.read_bytes()[:stop], start)
    return [Field(path, *match.span(1), "text") for match in found]


def _of_tiff(path):
    with tifffile.TiffFile(path) as file:
        pages, note = list(file.pages)[:2], file.pages.first.tags[270]
    spans = [(page.offset, page.offset + 6 + 12 * len(page.tags)) for page in pages]
    text = _spelled(path, note.valueoffset, note.valueoffset + note.count)
    return _words(path, [(2, 8), *spans], "little") + text


def _of_hdf5(path):
    """The superblock, the objects' headers, and the start of each tree and heap."""
    with h5py.File(path) as file:
        names = ("/", "entry", "entry/plot", "entry/plot/data")
        starts = [h5py.h5o.get_info(file[name].id).addr for name in names]
    marks = re.finditer(rb"TREE|HEAP|SNOD|GCOL", path.read_bytes())
    spans = [(8, 96), *((at, at + 272) for at in starts), *((m.end(), m.end() + 76) for m in marks)]
    return _words(path, spans, "little", (2,))


def fields(path):
    if path.is_dir():
        texts = [*sorted(path.rglob("zarr.json")), *path.glob("acqus")]
        return [field for text in texts for field in _spelled(text)]
    match path.suffix:
        case ".tif":
            return _of_tiff(path)
        case ".nxs":
            return _of_hdf5(path)
        case ".fits" | ".fz":
            return _spelled(path, 0, 5760)
        case ".npy" | ".csv":
            return _spelled(path, 0, 128) + _words(path, [(6, 10)], "little", (1,))
        case ".png":
            return _words(path, [(8, 29), (33, 41)], "big", (1, 4))
        case ".sgy":
            return _words(path, [(3200, 3300), (3500, 3532), (3600, 3800)], "big")
        case ".ft2":
            return _words(path, [(0, 1024), (1760, 1800)], "little", (2,))
        case ".mrc" | ".nii":
            return _words(path, [(0, 352)], "little")
        case ".jpg" | ".flac" | ".dm3" | ".dm4":
            return _words(path, [(2, 240)], "big", (1, 4))
        case ".gif":
            return _words(path, [(6, 14), (781, 810)], "little", (1, 2))
    return _words(path, [(2, 140)], "little")
