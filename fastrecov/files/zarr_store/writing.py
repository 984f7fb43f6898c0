"""Writing a Zarr store: an array laid out as the input was, within a copy of its group."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from fastrecov.files.document import Document, Layer, Options, output_dtype
from fastrecov.files.folders import copy_folder
from fastrecov.files.names import axis_names
from fastrecov.files.pyramid import shrink
from fastrecov.files.stored import differ
from fastrecov.files.zarr_store import gaps
from fastrecov.files.zarr_store.reading import Source


def _like(path: Path, source: Any, missing: float | None, dtype: np.dtype[Any]) -> Any:
    """An empty array with the layout of `source`."""
    kept = {
        "chunks": source.chunks,
        "shards": source.shards,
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
        kept.update(
            filters=source.filters, fill_value=source.fill_value, attributes=source.attrs.asdict()
        )
    else:
        kept.update(gaps.retyped(source, missing, dtype))
    return zarr.create_array(path, shape=source.shape, dtype=dtype, **kept)


def _fresh(path: Path, layer: Layer, dtype: np.dtype[Any]) -> Any:
    return zarr.create_array(
        path,
        shape=layer.data.shape,
        dtype=dtype,
        dimension_names=axis_names(layer) if layer.axes else None,
        attributes=None if layer.missing is None else gaps.attribute(layer.missing, dtype),
    )


def _smaller(source: Source, layer: Layer) -> tuple[str, ...]:
    return source.levels[layer.name].smaller if layer.name in source.levels else ()


def _rebuild_pyramid(path: Path, source: Source, layer: Layer, result: Any) -> None:
    if not (names := _smaller(source, layer)):
        return
    is_new = result.dtype != layer.data.dtype or differ(result, layer.data)
    for name in names:
        if is_new:
            above, result = result, _like(path / name, source.arrays[name], None, result.dtype)
            shrink(above, result)
        else:
            copy_folder(source.path / name, path / name)


def _is_consolidated(path: Path) -> bool:
    if not (path / "zarr.json").exists():
        return (path / ".zmetadata").exists()
    return bool(json.loads((path / "zarr.json").read_bytes()).get("consolidated_metadata"))


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    source = document.native
    is_group = isinstance(source, Source) and "" not in source.arrays
    if path.name.lower().endswith(".ome.zarr") and not is_group:
        document.warnings.append("the output is a plain Zarr array, not OME-Zarr as its name says")
    if not isinstance(source, Source):
        layer = document.only_layer("a Zarr array")
        yield [_fresh(path, layer, output_dtype(layer, options))]
        return
    layers = document.layers
    if is_group:
        rewritten = [name for layer in layers for name in (layer.name, *_smaller(source, layer))]
        copy_folder(source.path, path, {source.path / name for name in rewritten})
    results = [
        _like(path / one.name, source.arrays[one.name], one.missing, output_dtype(one, options))
        for one in layers
    ]
    yield results
    for layer, result in zip(layers, results, strict=True):
        _rebuild_pyramid(path, source, layer, result)
    if options.dtype and _is_consolidated(path):
        zarr.consolidate_metadata(path)
