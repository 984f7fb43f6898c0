"""Duality gaps: what every solver stops on.

A problem is to minimise fit(b - Ax) + lam·‖x‖₁ over ‖x‖₁ ≤ rho. Either lam is 0 or rho is inf.
"""

import math

from fastrecov.kernels.compiler.jit import kernel, reduction
from fastrecov.kernels.solvers.l1 import Array


@reduction
def norm_and_alignment(x: Array, gradient: Array) -> tuple[float, float]:
    """‖x‖₁ and Re⟨gradient, x⟩."""
    norm = alignment = 0.0
    for k in range(x.size):
        norm += math.sqrt(x[k].real ** 2 + x[k].imag ** 2)
        alignment += x[k].real * gradient[k].real + x[k].imag * gradient[k].imag
    return norm, alignment


@kernel
def largest_modulus(z: Array) -> float:
    top = 0.0
    for k in range(z.size):
        power = z[k].real ** 2 + z[k].imag ** 2
        top = power if power > top else top
    return math.sqrt(top)


@kernel
def squares_bound(along: float, energy: float, top: float, lam: float, rho: float) -> float:
    """A lower bound on the optimum for the fit ‖r‖₂², from the best multiple of any vector u.

    `along` is Re⟨u, b⟩, `energy` is ‖u‖₂² and `top` is ‖Aᴴu‖∞.
    """
    if rho < math.inf:
        along -= rho * top
    if along <= 0 or energy <= 0:
        return 0.0
    multiple = along / energy
    if rho == math.inf and 2 * multiple * top > lam:
        multiple = lam / (2 * top)
    return multiple * (2 * along - multiple * energy)


@kernel
def norm_bound(along: float, top: float, lam: float, rho: float) -> float:
    """The same for a fit that is a norm, from a vector u in the unit ball of the dual norm."""
    if rho < math.inf:
        return max(along - rho * top, 0.0)
    return max(along, 0.0) * (lam / top if top > lam else 1.0)


@kernel
def certify(
    x: Array, gradient: Array, energy: float, lam: float, rho: float
) -> tuple[float, float]:
    """The objective at `x` for the fit ‖r‖₂², and its gap, from `gradient` = Aᴴr and ‖r‖₂²."""
    norm, alignment = norm_and_alignment(x, gradient)
    objective = energy + lam * norm
    if norm > rho * (1 + 1e-12):
        return objective, math.inf
    bound = squares_bound(energy + alignment, energy, largest_modulus(gradient), lam, rho)
    return objective, max(objective - bound, 0.0)
