"""Palettes whose indices are what was measured."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SMOOTH_STEP = 0.05 * 65535  # between neighbouring entries of a colour scale
_MOSTLY_GREY = 0.8


def annotations(colormap: NDArray[Any]) -> tuple[int, ...]:
    """The entries of a grey ramp that were given colours to draw with, as Zeiss SEMs do."""
    ramp = np.linspace(0, 65535, colormap.shape[1])
    coloured = np.abs(colormap - ramp).max(axis=0) > 2 * ramp[1]
    return tuple(np.flatnonzero(coloured).tolist()) if coloured.mean() < 1 - _MOSTLY_GREY else ()


def is_colour_scale(colormap: NDArray[Any]) -> bool:
    """Whether a palette only tints intensities."""
    steps = np.abs(np.diff(colormap.astype(int))).max(axis=0)
    return not steps.any() or bool(np.percentile(steps[steps > 0], 90) < _SMOOTH_STEP)


def last_colour(colormap: NDArray[Any]) -> int:
    """Unused entries at the end of a palette are black."""
    last = int(np.flatnonzero(np.append(True, colormap[:, 1:].any(axis=0)))[-1])
    faded_out = colormap[:, last].max() < colormap.max() // 16
    return colormap.shape[1] - 1 if faded_out or not last else last
