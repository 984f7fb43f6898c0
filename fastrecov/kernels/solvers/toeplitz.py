"""Products with the Toeplitz matrix of a window, and with its adjoint.

In taps, a product is a multiplication between two FFTs. In the filter's spectrum, the matrix has
one column for each frequency, its band: the window, band-passed. A few bands are cheaper to form
than one FFT.
"""

import math

from fastrecov.kernels.compiler.jit import kernel, reduction, subroutine
from fastrecov.kernels.solvers.l1 import Array


@kernel
def multiply(spectrum: Array, factor: Array, conjugate: bool) -> None:
    """Multiply a flat `spectrum` by `factor` (to convolve) or by its conjugate (to correlate)."""
    if conjugate:
        for k in range(spectrum.size):
            spectrum[k] *= factor[k].conjugate()
    else:
        for k in range(spectrum.size):
            spectrum[k] *= factor[k]


@kernel
def spread(x: Array, places: Array, mirrors: Array, scale: float, spectrum: Array) -> None:
    """Fill the flat spectrum of a real signal from one of each pair of opposite frequencies.

    Half of `x[k]` goes to `places[k]`, and the conjugate of that to `mirrors[k]` unless negative.
    """
    half = scale / 2
    for k in range(x.size):
        re, im = half * x[k].real, half * x[k].imag
        if mirrors[k] == places[k]:
            re, im = 2 * re, 0.0
        elif mirrors[k] >= 0:
            spectrum[mirrors[k]] = complex(re, -im)
        spectrum[places[k]] = complex(re, im)


@subroutine
def _slide_rows(
    source: Array, rows: int, length: int, taps: int, turn: complex, scale: float, out: Array
) -> None:
    """Band-pass along a last axis. Each sum is the one before, turned, with its ends replaced.

    That is one long chain of dependent products, so two rows go together.
    """
    valid = length - taps + 1
    for row in range(0, rows, 2):
        other = min(row + 1, rows - 1)
        a, b = source[row * length :], source[other * length :]
        a_re, a_im = out[0, row * valid :], out[1, row * valid :]
        b_re, b_im = out[0, other * valid :], out[1, other * valid :]
        a_sum = b_sum = 0j
        for t in range(taps - 1):
            a_sum, b_sum = turn * a_sum + a[t], turn * b_sum + b[t]
        a_new, b_new, a_old, b_old = a[taps - 1 :], b[taps - 1 :], 0j, 0j
        for t in range(valid):
            a_sum, b_sum = turn * a_sum + (a_new[t] - a_old), turn * b_sum + (b_new[t] - b_old)
            a_re[t], a_im[t], a_old = scale * a_sum.real, scale * a_sum.imag, a[t]
            b_re[t], b_im[t], b_old = scale * b_sum.real, scale * b_sum.imag, b[t]


@subroutine
def _slide_columns(source: Array, width: int, taps: int, turn: complex, out: Array) -> None:
    """The same along the first axis of flat rows of `width` samples, which share vector lanes."""
    for k in range(width):
        out[k] = 0
    for t in range(taps):
        entering = source[t * width :]
        for k in range(width):
            out[k] = turn * out[k] + entering[k]
    for t in range(source.size // width - taps):
        leaving, entering = source[t * width :], source[(t + taps) * width :]
        before, after = out[t * width :], out[(t + 1) * width :]
        for k in range(width):
            after[k] = turn * before[k] + (entering[k] - leaving[k])


@subroutine
def turn_of(frequency: int, taps: int) -> complex:
    """The phase factor from one tap to the next, at a frequency."""
    if 2 * frequency % taps == 0:
        return complex(1 - 2 * (2 * frequency // taps), 0)  # exact, so that the band stays real
    angle = 2 * math.pi * frequency / taps
    return complex(math.cos(angle), math.sin(angle))


@kernel
def band(
    window: Array, size: tuple[int, int, int], frequency: int, scratch: Array, out: Array
) -> None:
    """Convolve a complex 3-D `window` with the filter whose DFT is 1 at a flat `frequency`.

    `out` is a flat row of real parts and one of imaginary parts. `scratch` has two rows as
    long as the window.
    """
    (depth, height, length), source = window.shape, window.reshape(window.size)
    if size[0] > 1:
        turn = turn_of(frequency // (size[1] * size[2]), size[0])
        _slide_columns(source, height * length, size[0], turn, scratch[0])
        source, depth = scratch[0], depth - size[0] + 1
    if size[1] > 1:
        turn, valid = turn_of(frequency // size[2] % size[1], size[1]), height - size[1] + 1
        for i in range(depth):
            plane = source[i * height * length : (i + 1) * height * length]
            _slide_columns(plane, length, size[1], turn, scratch[1, i * valid * length :])
        source, height = scratch[1], valid
    turn, scale = turn_of(frequency % size[2], size[2]), 1 / (size[0] * size[1] * size[2])
    _slide_rows(source, depth * height, length, size[2], turn, scale, out)


@reduction
def band_product(band: Array, residual: Array) -> complex:
    """The inner product of one band with `residual`: its entry in Aᴴr."""
    re = im = 0.0
    for t in range(residual.size):
        re += band[0, t] * residual[t].real + band[1, t] * residual[t].imag
        im += band[0, t] * residual[t].imag - band[1, t] * residual[t].real
    return complex(re, im)


@kernel
def subtract_bands(bands: Array, weights: Array, target: Array, real: bool, out: Array) -> None:
    """The residual: `target` less the weighted bands, or less their real part if `real`."""
    for t in range(out.size):
        out[t] = target[t]
    for k in range(weights.size):
        weight = weights[k]
        if weight != 0:
            for t in range(out.size):
                out[t] -= weight * complex(bands[k, 0, t], bands[k, 1, t])
    if real:
        for t in range(out.size):
            out[t] = out[t].real


@kernel
def sum_taps(
    x: Array, frequencies: Array, size: tuple[int, int, int], wave: Array, taps: Array
) -> None:
    """The inverse DFT of a few weights, into flat complex `taps`. `wave` has room for one row."""
    depth, height, length = size
    for k in range(taps.size):
        taps[k] = 0
    for unknown in range(x.size):
        if x[unknown] == 0:
            continue
        frequency, done = frequencies[unknown], 1
        wave[0] = x[unknown] * (1 / taps.size)
        while done < length:  # by doubling, so that few roundings add up
            turn, later = turn_of(frequency * done % length, length), wave[done:]
            for k in range(min(done, length - done)):
                later[k] = turn * wave[k]
            done *= 2
        for i in range(depth):
            outer = turn_of(frequency // (height * length) * i % depth, depth)
            for j in range(height):
                turn = outer * turn_of(frequency // length * j % height, height)
                row = taps[(i * height + j) * length :]
                for k in range(length):
                    row[k] += turn * wave[k]
