"""A volume whose noise jumps from one band or frame to the next. Patches would blur such jumps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.tiles import Shape
from fastrecov.noise.tiles import BAND, has_jumps
from fastrecov.noise.white.level import measure_windows

Array = NDArray[Any]

_SIDE = 64  # of the part of a slice that is measured


def find_slice_levels(windows: Array, starts: Array, shape: Shape) -> list[Array]:
    """The deviation of each slice along the axis where it jumps, if there is one."""
    for axis in range(3 if len(shape) == 3 else 0):
        slices = np.moveaxis(windows, 1 + axis, 1)[..., :_SIDE, :_SIDE]
        if slices[0, 0].size < BAND or min(slices.shape[1:]) < 4:
            continue
        twists = np.abs(np.diff(np.diff(slices[..., :33, :33]), axis=-2))
        rough = np.median(np.nan_to_num(twists), axis=(2, 3))
        if not any(window.all() and has_jumps(window) for window in rough):
            continue
        sigmas = np.concatenate([measure_windows([window])["sigma"] for window in slices])
        places = (starts[:, axis, None] + np.arange(slices.shape[1])).ravel()[sigmas > 0]
        if not (seen := np.unique(places)).size:
            continue
        means = np.bincount(places, sigmas[sigmas > 0])[seen] / np.bincount(places)[seen]
        if has_jumps(profile := np.interp(np.arange(shape[axis]), seen, means)):
            profile /= np.exp(np.log(profile).mean())
            return [profile.reshape([-1 if other == axis else 1 for other in range(3)])]
    return []
