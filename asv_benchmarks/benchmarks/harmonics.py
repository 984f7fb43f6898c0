"""Noisy sums of harmonics: the inputs of the solver and recovery benchmarks."""

import numpy as np


def noisy_harmonics(shape, snr, seed=0, real=False):
    """Four harmonics of unit total norm, plus noise. Returns the samples and sigma."""
    rng, grid = np.random.default_rng(seed), np.moveaxis(np.indices(shape), 0, -1)
    waves = np.exp(2j * np.pi * (grid @ rng.random((len(shape), 4))))
    clean = waves @ rng.uniform(0.2, 1, 4)
    noise = rng.normal(size=(*shape, 2)).view(complex)[..., 0]
    if real:
        clean, noise = clean.real, noise.real
    sigma = clean.size**-0.5 / snr
    return clean / np.linalg.norm(clean) + sigma * noise, sigma
