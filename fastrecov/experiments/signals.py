"""Seeded generators for the scenarios of the paper."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrecov.checks import non_negative
from fastrecov.solvers import windows
from fastrecov.solvers.windows import Shape

_PAIR_GAP = 0.1  # DFT bins between the two harmonics of a coherent pair, on every axis


def random_spikes(shape: int | Shape, count: int = 4, *, seed: Any = None) -> NDArray[Any]:
    """A sum of real harmonics with uniform frequencies and Gaussian amplitudes.

    Parameters
    ----------
    shape : int or sequence of int
    count : int
        How many harmonics.
    seed : optional

    Examples
    --------
    >>> from fastrecov import experiments
    >>> experiments.random_spikes((40, 40), seed=0).shape
    (40, 40)
    """
    shape, count = _shape(shape), windows.counting_number(count, "count")
    rng = np.random.default_rng(seed)
    return _harmonics(shape, rng.random((count, len(shape))), rng.normal(size=count))


def coherent_spikes(shape: int | Shape, pairs: int = 2, *, seed: Any = None) -> NDArray[Any]:
    """Like `random_spikes`, in pairs of equal amplitude a tenth of a DFT bin apart on each axis.

    Parameters
    ----------
    shape : int or sequence of int
    pairs : int
    seed : optional

    Examples
    --------
    >>> from fastrecov import experiments
    >>> round(float((experiments.coherent_spikes(100, seed=0) ** 2).sum()), 6)
    1.0
    """
    shape, pairs = _shape(shape), windows.counting_number(pairs, "pairs")
    rng = np.random.default_rng(seed)
    lower, amplitudes = rng.random((pairs, len(shape))), rng.normal(size=pairs)
    frequencies = np.concatenate([lower, lower + _PAIR_GAP / np.array(shape)])
    return _harmonics(shape, frequencies, np.tile(amplitudes, 2))


def single_index(
    shape: int | Shape, beta: float, *, direction: ArrayLike | None = None, seed: Any = None
) -> NDArray[Any]:
    """g(θᵀt) on the unit square or cube, for a random function g of period 1.

    Parameters
    ----------
    shape : int or sequence of int
    beta : float
        The smoothness of g: its k-th Fourier coefficient is Gaussian times ``k**-beta``, for k up
        to 100 times the longest side.
    direction : array_like, optional
        θ, random by default. It is scaled so that θᵀt covers one period.
    seed : optional

    Examples
    --------
    >>> from fastrecov import experiments
    >>> image = experiments.single_index((8, 8), 2, direction=(1, 1), seed=0)
    >>> bool(image[2, 5] == image[5, 2])
    True
    """
    shape, beta, rng = _shape(shape), non_negative(beta, "beta"), np.random.default_rng(seed)
    theta = rng.normal(size=len(shape))
    if direction is not None:
        theta = windows.plain_array(direction, "direction")
        if theta.shape != (len(shape),) or not 0 < np.abs(theta.real).sum() < math.inf:
            raise ValueError(
                f"direction must be {len(shape)} finite numbers, not all 0: {direction}"
            )
    theta = theta.real / np.abs(theta.real).sum()
    terms = 100 * max(shape)
    coefficients = rng.normal(size=(terms, 2)) * np.arange(1.0, terms + 1)[:, None] ** -beta
    table = np.fft.irfft(np.append(0, coefficients.view(complex)), 4 * terms)
    index = sum(a * t / n for a, t, n in zip(theta, np.indices(shape), shape, strict=True))
    knots = np.arange(table.size) / table.size
    return _normalised(np.interp(np.asarray(index), knots, table, period=1))


def add_noise(x: ArrayLike, snr: float, *, seed: Any = None) -> tuple[NDArray[Any], float]:
    """Add white Gaussian noise whose expected norm is that of `x` over `snr`.

    Parameters
    ----------
    x : array_like
        Real or complex.
    snr : float
        A ratio of amplitudes, not decibels.
    seed : optional

    Returns
    -------
    y : ndarray
    sigma : float
        The noise's standard deviation, per real component.

    Examples
    --------
    >>> from fastrecov import experiments
    >>> y, sigma = experiments.add_noise(experiments.random_spikes(100, seed=0), 2, seed=1)
    >>> round(sigma, 6)
    0.05
    """
    signal = windows.samples(x)
    if non_negative(snr, "snr") == 0 or signal.size == 0:
        raise ValueError("snr must be above 0, and x must not be empty")
    signal = signal.astype(complex if signal.dtype.kind == "c" else float, order="C")
    parts = signal.view(float)
    sigma = math.sqrt(np.mean(parts**2)) / snr
    parts += np.random.default_rng(seed).normal(0, sigma, parts.shape)
    return signal, sigma


def _harmonics(shape: Shape, frequencies: NDArray[Any], amplitudes: NDArray[Any]) -> NDArray[Any]:
    times, total = np.indices(shape, sparse=True), np.zeros(shape)
    for frequency, amplitude in zip(frequencies, amplitudes, strict=True):
        turns = sum(f * (t + 1) for f, t in zip(frequency, times, strict=True))
        total += amplitude * np.cos(2 * np.pi * turns)
    return _normalised(total)


def _normalised(x: NDArray[Any]) -> NDArray[Any]:
    return x / math.sqrt(np.sum(x * x))


def _shape(shape: Any) -> Shape:
    sides = windows.per_axis(shape, "shape", np.size(shape))
    if not 1 <= len(sides) <= 3 or min(sides) < 1:
        raise ValueError(f"shape must be one to three lengths of at least 1, not {shape}")
    windows.require_small_array(sides, "shape", "ask for a smaller one")
    return sides
