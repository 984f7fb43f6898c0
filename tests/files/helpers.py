import numpy as np
import tifffile

from fastrecov.files import formats
from fastrecov.files.document import Options


def random(shape, dtype="uint8", seed=0):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        return rng.integers(limits.min, limits.max, shape, dtype.name, True).astype(dtype)
    values = rng.normal(size=shape)
    return (values + 1j * values[::-1] if dtype.kind == "c" else values).astype(dtype)


def retag(path, **values):
    """Change tags of a TIFF's first page."""
    with tifffile.TiffFile(path, mode="r+") as file:
        for name, value in values.items():
            file.pages[0].tags[name].overwrite(value)
    return path


def load(path, **options):
    """The document of a small file."""
    with formats.read(path, Options(**options)) as document:
        return document


def rewritten(source, name=None, change=lambda samples: samples, **options):
    """Read and write as the command does, with `change` in place of the denoiser.

    Returns the output and the warnings.
    """
    target, options = source.parent / "out" / (name or source.name), Options(**options)
    format = formats.output_format(source, target)
    with formats.rewrite(source, target, format, options, True) as (document, results):
        for layer, result in zip(document.layers, results, strict=True):
            result[...] = change(layer.data[...])
    return target, list(map(str, document.warnings))


def rewrite(*arguments, **options):
    return rewritten(*arguments, **options)[0]
