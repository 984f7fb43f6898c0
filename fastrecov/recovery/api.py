"""`recover`: the paper's estimators over a whole signal, image or volume."""

import math
from typing import Any

from numpy.typing import ArrayLike, NDArray

from fastrecov.checks import non_negative, one_of, result_dtype
from fastrecov.engine.cores import resolve_workers
from fastrecov.engine.scheduler import Scheduler
from fastrecov.recovery import lepski
from fastrecov.recovery.levels import NoiseLevels
from fastrecov.recovery.modes import MODES
from fastrecov.recovery.sweeps import Sweeper
from fastrecov.solvers import windows
from fastrecov.solvers.estimators import checked_estimator, warn_stopped_short
from fastrecov.solvers.windows import Shape

# For the modes that fit a filter to every sample.
MAX_FITS, MAX_READS = 2_000_000, 5_000_000_000


def recover(
    y: ArrayLike,
    size: int | Shape | str | None = None,
    *,
    sigma: float | None = None,
    lam: float | None = None,
    rho: float | None = None,
    fit: str = "l2",
    mode: str = "blockwise",
    tol: float = 1e-4,
    workers: int | None = None,
) -> NDArray[Any]:
    """Recover a signal with the estimators of the paper, exactly as it defines them.

    `denoise` builds on these, needs no choices, and usually leaves less error.

    Parameters
    ----------
    y : array_like
        Finite real or complex samples, with one to three axes.
    size : int, sequence of int or "lepski", optional
        Taps along each axis; 1 leaves an axis unfiltered. "lepski" adapts the size at each
        sample. The default is ``n // 2 + 1``, or ``n // 3 + 1`` in overlap mode.
    sigma : float, optional
        The noise's standard deviation, per real component. It sets the default `lam` and
        Lepski's thresholds, and is estimated if it is needed and not given.
    lam, rho, fit, tol
        As in `fit_filter`. With neither `lam` nor `rho`, ``fit="l2"`` takes the paper's penalty,
        ``2σ² ln(630 N)`` for a residual of N samples.
    mode : {"blockwise", "overlap", "interpolating", "causal"}
        "blockwise" fits a filter to each half (quadrant, octant) of blocks of ``2(size - 1)``
        samples a side, and "overlap" averages that over grids shifted by half a block. The others
        fit one to each sample, on a window of ``2·size - 1`` around it or ending at it.
    workers : int, optional
        Threads to use; all the cores by default. The result does not depend on it.

    Returns
    -------
    ndarray
        The estimate, in the shape and precision of `y`.

    Warns
    -----
    RuntimeWarning
        Once, if any fits stop short of `tol`.

    Examples
    --------
    >>> import numpy as np, fastrecov
    >>> clean = np.cos(0.7 * np.arange(400))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.5, 400)
    >>> bool(np.std(fastrecov.recover(noisy, sigma=0.5) - clean) < 0.2)
    True
    """
    data, mode = windows.samples(y), one_of(mode, "mode", MODES)
    default_lam = lam is None and rho is None and isinstance(fit, str) and fit == "l2"
    estimator = None if default_lam else checked_estimator(fit, lam, rho)
    sigma = None if sigma is None else non_negative(sigma, "sigma")
    tol, workers = non_negative(tol, "tol"), resolve_workers(workers)
    if data.size == 0:
        return data.astype(result_dtype(data.dtype))
    sizes, adaptive = _sizes(size, data.shape, mode), isinstance(size, str)
    _require_affordable(data.shape, sizes, mode)
    windows.require_finite(data, "y")

    needs_sigma = default_lam or adaptive
    levels = NoiseLevels(data, sigma if needs_sigma else 0.0, mode == "causal")
    with Scheduler(workers) as scheduler:
        sweeper = Sweeper(data, MODES[mode], estimator or levels, tol, scheduler)
        if adaptive:
            norm = estimator.rho if estimator and rho is not None else lepski.PENALIZED_RHO
            estimate = lepski.adapt(sweeper.recover, sizes, norm * levels.everywhere(data.shape))
        else:
            estimate = sweeper.recover(sizes[0])
    if sweeper.stopped_short:
        warn_stopped_short(f"{sum(sweeper.stopped_short)} of {sweeper.fits} fits", "raise tol")
    return estimate.astype(result_dtype(data.dtype), copy=False)


def _sizes(size: object, shape: Shape, name: str) -> list[Shape]:
    mode = MODES[name]
    if isinstance(size, str):
        if size != "lepski":
            raise ValueError(f"size must be a number of taps, 'lepski' or None, not {size!r}")
        return lepski.lepski_sizes(shape, mode.lepski_share)
    if size is None:
        return [tuple(max(n // mode.default_share + 1, min(n, 2)) for n in shape)]
    taps, largest = windows.filter_size(size, shape), tuple(map(mode.largest_size, shape))
    if any(m > most for m, most in zip(taps, largest, strict=True)):
        raise ValueError(
            f"size={size} makes blocks of 2(size - 1) samples, which do not fit in y of shape "
            f"{shape}: with mode={name!r}, size is at most {largest}"
        )
    return [taps]


def _require_affordable(shape: Shape, sizes: list[Shape], name: str) -> None:
    mode, count = MODES[name], math.prod(shape)
    spans = [tuple(map(mode.window_length, shape, size)) for size in sizes]
    fits, reads = count * len(sizes), count * sum(map(math.prod, spans))
    if mode.per_sample and (fits > MAX_FITS or reads > MAX_READS):
        raise ValueError(
            f"mode={name!r} would make {fits:,} fits that read {reads:,} samples in all, and the "
            f"limits are {MAX_FITS:,} and {MAX_READS:,}: use a smaller size or mode='overlap'"
        )
    windows.require_small_array(shape, "y", "pass a part of it, or use denoise")
    windows.require_small_window(spans[-1], "give a smaller size")
