"""From one format to another: the order of the axes, and the units of their calibration."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastrecov.files.document import Document, Layer, Options
from fastrecov.files.stored import Transposed

Create = Callable[[Path, Document, Options], AbstractContextManager[list[Any]]]

# Orders of axes, in which * is all those not named. The second is ImageJ's.
PICTURE, HYPERSTACK, STACK = "*YXS", "*ZCYXS", "*ZYX"

_METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("cm", "centimeter"), 1e-2),
    **dict.fromkeys(("mm", "millimeter"), 1e-3),
    **dict.fromkeys(("µm", "μm", "um", "micron", "micrometer"), 1e-6),
    **dict.fromkeys(("nm", "nanometer"), 1e-9),
    **dict.fromkeys(("Å", "A", "angstrom"), 1e-10),
    **dict.fromkeys(("pm", "picometer"), 1e-12),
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


def spacing(document: Document, unit: str) -> dict[str, float]:
    """The steps along X, Y and Z that are lengths, in `unit`. Any other is noted as lost."""
    layer, steps = document.layers[0], {}
    for letter, scale in zip(layer.axes or "", layer.scales, strict=False):
        if letter in "XYZ" and scale.unit in _METRES:
            steps[letter] = abs(scale.step) * _METRES[scale.unit] / _METRES[unit]
        elif scale.unit or scale.step != 1:
            document.metadata.append(f"calibration in {scale.unit or 'unnamed units'}")
    return steps
