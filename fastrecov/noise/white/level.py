"""The noise of one item: the floor of the spectra of patches from all over it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import is_masked
from fastrecov.noise.findings import NOISE
from fastrecov.noise.samples import sample_windows
from fastrecov.noise.white import doubts
from fastrecov.noise.white.floor import find_floor
from fastrecov.noise.white.patches import Patches, choose_patches, median
from fastrecov.noise.white.spectra import Spectra
from fastrecov.noise.white.stacks import plain_sigmas_of

Array = NDArray[Any]

_FEWEST_SAMPLES, _MOST_SAMPLES = 1 << 16, 1 << 17  # in all the patches
_GLANCE = 1 << 12  # samples enough to tell noise from none
_MEDIAN_STEP = 0.6745 * math.sqrt(2)  # between two samples of unit noise
# Of a patch's swing. Under the first lies the transforms' rounding, under the second their leakage.
_ROUNDING, _LEAKAGE = 1e-7, 1e-4
_NOISELESS = 0.1  # of the sigma that the caller gave


def noise_level(y: Array) -> float:
    """The noise's standard deviation, per real component, in a signal, image or volume."""
    return float(measure_windows(sample_windows(np.squeeze(y)[None]))["sigma"][0])


def measure_windows(windows: list[Array]) -> Array:
    """A NOISE record for each channel of an item, from its `sample_windows`."""
    records = np.zeros(len(windows[0]), NOISE)
    limits = np.zeros(len(records))
    with np.errstate(all="ignore"):
        for channel in range(len(records)):
            if patches := _patches(windows, channel):
                records[channel] = _measure(patches)
                limits[channel] = _resolution(patches) if len(records) > 1 else 0
        # A small item's channel has the level that it would have in a stack.
        plain = plain_sigmas_of(windows, jointly=False)
        for channel in np.flatnonzero(np.isfinite(plain)).tolist():
            records[channel] = plain[channel], False, False
        # Beside a noisy channel, one with no more than its own rounding is a mask, such as alpha.
        if np.any(records["sigma"] > 2 * limits):
            records[records["sigma"] < limits] = 0
    return records


def spare_noiseless(windows: list[Array], sigma: float) -> Array:
    """Records with the caller's one `sigma`, but 0 for channels that alone plainly have none."""

    def seems_noiseless(channel: int, samples: int | None) -> bool:
        patches = _patches(windows, channel, samples)
        return not patches or _sigma(patches, find_floor(Spectra(patches))) < _NOISELESS * sigma

    records = np.zeros(len(windows[0]), NOISE)
    with np.errstate(all="ignore"):
        spared = [
            seems_noiseless(channel, _GLANCE) and seems_noiseless(channel, None)
            for channel in range(len(records))
        ]
    records["sigma"] = sigma if all(spared) else np.where(spared, 0, sigma)
    return records


def _patches(windows: list[Array], channel: int, samples: int | None = None) -> Patches | None:
    if windows[0].ndim == 1 or windows[0].size == 0:
        return None
    planes = [window[channel] for window in windows]
    stack = np.ma.stack if any(map(is_masked, planes)) else np.stack
    stacked = stack(planes) if planes[1:] else planes[0][None]
    return choose_patches(
        stacked, samples or min(max(stacked.size, _FEWEST_SAMPLES), _MOST_SAMPLES)
    )


def _measure(patches: Patches) -> tuple[float, bool, bool]:
    spectra = Spectra(patches)
    floor = find_floor(spectra)
    if not floor > 0:
        return 0.0, False, False
    logs, typical = doubts.typical_power(spectra)
    if doubts.grows_with_signal(patches, spectra, typical, floor):
        # The floor is that of the darkest parts, and would leave the rest as they are.
        middling = median(spectra.power[:, typical <= median(typical)].mean(axis=1))
        return math.sqrt(middling) * patches.scale, False, True
    return _sigma(patches, floor), doubts.is_coloured(spectra, logs, typical, floor), False


def _sigma(patches: Patches, floor: float) -> float:
    """In the caller's units.

    Stars and hot pixels have a white spectrum too, but they leave most steps between neighbours
    alone, and noise can be no larger than those steps allow.
    """
    sigma = math.sqrt(floor)
    steps = np.abs(np.diff(patches.values[: 1 + 2 * _GLANCE // patches.values[0].size]).real)
    steps = steps[steps > 0]
    if steps.size:
        allowed = median(steps) / _MEDIAN_STEP
        sigma = allowed if sigma > allowed * (1.2 + 4 / math.sqrt(steps.size)) else sigma
    return sigma * patches.scale if sigma > _ROUNDING else 0.0


def _resolution(patches: Patches) -> float:
    """The largest sigma that data without noise may show: leakage, or half its smallest step."""
    rows = patches.values[:8].real
    gaps = np.diff(np.sort(rows.reshape(len(rows), -1)))
    step = float(gaps[gaps > 0].min()) if gaps.any() else 0.0
    return max(0.55 * step, _LEAKAGE) * patches.scale
