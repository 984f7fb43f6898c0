"""Which estimators there are, and which solver can solve which."""

import math
import warnings
from typing import NamedTuple

from fastrecov.checks import Argument, ArgumentError, non_negative, one_of

FITS = ("l2", "sqrt", "uniform")
SOLVERS = ("auto", "working-set", "accelerated", "mirror-prox")
_LAM, _RHO = Argument("lam"), Argument("rho")


class Estimator(NamedTuple):
    """Minimise fit(r) + lam·‖H‖₁ over ‖H‖₁ ≤ rho. Either lam is 0 or rho is inf."""

    fit: str
    lam: float
    rho: float = math.inf
    unit: float = 1.0  # `lam` is for the data divided by this


def checked_estimator(fit: object, lam: object, rho: object) -> Estimator:
    name = one_of(fit, "fit", FITS)
    given = Argument("fit", name)
    if lam is not None and rho is not None:
        raise ArgumentError(
            "give {} (to penalize the filter) or {} (to constrain it), not both", _LAM, _RHO
        )
    if name == "sqrt" and rho is not None:
        raise ArgumentError(
            "{} takes {}, not {}: with {} it is the same as {}",
            given,
            _LAM,
            _RHO,
            _RHO,
            Argument("fit", "l2"),
        )
    if rho is not None:
        return Estimator(name, 0.0, non_negative(rho, "rho"))
    if lam is None and name == "sqrt":
        raise ArgumentError("{} needs {}", given, _LAM)
    if lam is None:
        raise ArgumentError("{} needs {} or {}", given, _LAM, _RHO)
    return Estimator(name, non_negative(lam, "lam"))


def checked_solver(solver: object, fit: str) -> str:
    name = one_of(solver, "solver", SOLVERS)
    if fit != "l2" and name not in ("auto", "mirror-prox"):
        raise ValueError(f"solver={name!r} cannot solve fit={fit!r}: use 'mirror-prox' or 'auto'")
    return name


def paper_estimator(sigma: float, samples: int) -> Estimator:
    """That of the paper's experiments: λ = 2σ² ln(63N/α) at α = 0.1, for N residual samples."""
    return Estimator("l2", 2 * math.log(630 * samples), unit=sigma)  # σ² itself could overflow


def warn_stopped_short(what: str, cure: str) -> None:
    """Warn on behalf of the public function that calls this."""
    warnings.warn(f"{what} stopped short of tol: {cure}", RuntimeWarning, stacklevel=3)
