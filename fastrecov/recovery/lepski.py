"""Lepski's rule: at each sample, the widest filter that agrees with all the narrower ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import Argument, ArgumentError, Y
from fastrecov.solvers.windows import Shape

PENALIZED_RHO = 4.0  # stands in for ‖H‖₁ in the thresholds when nothing constrains it


def lepski_sizes(shape: Shape, share: int) -> list[Shape]:
    """Filters of bandwidth 2, 4, 8, ... up to a `share` of each axis long enough to filter."""
    filtered = [n >= 2 * share for n in shape]
    if not any(filtered):
        raise ArgumentError(
            f"{{}} needs {2 * share} samples along an axis of {{}} in this mode, not "
            f"shape {shape}: give a number for {{}}",
            Argument("size", "lepski"),
            Y,
            Argument("size"),
        )
    widest = min(n for n in shape if n >= 2 * share) // share
    powers = range(1, widest.bit_length())
    return [tuple(1 + (1 << power) * long for long in filtered) for power in powers]


def adapt(
    recover: Callable[[Shape], NDArray[Any]], sizes: list[Shape], spread: NDArray[Any]
) -> NDArray[Any]:
    """Choose among the estimates that `recover` makes at `sizes`. `spread` is σ times ϱ."""
    confidence = spread * math.sqrt(math.log(max(sizes[-1]))) / 2
    chosen = recover(sizes[0])
    earlier = [(chosen, confidence / math.sqrt(math.prod(sizes[0])))]
    agreed = np.ones(chosen.shape, bool)
    for size in sizes[1:]:
        estimate, margin = recover(size), confidence / math.sqrt(math.prod(size))
        for narrower, its_margin in earlier:
            agreed &= np.abs(estimate - narrower) <= margin + its_margin
        if not agreed.any():
            break
        chosen = np.where(agreed, estimate, chosen)
        earlier.append((estimate, margin))
    return chosen
