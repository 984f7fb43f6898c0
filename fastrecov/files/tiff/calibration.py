"""The pixel size of another format, in the places of a TIFF where its readers look."""

import math
from pathlib import Path
from typing import Any

from fastrecov.files.conversion import spacing
from fastrecov.files.document import Document, Layer, Scale
from fastrecov.files.tiff import ome

_STEPS = 1e-6, 1e6  # between which a TIFF's fractions have digits enough
GATAN_UNITS, GATAN_STEPS = 65003, 65009  # of X; those of Y come next. HyperSpy reads these


def _imagej_unit(unit: str) -> str:
    return "micron" if unit in ("µm", "μm", "um") else ascii(unit)[1:-1].replace(r"\x", r"\u00")


def _imagej_description(layer: Layer, x: Scale, y: Scale, z: Scale) -> str:
    letters, shape = str(layer.axes), layer.data.shape
    sizes, images = dict(zip(letters, shape, strict=True)), math.prod(shape[: letters.index("Y")])
    channels, slices = sizes.get("C", 1), sizes.get("Z", 1)
    entries = {
        "ImageJ": "1.11a",
        "images": images,
        "channels": channels,
        "slices": slices,
        "frames": images // (channels * slices),
        "hyperstack": "true",
        "unit": _imagej_unit(x.unit or "pixel"),
        "yunit": _imagej_unit(y.unit or "pixel"),
    }
    if z.unit:
        entries.update(spacing=abs(z.step), zunit=_imagej_unit(z.unit))
    return "".join(f"{key}={value}\n" for key, value in entries.items())


def arguments(document: Document, path: Path) -> dict[str, Any]:
    """Arguments of `TiffWriter.write` for a layer whose axes end in YX or YXS."""
    layer = document.layers[0]
    if "Y" not in (letters := layer.axes or ""):
        return {}
    if ome.is_ome(path):
        return {"metadata": ome.metadata(document)}
    if not layer.scales:
        return {}

    scales = {"Z": Scale()} | dict(zip(letters, layer.scales, strict=True))
    if scales["X"].unit == "m" and scales["X"].step < 1e-3:
        scales |= {letter: Scale(step, "nm") for letter, step in spacing(document, "nm").items()}
    x, y, z = (scales[letter] for letter in "XYZ")
    if not all(_STEPS[0] < abs(scale.step) < _STEPS[1] for scale in (x, y)):
        document.metadata.append("calibration")
        return {}
    tags: list[Any] = []
    for n, scale in enumerate((x, y)):
        tags.append((GATAN_UNITS + n, "s", 0, scale.unit.encode("cp1252", "replace"), True))
        tags.append((GATAN_STEPS + n, "d", 1, scale.step, True))
    found: dict[str, Any] = {"resolutionunit": "NONE", "extratags": tags}
    found["resolution"] = [1 / abs(scale.step) for scale in (x, y)]
    batches = [n for n, letter in enumerate(letters) if letter not in "ZCYXS"]
    others = [layer.scales[n] for n in batches]
    if sum(layer.data.shape[n] > 1 for n in batches) < 2:  # or ImageJ would make them one axis
        found.update(description=_imagej_description(layer, x, y, z), metadata=None)
    else:
        others.append(z)
    document.metadata += [f"calibration in {scale.unit}" for scale in others if scale.unit]
    return found
