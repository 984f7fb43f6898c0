"""Reading HDF5: each chosen dataset is a layer."""

import contextlib
import posixpath
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fastrecov.files import cf, limits
from fastrecov.files.choice import choose
from fastrecov.files.document import Document, FileError, Layer, Options
from fastrecov.files.hdf5 import conventions
from fastrecov.files.stored import Chunked, loaded

with contextlib.suppress(ImportError):
    import hdf5plugin  # noqa: F401  # registers the compression filters of detectors

CACHE_BYTES = 64 << 20  # of decoded chunks, which the halos of neighbouring tiles share


@dataclass(frozen=True)
class Source:
    path: Path
    file: h5py.File
    links: dict[str, Any]  # all of the file's, by name


def _links(file: h5py.File) -> dict[str, Any]:
    found: dict[str, Any] = {}
    file.visititems_links(found.__setitem__)
    return found


def _is_array(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.dtype.kind in "iufc" and bool(node.shape)


def _check(dataset: h5py.Dataset, path: Path) -> None:
    limits.check_streamed(dataset.shape)
    limits.check_loaded(dataset.chunks or (), "chunks")
    if dataset.is_virtual:
        for part in {part.file_name for part in dataset.virtual_sources()} - {"."}:
            if "%b" not in part and not (path.parent / part).exists():  # it would read as blank
                raise FileError(f"takes its samples from {part}, which is not there")
    elif not dataset.external:
        limits.check_packed(dataset.shape, Path(dataset.file.filename))
    layout = dataset.id.get_create_plist()
    for code, _, _, name in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise FileError(
                f"is compressed with the filter {name.decode().split(';')[0] or code}, which h5py "
                "lacks: pip install hdf5plugin"
            )


def _layer(file: h5py.File, name: str, path: Path) -> Layer:
    dataset = file[name]
    _check(dataset, path)
    layer = Layer(loaded(Chunked(dataset)), name=name)
    conventions.describe(layer, dataset, file[posixpath.dirname(name) or "/"])
    found = (np.ravel(dataset.attrs.get(key, [])) for key in cf.GAP_ATTRIBUTES)
    marks = [mark for one in found if one.dtype.kind in "iuf" for mark in one[one == one].tolist()]
    if marks := list(dict.fromkeys(marks)):
        layer.missing, layer.reserved = marks[0], tuple(marks[1:])
    return layer


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, rdcc_nbytes=CACHE_BYTES)
    except BlockingIOError:
        raise FileError("is open for writing in another program: close it there") from None


@contextlib.contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with _open(path) as file:
        links = _links(file)
        if options.dataset and options.dataset.strip("/") in file:  # perhaps through a linked group
            links.setdefault(options.dataset.strip("/"), None)
        nodes = {name: file.get(name) for name in links}
        arrays = {name: node for name, node in nodes.items() if _is_array(node)}
        groups = [node for node in nodes.values() if isinstance(node, h5py.Group)]
        marked = conventions.signals(file, arrays, groups)
        if options.dataset is None and not marked:  # each once, and no coordinates
            names = {node: name for name, node in arrays.items() if not node.is_scale}
            arrays = {name: node for node, name in names.items()}
        chosen = choose({n: node.shape for n, node in arrays.items()}, options.dataset, marked)
        layers = [_layer(file, name, path) for name in {arrays[n]: n for n in chosen}.values()]
        metadata = [f"{conventions.convention(file)} attributes", "other datasets"]
        metadata += [key for name in chosen for key in cf.packing(arrays[name].attrs)]
        yield Document(layers, Source(path, file, links), metadata=metadata)
