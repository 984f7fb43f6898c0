"""Valid convolution over three axes and its adjoint, summed term by term.

Arrays are flat and real. With `parts` = 2 they hold complex numbers, and each product is split
into two real ones, so that the inner loops need no shuffles.
"""

from fastrecov.kernels.compiler.arrays import on_stack, to_read
from fastrecov.kernels.compiler.jit import kernel, reduction
from fastrecov.kernels.solvers.l1 import Array
from fastrecov.kernels.solvers.overlap import overlap

Three = tuple[int, int, int]

_STRETCH = 1024  # floats of a row at a time, so that they stay in the nearest cache
_TWO_STRETCHES = 2 * _STRETCH


@kernel
def convolve(y: Array, shape: Three, taps: Array, size: Three, parts: int, out: Array) -> None:
    """out = convolve(y, taps, "valid"), for `y` of `shape` and `taps` of `size`."""
    if overlap(y, out) or overlap(taps, out):
        raise ValueError("out overlaps y or taps: pass an array apart from both")
    y, buffer = to_read(y), on_stack(_TWO_STRETCHES, out)
    height, length = shape[1] - size[1] + 1, (shape[2] - size[2] + 1) * parts
    for row in range((shape[0] - size[0] + 1) * height):
        corner = row // height * shape[1] + row % height
        for start in range(0, length, _STRETCH):
            count = min(_STRETCH, length - start)
            for part in range(parts):
                sums, tap = buffer[part * _STRETCH :], taps.size - parts + part
                for k in range(count):
                    sums[k] = 0
                for line in range(size[0] * size[1]):
                    at = (corner + line // size[1] * shape[1] + line % size[1]) * shape[2]
                    at = at * parts + start
                    for _ in range(size[2] // 4):
                        y0, y1 = y[at:], y[at + parts :]
                        y2, y3 = y[at + 2 * parts :], y[at + 3 * parts :]
                        w0, w1 = taps[tap], taps[tap - parts]
                        w2, w3 = taps[tap - 2 * parts], taps[tap - 3 * parts]
                        for k in range(count):
                            sums[k] = sums[k] + w0 * y0[k] + w1 * y1[k] + w2 * y2[k] + w3 * y3[k]
                        at, tap = at + 4 * parts, tap - 4 * parts
                    for _ in range(size[2] % 4):
                        y0, w0 = y[at:], taps[tap]
                        for k in range(count):
                            sums[k] += w0 * y0[k]
                        at, tap = at + parts, tap - parts
            result, turned = out[row * length + start :], buffer[_STRETCH:]
            if parts == 1:
                for k in range(count):
                    result[k] = buffer[k]
            else:
                for k in range(count // 2):
                    result[2 * k] = buffer[2 * k] - turned[2 * k + 1]
                    result[2 * k + 1] = buffer[2 * k + 1] + turned[2 * k]


@reduction
def correlate(y: Array, shape: Three, residual: Array, size: Three, parts: int, out: Array) -> None:
    """The adjoint of `convolve`, into `out` of `size`."""
    if overlap(y, out) or overlap(residual, out):
        raise ValueError("out overlaps y or residual: pass an array apart from both")
    y, residual, turned = to_read(y), to_read(residual), on_stack(_STRETCH, out)
    height, length = shape[1] - size[1] + 1, (shape[2] - size[2] + 1) * parts
    for k in range(out.size):
        out[k] = 0
    zero = out[0]
    for row in range((shape[0] - size[0] + 1) * height):
        corner = row // height * shape[1] + row % height
        for start in range(0, length, _STRETCH):
            count, weights = min(_STRETCH, length - start), residual[row * length + start :]
            for part in range(parts):
                if part:  # the imaginary part of conj(y)·r is the real part of conj(y)·(-ir)
                    for k in range(count // 2):
                        turned[2 * k], turned[2 * k + 1] = weights[2 * k + 1], -weights[2 * k]
                    weights = to_read(turned)
                tap = out.size - parts + part
                for line in range(size[0] * size[1]):
                    at = (corner + line // size[1] * shape[1] + line % size[1]) * shape[2]
                    at = at * parts + start
                    for _ in range(size[2] // 4):
                        y0, y1 = y[at:], y[at + parts :]
                        y2, y3 = y[at + 2 * parts :], y[at + 3 * parts :]
                        s0 = s1 = s2 = s3 = zero
                        for k in range(count):
                            w = weights[k]
                            s0, s1 = s0 + w * y0[k], s1 + w * y1[k]
                            s2, s3 = s2 + w * y2[k], s3 + w * y3[k]
                        out[tap] += s0
                        out[tap - parts] += s1
                        out[tap - 2 * parts] += s2
                        out[tap - 3 * parts] += s3
                        at, tap = at + 4 * parts, tap - 4 * parts
                    for _ in range(size[2] % 4):
                        y0, s0 = y[at:], zero
                        for k in range(count):
                            s0 += weights[k] * y0[k]
                        out[tap] += s0
                        at, tap = at + parts, tap - parts
