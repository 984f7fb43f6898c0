"""The calibration that ImageJ or OME gives a TIFF, for the files that are made from it."""

import html
import math
import re
from typing import Any

from fastrecov.files.document import Scale

_PIXELS = re.compile(r"<(?:\w+:)?Pixels\b[^>]*")
_ATTRIBUTE = re.compile(r"""(\w+)=["']([^"']*)""")


def _of_imagej(series: Any) -> dict[str, tuple[Any, str]]:
    notes, steps = series.parent.imagej_metadata, {}
    if (unit := notes.get("unit", "pixel")) in ("pixel", "pixels"):
        return {}
    for letter in "XY":
        pixels, length = series.keyframe.tags.valueof(f"{letter}Resolution", (0, 0))
        steps[letter] = length / pixels if pixels else None
    steps["Z"] = notes.get("spacing")
    return {a: (step, str(notes.get(f"{a.lower()}unit", unit))) for a, step in steps.items()}


def _of_ome(series: Any) -> dict[str, tuple[Any, str]]:
    file = series.parent
    images = _PIXELS.findall(file.ome_metadata)
    if len(images) != len(file.series) or series not in file.series:  # such as a pyramid's level
        return {}
    named = dict(_ATTRIBUTE.findall(images[file.series.index(series)]))
    return {
        a: (named.get(f"PhysicalSize{a}"), named.get(f"PhysicalSize{a}Unit", "µm")) for a in "XYZ"
    }


def _plain(unit: str) -> str:
    """ImageJ and XML each have their own escapes."""
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), unit)
    return "µm" if (unit := html.unescape(unit)) in ("micron", "um") else unit


def scales(series: Any, axes: str) -> tuple[Scale, ...]:
    """One for each of `axes`, or none. A calibration that makes no sense is none."""
    try:
        reader = {"imagej": _of_imagej, "ome": _of_ome}.get(series.kind)
        sizes = reader(series) if reader else {}
        found = {a: Scale(float(step), _plain(unit)) for a, (step, unit) in sizes.items() if step}
    except (ValueError, TypeError):
        return ()
    if not {"X", "Y"} <= found.keys() or not all(0 < s.step < math.inf for s in found.values()):
        return ()
    return tuple(found.get(letter, Scale()) for letter in axes)
