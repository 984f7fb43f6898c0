"""From one format to another: the order of the axes, and the units of their calibration."""

import itertools
import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastrecov.files.document import Document, Layer, Options, Scale
from fastrecov.files.stored import Transposed

Create = Callable[[Path, Document, Options], AbstractContextManager[list[Any]]]

# Orders of axes, in which * is all those not named. The second is ImageJ's.
PICTURE, HYPERSTACK, STACK = "*YXS", "*ZCYXS", "*ZYX"

_SYMBOLS = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "μm": 1e-6, "um": 1e-6, "nm": 1e-9}
_SYMBOLS |= {"Å": 1e-10, "A": 1e-10, "pm": 1e-12}
_PREFIXES = {"kilo": 1e3, "": 1.0, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}
_PREFIXES |= {"pico": 1e-12}
_NAMES = {start + end: size for start, size in _PREFIXES.items() for end in ("meter", "metre")}
_NAMES |= {"micron": 1e-6, "inch": 0.0254, "inche": 0.0254}
_NAMES |= dict.fromkeys(("angstrom", "angstroem", "ångström", "ångstrom", "angström", "ang"), 1e-10)


def metres(unit: str) -> float | None:
    """The size of a unit of length. Unicode has two signs each for µ and Å."""
    unit = unicodedata.normalize("NFKC", unit).strip(" []")
    return _SYMBOLS.get(unit) or _NAMES.get(unit.lower().removesuffix("s"))


def lengths(letters: str | None, scales: Sequence[Scale]) -> dict[str, float]:
    """The steps along X, Y and Z that are lengths, in metres."""
    return {
        letter: abs(scale.step) * size
        for letter, scale in zip(letters or "", scales, strict=False)
        if letter in "XYZ" and (size := metres(scale.unit)) and 0 < abs(scale.step) < math.inf
    }


def _places(layer: Layer, order: str) -> list[int]:
    """The axes of `layer` in `order`. If any has to move, a batch of one is dropped."""
    letters, own = layer.axes or "", list(range(len(layer.data.shape)))
    if "X" not in letters:
        return own
    moved = sorted(own, key=lambda n: order.index(letters[n] if letters[n] in order else "*"))
    needed = [n for n in moved if letters[n] in order or layer.data.shape[n] > 1]
    return own if moved == own else needed


def _reordered(layer: Layer, order: str) -> tuple[Layer, list[int | None] | None]:
    """The layer in `order`, and the order that undoes that, if any."""
    if order in (PICTURE, HYPERSTACK) and str(layer.axes).endswith("IX"):  # a row for each spectrum
        layer = replace(layer, axes=str(layer.axes)[:-2] + "YX")
    places, own = _places(layer, order), list(range(len(layer.data.shape)))
    if places == own:
        return layer, None
    axes = "".join(str(layer.axes)[n] for n in places)
    scales = tuple(layer.scales[n] for n in places if layer.scales)
    layer = replace(layer, data=Transposed(layer.data, places), axes=axes, scales=scales)
    return layer, [places.index(n) if n in places else None for n in own]


@contextmanager
def reordered(
    order: str, create: Create, path: Path, document: Document, options: Options
) -> Iterator[list[Any]]:
    """`create`, for a format that has its axes in `order`."""
    layers, ways_back = zip(*(_reordered(layer, order) for layer in document.layers), strict=True)
    with create(path, replace(document, layers=list(layers)), options) as results:
        pairs = zip(results, ways_back, strict=True)
        yield [Transposed(result, back) if back else result for result, back in pairs]


def restored(layer: Layer, order: str, array: Any) -> Any:
    """A view, with the axes of `layer`, of an array that has them in `order`."""
    back = _reordered(layer, order)[1]
    return Transposed(array, back) if back else array


def spacing(document: Document, unit: str) -> dict[str, float]:
    """The steps along X, Y and Z that are lengths, in `unit`. Any other is noted as lost."""
    layer = document.layers[0]
    steps = lengths(layer.axes, layer.scales)
    for letter, scale in itertools.zip_longest(layer.axes or "", layer.scales):
        if scale and letter not in steps and (scale.unit or scale.step != 1):
            document.metadata.append(f"calibration in {scale.unit or 'unnamed units'}")
    return {
        letter: step / _SYMBOLS[unicodedata.normalize("NFKC", unit)]
        for letter, step in steps.items()
    }
