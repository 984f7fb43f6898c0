"""What the kernels of the ℓ1-penalized fit share."""

from typing import Any

from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import reduction, subroutine

Array = NDArray[Any]


@subroutine
def kept_share(size: float, threshold: float) -> float:
    """What a soft threshold multiplies an entry of modulus `size` by."""
    return (size - threshold) / size if size > threshold else 0.0


@reduction
def sum_squares(values: Array) -> float:
    total = 0.0
    for k in range(values.size):
        total += values[k].real ** 2 + values[k].imag ** 2
    return total
