"""Input, output and what was removed, above their spectra, and the error map beside them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.batch.excerpt import Excerpt
from fastrecov.cli.figures.saving import new_figure
from fastrecov.cli.figures.spectra import bridged, decibels, frequencies, power

_TITLES = ("input", "output", "removed (should look like noise)")
_BINS = 80


def _draw_images(figure: Any, grid: Any, parts: list[Any], spectra: list[Any]) -> None:
    """Input and output each have their own scale: at low counts they differ a hundredfold."""
    spread = 3 * parts[2].real.std()
    spans = [np.percentile(part.real, [0.1, 99.9]) for part in parts[:2]] + [(-spread, spread)]
    floor = np.median(spectra[0])
    for column, (low, high) in enumerate(spans):
        picture = grid[0, column].imshow(
            parts[column].real, "gray", vmin=low, vmax=high, aspect=_aspect(parts[0])
        )
        figure.colorbar(picture, shrink=0.8)
        spectrum = grid[1, column].imshow(
            spectra[column],
            "magma",
            vmin=floor - 15,
            vmax=floor + 35,
            extent=(-0.5, 0.5, 0.5, -0.5),
        )
    figure.colorbar(spectrum, shrink=0.8, label="power (dB)")


def _aspect(image: NDArray[Any]) -> str:
    """A seismic section or a line scan would be a sliver if its pixels were square."""
    return "equal" if max(image.shape) <= 3 * min(image.shape) else "auto"


def _draw_signals(grid: Any, parts: list[Any], spectra: list[Any]) -> None:
    cycles = frequencies(len(spectra[0]))
    shown = cycles >= (-1 if np.iscomplexobj(parts[0]) else 0)
    for column in range(3):
        grid[0, column].plot(parts[column].real, linewidth=0.5)
        grid[1, column].plot(cycles[shown], spectra[column][shown], linewidth=0.7)
        grid[1, column].set_ylim(np.median(spectra[0]) - 40, spectra[0].max() + 5)
    grid[0, 1].set_ylim(grid[0, 0].get_ylim())
    grid[1, 0].set_ylabel("power (dB)")


def _draw_error(figure: Any, top: Any, bottom: Any, error: Any, removed: Any) -> None:
    top.set_title("error of the output (root mean square)")
    known = error[np.isfinite(error)]
    if error.ndim == 1:
        top.plot(error, linewidth=0.7)
        top.set_ylim(bottom=0)
    else:
        most = np.percentile(known, 99.9) if known.size else None
        picture = top.imshow(error, "viridis", vmin=0, vmax=most or None, aspect=_aspect(error))
        figure.colorbar(picture, shrink=0.8)
    typical = np.sqrt(np.mean(np.abs(removed) ** 2)) if removed.size else 0
    bottom.hist(known, _BINS, label="error")
    bottom.axvline(typical, color="black", label="removed (root mean square)")
    bottom.set(xlim=(0, None), xlabel="the file's units", ylabel="samples")
    bottom.legend(loc="upper right")


def draw(excerpt: Excerpt, title: str) -> Any:
    present = np.isfinite(excerpt.noisy) & np.isfinite(excerpt.denoised)
    # A gap that was repaired is shown in the output.
    parts = [bridged(part, np.isfinite(part)) for part in (excerpt.noisy, excerpt.denoised)]
    parts.append(np.where(present, parts[0] - parts[1], 0))
    spectra = [decibels(power(part)) for part in parts]

    columns = 3 if excerpt.error is None else 4
    figure = new_figure(title, (5 * columns, 9))
    grid = figure.subplots(2, columns)
    if parts[0].ndim == 1:
        removed = np.where(present, parts[2], np.nan)
        _draw_signals(grid, [excerpt.noisy, excerpt.denoised, removed], spectra)
    else:
        _draw_images(figure, grid, parts, spectra)
    for column, name in enumerate(_TITLES):
        grid[0, column].set_title(name)
        grid[1, column].set_xlabel("cycles a sample")
    if excerpt.error is not None:
        _draw_error(figure, grid[0, 3], grid[1, 3], excerpt.error, parts[2][present])
    return figure
