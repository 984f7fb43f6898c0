"""Offsets that are constant along a row or a column."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter1d

Array = NDArray[Any]

_MOST_LINES, _LONGEST = 512, 512
_SHORTEST = 24
_NEARBY = 4  # frequencies along the lines, beside 0, that show the rest of the noise
_LEAST_EXCESS = 2.5


def find_stripes(windows: Array, certain: bool) -> Array:
    """The deviation of such offsets along each axis, in the units of `windows`.

    They are white across the lines, and one value along each. Edges and fringes that follow the
    lines are in some frequencies only, or fill those beside 0 along the lines too. A still scene is
    constant along time, so a volume is searched only if it is `certain` to be noise.
    """
    found = np.zeros(windows.ndim - 1)
    if windows.ndim == 3 or (certain and windows.ndim > 3):
        for axis in range(len(found)):
            lines = np.moveaxis(windows, 1 + axis, -1)
            lines = lines[:, :_MOST_LINES] if lines.ndim == 3 else lines[:, 0, :_MOST_LINES]
            if min(lines.shape[1:]) >= _SHORTEST:
                found[axis] = _deviation(lines[:4, :, :_LONGEST])
    return found


def _deviation(lines: Array) -> float:
    count, length = lines.shape[1:]
    # Cosines along the lines, since the two ends of one need not match.
    basis = np.cos(np.pi * np.outer(np.arange(_NEARBY + 1), np.arange(length) + 0.5) / length)
    basis = (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)
    steps = np.nan_to_num(np.diff(lines, axis=1))
    parts = np.einsum("wls,ks->kwl", steps, basis)
    window = np.sin(np.pi * (np.arange(count - 1) + 0.5) / (count - 1)) ** 0.5
    power = np.abs(fft.fft(parts * window / np.linalg.norm(window), workers=1)) ** 2
    frequencies = np.abs(np.fft.fftfreq(count - 1))
    excesses, ratios = [], []
    for band in ((frequencies > 0.12) & (frequencies <= 0.3), frequencies > 0.3):
        cells = power[..., band] / np.square(2 * np.sin(np.pi * frequencies[band]))
        own, nearby = np.median(cells[0]) / np.log(2), np.median(cells[1:]) / np.log(2)
        excesses.append(own - nearby)
        ratios.append(own / max(nearby, 1e-30))
    # One sharp edge along the lines is white across them too, but lies in one line.
    typical, mean = np.median(np.abs(parts[0]) ** 2) / 0.455, np.mean(np.abs(parts[0]) ** 2)
    needed = _LEAST_EXCESS + 30 / np.sqrt(parts[0].size)
    if min(ratios) < needed or max(excesses) > 4 * min(excesses) or typical < 0.35 * mean:
        return 0.0
    variance = min(np.mean(excesses), typical / 2) / length
    return float(np.sqrt(variance / (1 + (lines.dtype.kind == "c"))))


def remove_stripes(windows: Array, stripes: Array) -> None:
    """Roughly, and in place: enough that they do not sway the rest of the estimate."""
    for axis in (np.flatnonzero(stripes) + 1).tolist():
        present = np.isfinite(windows).sum(axis, keepdims=True)
        means = np.nansum(windows, axis, keepdims=True) / np.maximum(present, 1)
        across = 2 if axis == 1 else 1
        windows -= means - gaussian_filter1d(means, 6, across)
