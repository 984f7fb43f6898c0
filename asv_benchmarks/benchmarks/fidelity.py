"""What `denoise` keeps of a feature, how true its error map is, and what both cost."""

from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

import fastrecov
from fastrecov.denoising.pipeline import features

from . import cases
from .common import SMALL, in_turns
from .specimens import CRYSTALS, DEFECTS


def crystal(name):
    full = CRYSTALS[name]
    return replace(full, shape=(64, 64)) if SMALL else full


def kept(specimen, **options):
    return specimen.kept(fastrecov.denoise(specimen.noisy, 1, **options))


class Features:
    """At strength 6, which the noisy data shows beyond doubt."""

    params = [["square"], ["fast"]] if SMALL else [list(CRYSTALS), ["fast", "standard"]]
    param_names = ["crystal", "effort"]

    def track_vacancies_filled(self, name, effort):
        return np.mean(kept(crystal(name).with_defects("missing", 6), effort=effort) < 0.5)

    def track_least_kept_of_a_kind_of_defect(self, name, effort):
        specimens = (crystal(name).with_defects(kind, 6) for kind in DEFECTS)
        return min(kept(specimen, effort=effort).mean() for specimen in specimens)

    def track_ghosts_beyond_a_particle(self, name, effort):
        return 1 - kept(crystal(name).particle(6), effort=effort).mean()

    def track_scattered_peaks_kept(self, name, effort):
        return kept(crystal(name).scattered(6), effort=effort).mean()

    track_vacancies_filled.unit = track_least_kept_of_a_kind_of_defect.unit = "share"
    track_ghosts_beyond_a_particle.unit = track_scattered_peaks_kept.unit = "share"


class ErrorMap:
    """With the noise unknown."""

    params, param_names = ["lattice"] if SMALL else list(cases.CLEAN), ["case"]

    def setup(self, name):
        self.case = cases.load(name)
        estimate, self.stated = fastrecov.denoise(self.case.noisy, return_error=True)
        self.actual = np.abs(estimate - self.case.clean)

    def track_within_two_errors(self, name):
        return np.mean(self.actual < 2 * self.stated)

    def track_stated_over_actual(self, name):
        return 10 * np.log10(np.mean(self.stated**2) / np.mean(self.actual**2))

    track_within_two_errors.unit, track_stated_over_actual.unit = "share", "dB"


class Cost:
    """The time added, as a share, on one core."""

    params = [["lattice"], ["fast"]]
    if not SMALL:
        params = [["lattice", "camera", "note (1-D)", "seismic cube (3-D)"], ["fast", "standard"]]
    param_names = ["case", "effort"]

    def setup(self, name, effort):
        case = cases.load(name)
        self.denoise = partial(fastrecov.denoise, case.noisy, case.sigma, effort=effort, workers=1)

    def track_error_map(self, name, effort):
        asked, plain = in_turns([partial(self.denoise, return_error=True), self.denoise], 8)
        return asked / plain - 1

    def track_keeping_features(self, name, effort):
        def without():
            with mock.patch.object(features, "phases", return_value=[]):
                self.denoise()

        plain, unguarded = in_turns([self.denoise, without], 8)
        return plain / unguarded - 1

    track_error_map.unit = track_keeping_features.unit = "share"
