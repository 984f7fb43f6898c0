"""How the variance depends on the signal: the simplest law that the residuals support."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.fitting.residuals import Residuals, without_texture
from fastrecov.noise.laws import Law

Array = NDArray[Any]

KNOTS = 12
_SYSTEMATIC = 0.05  # of a variance, whatever the number of samples
_MOST_CHANGE = 5.0  # of the logarithm of the variance, in one round
_FEWEST = 40  # independent values in a bin
_LEAST_SPREAD = 0.07  # of the logarithm of the variance, that is worth a law


class Bins(NamedTuple):
    """Samples of like signal."""

    signals: Array  # their mean, in the data's units
    changes: Array  # the logarithm of their variance, less that of all
    errors: Array
    shares: Array
    variance: float  # of all, as a geometric mean

    @property
    def spread(self) -> float:
        """Of the logarithm of the variance, beyond what chance explains."""
        centred = self.changes - self.shares @ self.changes
        return float(np.sqrt(max(self.shares @ (centred**2 - 2 * self.errors**2), 0)))

    @property
    def varies(self) -> bool:
        centred = self.changes - self.shares @ self.changes
        beyond = np.abs(centred) > 0.3 + 4 * self.errors
        return self.spread > _LEAST_SPREAD or bool(self.shares[beyond].sum() > 0.01)


def bin_by_signal(residuals: Residuals, signal: Array, samples: Array, reuse: float) -> Bins | None:
    """Each sample lies in about `reuse` patches. None if there are too few."""
    if not (used := residuals.weights > 0).any():
        return None
    signal, samples = signal[used], samples[used]
    weights, quiet, middle = (a[used] for a in (residuals.weights, *residuals[1:3]))
    # Half by rank and half by value, so that a few bright objects get bins of their own.
    ordered = np.sort(signal[:: 1 + signal.size // 8192])
    low, high = ordered[ordered.size // 500], ordered[-1 - ordered.size // 500]
    if not high > low:
        return None
    scale = np.linspace(0, 2, ordered.size) + np.clip((ordered - low) / (high - low), 0, 1)
    edges = np.interp(np.arange(1, KNOTS) * 3 / KNOTS, scale, ordered).astype(signal.dtype)
    index = np.zeros(signal.size, np.uint8)
    for edge in edges:
        index += signal > edge
    index = index.astype(np.intp)
    totals = np.bincount(index, weights, KNOTS)
    freedom = totals**2 / np.maximum(np.bincount(index, weights**2, KNOTS), 1e-30)
    freedom *= residuals.freedom / reuse
    if (kept := freedom > _FEWEST).sum() < 3:
        return None
    errors = np.sqrt(2 / freedom[kept])
    logs = [_log_variances(e, weights, index, totals)[kept] for e in (quiet, middle)]
    shares = totals[kept] / totals[kept].sum()
    quiet, middle = (values - shares @ values for values in logs)
    changes = without_texture(quiet, middle, 1.6 * errors).clip(-_MOST_CHANGE, _MOST_CHANGE)
    means = np.bincount(index, weights * samples, KNOTS)[kept] / totals[kept]
    order = np.unique(means.astype(np.float32), return_index=True)[1]  # clipping makes ties
    if order.size < 3:
        return None
    variance = float(np.exp(shares @ logs[0]))
    return Bins(means[order], changes[order], errors[order], shares[order], variance)


def _log_variances(energy: Array, weights: Array, index: Array, totals: Array) -> Array:
    """Edges and stars are in few samples, so each counts for a bounded part."""
    totals = np.maximum(totals, 1e-30)
    roots = np.bincount(index, np.sqrt(energy * weights), KNOTS) / totals
    capped = np.minimum(energy, (16 * roots**2).astype(np.float32)[index] * weights)
    return np.log(np.bincount(index, capped, KNOTS) / totals + 1e-30)


def fit_law(bins: Bins, variances: Array, least: float) -> Law:
    """Counts if they fit, else speckle, else a curve. `least` is the smallest sample."""
    signals, errors = bins.signals, np.hypot(bins.errors, _SYSTEMATIC)
    errors = errors * np.maximum(1, 0.02 / bins.shares) ** 0.25

    def misfit(law: Law | None) -> float:
        if law is None:
            return np.inf
        return float(np.mean((np.log(law.variance(signals) / variances + 1e-9) / errors) ** 2))

    counts, speckle = (
        _counts(signals, variances, errors),
        _speckle(signals, variances, errors, least),
    )
    if misfit(counts) < max(2.5, min(2 * misfit(speckle), 6)):
        return counts  # type: ignore[return-value]
    if misfit(speckle) < 4:
        return speckle  # type: ignore[return-value]
    logs = np.log(variances)
    near = (
        np.exp(-0.5 * np.square(np.subtract.outer(*[np.arange(logs.size)] * 2) / 0.7)) / errors**2
    )
    logs = near @ logs / near.sum(axis=1)
    typical = bins.shares @ logs
    places = np.linspace(0, logs.size - 1, KNOTS)
    rows = [np.interp(places, np.arange(logs.size), row) for row in (signals, logs - typical)]
    return Law(float(np.exp(typical / 2)), curve=np.stack([rows[0], np.exp(rows[1])]))


def _line(x: Array, y: Array, errors: Array) -> tuple[float, float]:
    """The slope and the root of a line that fits `y` to within relative errors."""
    fitted = y
    for _ in range(3):
        weights = (fitted * errors) ** -2.0
        mean_x, mean_y = np.average(x, weights=weights), np.average(y, weights=weights)
        slope = (weights * (x - mean_x) * (y - mean_y)).sum() / (weights * (x - mean_x) ** 2).sum()
        fitted = np.maximum(mean_y + slope * (x - mean_x), y / 2)
    return float(slope), float(mean_x - mean_y / slope)


def _counts(signals: Array, variances: Array, errors: Array) -> Law | None:
    gain, root = _line(signals, variances, errors)
    if not gain > 0:
        return None
    return Law(gain=gain, offset=min(root, signals[0] - variances[0] / gain / 2))


def _speckle(signals: Array, variances: Array, errors: Array, least: float) -> Law | None:
    deviations = np.sqrt(variances)
    speckle, root = _line(signals, deviations, errors)
    if not speckle > 0:
        return None
    # A little constant noise tames the logarithm's long tail towards zero.
    root = min(root, least)
    speckle = float(np.exp(np.average(np.log(deviations / (signals - root)), weights=errors**-2.0)))
    return Law(0.15 * deviations[0], offset=root, speckle=speckle)
