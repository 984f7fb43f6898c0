"""Writing HDF5: a copy of the input in which only the chosen datasets change."""

import posixpath
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fastrecov.files import cf, limits
from fastrecov.files.conversion import STACK, reordered
from fastrecov.files.document import Document, FileError, Options, output_dtype
from fastrecov.files.hdf5 import conventions, fresh
from fastrecov.files.hdf5.reading import CACHE_BYTES, Source

_REBUILT_ATTRIBUTES = ("DIMENSION_LIST",)


def _lies_elsewhere(dataset: h5py.Dataset, file: h5py.File) -> bool:
    """Whether writing to it would change another file."""
    return dataset.file != file or dataset.is_virtual or bool(dataset.external)


def _like(old: h5py.Dataset, dtype: np.dtype[Any]) -> dict[str, Any]:
    """The arguments of `create_dataset` that keep the chunks and filters of `old`."""
    if not old.chunks:
        return {}
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    filters = old.id.get_create_plist()
    for code, flags, values, _ in map(filters.get_filter, range(filters.get_nfilters())):
        if dtype == old.dtype or code != h5py.h5z.FILTER_SCALEOFFSET:
            layout.set_filter(code, flags, values)
    return {"chunks": old.chunks, "maxshape": old.maxshape, "dcpl": layout}


def _replace(file: h5py.File, source: Source, name: str, dtype: np.dtype[Any]) -> h5py.Dataset:
    """A new dataset under every name that the old one had."""
    old = source.file[name]
    hard = [n for n, link in source.links.items() if isinstance(link, h5py.HardLink)]
    names = [n for n in hard if source.file[n] == old] or [name]
    if (parent := source.file[posixpath.dirname(names[0]) or "/"]).file != source.file:
        raise FileError(f"has {name} in another file: denoise {parent.file.filename} itself")
    scales = [[s.name for s in dim.values()] for dim in old.dims if old.file == source.file]
    for axis, attached in enumerate(scales):
        for scale in attached:
            file[names[0]].dims[axis].detach_scale(file[scale])
    for one in names:
        del file[one]

    new = file.create_dataset(names[0], old.shape, dtype, **_like(old, dtype))
    for key, value in old.attrs.items():
        if key in cf.GAP_ATTRIBUTES and np.asarray(value).dtype.kind in "iuf":
            if dtype.kind not in "iu" or not np.isnan(value).any():
                marks = [cf.gap_mark(mark, dtype) for mark in np.ravel(value).tolist()]
                new.attrs[key] = np.array(marks, dtype).reshape(np.shape(value))
        elif key not in _REBUILT_ATTRIBUTES:
            new.attrs.create(key, value, dtype=old.attrs.get_id(key).dtype)
    for axis, attached in enumerate(scales):
        for scale in attached:
            new.dims[axis].attach_scale(file[scale])
    for one in names[1:]:
        file[one] = new
    return new


@contextmanager
def _copy(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    source = document.native
    limits.check_space(source.path.stat().st_size, path.parent)
    shutil.copyfile(source.path, path)
    with h5py.File(path, "r+", rdcc_nbytes=CACHE_BYTES) as file:
        results = []
        for layer in document.layers:
            old, dtype = source.file[layer.name], output_dtype(layer, options)
            if dtype.name == old.dtype.name and not _lies_elsewhere(old, source.file):
                results.append(file[layer.name])
            else:
                results.append(_replace(file, source, layer.name, dtype))
        links = [n for n, link in source.links.items() if isinstance(link, h5py.ExternalLink)]
        if left := set(links) - {layer.name for layer in document.layers}:
            document.warnings.append(
                f"{min(left)} still links to another file, which is not copied"
            )
        yield results


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    kind, source = fresh.convention(path), document.native
    if isinstance(source, Source) and kind in ("HDF5", conventions.convention(source.file)):
        writer = _copy(path, document, options)
    elif kind == "HDF5":
        writer = fresh.create(path, document, options)
    else:
        writer = reordered(STACK, fresh.create, path, document, options)
        if isinstance(source, Source):
            document.warn_of_losses(kind)
    with writer as results:
        yield results
