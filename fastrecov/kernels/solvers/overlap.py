"""Whether two flat arrays share memory, for the kernels that users call."""

from typing import Any

from numpy.typing import NDArray

from fastrecov.kernels.compiler.arrays import address
from fastrecov.kernels.compiler.jit import subroutine


@subroutine
def overlap(a: NDArray[Any], b: NDArray[Any]) -> bool:
    end = min(address(a) + a.size * a.itemsize, address(b) + b.size * b.itemsize)
    return max(address(a), address(b)) < end
