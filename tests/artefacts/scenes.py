"""Random scenes in unit noise, and artefacts to plant in them."""

import numpy as np
from scipy import ndimage

KINDS = {
    1: ("decay", "box", "biphasic", "burst"),
    2: ("track", "worm", "cluster", "column", "two columns", "part of a column", "noisy column"),
    3: ("hot pixels", "track", "column"),
}


def scene(rng, shape):
    """A few waves, or a smooth random field, from as strong as the noise to ten times that."""
    if rng.random() < 0.5:
        rates = rng.uniform(-0.6, 0.6, (3, len(shape)))
        clean = sum(np.sin(np.tensordot(rate, np.indices(shape), 1) + 1) for rate in rates)
    else:
        clean = ndimage.gaussian_filter(rng.normal(size=shape), rng.uniform(3, 8))
    return 10 ** rng.random() * clean / clean.std()


def planted(rng, shape, kind, height):
    artefact = np.zeros(shape)
    if len(shape) == 1:
        n = int(rng.integers(4, 20))
        fading = height * np.exp(-3 * np.arange(4 * n) / n)
        pulse = {
            "decay": fading[abs(fading) > 0.5],
            "box": np.full(n, height),
            "biphasic": np.repeat([height, -height], n // 2),
            "burst": height * rng.choice([-1, 1], n) * rng.uniform(0.5, 1.5, n),
        }[kind]
        for start in (shape[0] * (np.arange(3) + rng.uniform(0.2, 0.8, 3)) / 3).astype(int):
            artefact[start : start + len(pulse)] = pulse
        return artefact
    frame = artefact if len(shape) == 2 else artefact[len(artefact) // 2]
    rows, columns = frame.shape
    column = rng.integers(5, columns - 6)
    if kind in ("track", "worm"):
        turns = rng.uniform(0, 6.3) + np.cumsum(rng.normal(0, 0.25 * (kind == "worm"), rows // 3))
        path = np.cumsum([np.sin(turns), np.cos(turns)], axis=1) + np.c_[[rows, columns]] / 2
        frame[*path.astype(int)] = height * rng.uniform(0.5, 1.5, len(turns))
    elif kind == "cluster":
        frame[20:22, column : column + 2] = height
    elif kind == "hot pixels":
        artefact[:, rng.integers(rows, size=4), rng.integers(columns, size=4)] = height
    elif kind == "part of a column":
        frame[rows // 2 :, column] = height
    elif kind == "noisy column":
        frame[:, column] = height * rng.normal(size=rows)
    else:
        artefact[..., column : column + 1 + (kind == "two columns")] = height
    return artefact


def decibels(worse, better):
    """Between two sets of errors."""
    return 10 * np.log10(np.mean(abs(worse) ** 2) / np.mean(abs(better) ** 2))
