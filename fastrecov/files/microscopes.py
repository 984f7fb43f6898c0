"""Gatan's DM3 and DM4 and TIA's SER, which RosettaSciIO reads and nothing writes."""

import contextlib
import functools
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from box import Box
from rsciio import digitalmicrograph, hspy, tia

from fastrecov.files import limits, raw
from fastrecov.files.choice import choose
from fastrecov.files.document import Document, FileError, Layer, Options, Scale
from fastrecov.files.hdf5.fresh import HspyTemplate
from fastrecov.files.names import signal_axes

Signal = dict[str, Any]  # RosettaSciIO's: data, axes, metadata and original_metadata

_SER_SPECTRA, _SER_WIDE_VERSION = 0x4120, 0x220
_SER_SAMPLE_BYTES = dict(enumerate((1, 2, 4, 1, 2, 4, 4, 8, 8, 16), 1))
_IMAGE_TAGS = "ImageList.TagGroup0.ImageTags"
_BLANKS: Signal = {  # what else the HSPY writer asks of a signal
    "attributes": {"_lazy": False},
    "package_info": {"package": "", "package_version": ""},
    **{key: {} for key in ("tmp_parameters", "learning_results", "models")},
}


def _check_ser(path: Path) -> None:
    with path.open("rb") as file:

        def take(layout: str) -> Any:
            limits.check_length(file.tell() + struct.calcsize(layout), path)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        version, kind, count = take("<4xHI8xI")
        if not count:
            raise FileError("holds no samples: TIA keeps a single spectrum in its .emi file")
        pointer = "<Q" if version >= _SER_WIDE_VERSION else "<I"
        (table,), (rank,), series = take(pointer), take("<I"), []
        for _ in range(rank):
            length, description = take("<I20xI")
            take(f"{take(f'<{description}xI')[0]}x")
            series.append(length)
        file.seek(table)
        file.seek(take(pointer)[0])
        code, *shape = take("<20xHI" if kind == _SER_SPECTRA else "<40xHII")
        limits.check_length(count * math.prod(shape) * _SER_SAMPLE_BYTES[code], path)
        if rank > 1:  # a map that was stopped early is filled up
            limits.check_packed((*series, *shape), path)


def _read_ser(path: Path) -> list[Signal]:
    """With the .emi file beside it, if any, which tells an image from a diffraction pattern."""
    _check_ser(path)
    emi = path.with_name(re.sub(r"_\d$", "", path.stem) + ".emi")
    if emi.is_file():
        with contextlib.suppress(Exception):  # the other series of that file are not our concern
            for other in path.parent.glob("*_[0-9].ser"):
                if other.stem[:-2] == emi.stem:
                    _check_ser(other)
            found = tia.file_reader(str(emi))
            return [
                next(
                    s for s in found if _item(s, "metadata.General.original_filename") == path.name
                )
            ]
    return tia.file_reader(str(path))


def _read_dm(path: Path) -> list[Signal]:
    head = raw.head(path, 12)
    limits.check_length(int.from_bytes(head[4:8] if head[3] == 3 else head[4:12]), path)
    signals = digitalmicrograph.file_reader(str(path))
    for signal in signals:
        tags = _item(signal["original_metadata"], _IMAGE_TAGS) or {}
        is_map = _item(tags, "Meta Data.Format") == "Spectrum image" or "spim" in tags
        if is_map and signal["data"].ndim > 2:  # stored as one image for each energy
            energy, *others = signal["axes"]
            signal["data"] = np.moveaxis(signal["data"], 0, -1)
            signal["axes"] = [axis | {"navigate": True} for axis in others]
            signal["axes"].append(energy | {"navigate": False})
    return signals


def _item(tree: Any, path: str) -> Any:
    """As HyperSpy finds it, to which a space and an underscore are the same."""
    for key in path.replace(" ", "_").split("."):
        branches = tree.items() if isinstance(tree, dict) else ()
        tree = next((item for name, item in branches if name.replace(" ", "_") == key), None)
    return tree


def _tidy(signal: Signal) -> None:
    """What HyperSpy does on loading: drop axes of length 1, and copy known tags to `metadata`."""
    signal["axes"] = [
        {key: value for key, value in axis.items() if key != "index_in_array"}
        for axis, length in zip(signal["axes"], signal["data"].shape, strict=True)
        if length > 1
    ]
    signal["data"] = signal["data"].squeeze()
    for tag, (place, convert) in signal["mapping"].items():
        if (value := _item(signal["original_metadata"], tag)) is None:
            continue
        value = Box(value, box_dots=True) if isinstance(value, dict) else value
        with contextlib.suppress(Exception):  # the tag itself is kept in any case
            if (value := convert(value) if convert else value) is not None:
                *branches, leaf = place.split(".")
                tree = functools.reduce(
                    lambda t, b: t.setdefault(b, {}), branches, signal["metadata"]
                )
                tree[leaf] = value


def _layer(name: str, signal: Signal) -> Layer:
    axes = signal["axes"]
    scales = (
        Scale(float(a["scale"]), a.get("units") or "", float(a["offset"]), a.get("name") or "")
        for a in axes
    )
    letters = signal_axes([axis.get("navigate", True) for axis in axes])
    return Layer(signal["data"], letters, scales=tuple(scales), name=name)


def _write_template(signals: dict[str, Signal], chosen: list[str], path: Any) -> None:
    # The writer can add a signal to a file only without its samples.
    for name, signal in signals.items():
        signal["metadata"].setdefault("General", {})["title"] = name
        hspy.file_writer(path, signal | _BLANKS, write_dataset=False)
    with h5py.File(path, "r+") as file:
        for name in signals.keys() - chosen:
            file["Experiments"][name]["data"] = signals[name]["data"]


@contextlib.contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    limits.check_whole(path)
    signals: dict[str, Signal] = {}
    for signal in _read_ser(path) if path.suffix.lower() == ".ser" else _read_dm(path):
        _tidy(signal)
        name = (_item(signal, "metadata.General.title") or path.stem).replace("/", "-")
        signals[f"{name} {len(signals)}" if name in signals else name] = signal
    shapes = {n: s["data"].shape for n, s in signals.items() if s["data"].dtype.kind in "iufc"}
    # Profiles and plots that were drawn from the data have fewer axes than it has.
    fullest = [n for n, shape in shapes.items() if len(shape) == max(map(len, shapes.values()))]
    chosen = choose(shapes, options.dataset, fullest)
    template = HspyTemplate(functools.partial(_write_template, signals, chosen))
    metadata = ["tags", *(f"array {name}" for name in signals if name not in chosen)]
    yield Document([_layer(name, signals[name]) for name in chosen], template, metadata=metadata)
