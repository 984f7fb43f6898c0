"""The choices that `denoise` is given, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import Argument, ArgumentError, Y, one_of
from fastrecov.denoising.method import Denoising, plan_denoising
from fastrecov.denoising.pipeline.efforts import EFFORTS
from fastrecov.engine.layout import Layout, check_axes, find_layout


@dataclass(frozen=True)
class Settings:
    sigma: NDArray[np.float64] | None
    channel_axis: int | str | None
    axes: tuple[int, ...] | None
    effort: str

    def method(self, y: Any) -> Denoising:
        """What the engine is to do with `y`, of which nothing is read yet."""
        layout = find_layout(tuple(map(int, y.shape)), self.channel_axis, self.axes)
        sigma = None if self.sigma is None else _fit_sigma(self.sigma, layout)
        return plan_denoising(y, layout, sigma, self.effort)

    def plain(self) -> dict[str, Any]:
        """The arguments of `check_settings`, as numbers, strings, lists and tuples."""
        return vars(self) | {"sigma": None if self.sigma is None else self.sigma.tolist()}


def check_settings(
    sigma: object = None,
    channel_axis: object = "auto",
    axes: object = None,
    effort: object = "standard",
) -> Settings:
    return Settings(
        _check_sigma(sigma), *check_axes(channel_axis, axes), one_of(effort, "effort", EFFORTS)
    )


def _check_sigma(sigma: object) -> NDArray[np.float64] | None:
    """The checks of `sigma` that need no array."""
    if sigma is None:
        return None
    try:
        levels = np.asarray(sigma)
    except (ValueError, TypeError):
        levels = np.asarray(None)
    if levels.dtype.kind not in "iuf":
        raise TypeError(f"sigma must be a real number, one per channel, or None, not {sigma!r}")
    if not np.all(np.isfinite(levels) & (levels >= 0)):
        raise ValueError(f"sigma must be finite and at least 0, or None to estimate it: {sigma!r}")
    return levels.astype(np.float64)


def _fit_sigma(sigma: NDArray[np.float64], layout: Layout) -> NDArray[np.float64]:
    """`sigma` in a shape that broadcasts to (*batch, channels)."""
    batch, channels = layout.batch_shape, (layout.channels,)
    if sigma.shape in ((), channels, batch + channels, (*batch, 1)):
        return sigma
    if sigma.shape == batch:
        return sigma[..., None]
    choices = "one number"
    if layout.channel_axes:
        choices += f", or {layout.channels}, one per channel"
    if batch:
        choices += f", or an array of shape {batch}, one per item"
    raise ArgumentError(
        f"{{}} has shape {sigma.shape}: for {{}} of shape {layout.shape} give {choices}",
        Argument("sigma"),
        Y,
    )
