"""The noise's spectrum: the floor of the patches' spectra, as far up as it behaves like noise.

Signal lifts that floor too. But noise is as strong in one patch as in the next, and has no sharp
peaks. So the frequencies are grouped by how far they lie above the white floor, and each group is
believed only if it passes both tests. The rest is held at the highest level that was believed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from fastrecov.noise.colour import EMPTY
from fastrecov.noise.fitting.cuts import Cuts, power_of
from fastrecov.noise.grids import radii, spectrum_at
from fastrecov.noise.samples import even_sides

Array = NDArray[Any]

_CELL_CUT, _BELOW_CUT = 4.0, 0.925  # times the floor, and the mean of an exponential under that
_PEAK = 2.5
_ENOUGH_TO_CHOOSE = 12
# By number of dimensions.
_RING = {1: 33, 2: 9, 3: 5}
_PATCH = {1: 4096, 2: 1024, 3: 4096}
_WIDEST = {2: (5, 15), 3: (3, 5)}  # bins, in the small patches and in the large ones
_SAMPLES = 1 << 17
_LIKE_NOISE, _LIKE_FILTERED_NOISE = 1.33, 2.15  # the most peakiness
_MARGIN = 1.15  # a floor reads a little low, and too little noise costs more than too much


class Source(NamedTuple):
    """One independent source of noise."""

    deviation: float
    spectrum: Array | None  # with a mean of 1
    unexplained: bool  # most frequencies are well above it, and yet look random


class Band(NamedTuple):
    """Frequencies of one height above the white floor."""

    height: float
    share: float  # of all frequencies
    scatter: float  # of its logarithm among the quieter patches, beyond chance
    peakiness: float  # its mean power in those patches, over the floor between its peaks


def patch_power(cuts: Cuts, windows: Array) -> Array:
    """(patches, *sides) at every frequency, for each real component."""
    cells = cuts.transform(cuts.take(windows))
    power = power_of(cells) + np.float32(1e-20)
    if windows.dtype.kind == "c":
        power /= 2
    else:
        mirror = np.ix_(*(-np.arange(n) % n for n in cuts.sides))
        rest = (*mirror[:-1], mirror[-1][..., power.shape[-1] :])
        mirrored = np.moveaxis(power.transpose(*cuts.axes, 0)[rest], -1, 0)
        power = np.concatenate([power, mirrored], axis=-1)
    # Taking off the mean emptied frequency 0, and lowered those beside it.
    rows, distance = power.reshape(len(power), -1), np.rint(_bins(cuts.sides) * 10).ravel()
    rows[:, (distance > 0) & (distance <= 10)] *= np.float32(1.35)
    rows[:, 0] = rows[:, distance == distance[1:].min()][:, 0]
    return power


def _bins(sides: tuple[int, ...]) -> Array:
    return np.sqrt(sum(np.square(k) for k in np.ix_(*(np.fft.fftfreq(n) * n for n in sides))))


def _box(values: Array, width: int, dimensions: int) -> Array:
    sizes = [1] * (values.ndim - dimensions) + [min(width, n) for n in values.shape[-dimensions:]]
    return uniform_filter(values, sizes, mode="wrap")


def _smooth(values: Array, widest: int) -> Array:
    """Narrower towards frequency 0, where a spectrum changes fastest."""
    bins, narrowest = _bins(values.shape), 5 if values.ndim == 1 else 3
    smoothed, width = _box(values, min(narrowest, widest), values.ndim), narrowest
    while width < widest:
        width = min(2 * width + 1, widest)
        share = np.clip(bins / (0.6 * width) - 1, 0, 1)
        smoothed += share * (_box(values, width, values.ndim) - smoothed)
    return smoothed


def find_floor(power: Array, widest: int, certain: bool = False) -> Array:
    """The mean power of the quieter patches, without peaks, smoothed over up to `widest` bins."""
    dimensions = power.ndim - 1
    floor = np.exp(_smooth(np.log(power).mean(axis=0) + np.float32(np.euler_gamma), widest))
    if certain:
        return floor * _smooth(power.mean(axis=0) / floor, widest)
    if len(power) >= _ENOUGH_TO_CHOOSE:
        # Patches are chosen by the frequencies around each, since its own would bias it.
        capped, wide = np.minimum(power / floor, 8), _RING[dimensions]
        inner = 5 if dimensions == 1 else 3
        ring = _box(capped, wide, dimensions) * math.prod(min(wide, n) for n in floor.shape)
        ring -= _box(capped, inner, dimensions) * math.prod(min(inner, n) for n in floor.shape)
        count = max(len(power) * 2 // 5, _ENOUGH_TO_CHOOSE * 2 // 3)
        power = np.take_along_axis(power, np.argpartition(ring, count, axis=0)[:count], axis=0)
    mean = power.mean(axis=0)
    for _ in range(3):
        relative = power / floor
        counted = (relative < _CELL_CUT) & (_box(mean / floor, 3, dimensions) < _PEAK)
        sums, counts = (a.sum(axis=0, dtype=np.float32) for a in (relative * counted, counted))
        floor = (
            floor * (_smooth(sums, widest) + 0.05) / (_smooth(counts, widest) * _BELOW_CUT + 0.05)
        )
    return floor


def measure_bands(power: Array, floor: Array, white: float, redundancy: float) -> list[Band]:
    edges = white * np.array([0, 1.25, 1.8, *(3 * 2.0 ** np.arange(22))])
    groups = np.searchsorted(edges, floor.ravel())
    relative = np.minimum(power / floor, 12).reshape(len(power), -1)
    bands = []
    for group in np.unique(groups):
        members = groups == group
        cells = members.sum() / redundancy / 2
        means = relative[:, members].mean(axis=1)
        low, middle = np.log(np.quantile(means, [0.12, 0.6]))
        chance = 1 / math.sqrt(cells + 0.3)
        spread = (middle - low) / 1.43
        bands.append(
            Band(
                float(np.median(floor.ravel()[members]) / white),
                float(members.mean()),
                math.sqrt(max(spread**2 - chance**2, 0)),
                float(np.exp((middle + low) / 2 + 0.45 * chance + chance**2 / 2)),
            )
        )
    return bands


def lowest_floor(fine: Array, coarse: Array) -> Array:
    """On the fine grid. Large patches see between a lattice's peaks, small ones between edges."""
    grid = [np.fft.fftfreq(n) for n in fine.shape]
    resolved = radii(fine.shape) * max(coarse.shape) > 2.5
    spread = spectrum_at(coarse, grid)
    return np.where(resolved | (spread > fine), np.minimum(fine, spread), np.sqrt(fine * spread))


def find_spectrum(windows: Array, gaps: Array | None, sigma: float, certain: bool) -> Source:
    """`sigma` is the white floor, and stands if the noise is white. `certain` means no signal."""
    shape, dimensions = windows.shape[1:], windows.ndim - 1
    size = min(max(windows.size // 16, 128), _PATCH[dimensions])
    cuts = Cuts.avoiding(gaps, windows.shape, even_sides(shape, size), _SAMPLES)
    if len(cuts) < 6:
        return Source(sigma, None, False)
    power = patch_power(cuts, windows)
    widest = _WIDEST.get(dimensions, (cuts.sides[0] // 8 | 1,) * 2)
    coarse = fine = find_floor(power, widest[0], certain)
    highest, unexplained = np.inf, False
    if not certain:
        highest, unexplained = _believed(power, coarse, sigma**2, cuts.redundancy)
    sides = even_sides(shape, min(16 * size, windows.size // 4))
    if (
        highest
        and dimensions > 1
        and (large := Cuts.avoiding(gaps, windows.shape, sides, 2 * _SAMPLES))
    ):
        fine = find_floor(patch_power(large, windows), widest[1], certain)
        if not certain:
            fine = lowest_floor(fine, coarse)
            coarse = spectrum_at(fine, [np.fft.fftfreq(n) for n in cuts.sides])
            highest, unexplained = _believed(power, coarse, sigma**2, cuts.redundancy)
    if certain:
        low, high = np.quantile(coarse, [0.02, 0.99])
        chance = math.sqrt(2 * cuts.redundancy / (len(cuts) * 3**dimensions))
        highest = np.inf if high > low * math.exp(0.1 + 4 * chance) else 0
    if not highest:
        return Source(sigma, None, unexplained)
    spectrum = _thinned(np.minimum(fine, highest) * (1 if certain else _MARGIN))
    return Source(math.sqrt(spectrum.mean()), spectrum / spectrum.mean(), unexplained)


def is_filtered(power: Array, least: float) -> bool:
    """Whether a spectrum has a broad, flat top, where a texture's rises on towards frequency 0."""
    middle, upper, top = np.quantile(power, [0.65, 0.9, 0.975])
    return bool(middle > 5 * least and top < 2.4 * upper)


def _believed(power: Array, floor: Array, white: float, redundancy: float) -> tuple[float, bool]:
    """How far up the floor is noise, or 0 to call it white, and whether much more looks random."""
    white = max(white, EMPTY * np.quantile(floor, 0.9))
    bands = [band for band in measure_bands(power, floor, white, redundancy) if band.height > 1.25]
    # Noise that has been through a camera or a codec is less even than a detector's.
    limit = _LIKE_FILTERED_NOISE if is_filtered(floor, white) else _LIKE_NOISE
    believed = doubted = share = highest = 0.0
    for band in bands:
        if band.peakiness < limit and band.scatter < 1.1:
            believed += band.share
            if believed > 2 * doubted:
                share, highest = believed, band.height
        else:
            doubted += band.share
    highest = 0 if share < 0.2 and (highest < 4 or share < 0.1) else 1.5 * highest
    left = sum(b.share for b in bands if b.height > 3 * max(highest, 1) and b.scatter < 0.9)
    return float(highest * white), left > 0.5


def _thinned(spectrum: Array) -> Array:
    """Few enough frequencies to print and store. It is smooth on that scale."""
    most = {1: 4096, 2: 64, 3: 16}[spectrum.ndim]
    return spectrum_at(spectrum, [np.fft.fftfreq(min(n, most)) for n in spectrum.shape])
