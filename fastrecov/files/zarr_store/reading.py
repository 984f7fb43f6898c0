"""Reading a Zarr store: an array is a layer, and so is each image of a group."""

import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import zarr

from fastrecov.files import cf, limits
from fastrecov.files.choice import choose
from fastrecov.files.disk_array import is_large
from fastrecov.files.document import Document, FileError, Layer, Options
from fastrecov.files.folders import is_store, stores_in
from fastrecov.files.names import axes_named
from fastrecov.files.stored import Chunked
from fastrecov.files.zarr_store import gaps, ome

_METADATA = {"zarr.json", ".zarray", ".zattrs"}


@dataclass(frozen=True)
class Source:
    path: Path
    arrays: dict[str, Any]  # by their paths within it; "" is the store itself
    levels: dict[str, ome.Level] = field(default_factory=dict)


def _check(array: Any, path: Path) -> None:
    if array.dtype.kind not in "iufc":
        raise FileError(f"holds {array.dtype}, not numbers")
    codecs = repr((array.filters, array.compressors, array.serializer))
    if "pickle" in codecs.lower():
        raise FileError("is encoded with pickle, which is never loaded: save plain numbers")
    limits.check_streamed(array.shape)
    limits.check_loaded(array.shards or array.chunks, "chunks")
    if is_large(array.shape, array.dtype) and all(p.name in _METADATA for p in path.iterdir()):
        raise FileError(f"claims a size of {array.shape}, but has no chunks")


def _dimensions(array: Any) -> tuple[str, ...]:
    names = getattr(array.metadata, "dimension_names", None)
    return tuple(names or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def _layer(source: Source, name: str) -> Layer:
    array, level = source.arrays[name], source.levels.get(name)
    _check(array, source.path / name)
    if level:
        layer = Layer(Chunked(array), level.axes, scales=level.scales, name=name)
    else:
        axes = axes_named(_dimensions(array))
        layer = Layer(Chunked(array), axes, missing=gaps.marker(array), name=name)
    return layer if len(layer.axes or "") == array.ndim else replace(layer, axes=None, scales=())


def _one_array(path: Path, array: Any) -> Source:
    """If it is a level of an OME-Zarr image, only the group above it names its axes."""
    path = path.resolve()
    above = zarr.open(path.parent, mode="r").attrs if is_store(path.parent) else {}
    own = [replace(level, smaller=()) for level in ome.levels(above) if level.path == path.name]
    return Source(path, {"": array}, {"": own[0]} if own else {})


def _group(path: Path) -> Source:
    source = Source(path, {})
    for folder in stores_in(path):
        node, name = zarr.open(folder, mode="r"), "/".join(folder.relative_to(path).parts)
        if isinstance(node, zarr.Array):
            source.arrays[name] = node
            continue
        for level in ome.levels(node.attrs):
            smaller = tuple(posixpath.join(name, one) for one in level.smaller)
            source.levels[posixpath.join(name, level.path)] = replace(level, smaller=smaller)
    if absent := source.levels.keys() - source.arrays.keys():
        raise FileError(f"lists the level {min(absent)}, which it does not hold")
    return source


def _coordinates(source: Source) -> set[str]:
    """The arrays that xarray takes for the coordinates of others."""
    return {
        posixpath.join(posixpath.dirname(name), other)
        for name, array in source.arrays.items()
        for other in (*_dimensions(array), *str(array.attrs.get("coordinates", "")).split())
        if other
    }


def _chosen(source: Source, wanted: str | None) -> list[str]:
    images = [name for name, level in source.levels.items() if level.is_first]
    coordinates = set() if wanted else _coordinates(source)
    shapes = {
        name: array.shape
        for name, array in source.arrays.items()
        if array.dtype.kind in "iufc" and name not in coordinates
    }
    names = choose(shapes, wanted, [name for name in images if "labels" not in name.split("/")])
    rebuilt = {one for n in names if n in source.levels for one in source.levels[n].smaller}
    for name in rebuilt:
        _check(source.arrays[name], source.path / name)
    return [name for name in names if name not in rebuilt]


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    if not is_store(path):
        raise FileError("is not a Zarr store: it has no zarr.json or .zarray")
    if isinstance(node := zarr.open(path, mode="r"), zarr.Array):
        source, names = _one_array(path, node), [""]
        metadata = ["Zarr attributes"] if node.attrs.keys() - {"_ARRAY_DIMENSIONS"} else []
    else:
        source = _group(path)
        names, metadata = _chosen(source, options.dataset), ["Zarr attributes", "other arrays"]
    metadata += [key for name in names for key in cf.packing(source.arrays[name].attrs)]
    yield Document([_layer(source, name) for name in names], source, metadata=metadata)
