from pathlib import Path

import numpy as np
from PIL import Image

SIGMA = 10
SEVERAL_TILES = 330, 400  # with the `small_tiles` fixture


def fringes(shape=(48, 56), dtype="uint8", seed=0):
    clean = 120 + 50 * np.cos(0.6 * np.indices(shape).sum(axis=0))
    return np.random.default_rng(seed).normal(clean, SIGMA).round().astype(dtype)


def counts(shape=(128, 128), seed=0):
    """Of gain 4."""
    rate = 20 + 17 * np.cos(0.3 * np.indices(shape).sum(axis=0))
    return 4 * np.random.default_rng(seed).poisson(rate).astype("float32")


def pictures(*names):
    """A different noisy picture under each name."""
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(fringes(seed=seed)).save(name)


def listing(folder):
    """Every file below a folder, hidden ones included."""
    found = (path for path in Path(folder).rglob("*") if path.is_file() or path.name[0] == ".")
    return sorted(path.relative_to(folder).as_posix() for path in found)
