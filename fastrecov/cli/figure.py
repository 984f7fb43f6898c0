"""`--figure`: input, output and what was removed, above their spectra."""

import importlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.batch.excerpt import Excerpt
from fastrecov.files import atomic, formats

_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg", ".tif", ".tiff")
_TITLES = ("input", "output", "removed (should look like noise)")
_SEGMENT = 1024  # samples of a signal in each of the spectra that are averaged


def check_figure(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--figure {path} must end in one of {' '.join(_SUFFIXES)}")
    atomic.check_free(path, overwrite)
    with formats.needing("plot", "--figure"):
        importlib.import_module("matplotlib")


def _bridged(samples: NDArray[Any], present: NDArray[np.bool_]) -> NDArray[Any]:
    """Gaps filled by lines along the rows, since steps at their edges would swamp a spectrum."""
    if not present.any():
        return np.zeros_like(samples)
    places = np.arange(samples.size).reshape(samples.shape)
    return np.interp(places, places[present], samples[present])


def _power(samples: NDArray[Any]) -> NDArray[Any]:
    """In decibels, with frequency 0 in the middle. White noise lies at 20 log10(sigma)."""
    if samples.ndim == 1:
        length = min(len(samples), _SEGMENT)
        pieces = np.lib.stride_tricks.sliding_window_view(samples, length)[:: length // 2]
    else:
        pieces = samples[None]
    tapers = [np.hanning(n + 2)[1:-1] for n in pieces.shape[1:]]
    taper = tapers[0] if samples.ndim == 1 else np.outer(*tapers)
    spectra = np.fft.fftn((pieces - samples.mean()) * taper, axes=range(1, pieces.ndim))
    power = np.mean(np.abs(spectra) ** 2, axis=0) / np.sum(taper**2)
    return 10 * np.log10(np.fft.fftshift(power) + np.finfo(float).tiny)


def _draw_images(figure: Any, grid: Any, parts: list[Any], spectra: list[Any]) -> None:
    shared = tuple(np.percentile(parts[0].real, [0.5, 99.5]))
    spread = 3 * parts[2].real.std()
    floor = np.median(spectra[0])
    for column, (low, high) in enumerate([shared, shared, (-spread, spread)]):
        picture = grid[0, column].imshow(parts[column].real, "gray", vmin=low, vmax=high)
        figure.colorbar(picture, shrink=0.8)
        spectrum = grid[1, column].imshow(
            spectra[column],
            "magma",
            vmin=floor - 15,
            vmax=floor + 35,
            extent=(-0.5, 0.5, 0.5, -0.5),
        )
    figure.colorbar(spectrum, shrink=0.8, label="power (dB)")


def _draw_signals(grid: Any, parts: list[Any], spectra: list[Any]) -> None:
    frequencies = np.fft.fftshift(np.fft.fftfreq(len(spectra[0])))
    shown = frequencies >= (-1 if np.iscomplexobj(parts[0]) else 0)
    for column in range(3):
        grid[0, column].plot(parts[column].real, linewidth=0.5)
        grid[1, column].plot(frequencies[shown], spectra[column][shown], linewidth=0.7)
        grid[1, column].set_ylim(np.median(spectra[0]) - 40, spectra[0].max() + 5)
    grid[0, 1].set_ylim(grid[0, 0].get_ylim())
    grid[1, 0].set_ylabel("power (dB)")


def draw(excerpt: Excerpt, title: str, path: Path, overwrite: bool) -> None:
    from matplotlib.figure import Figure

    present = np.isfinite(excerpt.noisy) & np.isfinite(excerpt.denoised)
    parts = [_bridged(part, present) for part in (excerpt.noisy, excerpt.denoised)]
    parts.append(parts[0] - parts[1])
    spectra = [_power(part) for part in parts]

    figure = Figure(figsize=(16, 9), layout="constrained")
    figure.suptitle(title, parse_math=False)
    grid = figure.subplots(2, 3)
    if parts[0].ndim == 1:
        _draw_signals(grid, [np.where(present, part, np.nan) for part in parts], spectra)
    else:
        _draw_images(figure, grid, parts, spectra)
    for column, name in enumerate(_TITLES):
        grid[0, column].set_title(name)
        grid[1, column].set_xlabel("cycles a sample")
    with atomic.draft(path, overwrite) as partial:
        figure.savefig(partial, dpi=110)
