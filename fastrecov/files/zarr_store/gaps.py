"""How xarray marks gaps: with the fill value in format 2, and with an attribute in format 3."""

import base64
import math
import struct
from typing import Any

import numpy as np

from fastrecov.files import cf
from fastrecov.files.stored import converted

_KEY = "_FillValue"


def marker(array: Any) -> float | None:
    value = array.attrs.get(_KEY, array.attrs.get("missing_value"))
    if value is None and array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs:
        value = array.fill_value
    if isinstance(value, str):  # JSON has no NaN, so a float is packed
        value = struct.unpack("<d", base64.b64decode(value))[0] if "=" in value else float(value)
    is_number = isinstance(value, int | float | np.integer | np.floating)
    return np.asarray(value).item() if is_number and not math.isnan(value) else None


def attribute(value: float, dtype: np.dtype[Any]) -> dict[str, Any]:
    held = cf.gap_mark(value, dtype)
    return {_KEY: base64.b64encode(struct.pack("<d", held)).decode() if dtype.kind == "f" else held}


def retyped(array: Any, missing: float | None, dtype: np.dtype[Any]) -> dict[str, Any]:
    """The fill value and the attributes of `array`, for samples of another type."""
    attributes, fill = array.attrs.asdict(), array.fill_value
    if missing is not None:
        marked = attribute(missing, dtype)
        attributes |= marked if _KEY in attributes else {}
    elif dtype.kind in "iu":
        attributes.pop(_KEY, None)  # it was NaN
    is_lost = fill is None or (dtype.kind in "iu" and np.isnan(fill))
    fill = None if is_lost else converted(np.array(fill), dtype).item()
    return {"attributes": attributes, "fill_value": fill}
