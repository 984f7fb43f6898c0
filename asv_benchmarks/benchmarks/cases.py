"""Signals on which to measure `denoise`: generated ones, and the images that scikit-image ships."""

from dataclasses import dataclass

import numpy as np
from skimage import data

from .common import SMALL


@dataclass(frozen=True)
class Case:
    clean: np.ndarray
    noisy: np.ndarray
    sigma: float

    def gain(self, estimate):
        """The error removed, in dB."""
        before, after = (np.sum(np.abs(x - self.clean) ** 2) for x in (self.noisy, estimate))
        return float(10 * np.log10(before / after))


def _drift(shape, rng, waves=6):
    """A slow random field of deviation 1, as real specimens have: nothing is quite periodic."""
    frequencies = rng.normal(0, 5 / np.array(shape), (waves, len(shape)))
    phases = np.tensordot(frequencies, np.indices(shape), 1).T + rng.uniform(0, 7, waves)
    return np.cos(phases).sum(axis=-1).T * np.sqrt(2 / waves)


def _grey(pattern):
    return 128 + 25 * (pattern - pattern.mean()) / pattern.std()


def lattice(side=512):
    """Two strained grains of atoms, one atom in fifty missing."""
    rng, image = np.random.default_rng(1), np.zeros((side, side))
    y, x = np.indices(image.shape) + 1.5 * np.stack([_drift(image.shape, rng) for _ in "yx"])
    present = rng.random((64, 64)) > 0.02
    for angle, grain in (0.2, x < 0.6 * side + 0.2 * y), (0.7, x >= 0.6 * side + 0.2 * y):
        turned = (x + 1j * y) * np.exp(1j * angle) / 11.3
        nearest = np.round(turned)
        atoms = np.exp(-0.5 * np.abs((turned - nearest) / 0.19) ** 2)
        image += (
            grain * atoms * present[nearest.real.astype(int) % 64, nearest.imag.astype(int) % 64]
        )
    return _grey(image)


def hologram(side=512):
    """Carrier fringes, bent and dimmed by a round specimen."""
    y, x = np.indices((side, side))
    thickness = np.sqrt(np.maximum(1 - np.hypot(x / side - 0.55, y / side - 0.45) ** 2 / 0.09, 0))
    phase = 0.9 * x + 0.4 * y + 9 * thickness + _drift(x.shape, np.random.default_rng(2))
    return _grey((1 - 0.4 * thickness) * (1 + np.cos(phase)))


def seismic(shape):
    """Ricker wavelets along folded layers, cut by a fault."""
    rng, grid = np.random.default_rng(3), np.indices(shape)
    depth = grid[0] + 5 * _drift(shape, rng) + 7 * (grid[-1] > 0.5 * shape[-1] + 0.2 * grid[0])
    fine = np.arange(-40, shape[0] + 40, 0.125)
    lags = ((fine[:, None] - rng.uniform(fine[0], fine[-1], shape[0] // 5)) / 3) ** 2
    trace = ((1 - 2 * lags) * np.exp(-lags)) @ rng.normal(size=lags.shape[1])
    return _grey(np.interp(depth, fine, trace))


def decay(length=32768):
    """An NMR free induction decay of twenty lines."""
    rng = np.random.default_rng(4)
    poles = -rng.uniform(3, 30, 20) / length + 1j * rng.uniform(-np.pi, np.pi, 20)
    return np.exp(np.outer(np.arange(length), poles)) @ rng.uniform(10, 60, 20)


def note(length=65536):
    """Twelve harmonics with vibrato."""
    t = np.arange(length)
    phase = 0.035 * t + 0.15 * np.sin(8e-4 * t) + 2 * _drift((length,), np.random.default_rng(5))
    return _grey(
        np.hanning(length) ** 0.5 * sum(np.cos(k * phase + k * k) / k for k in range(1, 13))
    )


def steps(length=65536):
    rng = np.random.default_rng(6)
    return _grey(rng.normal(size=length)[np.cumsum(rng.random(length) < 0.004)])


# Each with the deviation of its noise, on a scale of 0 to 255.
CLEAN = {
    "lattice": (lattice, 50),
    "hologram": (hologram, 50),
    "seismic section": (lambda: seismic((512, 512)), 50),
    "brick": (data.brick, 25),
    "camera": (data.camera, 25),
    "coins": (data.coins, 25),
    "phantom": (lambda: 255 * data.shepp_logan_phantom(), 25),
    "astronaut (colour)": (data.astronaut, 25),
    "seismic cube (3-D)": (lambda: seismic((64, 64, 64)), 25),
    "note (1-D)": (note, 25),
    "steps (1-D)": (steps, 25),
    "NMR decay (complex)": (decay, 25),
}


def with_noise(clean, sigma):
    if SMALL:
        clean = clean[tuple(slice({1: 512, 2: 32, 3: 16}[clean.ndim]) for _ in clean.shape)]
    rng, clean = np.random.default_rng(0), clean.astype(np.result_type(clean, np.float64))
    noisy = clean + rng.normal(0, sigma, clean.shape)
    if np.iscomplexobj(clean):
        return Case(clean, (noisy + 1j * rng.normal(0, sigma, clean.shape)).astype("c8"), sigma)
    return Case(clean, noisy.astype("f4"), sigma)


def load(name):
    make, sigma = CLEAN[name]
    return with_noise(make(), sigma)


def race_image(side, photograph=True):
    """Half photograph and half lattice, or all lattice."""
    halves = lattice()
    if photograph:
        halves = np.hstack([data.camera()[:, 128:384], halves[:, 128:384]])
    return with_noise(np.tile(halves, (side // 512,) * 2), 25)
