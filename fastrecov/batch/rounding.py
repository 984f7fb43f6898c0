"""What it costs to store a result as whole numbers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastrecov.batch.findings import Found
from fastrecov.batch.job import Job
from fastrecov.checks import Argument
from fastrecov.denoising.settings import Settings

_NOTICEABLE = 1.0  # dB
_STEP_VARIANCE = 1 / 12  # of rounding


def with_error_known(settings: Any, dtype: np.dtype[Any]) -> Any:
    """For whole numbers the error map is made in any case, as the cost depends on it."""
    is_needed = dtype.kind in "iu" and isinstance(settings, Settings)
    return replace(settings, return_error=True) if is_needed else settings


def rounding_warnings(found: Found, job: Job) -> list[str]:
    """For a result that goes to an integer type. `found` is from before the rounding."""
    if samples := found.removal.samples:
        variance = found.removal.error**2 / samples
    else:  # `recover` has no error map, but its error is less than the noise
        variance = min(found.sigmas, default=0) ** 2
    if not variance or (loss := 10 * math.log10(1 + _STEP_VARIANCE / variance)) < _NOTICEABLE:
        return []
    return [
        f"the result's error is only {math.sqrt(variance):.2g} counts, so rounding to whole "
        f"numbers costs about {loss:.1f} dB: pass {job.spell(Argument('dtype', 'float32'))}, in a "
        "format that holds it"
    ]
