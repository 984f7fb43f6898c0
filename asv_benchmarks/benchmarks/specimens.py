"""Generated data with features at known places, and the share of each that an estimate keeps.

The noise has deviation 1. A feature is what sets the data apart from its regular pattern, and its
strength is the root of its summed squares: what a matched filter would see.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

DEFECTS = "missing", "extra", "dim", "displaced"


@dataclass(frozen=True)
class Specimen:
    clean: np.ndarray
    noisy: np.ndarray
    features: list  # of (box, values there)

    def kept(self, estimate):
        """For each feature: 1 if it is there in full, and 0 if it is gone."""
        error = estimate - self.clean
        return np.array([1 + np.vdot(f, error[box]) / np.vdot(f, f) for box, f in self.features])


def _specimen(shape, regular, features, rng):
    clean = np.zeros(shape)
    for box, values in (*regular, *features):
        clean[box] += values
    return Specimen(clean, rng.normal(clean), features)


@dataclass(frozen=True)
class Crystal:
    """Gaussian atoms of deviation `width`. The first two axes of the lattice are `angle` apart."""

    shape: tuple[int, ...]
    period: float
    width: float
    angle: float = 90
    sign: int = 1

    def _axes(self):
        axes = np.eye(len(self.shape))
        if len(axes) > 1:
            turns = np.radians([17, 17 + self.angle])
            axes[:2, :2] = np.stack([np.cos(turns), np.sin(turns)], axis=1)
        return self.period * axes

    def _sites(self):
        """Those that reach into the data, and which of them lie well inside it."""
        shape, reach = np.array(self.shape), math.ceil(1.1 * max(self.shape) / self.period)
        cells = np.indices((2 * reach,) * len(shape)).reshape(len(shape), -1).T - reach
        sites = cells @ self._axes() + shape / 2 + 0.3
        depths = np.minimum(sites, shape - 1 - sites).min(axis=1)
        return sites[depths > -3 * self.width], depths[depths > -3 * self.width] > self.period

    def _atom(self, site, strength, shift=0.0):
        reach = 5 * self.width
        box = tuple(
            slice(max(int(at - reach), 0), min(int(at + reach) + 1, n))
            for at, n in zip(site, self.shape, strict=True)
        )
        profiles = (
            np.exp(-0.5 * ((np.arange(part.start, part.stop) - at) / self.width) ** 2)
            for part, at in zip(box, site + shift, strict=True)
        )
        norm = (math.sqrt(math.pi) * self.width) ** (len(site) / 2)
        return box, self.sign * strength / norm * reduce(np.multiply.outer, profiles)

    def with_defects(self, kind, strength, share=0.04, seed=0):
        """A `share` of the sites has a defect of this `strength`."""
        rng, (sites, inner) = np.random.default_rng(seed), self._sites()
        count = max(round(share * inner.sum()), 1)
        # A dim atom has half its height, and a displaced one has moved by its width.
        atom = strength * {"dim": 2, "displaced": (2 - 2 * math.exp(-0.25)) ** -0.5}.get(kind, 1)

        def defect(site):
            if kind == "extra":
                return self._atom(site + self._axes().sum(axis=0) / 2, strength)
            if kind != "displaced":
                return self._atom(site, -strength)
            direction = rng.normal(size=len(site))
            box, moved = self._atom(site, atom, self.width * direction / np.linalg.norm(direction))
            return box, moved - self._atom(site, atom)[1]

        defects = [defect(site) for site in rng.choice(sites[inner], count, replace=False)]
        return _specimen(self.shape, [self._atom(site, atom) for site in sites], defects, rng)

    def particle(self, strength, seed=0):
        """A round crystal. Its features are the empty sites just outside it."""
        sites = self._sites()[0]
        beyond = np.linalg.norm(sites - np.array(self.shape) / 2, axis=1) - 0.3 * min(self.shape)
        atoms = [self._atom(site, strength) for site in sites[beyond < self.period]]
        outside = sites[(beyond >= 0) & (beyond < self.period)]
        gaps = [self._atom(site, -strength) for site in outside]
        return _specimen(self.shape, atoms, gaps, np.random.default_rng(seed))

    def scattered(self, strength, seed=0):
        """Stars or peaks on nothing: a third of the sites, each moved at random."""
        rng, (sites, inner) = np.random.default_rng(seed), self._sites()
        sites = sites[inner & (rng.random(len(sites)) < 1 / 3)]
        sites += rng.uniform(-0.3, 0.3, sites.shape) * self.period
        return _specimen(self.shape, [], [self._atom(site, strength) for site in sites], rng)


CRYSTALS = {
    "square": Crystal((320, 320), 11.3, 2.0),
    "hexagonal, dark": Crystal((256, 256), 9.1, 1.6, angle=60, sign=-1),
    "fine": Crystal((192, 192), 5.7, 1.0, angle=75),
    "coarse": Crystal((448, 448), 23.0, 4.3),
    "pulses (1-D)": Crystal((20_000,), 31.7, 3.5),
    "cubic (3-D)": Crystal((64, 64, 64), 7.3, 1.4),
}
