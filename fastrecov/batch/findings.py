"""What a method found in one array, as the report gives it."""

from dataclasses import dataclass, field

import numpy as np

from fastrecov.denoising.method import Denoising
from fastrecov.engine.run import Result
from fastrecov.recovery.method import Recovery, shortfall


@dataclass(frozen=True)
class Found:
    sigmas: list[float]  # one for each item, where it is known
    warnings: list[str] = field(default_factory=list)


def found_by(method: Denoising | Recovery, result: Result) -> Found:
    if isinstance(method, Recovery):
        sigmas = [sigma or method.sigma for sigma in result.measured.flat]
        warning = shortfall(result.summaries.ravel())
        return Found([sigma for sigma in sigmas if sigma], [warning] if warning else [])
    findings = method.findings(result.measured)
    return Found(
        np.ravel(findings.sigma).tolist(), [str(findings.warning)] if findings.warning else []
    )
