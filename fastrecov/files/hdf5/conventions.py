"""What HSPY, NeXus, EMD and plain HDF5 files say of their signals, axes and calibration."""

import contextlib
import json
from typing import Any

import h5py
import numpy as np

from fastrecov.files.document import Layer, Scale
from fastrecov.files.names import axes_named, signal_axes

_NEXUS_RANKS = {"spectrum": 1, "image": 2}


def text(node: Any, key: str) -> str:
    """An attribute, however its writer chose to store a string."""
    return next(iter(_texts(node.attrs.get(key, ""))), "")


def _texts(value: Any) -> list[str]:
    items = np.ravel(value).tolist()
    return [
        item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items
    ]


def convention(file: h5py.File) -> str:
    if "Experiments" in file and "file_format_version" in file.attrs:
        return "HSPY"
    if ("Version" in file and "Data" in file) or "version_major" in file.attrs:
        return "EMD"
    groups = (file.get(name) for name in file)
    is_nexus = any(group is not None and text(group, "NX_class") == "NXentry" for group in groups)
    return "NeXus" if is_nexus else "HDF5"


def _is_velox_image(dataset: h5py.Dataset) -> bool:
    parts = dataset.name.split("/")
    return parts[1:3] == ["Data", "Image"] and parts[-1] == "Data" and dataset.ndim == 3


def _is_signal(dataset: h5py.Dataset) -> bool:
    """Whether HSPY or EMD has it as a signal."""
    parts = dataset.name.split("/")
    if parts[1] == "Experiments":
        return parts[3:] == ["data"]
    is_array = text(dataset.parent, "emd_group_type") in ("1", "array")
    return not parts[-1].startswith("dim") if is_array else _is_velox_image(dataset)


def _nexus_signal(group: h5py.Group) -> str | None:
    if text(group, "NX_class") != "NXdata":
        return None
    older = (n for n in group if group.get(n) is not None and text(group[n], "signal") == "1")
    name = text(group, "signal") or next(older, "data")
    return f"{group.name}/{name}".lstrip("/")


def signals(file: h5py.File, arrays: dict[str, h5py.Dataset], groups: list[Any]) -> list[str]:
    """The names of the arrays that the file marks as its data, if it leaves no doubt."""
    if (kind := convention(file)) in ("HSPY", "EMD"):
        return [name for name, dataset in arrays.items() if _is_signal(dataset)]
    if kind == "HDF5":
        return []
    default = file
    for _ in range(3):  # from the root through an entry and, perhaps, a subentry
        default = default.get(text(default, "default") or ".", default)
    for candidates in ([default], groups):
        found = {arrays[n]: n for n in map(_nexus_signal, candidates) if n and n in arrays}
        if len(found) == 1:
            return list(found.values())
    return []


def _even(coordinates: Any, name: str) -> Scale:
    """The calibration that a dataset of coordinates gives, if they rise or fall evenly."""
    if isinstance(coordinates, h5py.Dataset) and coordinates.dtype.kind in "iuf":
        values = np.ravel(coordinates[:1024]).astype(float) if coordinates.ndim else np.empty(0)
        if values.size > 1 and np.allclose(np.diff(values), values[1] - values[0], 1e-3, 0):
            unit = text(coordinates, "units").strip("[]").replace("_", "")
            return Scale(values[1] - values[0], unit, values[0], name)
    return Scale(name=name)


def _hspy(dataset: h5py.Dataset) -> tuple[str, list[Scale]]:
    axes = [dataset.parent[f"axis-{n}"] for n in range(dataset.ndim)]
    scales = [
        Scale(
            float(axis.attrs.get("scale", 1)),
            text(axis, "units").replace("_None_", ""),
            float(axis.attrs.get("offset", 0)),
            text(axis, "name").replace("_None_", ""),
        )
        for axis in axes
    ]
    return signal_axes([bool(axis.attrs.get("navigate")) for axis in axes]), scales


def _velox_scales(dataset: h5py.Dataset) -> list[Scale]:
    with contextlib.suppress(KeyError, ValueError, TypeError):
        found = json.loads(dataset.parent["Metadata"][:, 0].tobytes().rstrip(b"\0"))["BinaryResult"]
        return [
            Scale(float(found["PixelSize"][side]), found[f"PixelUnit{n.upper()}"], name=n)
            for side, n in (("height", "y"), ("width", "x"))
        ] + [Scale()]
    return []


def _coordinates(dataset: h5py.Dataset, group: h5py.Group) -> list[Scale]:
    """From NeXus's `axes`, EMD's `dim1` and so on, or HDF5's own dimension scales."""
    if text(group, "NX_class") == "NXdata":
        listed = _texts(group.attrs.get("axes", dataset.attrs.get("axes", [])))
        names = ":".join(listed).replace(",", ":").split(":")
        names = names if len(names) == dataset.ndim else [""] * dataset.ndim
        return [_even(group.get(name or "."), name.strip(".")) for name in names]
    if "emd_group_type" in group.attrs:
        first = int("dim0" not in group)
        dims = [group.get(f"dim{first + n}") for n in range(dataset.ndim)]
        return [_even(dim, "" if dim is None else text(dim, "name")) for dim in dims]
    attached = [next(iter(dim.values()), None) for dim in dataset.dims]
    return [
        _even(scale, dim.label or ("" if scale is None else scale.name.rsplit("/")[-1]))
        for dim, scale in zip(dataset.dims, attached, strict=True)
    ]


def describe(layer: Layer, dataset: h5py.Dataset, group: h5py.Group) -> None:
    """Give `layer` the axes and calibration of `dataset`, which was found in `group`."""
    axes: str | None
    if "axis-0" in group and _is_signal(dataset):
        axes, scales = _hspy(dataset)
    elif _is_velox_image(dataset):
        axes, scales = "YXI", _velox_scales(dataset)
    else:
        scales = _coordinates(dataset, group)
        axes = axes_named([scale.name for scale in scales])
        rank = _NEXUS_RANKS.get(text(dataset, "interpretation"))
        if rank or (not axes and text(group, "NX_class") in ("NXdata", "NXdetector")):
            batch = dataset.ndim - (rank or 2)  # a detector's frames come first
            axes = signal_axes([n < batch for n in range(dataset.ndim)])
    layer.axes = axes
    layer.scales = tuple(scales) if any(s.unit or s.step != 1 for s in scales) else ()
