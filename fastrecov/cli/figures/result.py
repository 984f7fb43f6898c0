"""Input, output and what was removed, above their spectra, and the error map beside them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.artefacts.marks import Mark
from fastrecov.batch.drawn import Drawn, Trace
from fastrecov.cli.figures.saving import new_figure
from fastrecov.cli.figures.spectra import bridged, decibels, frequencies, power

_TITLES = ("input", "output", "removed (should look like noise)")
_BINS = 80
_MARKS = {
    Mark.MISSING: ("missing", "tab:blue"),
    Mark.DEAD: ("dead", "tab:cyan"),
    Mark.OUTLIER: ("outlier", "tab:red"),
    Mark.GROUP: ("pulse or track", "tab:orange"),
    Mark.LINE: ("faulty line or fixed pixel", "tab:pink"),
    Mark.STEP: ("step", "tab:green"),
}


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


def _draw_marks(grid: Any, marks: NDArray[Any], noisy: NDArray[Any]) -> None:
    """On a signal's input, or on what was removed from an image."""
    panel = grid[0, 0 if marks.ndim == 1 else 2]
    for mark, (label, colour) in _MARKS.items():
        if (places := np.nonzero(marks == mark))[0].size:
            x, y = (places[0], noisy.real[places]) if marks.ndim == 1 else places[::-1]
            style = {"color": colour, "markersize": 2, "rasterized": True}
            panel.plot(x, y, "s", label=label, scalex=False, scaley=False, **style)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(loc="upper right", fontsize="small", markerscale=3)


def _draw_trace(figure: Any, trace: Trace) -> None:
    indices = list(map(str, trace.place))
    indices.insert(trace.axis, ":")
    titles = f"where the output varies most: [{', '.join(indices)}]", "mean over the other axes"
    places = trace.start + np.arange(trace.single.shape[1])
    panels = figure.subplots(1, 2)
    for panel, rows, title in zip(panels, (trace.single, trace.mean), titles, strict=True):
        panel.plot(places, rows[0], color="0.65", linewidth=0.7, label="input")
        panel.plot(places, rows[1], color="tab:blue", linewidth=1.1, label="output")
        panel.set(title=title, xlabel=f"axis {trace.axis}")
    panels[0].legend(loc="upper right")


def draw(excerpt: Drawn, title: str) -> Any:
    present = np.isfinite(excerpt.noisy) & np.isfinite(excerpt.denoised)
    # A gap that was repaired is shown in the output.
    parts = [bridged(part, np.isfinite(part)) for part in (excerpt.noisy, excerpt.denoised)]
    parts.append(np.where(present, parts[0] - parts[1], 0))
    spectra = [decibels(power(part)) for part in parts]

    columns = 3 if excerpt.error is None else 4
    whole = figure = new_figure(title, (5 * columns, 12 if excerpt.trace else 9))
    if excerpt.trace:
        figure, below = whole.subfigures(2, 1, height_ratios=(3, 1))
        _draw_trace(below, excerpt.trace)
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
    if excerpt.marks is not None:
        _draw_marks(grid, excerpt.marks, parts[0])
    return whole
