"""What a call found, as data and as lines of the log."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import ArgumentError
from fastrecov.engine.layout import Layout
from fastrecov.noise.findings import Findings
from fastrecov.noise.model import NoiseModel

_LOG = logging.getLogger("fastrecov")
_LOG.addHandler(
    logging.NullHandler()
)  # or a program with no logging would print each warning twice


class CodedWarning(NamedTuple):
    """A program should go by the code, which later releases keep. They may reword the message."""

    code: str
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, eq=False)
class Result:
    """What `Denoiser.run` returns: the estimate, and what was found on the way to it.

    Attributes
    ----------
    estimate : ndarray
        As `denoise` returns it.
    error : ndarray or None
        Each sample's root-mean-square error, if the `Denoiser` has ``return_error=True``.
    noise : NoiseModel
        The noise that was found or given, which can be saved, or passed on as `noise`. If the items
        of a batch differ in white noise, its sigma has one value for each. If they needed fuller
        models, it is that of the item with the median noise, and `noises` has them all.
    axes : tuple of str
        How each axis of `y` was used: "filtered", "channels" or "independent".
    shifts : ndarray or None
        If frames were aligned, a row for each: how far it lies from the first, in samples.
    removed : float
        The root mean square of what was removed, per real component, in the units of `y`.
    outliers : int
        How many samples were set aside as outliers, such as hot pixels.
    warnings : list
        Each has a `code`, which later releases keep, and a `message`.
    noises : ndarray or None
        A `NoiseModel` for each item, with the batch's shape, if `noise` cannot describe them all.

    Examples
    --------
    >>> import numpy as np, fastrecov
    >>> y = np.cos(0.5 * np.arange(4096)) + np.random.default_rng(0).normal(0, 2, 4096)
    >>> result = fastrecov.Denoiser().run(y)
    >>> result.axes, round(result.noise.sigma), round(result.removed), result.warnings
    (('filtered',), 2, 2, [])
    """

    estimate: Any = field(repr=False)
    error: Any = field(repr=False)
    noise: NoiseModel
    axes: tuple[str, ...]
    shifts: NDArray[np.float64] | None = field(repr=False)
    removed: float
    outliers: int
    warnings: list[CodedWarning]
    noises: NDArray[Any] | None = field(default=None, repr=False)


def coded(warnings: Sequence[tuple[str, ArgumentError | str]]) -> list[CodedWarning]:
    return [CodedWarning(code, str(message)) for code, message in warnings]


def noise_found(findings: Findings, layout: Layout) -> tuple[NoiseModel, NDArray[Any] | None]:
    """One model for the whole call, and one for each item if that cannot describe them all."""
    levels = findings.per_channel
    rows = levels.reshape(-1, levels.shape[-1]) if levels.size else np.zeros((1, 1))
    models = [] if findings.models is None else list(findings.models.flat)
    if not any(models):
        if (rows == rows[0]).all():
            return _white(rows[0]), None
        spread = levels.reshape(*levels.shape, *[1] * len(layout.item_shape))
        return NoiseModel(layout.restore(spread)), None
    if len(models) == 1:
        return models[0], None
    models = [model or _white(row) for model, row in zip(models, rows, strict=True)]
    median = np.argsort(findings.sigma, axis=None, kind="stable")[len(models) // 2]
    return models[median], np.fromiter(models, object).reshape(levels.shape[:-1])


def _white(levels: NDArray[np.float64]) -> NoiseModel:
    return NoiseModel(levels[0] if (levels == levels[0]).all() else levels)


def log_call(
    shape: tuple[int, ...], axes: tuple[str, ...], findings: Findings, warnings: list[CodedWarning]
) -> None:
    if _LOG.isEnabledFor(logging.INFO):  # describing a model is not free
        _LOG.info(
            "denoised shape %s with axes %s; noise: %s; removed %.4g rms",
            *(shape, "/".join(axes), findings.description, findings.removed),
        )
    for code, message in warnings:
        _LOG.warning("%s", message, extra={"code": code})
