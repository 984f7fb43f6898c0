"""A sigma for each item or channel, matched to the data by its labels and not by position."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.layout import Layout

Labels = tuple[str, tuple[str, ...]]  # "axes" and their names, or "entries" and theirs


def labels_of(sigma: Any) -> Labels | None:
    """Those of an xarray or pandas `sigma`, as plain values that can be pickled."""
    if getattr(sigma, "dims", None):
        return "axes", tuple(map(str, sigma.dims))
    if hasattr(sigma, "iloc") and sigma.ndim == 1:
        return "entries", tuple(map(str, sigma.index))
    return None


def by_column(sigma: NDArray[Any], entries: tuple[str, ...], columns: Any) -> NDArray[Any]:
    """In the order of a table's `columns`. Entries that are only numbered stay as they are."""
    wanted = tuple(map(str, columns))
    if entries == wanted:
        return sigma
    if {*wanted} <= {*entries} and len({*entries}) == len(entries):
        return sigma[[entries.index(column) for column in wanted]]
    if entries == tuple(map(str, range(len(entries)))):
        return sigma
    raise ValueError(f"sigma has entries {entries}, and y has columns {wanted}: give one for each")


def by_axis(sigma: NDArray[Any], axes: tuple[str, ...], names: Any, layout: Layout) -> NDArray[Any]:
    """In the shape (*batch, channels), for data whose axes have these `names`."""
    wanted = [str(names[axis]) for axis in layout.batch_axes + layout.channel_axes]
    sizes = [layout.shape[axis] for axis in layout.batch_axes + layout.channel_axes]
    given, allowed = (
        dict(zip(axes, sigma.shape, strict=True)),
        dict(zip(wanted, sizes, strict=True)),
    )
    if not given.items() <= allowed.items():
        raise ValueError(
            f"sigma has axes {given}, but may vary only along those not filtered, {allowed}"
        )
    ordered = sigma.transpose([axes.index(name) for name in wanted if name in axes])
    spread = np.broadcast_to(ordered.reshape([given.get(name, 1) for name in wanted]), sizes)
    return spread.reshape(*layout.batch_shape, layout.channels)
