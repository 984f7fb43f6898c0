"""What a method found in a file, as the report gives it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from fastrecov.denoising.method import Denoising
from fastrecov.engine.run import Result
from fastrecov.noise.findings import Removal, total
from fastrecov.recovery.method import Recovery, shortfall


@dataclass(frozen=True)
class Found:
    """The sum of two is that of their arrays together."""

    sigmas: list[float] = field(default_factory=list)  # one for each item, where it is known
    noise: str | None = None  # in a line: of the first item that has a model, or else the first
    is_modelled: bool = False  # whether there is more to any item's noise than its sigma
    removal: Removal = field(default_factory=Removal)

    def __add__(self, other: "Found") -> "Found":
        first = other if not self.noise or other.is_modelled > self.is_modelled else self
        removal = Removal(*total(np.array([self.removal, other.removal]), 0).tolist())
        return Found(self.sigmas + other.sigmas, first.noise, first.is_modelled, removal)

    def rounded(self) -> "Found":
        """With the error that rounding the result to whole numbers adds."""
        if not (error := self.removal.error):
            return self
        error = math.hypot(error, math.sqrt(self.removal.samples / 12))
        return replace(self, removal=self.removal._replace(error=error))

    @property
    def removed(self) -> float | None:
        """Its root mean square."""
        return (
            self.removal.removed / math.sqrt(max(self.removal.samples, 1)) if self.noise else None
        )

    @property
    def implied_gain(self) -> float | None:
        """In dB: the noise over the error map."""
        noise, error = self.removal.noise, self.removal.error
        return 20 * math.log10(noise / error) if noise and error else None


def found_by(method: Denoising | Recovery, result: Result) -> tuple[Found, Exception | str | None]:
    """The findings in one array, and the warning that they call for."""
    if isinstance(method, Recovery):
        sigmas = [sigma or method.sigma for sigma in result.measured.flat]
        return Found([sigma for sigma in sigmas if sigma]), shortfall(result.summaries.ravel())
    findings = method.findings(result.measured, result.summaries)
    is_modelled = findings.models is not None and any(findings.models.flat)
    sigmas = np.ravel(findings.sigma).tolist()
    return Found(sigmas, findings.description, is_modelled, findings.removal), findings.warning
