"""Finding drift, and combining a drifting series."""

import numpy as np
from scipy.ndimage import fourier_shift, gaussian_filter
from skimage import data
from skimage.registration import phase_cross_correlation

import fastrecov
from fastrecov.denoising.drift.finding import find_drift

from .common import SMALL, in_turns

FRAMES, SIDE = (6, 64) if SMALL else (24, 256)
INSIDE = np.s_[16:-16, 16:-16]


def moved(image, shift):
    return np.fft.ifft2(fourier_shift(np.fft.fft2(image), shift)).real


def drifting(dose):
    """The first frame's scene, the shifts, and Poisson counts with a mean of `dose`."""
    rng, middle = np.random.default_rng(0), np.s_[100 : 100 + SIDE, 150 : 150 + SIDE]
    scene = gaussian_filter(data.camera().astype(float), 0.7)
    scene *= dose / scene[middle].mean()
    path = np.cumsum(rng.normal((0.3, -0.2), 0.5, (FRAMES, 2)), axis=0)
    rates = np.array([moved(scene, shift)[middle] for shift in path - path[0]]).clip(0)
    return rates[0], path - path[0], rng.poisson(rates).astype(np.uint16)


def by_scikit_image(frames):
    """Each frame against the first, and then twice against the aligned mean of the others."""
    blurred, shifts = gaussian_filter(frames.astype(float), (0, 1, 1)), np.zeros((len(frames), 2))
    blurred -= blurred.mean(axis=(1, 2), keepdims=True)
    blurred *= np.sqrt(np.outer(*map(np.hanning, frames.shape[1:])))
    references = [blurred[0]] * len(frames)
    for _ in range(3):
        for n, pair in enumerate(zip(blurred, references, strict=True)):
            shifts[n] = phase_cross_correlation(*pair, upsample_factor=50, normalization=None)[0]
        aligned = np.array([moved(*pair) for pair in zip(blurred, -shifts, strict=True)])
        references = aligned.sum(axis=0) - aligned
    return shifts - shifts[0]


FINDERS = {"fastrecov": lambda y: find_drift(y, 0, (1, 2)).shifts, "scikit-image": by_scikit_image}


class Shifts:
    params = [[5] if SMALL else [0.1, 0.5, 5, 50], list(FINDERS)]
    param_names = ["counts", "finder"]
    unit = "pixels"

    def track_error(self, dose, finder):
        _, path, frames = drifting(dose)
        return float(np.sqrt(np.var(FINDERS[finder](frames) - path, axis=0).mean()))


class Combined:
    params = [[5] if SMALL else [0.1, 0.5, 5, 50], ["combine", "true shifts", "unaligned"]]
    param_names = ["counts", "method"]
    unit = "dB"

    def track_gain(self, dose, method):
        """Over one frame. The other two methods are `denoise` of a mean."""
        clean, path, frames = drifting(dose)
        if method == "combine":
            estimate = fastrecov.combine(frames)
        else:
            pairs = zip(frames, -path * (method == "true shifts"), strict=True)
            estimate = fastrecov.Denoiser().run(np.mean([moved(*p) for p in pairs], 0)).estimate
        before, after = (np.mean((one - clean)[INSIDE] ** 2) for one in (frames[0], estimate))
        return float(10 * np.log10(before / after))


class Speed:
    def track_finding(self):
        frames = drifting(5)[2]
        ours, theirs = in_turns([lambda f=find: f(frames) for find in FINDERS.values()], 3)
        return theirs / ours

    track_finding.pretty_name = "Rate of finding shifts, over scikit-image's cross-correlation"
    track_finding.unit = "times"
