"""Zarr arrays in local folders, in format 2 or 3."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import zarr

from fastrecov.files import limits
from fastrecov.files.disk_array import is_large
from fastrecov.files.document import Document, FileError, Layer, Options, output_dtype
from fastrecov.files.folders import is_store

_LETTERS = {"x": "X", "y": "Y", "z": "Z", "c": "C", "s": "S", "channel": "C", "band": "C"}
_METADATA = {"zarr.json", ".zarray", ".zattrs"}


def _axes(array: Any) -> str | None:
    """From the names of the dimensions, if they include x and y."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = "".join(_LETTERS.get(str(name).lower(), "I") for name in names or ())
    return axes if len(axes) == array.ndim and {"X", "Y"} <= set(axes) else None


class _Chunks:
    """A Zarr array, whose chunks are only found to be damaged when they are sliced."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.shape, self.ndim, self.dtype = array.shape, array.ndim, array.dtype
        self.chunks, self.shards = array.chunks, array.shards

    def __getitem__(self, key: Any) -> Any:
        try:
            return self._array[key]
        except (OSError, MemoryError):
            raise
        except Exception as error:  # each codec has exceptions of its own
            raise FileError(f"has a truncated or damaged chunk ({error})") from error


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    if not is_store(path):
        raise FileError("is not a Zarr store: it has no zarr.json or .zarray")
    array = zarr.open(path, mode="r")
    if isinstance(array, zarr.Group):
        names = sorted(array.array_keys()) or sorted(array.group_keys()) or ["ARRAY"]
        raise FileError(f"is a Zarr group: name one array in it, such as {path / names[0]}")
    if array.dtype.kind not in "iufc":
        raise FileError(f"holds {array.dtype}, not numbers")
    codecs = repr((array.filters, array.compressors, array.serializer))
    if "pickle" in codecs.lower():
        raise FileError("is encoded with pickle, which is never loaded: save plain numbers")
    limits.check_streamed(array.shape)
    limits.check_loaded(array.shards or array.chunks, "chunks")
    if is_large(array.shape, array.dtype) and all(p.name in _METADATA for p in path.iterdir()):
        raise FileError(f"claims a size of {array.shape}, but has no chunks")
    yield Document([Layer(_Chunks(array), _axes(array))], native=array)


def _like(source: Any, dtype: Any) -> dict[str, Any]:
    """The arguments of `zarr.create_array` that keep the layout of `source`."""
    kept = {
        "chunks": source.chunks,
        "shards": source.shards,
        "attributes": source.attrs.asdict(),
        "zarr_format": source.metadata.zarr_format,
        "compressors": source.compressors,
    }
    if source.metadata.zarr_format == 2:
        separator = source.metadata.dimension_separator
        kept.update(order=source.order, chunk_key_encoding={"name": "v2", "separator": separator})
    else:
        kept.update(
            dimension_names=source.metadata.dimension_names,
            chunk_key_encoding=source.metadata.chunk_key_encoding,
        )
    if dtype == source.dtype:  # these are particular to a dtype
        kept.update(filters=source.filters, fill_value=source.fill_value)
    return kept


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    layer = document.only_layer("Zarr")
    dtype = output_dtype(layer, options)
    if isinstance(document.native, zarr.Array):
        layout = _like(document.native, dtype)
    else:
        layout = {"dimension_names": list(layer.axes.lower())} if layer.axes else {}
    yield [zarr.create_array(path, shape=layer.data.shape, dtype=dtype, **layout)]
