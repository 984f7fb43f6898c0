"""Denoising when told nothing of the noise."""

import warnings

import fastrecov

from . import noise_kinds


class BlindQuality:
    params = [list(noise_kinds.KINDS), ["auto", "white"]]
    param_names = ["kind", "noise"]
    unit = "dB"

    def track_gain(self, kind, noise):
        clean, noisy, options = noise_kinds.make(kind)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fastrecov.NoiseModelWarning)
            estimate = fastrecov.denoise(noisy, noise=noise, **options)
        return noise_kinds.gain(clean, noisy, estimate)
