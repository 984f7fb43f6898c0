import numpy as np

from fastrecov.files import formats
from fastrecov.files.document import Options


def random(shape, dtype="uint8", seed=0):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return rng.integers(limits.min, limits.max, shape, dtype.name, True).astype(dtype)
    values = rng.normal(size=shape)
    return (values + 1j * values[::-1] if dtype.kind == "c" else values).astype(dtype)


def load(path, **options):
    """The document of a small file."""
    with formats.read(path, Options(**options)) as document:
        return document


def rewrite(source, name=None, change=lambda samples: samples, **options):
    """Read and write as the command does, with `change` in place of the denoiser."""
    target, options = source.parent / "out" / (name or source.name), Options(**options)
    with (
        formats.read(source, options) as document,
        formats.create(target, formats.format_of(target), document, options, True) as results,
    ):
        for layer, result in zip(document.layers, results, strict=True):
            result[...] = change(layer.data[...])
    return target
