"""The adjoint of a small fit, summed term by term, so that a kernel needs no FFT from Python."""

from fastrecov.kernels.compiler.jit import kernel, reduction, subroutine
from fastrecov.kernels.solvers.l1 import Array
from fastrecov.kernels.solvers.problem import Fit
from fastrecov.kernels.solvers.toeplitz import turn_of


@reduction
def correlate(window: Array, residual: Array, start: int, length: int, real: bool) -> complex:
    """The inner product of `window` from `start` on with `residual`. Each is two rows of parts."""
    y_re, y_im, re, im = window[0, start:], window[1, start:], 0.0, 0.0
    if real:
        for t in range(length):
            re += y_re[t] * residual[0, t]
    else:
        for t in range(length):
            re += y_re[t] * residual[0, t] + y_im[t] * residual[1, t]
            im += y_re[t] * residual[1, t] - y_im[t] * residual[0, t]
    return complex(re, im)


@subroutine
def _transform_last_axis(source: Array, rows: int, taps: int, spare: Array, out: Array) -> None:
    """The DFT of each row, by Horner's rule at all frequencies at once. Its axis comes first."""
    turns, sums = spare[0], spare[1]
    for k in range(taps // 2 + 1):
        turn = turn_of(k, taps)
        turns[taps - k if k else 0], turns[k] = turn, turn.conjugate()
    for row in range(rows):
        for k in range(taps):
            sums[k] = 0
        for s in range(taps - 1, -1, -1):
            term = source[row * taps + s]
            for k in range(taps):
                sums[k] = sums[k] * turns[k] + term
        for k in range(taps):
            out[k * rows + row] = sums[k]


@kernel
def direct_gradient(fit: Fit, parts: Array, scratch: Array) -> None:
    """Put Aᴴr in `fit.gradient`. `parts` is real, (2, 2, samples), and `scratch` (4, taps)."""
    (depth, height, length), size = fit.window.shape, fit.size
    window, residual, flat = parts[0], parts[1], fit.window.reshape(fit.window.size)
    for t in range(flat.size):
        window[0, t], window[1, t] = flat[t].real, flat[t].imag
        residual[0, t] = residual[1, t] = 0.0
    # Spaced out like the window, the residual meets each shift of it in one long flat sum.
    t = end = 0
    for i in range(depth - size[0] + 1):
        for j in range(height - size[1] + 1):
            end = (i * height + j) * length
            for _ in range(length - size[2] + 1):
                residual[0, end], residual[1, end] = fit.residual[t].real, fit.residual[t].imag
                t, end = t + 1, end + 1
    source, spare, taps = scratch[0], scratch[1], 0
    for i in range(size[0] - 1, -1, -1):
        for j in range(size[1] - 1, -1, -1):
            for k in range(size[2] - 1, -1, -1):
                start = (i * height + j) * length + k
                source[taps], taps = correlate(window, residual, start, end, fit.real), taps + 1
    for axis in range(2, -1, -1):
        if size[axis] > 1:
            _transform_last_axis(source, taps // size[axis], size[axis], scratch[2:], spare)
            source, spare = spare, source
    for unknown in range(fit.gradient.size):
        total = source[fit.frequencies[unknown]]
        fit.gradient[unknown] = complex(total.real / taps, total.imag / taps)
