"""Choosing which frequencies enter the working set."""

from fastrecov.kernels.compiler.jit import kernel, subroutine
from fastrecov.kernels.solvers.l1 import Array
from fastrecov.kernels.solvers.problem import Fit


@subroutine
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@subroutine
def _unknown_at(fit: Fit, frequency: int) -> int:
    """The unknown at a flat frequency, or -1 where real data has only that of the opposite."""
    if not fit.real:
        return frequency
    low, high = 0, fit.frequencies.size - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if fit.frequencies[middle] < frequency else (low, middle)
    return low if fit.frequencies[low] == frequency else -1


@subroutine
def _is_outshone(fit: Fit, unknown: int, limit: float) -> bool:
    """Whether a neighbouring frequency has a gradient whose power is above `limit`."""
    frequency, stride = fit.frequencies[unknown], 1
    for axis in range(2, -1, -1):
        taps = fit.size[axis]
        place = frequency // stride % taps
        for other in (place + 1 if place + 1 < taps else 0, place - 1 if place else taps - 1):
            k = _unknown_at(fit, frequency + (other - place) * stride)
            if k >= 0 and k != unknown and _power(fit.gradient[k]) > limit:
                return True
        stride *= taps
    return False


@subroutine
def worst_violators(fit: Fit, threshold: float, margin: float, worst: Array) -> int:
    """Fill `worst` with the largest gradients above `threshold`, in order. Returns how many.

    With a `margin`, those that a neighbour exceeds by that factor in power are left out. The
    skirt of one strong harmonic would otherwise crowd out the peaks of all the others.
    """
    gradient, found, bar = fit.gradient, 0, threshold * threshold
    for k in range(gradient.size):
        power = _power(gradient[k])
        if power > bar:
            if margin:
                before, after = gradient[max(k - 1, 0)], gradient[min(k + 1, gradient.size - 1)]
                limit = margin * power
                if max(_power(before), _power(after)) > limit or _is_outshone(fit, k, limit):
                    continue
            found = min(found + 1, worst.size)
            place = found - 1
            while place and _power(gradient[worst[place - 1]]) < power:
                worst[place], place = worst[place - 1], place - 1
            worst[place] = k
            if found == worst.size:
                bar = _power(gradient[worst[-1]])
    return found


@kernel
def forecast_gradient(
    fit: Fit, spectrum: Array, padded: tuple[int, int, int], least: float
) -> None:
    """Put in `fit.gradient` about the modulus that it has at zero weights, where above `least`.

    A harmonic of amplitude a gives a² for each residual sample, at the nearest frequency. The
    window's flat `spectrum` shows a, so no transform is needed. It is that of the window `padded`
    to a shape, over that many samples, and is the first half of each row for real data.
    """
    size, length = fit.size, spectrum.size // (padded[0] * padded[1])
    growth = padded[0] * padded[1] * padded[2] / fit.window.size
    scale = growth * growth * fit.target.size
    for k in range(fit.gradient.size):
        fit.gradient[k] = 0
    for at in range(spectrum.size):
        forecast = scale * _power(spectrum[at])
        if forecast > least:
            row = at // length
            places, frequency, opposite = (row // padded[1], row % padded[1], at % length), 0, 0
            for axis in range(3):
                nearest = int(places[axis] * size[axis] / padded[axis] + 0.5) % size[axis]
                frequency = frequency * size[axis] + nearest
                opposite = opposite * size[axis] + (size[axis] - nearest if nearest else 0)
            k = _unknown_at(fit, frequency)
            k = k if k >= 0 else _unknown_at(fit, opposite)
            fit.gradient[k] = max(fit.gradient[k].real, forecast)
