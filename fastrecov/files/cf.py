"""The attributes by which netCDF and xarray describe an array, in HDF5 and Zarr alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastrecov.checks import Argument
from fastrecov.files.document import FileError
from fastrecov.files.stored import converted

GAP_ATTRIBUTES = ("_FillValue", "missing_value")


def packing(attributes: Mapping[str, Any]) -> list[str]:
    """The attributes without which the stored numbers are not in their units."""
    return [key for key in ("scale_factor", "add_offset") if key in attributes]


def gap_mark(value: float, dtype: np.dtype[Any]) -> float:
    """`value` as `dtype` holds it. If it were clipped, it would turn real samples into gaps."""
    held = converted(np.array(value), dtype).item()
    if dtype.kind in "iu" and held != value:
        raise FileError(
            f"marks its gaps with {value}, which {dtype} cannot hold: change ", Argument("dtype")
        )
    return held
