"""The public kernels. Python runs these functions as they are, and Numba compiles them.

They check shapes and flatten the arrays. The loops are in cached kernels, which check the rest.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

from fastrecov.kernels.compiler.arrays import parts_to_read, parts_to_write, to_read, to_write
from fastrecov.kernels.compiler.public import INPUT, NUMBER, NUMBERS, OUTPUT, public
from fastrecov.kernels.solvers import convolution, projection, shrink, steps

Array = NDArray[Any]


@public(INPUT, NUMBERS, OUTPUT)
def soft_threshold(z: Array, threshold: float | Array, out: Array) -> float:
    """Shrink the modulus of each entry by `threshold`, down to zero, and keep its phase.

    Parameters
    ----------
    z : ndarray
        Of any shape. An entry that is NaN stays so.
    threshold : float or ndarray
        At least 0. An array has the shape of `z`, and holds float64 or reals of its precision.
    out : ndarray
        Where to write the result. It may be `z`.

    Returns
    -------
    float
        The ℓ1 norm of the result.

    Examples
    --------
    >>> import numpy as np
    >>> from fastrecov import kernels
    >>> z = np.array([6 + 8j, 1])
    >>> kernels.soft_threshold(z, 5, z), z
    (5.0, array([3.+4.j, 0.+0.j]))
    """
    _require_alike(z, out)
    return _shrink(z, threshold, out)


@public(INPUT, NUMBER, OUTPUT)
def project_l1_ball(z: Array, radius: float, out: Array) -> float:
    """Find the nearest array whose moduli sum to at most `radius`, in a few passes over `z`.

    Parameters
    ----------
    z : ndarray
        Finite numbers, of any shape, taken as one vector.
    radius : float
        At least 0.
    out : ndarray
        Where to write the result. It may be `z`.

    Returns
    -------
    float
        The soft threshold that gives this projection: 0 if `z` is inside the ball.

    References
    ----------
    C. Michelot, "A finite algorithm for finding the projection of a point onto the canonical
    simplex of Rⁿ", Journal of Optimization Theory and Applications 50, 1986.

    Examples
    --------
    >>> import numpy as np
    >>> from fastrecov import kernels
    >>> z = np.array([4.0, -2.0])
    >>> kernels.project_l1_ball(z, 4, z), z
    (1.0, array([ 3., -1.]))
    """
    _require_alike(z, out)
    return projection.project(to_read(z), float(radius), to_write(out))


@public(INPUT, INPUT, OUTPUT, ndims=range(1, 4))
def toeplitz_product(y: Array, taps: Array, out: Array) -> None:
    """Write ``scipy.signal.convolve(y, taps, "valid")`` into `out`, summed term by term.

    That takes ``taps.size * out.size`` products. For long filters `fastrecov.ToeplitzOperator`,
    which uses FFTs, is quicker.

    Parameters
    ----------
    y : ndarray
        A window with one to three axes.
    taps : ndarray
        A filter with as many axes, which fits inside `y`.
    out : ndarray
        Along each axis, as long as `y` less `taps`, plus one.

    Examples
    --------
    >>> import numpy as np
    >>> from fastrecov import kernels
    >>> out = np.empty(3)
    >>> kernels.toeplitz_product(np.array([1.0, 4, 9, 16]), np.array([1.0, -1]), out)
    >>> out
    array([3., 5., 7.])
    """
    if not y.flags.c_contiguous:
        raise ValueError("y must be C-contiguous: copy it")
    if not taps.flags.c_contiguous:
        raise ValueError("taps must be C-contiguous: copy it")
    if not out.flags.c_contiguous:
        raise ValueError("out must be C-contiguous")
    shape, size, floats = _three(y.shape), _three(taps.shape), parts_to_read(y)
    if not _fits(size, shape):
        raise ValueError("taps must have from 1 to as many entries as y along each axis")
    if _three(out.shape) != _valid(shape, size):
        raise ValueError("out must have the shape of y, less that of taps, plus 1")
    parts = floats.size // y.size
    convolution.convolve(floats, shape, parts_to_read(taps), size, parts, parts_to_write(out))


@public(INPUT, INPUT, OUTPUT, ndims=range(1, 4))
def toeplitz_adjoint(y: Array, residual: Array, out: Array) -> None:
    """Apply the conjugate transpose of `toeplitz_product`, at the same cost.

    Parameters
    ----------
    y : ndarray
        A window with one to three axes.
    residual : ndarray
        Shaped like the product.
    out : ndarray
        Shaped like the taps: along each axis, as long as `y` less `residual`, plus one.

    Examples
    --------
    >>> import numpy as np
    >>> from fastrecov import kernels
    >>> out = np.empty(2)
    >>> kernels.toeplitz_adjoint(np.array([1.0, 4, 9, 16]), np.ones(3), out)
    >>> out
    array([29., 14.])
    """
    if not y.flags.c_contiguous:
        raise ValueError("y must be C-contiguous: copy it")
    if not residual.flags.c_contiguous:
        raise ValueError("residual must be C-contiguous: copy it")
    if not out.flags.c_contiguous:
        raise ValueError("out must be C-contiguous")
    shape, valid, floats = _three(y.shape), _three(residual.shape), parts_to_read(y)
    if not _fits(valid, shape):
        raise ValueError("residual must have from 1 to as many entries as y along each axis")
    size, parts = _valid(shape, valid), floats.size // y.size
    if _three(out.shape) != size:
        raise ValueError("out must have the shape of y, less that of residual, plus 1")
    convolution.correlate(floats, shape, parts_to_read(residual), size, parts, parts_to_write(out))


@public(INPUT, OUTPUT, INPUT, INPUT, NUMBER, NUMBER, NUMBER)
def gradient_step(
    x: Array,
    last: Array,
    descent: Array,
    last_descent: Array,
    momentum: float,
    step: float,
    threshold: float,
) -> tuple[bool, float]:
    """One step of FISTA on ``‖b - Ax‖₂²/2 + λ‖x‖₁``, in one pass, written over `last`.

    It goes on from `last` through `x` by `momentum`, moves downhill from there by `step`, and
    shrinks by `threshold`. The gradient is affine, so that at the new point follows from those at
    the two iterates, and A is only ever applied to iterates.

    Parameters
    ----------
    x, last : ndarray
        The iterate and the one before, of any shape. `last` becomes the next.
    descent, last_descent : ndarray
        ``Aᴴ(b - Ax)`` at those two, which is minus the gradient.
    momentum : float
        0 for a plain proximal step. `last` and `last_descent` must be finite even then.
    step : float
        At most ``1 / ‖A‖₂²``.
    threshold : float
        ``step * λ``.

    Returns
    -------
    restart : bool
        Whether the step opposed the momentum, which should then be reset.
    curvature : float
        ``‖A(x - last)‖₂² / ‖x - last‖₂²``. Shorten the step if this is above ``1 / step``.

    References
    ----------
    A. Beck and M. Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse
    problems", SIAM Journal on Imaging Sciences 2, 2009. B. O'Donoghue and E. Candès, "Adaptive
    restart for accelerated gradient schemes", Foundations of Computational Mathematics 15, 2015.

    Examples
    --------
    >>> import numpy as np
    >>> from fastrecov import kernels
    >>> x, last, descent = np.zeros(2), np.zeros(2), np.array([3.0, 0.5])
    >>> kernels.gradient_step(x, last, descent, descent, 0, 1, 1), last
    ((False, 0.0), array([2., 0.]))
    """
    if last.shape != x.shape or descent.shape != x.shape or last_descent.shape != x.shape:
        raise ValueError("last, descent and last_descent must have the shape of x")
    if not (x.flags.c_contiguous and last.flags.c_contiguous):
        raise ValueError("x and last must be C-contiguous")
    if not (descent.flags.c_contiguous and last_descent.flags.c_contiguous):
        raise ValueError("descent and last_descent must be C-contiguous")
    return steps.fused_step(
        to_read(x),
        to_write(last),
        to_read(descent),
        to_read(last_descent),
        float(momentum),
        float(step),
        float(threshold),
    )


def _shrink_all(z: Array, threshold: Any, out: Array) -> float:
    return shrink.soft_threshold(to_read(z), float(threshold), to_write(out))


def _shrink_each(z: Array, threshold: Any, out: Array) -> float:
    if threshold.shape != z.shape or not threshold.flags.c_contiguous:
        raise ValueError("threshold must be a number, or C-contiguous and in the shape of z")
    return shrink.soft_threshold_each(to_read(z), to_read(threshold), to_write(out))


def _shrink(z: Array, threshold: Any, out: Array) -> float:
    return (_shrink_each if isinstance(threshold, np.ndarray) else _shrink_all)(z, threshold, out)


@overload(_shrink)
def _compile_shrink(z: Array, threshold: Any, out: Array) -> Any:
    return _shrink_each if isinstance(threshold, types.Array) else _shrink_all


@register_jitable
def _require_alike(z: Array, out: Array) -> None:
    if out.shape != z.shape:
        raise ValueError("out must have the shape of z")
    if not z.flags.c_contiguous:
        raise ValueError("z must be C-contiguous: copy it")
    if not out.flags.c_contiguous:
        raise ValueError("out must be C-contiguous")


@register_jitable
def _three(shape: Any) -> Any:
    """With axes of length 1 in front."""
    return ((1, 1) + shape)[-3:]  # noqa: RUF005 (Numba cannot unpack into a tuple)


@register_jitable
def _fits(size: Any, shape: Any) -> bool:
    return 0 < size[0] <= shape[0] and 0 < size[1] <= shape[1] and 0 < size[2] <= shape[2]


@register_jitable
def _valid(shape: Any, size: Any) -> Any:
    return shape[0] - size[0] + 1, shape[1] - size[1] + 1, shape[2] - size[2] + 1
