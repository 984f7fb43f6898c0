"""A noise model in a line."""

from typing import Any

import numpy as np

from fastrecov.noise.sources import unit_rows


def describe(model: Any) -> str:
    parts = []
    if np.any(model.sigma) or not (np.any(model.gain) or np.any(model.speckle)):
        parts.append(f"sigma {_values(model.sigma)}")
    above = f" above {_values(model.offset)}" if np.any(model.offset) else ""
    if np.any(model.gain):
        parts.append(f"counts of gain {_values(model.gain)}{above}")
    if np.any(model.speckle):
        parts.append(f"speckle of {_values(model.speckle)} times the signal{above}")
    if model.curve is not None:
        factors = model.curve[..., 1, :]
        parts.append(f"varying {np.sqrt(factors.max() / factors.min()):.2g}-fold with the signal")
    if model.levels:
        spans = [level.max() / max(level.min(), 1e-6 * level.max()) for level in model.levels]
        parts.append(f"varying {max(spans):.2g}-fold with place")
    parts.append("white" if model.spectrum is None else _colour(model))
    if model.stripes is not None:
        parts += [f"stripes of {s:.2g} along axis {a}" for a, s in enumerate(model.stripes) if s]
    if model.mixing is not None and (shared := _correlation(model.mixing)) > 0.005:
        parts.append(f"channels correlate by up to {shared:.2f}")
    return ", ".join(parts)


def _values(values: Any) -> str:
    if np.size(values) <= 4:
        return "/".join(f"{value:.4g}" for value in np.ravel(values))
    return f"{np.min(values):.4g} to {np.max(values):.4g}"


def _colour(model: Any) -> str:
    spectrum = model.spectrum if model.mixing is None else model.spectrum[0]
    lags = [
        (spectrum * np.cos(2 * np.pi * f)).sum() / spectrum.sum() if f.size > 1 else 0.0
        for f in np.ix_(*map(np.fft.fftfreq, spectrum.shape))
    ]
    return f"coloured (neighbours correlate by {'/'.join(f'{lag:.2f}' for lag in lags)})"


def _correlation(mixing: Any) -> float:
    rows = unit_rows(mixing)
    products = np.abs(np.einsum("is,js->ij", rows, rows.conj()))
    return float(np.triu(products, 1).max())
