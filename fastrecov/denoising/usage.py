"""How each axis of an array was used, for `Result`, the closing line and the report."""

from typing import NamedTuple

from fastrecov.engine.layout import Layout
from fastrecov.engine.method import Array

FILTERED, CHANNELS, INDEPENDENT = "filtered", "channels", "independent"


class Usage(NamedTuple):
    axes: tuple[str, ...]  # one of the three words for each axis of the array
    # If frames were aligned: how far the scene in each lies from that in the first, in samples.
    shifts: Array | None = None  # (frames, axes of a frame)
    series_axes: tuple[int, ...] = ()  # along which frames or channels were used jointly


def usage_as_laid_out(layout: Layout) -> Usage:
    """An axis of length 1 counts as independent, unless it was named as channels."""
    words = dict.fromkeys(layout.filtered_axes, FILTERED)
    words |= dict.fromkeys(layout.channel_axes, CHANNELS)
    return Usage(tuple(words.get(axis, INDEPENDENT) for axis in range(len(layout.shape))))
