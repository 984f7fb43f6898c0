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
from fastrecov.noise.cuts import Cuts, bin_radii, patch_power
from fastrecov.noise.fitting.bursts import burstiness, depth_of_lulls
from fastrecov.noise.fitting.shapes import up_to_cliffs, without_signal
from fastrecov.noise.grids import radii, spectrum_at
from fastrecov.noise.samples import even_sides

Array = NDArray[Any]

_CELL_CUT, _BELOW_CUT = 4.0, 0.925  # times the floor, and the mean of an exponential under that
_PEAK = 2.5
_ENOUGH_TO_CHOOSE = 12
# By number of dimensions.
_RING = {1: 33, 2: 9, 3: 5}
_WIDEST = {2: (5, 15), 3: (3, 5)}  # bins, in the small patches and in the large ones
_SAMPLES = 1 << 17
_LIKE_NOISE, _LIKE_FILTERED_NOISE = 1.33, 2.15  # the most peakiness
_ESTABLISHED = 0.6  # of the frequencies
_FEW, _BURSTY = 1 << 13, 1.35
_DEEPEST_LULLS = 1.35
_FEW_TONES = 0.25  # of the frequencies
_FAINT = 0.03
_MARGIN = 1.15  # a floor reads a little low, and too little noise costs more than too much


class Source(NamedTuple):
    """One independent source of noise."""

    deviation: float
    spectrum: Array | None = None  # with a mean of 1
    unexplained: bool = False  # many frequencies are well above it, and yet look random
    processed: bool = False  # by a camera or a codec


class Band(NamedTuple):
    """Frequencies of one height above the white floor."""

    height: float
    share: float  # of all frequencies
    scatter: float  # of its logarithm among the quieter patches, beyond chance
    peakiness: float  # its mean power in those patches, over the floor between its peaks


def _box(values: Array, width: int, dimensions: int) -> Array:
    sizes = [1] * (values.ndim - dimensions) + [min(width, n) for n in values.shape[-dimensions:]]
    return uniform_filter(values, sizes, mode="wrap")


def _smooth(values: Array, widest: int) -> Array:
    """Narrower towards frequency 0, where a spectrum changes fastest."""
    bins, narrowest = bin_radii(values.shape), 5 if values.ndim == 1 else 3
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


def measure_bands(power: Array, floor: Array, white: float, cuts: Cuts) -> list[Band]:
    edges = white * np.array([0, 1.25, 1.8, *(3 * 2.0 ** np.arange(22))])
    groups = np.searchsorted(edges, floor.ravel())
    relative = np.minimum(power / floor, 12).reshape(len(power), -1)
    if floor.ndim == 1:  # a few steady tones say nothing against the floor between them
        tones = _box((np.median(relative, axis=0) > _CELL_CUT) * 1.0, 5, 1) > 0.1
        groups[tones & (tones.mean() < _FEW_TONES)] = -1
    bands = []
    for group in np.unique(groups[groups >= 0]):
        members = groups == group
        cells = members.sum() / cuts.redundancy / 2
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


def find_spectrum(
    windows: Array, gaps: Array | None, sigma: float, certain: bool, processed: bool = False
) -> Source:
    """`sigma` is the white floor, and stands if the noise is white.

    `certain` means that there is no signal, and `processed` that another channel was.
    """
    shape, dimensions = windows.shape[1:], windows.ndim - 1
    cuts = Cuts.for_spectra(windows.shape, gaps, _SAMPLES)
    if len(cuts) < 6:
        return Source(sigma)
    power = patch_power(cuts, windows)
    widest = _WIDEST.get(dimensions, (cuts.sides[0] // 8 | 1,) * 2)
    floor = find_floor(power, widest[0], certain)
    white = max(sigma**2, EMPTY * np.quantile(floor, 0.9))
    processed = processed or is_filtered(floor, white, float(cuts.take(windows).var()))
    if certain:
        low, high = np.quantile(floor, [0.02, 0.99])
        chance = math.sqrt(2 * cuts.redundancy / (len(cuts) * 3**dimensions))
        highest, unexplained = np.inf if high > low * math.exp(0.1 + 4 * chance) else 0, False
    else:
        highest, unexplained = _believed(measure_bands(power, floor, white, cuts), processed)
    sides = even_sides(shape, min(16 * math.prod(cuts.sides), windows.size // 4))
    if (
        highest
        and dimensions > 1
        and (large := Cuts.avoiding(gaps, windows.shape, sides, 2 * _SAMPLES))
    ):
        fine = find_floor(patch_power(large, windows), widest[1], certain)
        floor = fine if certain else lowest_floor(fine, floor)
        # A weave's many peaks look like noise in small patches.
        coarse = spectrum_at(floor, [np.fft.fftfreq(n) for n in cuts.sides])
        if not certain and not _believed(measure_bands(power, coarse, white, cuts), processed)[0]:
            highest = 0
    if not highest:
        return Source(sigma, None, unexplained)
    if not certain:
        floor = without_signal(floor)
    if dimensions == 1 and (processed or certain):
        floor = up_to_cliffs(floor, widest[0])
    spectrum = _thinned(np.minimum(floor, highest * white) * (1 if certain else _MARGIN))
    # A receiver's noise is white but for a quiet band, and its decays come in a burst.
    plateau = windows.dtype.kind == "c" and spectrum.max() < 2 * np.median(spectrum)
    doubtful = not certain and windows.size <= _FEW and not plateau
    if doubtful and burstiness(windows, spectrum) > _BURSTY:
        return Source(sigma, None, unexplained)
    long_signal = not certain and windows.size > _FEW and dimensions == 1
    if long_signal and depth_of_lulls(cuts.take(windows), spectrum, _MARGIN) > _DEEPEST_LULLS:
        return Source(sigma, None, True)
    return Source(math.sqrt(spectrum.mean()), spectrum / spectrum.mean(), unexplained, processed)


def is_filtered(power: Array, least: float, variance: float) -> bool:
    """Whether a spectrum without a white floor is that of noise that went through a filter.

    It is if it has a flat top, where a texture's rises on towards frequency 0, or if it is faint
    beside the data's whole `variance`.
    """
    middle, upper, top = np.quantile(power, [0.65, 0.9, 0.975])
    faint = np.minimum(power, top).mean() < _FAINT * variance and top < 5 * upper
    return bool(middle > 5 * least and (top < 2.4 * upper or faint))


def _believed(bands: list[Band], processed: bool) -> tuple[float, bool]:
    """The height up to which the floor is noise, or 0 for white, and if much more looks random."""
    # Noise that has been through a camera or a codec is less even than a detector's.
    limit = _LIKE_FILTERED_NOISE if processed else _LIKE_NOISE
    believed: list[Band] = []
    run, doubted = [], 0.0
    for band in (band for band in bands if band.height > 1.25):
        # Once most frequencies are coloured noise, an intermittent signal may lie on the rest.
        established = not processed and sum(band.share for band in believed) > _ESTABLISHED
        run.append(band)
        if band.peakiness >= limit * (1 + established * band.scatter) or band.scatter >= 1.1:
            run, doubted = [], doubted + sum(band.share for band in run)
        elif sum(band.share for band in run) > doubted:
            believed, run, doubted = believed + run, [], 0.0
    share, highest = sum(band.share for band in believed), believed[-1].height if believed else 0
    # A slight rise is also what the edge of any signal's spectrum looks like.
    plain = all(band.peakiness < 1.2 and band.scatter < 0.13 for band in believed)
    if not ((share > 0.1 and highest > 3) or (share > 0.2 and plain) or share > 0.45):
        highest = 0
    left = sum(b.share for b in bands if b.height > 4 * max(highest, 1) and b.scatter < 0.9)
    return 1.5 * highest, left > 0.4


def _thinned(spectrum: Array) -> Array:
    """Few enough frequencies to print and store. It is smooth on that scale."""
    most = {1: 4096, 2: 64, 3: 16}[spectrum.ndim]
    return spectrum_at(spectrum, [np.fft.fftfreq(min(n, most)) for n in spectrum.shape])
