"""Gaps and artefacts: what the search costs, and what is lost to them."""

import warnings

import numpy as np
from skimage import data, restoration

import fastrecov
from fastrecov.artefacts.flaws import set_aside

from . import cases
from .common import SMALL, in_turns


def _decibels(worse, better):
    return float(10 * np.log10(np.mean(worse**2) / np.mean(better**2)))


class Cost:
    unit = "times"

    def setup(self):
        case = cases.race_image(512)
        self.noisy, self.sigma = case.noisy.astype(np.float32), case.sigma

    def _denoise(self, noisy):
        return lambda: fastrecov.denoise(noisy, self.sigma, effort="fast", workers=1)

    def track_search(self):
        white = (self.noisy / self.sigma)[None]
        jobs = [
            lambda: set_aside(self.noisy[None], white.copy(), [0.0], repair=False),
            self._denoise(self.noisy),
        ]
        search, whole = in_turns(jobs, 9)
        return search / whole

    track_search.pretty_name = "The search's share of a fast call on a clean frame"

    def track_one_nan(self):
        gapped = self.noisy.copy()
        gapped[20, 10] = np.nan
        with_gap, without = in_turns([self._denoise(gapped), self._denoise(self.noisy)], 9)
        return with_gap / without

    track_one_nan.pretty_name = "Time of a frame with one NaN, over that without"


class Filling:
    params = ["interlaced"] if SMALL else ["interlaced", "half", "four fifths"]
    param_names = ["missing"]
    unit = "dB"

    def track_over_biharmonic(self, missing):
        rng, clean = np.random.default_rng(0), data.camera()[100:, 150:] / 255
        clean = clean[:64, :64] if SMALL else clean[:256, :256]
        noisy, draw = rng.normal(clean, 0.02), rng.random(clean.shape)
        rows = np.indices(clean.shape)[0]
        lost = {"interlaced": rows % 2 == 1, "half": draw < 0.5, "four fifths": draw < 0.8}[missing]
        with warnings.catch_warnings(action="ignore"):
            ours = fastrecov.denoise(np.where(lost, np.nan, noisy), repair=True)
        theirs = restoration.inpaint_biharmonic(noisy * ~lost, lost)
        return _decibels((theirs - clean)[lost], (ours - clean)[lost])
