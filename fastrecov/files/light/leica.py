"""Leica's LIF, through `liffile`."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import liffile

from fastrecov.checks import Argument
from fastrecov.files import limits
from fastrecov.files.disk_array import DiskArray
from fastrecov.files.document import Document, FileError, Options, Scale
from fastrecov.files.light.images import Image, document_of

_DESCRIPTION = "./Data/Image/ImageDescription"
_DYES = './Data/Image/Attachment[@Name="HardwareSetting"]/ATLConfocalSettingDefinition//MultiBand'
_LETTERS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}


def _scales(image: Any) -> dict[str, Scale]:
    """An axis's length runs from the middle of its first sample to that of its last."""
    found = {}
    for axis in image.xml_element.findall(f"{_DESCRIPTION}/Dimensions/DimensionDescription"):
        letter, steps = _LETTERS.get(axis.get("DimID")), int(axis.get("NumberOfElements")) - 1
        if letter and steps and axis.get("Unit") and (length := float(axis.get("Length"))):
            found[letter] = Scale(length / steps, axis.get("Unit"), float(axis.get("Origin")))
    return found


def _channels(image: Any) -> list[str]:
    if "C" in image.coords:  # the library names them only in its releases for Python 3.12
        return [str(name) for name in image.coords["C"]]
    dyes = (band.get("DyeName") for band in image.xml_element.findall(_DYES))
    return [dye.removeprefix("Leica/") for dye in dyes if dye]


def _samples(image: Any, file: BinaryIO) -> Any:
    block = image.memory_block
    limits.check_length(block.offset + block.size, file)
    if "S" in image.sizes and block.size >= image.nbytes:  # padded rows, in any order of colours
        limits.check_loaded(image.shape)
        return image.asarray()
    if block.size != image.nbytes:
        raise FileError(
            f"has {block.size:,} bytes for the image {image.path}, whose size calls for "
            f"{image.nbytes:,}: if its acquisition was stopped, leave it out with ",
            Argument("dataset"),
        )
    return DiskArray(file, image.shape, image.dtype, block.offset)


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with liffile.LifFile(path) as lif, path.open("rb") as file:
        images, others = [], []
        for one in lif.images:
            if one.is_flim:
                others.append(f"photon times of {one.path}")
            else:
                samples = functools.partial(_samples, one, file)
                images.append(Image(one.path, one.sizes, samples, _scales(one), _channels(one)))
        yield document_of(images, options, others)
