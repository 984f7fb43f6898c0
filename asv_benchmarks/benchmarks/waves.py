"""`denoise` on a few harmonics or decays, against a least-squares fit told the model."""

import numpy as np

import fastrecov

from . import cases
from .common import SMALL

SHAPES = {"signal": (4096,), "small image": (40, 40), "image": (256, 256), "volume": (32, 32, 32)}
KINDS = [*SHAPES, "decays"]


def signal(kind):
    """And how many real parameters it has."""
    rng = np.random.default_rng(7)
    if kind == "decays":
        poles = 1j * rng.uniform(-3, 3, 10) - rng.uniform(3e-4, 3e-3, 10)
        return np.exp(np.outer(np.arange(4096), poles)) @ rng.uniform(0.2, 1, 10), 40
    shape = SHAPES[kind]
    phases = np.tensordot(rng.uniform(-3, 3, (4, len(shape))), np.indices(shape), 1)
    waves = (rng.uniform(0.3, 1) * np.cos(phase + rng.uniform(0, 6)) for phase in phases)
    return sum(waves), 4 * (2 + len(shape))


def compared(kind):
    """For each level of noise: the limit, and the gains of `denoise` and of `recover`."""
    clean, parameters = signal(kind)
    parts, rows = 1 + np.iscomplexobj(clean), []
    for level in (0.5,) if SMALL else (0.05, 0.5, 2):
        case = cases.with_noise(clean, level * clean.std() / parts**0.5)
        lam = 2 * case.sigma**2 * np.log(630 * np.prod(np.array(case.clean.shape) // 2))
        papers = max(case.gain(fastrecov.recover(case.noisy, lam=lam / k)) for k in (1, 2))
        limit = 10 * np.log10(parts * case.clean.size / parameters)
        rows.append((limit, case.gain(fastrecov.denoise(case.noisy, case.sigma)), papers))
    return np.array(rows)


class Harmonics:
    timeout = 300

    def setup_cache(self):
        return np.concatenate([compared(kind) for kind in KINDS])

    def track_short_of_the_limit(self, rows):
        return float(np.mean(rows[:, 0] - rows[:, 1]))

    track_short_of_the_limit.pretty_name = (
        "Harmonics and decays in 1-D to 3-D: mean loss to a fit that is told the model"
    )
    track_short_of_the_limit.unit, track_short_of_the_limit.target = "dB", 4.5
    track_short_of_the_limit.at_most = True

    def track_under_recover(self, rows):
        return float(np.max(rows[:, 2] - rows[:, 1]))

    track_under_recover.pretty_name = "Harmonics and decays: worst loss to `recover`"
    track_under_recover.unit, track_under_recover.target = "dB", 0.5
    track_under_recover.at_most = True
