"""What a method found in a file, as the report gives it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fastrecov.denoising.method import Denoising
from fastrecov.denoising.usage import usage_as_laid_out
from fastrecov.engine.run import Result
from fastrecov.noise.findings import Removal, total
from fastrecov.recovery.method import Recovery, shortfall

FRAMES = "combined"  # the word for the axis of frames that became one


class Use(NamedTuple):
    """How the axes of one array were used."""

    shape: tuple[int, ...]
    axes: tuple[str, ...]
    shifts: list[list[float]] | None = None  # of each frame's scene, if they were aligned


def use_of(shape: tuple[int, ...], axes: tuple[str, ...], shifts: Any) -> Use:
    return Use(shape, axes, None if shifts is None else (np.round(shifts, 3) + 0.0).tolist())


@dataclass(frozen=True)
class Found:
    """The sum of two is that of their arrays together."""

    sigmas: list[float] = field(default_factory=list)  # one for each item, where it is known
    noise: str | None = None  # in a line: of the first item that has a model, or else the first
    is_modelled: bool = False  # whether there is more to any item's noise than its sigma
    removal: Removal = field(default_factory=Removal)
    uses: list[Use] = field(default_factory=list)  # one for each array

    def __add__(self, other: "Found") -> "Found":
        first = other if not self.noise or other.is_modelled > self.is_modelled else self
        removal = Removal(*total(np.array([self.removal, other.removal]), 0).tolist())
        sigmas, uses = self.sigmas + other.sigmas, self.uses + other.uses
        return Found(sigmas, first.noise, first.is_modelled, removal, uses)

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
        uses = [Use(method.layout.shape, usage_as_laid_out(method.layout).axes)]
        return Found(list(filter(None, sigmas)), uses=uses), shortfall(result.summaries.ravel())
    findings = method.findings(result.measured, result.summaries)
    is_modelled = findings.models is not None and any(findings.models.flat)
    sigmas = np.ravel(findings.sigma).tolist()
    usage = method.usage(result.summaries)
    uses = [use_of(method.layout.shape, usage.axes, usage.shifts)]
    return Found(
        sigmas, findings.description, is_modelled, findings.removal, uses
    ), findings.warning
