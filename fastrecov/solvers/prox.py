"""The two proximal maps of the ℓ1 norm, for people who build their own solvers."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrecov.checks import non_negative, result_dtype
from fastrecov.kernels.solvers import l1
from fastrecov.solvers.windows import plain_array, require_finite

_SAMPLE = 8192


def soft_threshold(
    z: ArrayLike, threshold: float, *, out: NDArray[Any] | None = None
) -> NDArray[Any]:
    """Shrink the modulus of each entry by `threshold`, down to zero, and keep its phase.

    Parameters
    ----------
    z : array_like
        Finite real or complex numbers, of any shape.
    threshold : float
        At least 0.
    out : ndarray, optional
        Where to write the result. It has the shape of `z`, and may be `z`.

    Returns
    -------
    ndarray
        The minimiser of ``‖x - z‖²/2 + threshold·‖x‖₁``, in the precision of `z`.

    Examples
    --------
    >>> from fastrecov import soft_threshold
    >>> soft_threshold([6 + 8j, 1], 5)
    array([3.+4.j, 0.+0.j])
    """
    threshold = non_negative(threshold, "threshold")
    values = _entries(z, out)
    require_finite(values, "z")
    result = _destination(values, out)
    l1.soft_threshold(values.ravel(), threshold, result.ravel())
    return _delivered(result, out)


def project_l1_ball(
    z: ArrayLike, radius: float, *, out: NDArray[Any] | None = None
) -> NDArray[Any]:
    """The nearest array whose moduli sum to at most `radius`, in expected linear time.

    Parameters
    ----------
    z : array_like
        Finite real or complex numbers, of any shape, taken as one vector.
    radius : float
        At least 0.
    out : ndarray, optional
        Where to write the result. It has the shape of `z`, and may be `z`.

    Returns
    -------
    ndarray
        The Euclidean projection, in the precision of `z`. Phases are kept.

    Examples
    --------
    >>> from fastrecov import project_l1_ball
    >>> project_l1_ball([4.0, -2.0, 0.5], 4)
    array([ 3., -1.,  0.])
    """
    radius = non_negative(radius, "radius")
    values = _entries(z, out)
    threshold = _ball_threshold(values.ravel(), radius)
    result = _destination(values, out)
    norm = l1.soft_threshold(values.ravel(), threshold, result.ravel())
    # Where the radius is far below the entries, their rounding shows in the sum.
    if threshold and abs(norm - radius) > 1e-13 * radius:
        result *= radius / norm if norm else 0.0
    return _delivered(result, out)


def _ball_threshold(z: NDArray[Any], radius: float) -> float:
    largest, scratch = float(np.finfo(float).max), np.empty(z.size)
    for low, high in [*_likely_brackets(z, radius), (0.0, largest)]:
        kept, mass, count = l1.sift(z, low, high, scratch)
        threshold = l1.select_threshold(scratch[:kept], radius, mass, count)
        if not math.isfinite(mass + threshold):
            require_finite(z, "z")
            raise ValueError("z is so large that its moduli have no finite sum: scale it down")
        if low <= max(threshold, 0.0) <= high:
            break
    if threshold <= 0:
        return 0.0
    return math.nextafter(threshold, 0) if radius < 1e-15 * threshold * z.size else threshold


def _likely_brackets(z: NDArray[Any], radius: float) -> list[tuple[float, float]]:
    """Bounds on the threshold from a sample, so that one pass settles most entries."""
    if z.size < 8 * _SAMPLE:
        return []
    with np.errstate(all="ignore"):
        sample = np.sort(np.abs(z[:: z.size // _SAMPLE | 1]).astype(float))[::-1]
        left = np.cumsum(sample) - sample * np.arange(1, sample.size + 1)
    survivors = int(np.searchsorted(left, radius / z.size * sample.size))
    margin = 8 + 4 * math.isqrt(survivors)
    low = sample[survivors + margin] if survivors + margin < sample.size else 0.0
    high = sample[max(survivors - margin, 0)] if survivors > margin else np.finfo(float).max
    return [(float(low), float(high))] if np.isfinite(sample[0]) else []


def _entries(z: ArrayLike, out: object) -> NDArray[Any]:
    """`z`, contiguous and in floating point, once `out` is known to be able to take the result."""
    array = plain_array(z, "z")
    values = np.asarray(array, result_dtype(array.dtype), order="C")
    if out is None:
        return values
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if out.shape != values.shape:
        raise ValueError(f"out must have the shape of z, {values.shape}, not {out.shape}")
    if not np.can_cast(values.dtype, out.dtype, "same_kind") or out.dtype.kind not in "fc":
        raise TypeError(f"out holds {out.dtype}, which cannot take a result of {values.dtype}")
    if not out.flags.writeable:
        raise ValueError("out is read-only: pass an array that can be written")
    return values


def _destination(values: NDArray[Any], out: NDArray[Any] | None) -> NDArray[Any]:
    """`out` itself if a kernel can write there while it reads `values`, else a new array."""
    if type(out) is np.ndarray and out.dtype == values.dtype and out.flags.c_contiguous:
        same = out.ctypes.data == values.ctypes.data
        if same or not np.may_share_memory(out, values):
            return out
    return np.empty_like(values)


def _delivered(result: NDArray[Any], out: NDArray[Any] | None) -> NDArray[Any]:
    if out is None or out is result:
        return result
    out[...] = result
    return out
