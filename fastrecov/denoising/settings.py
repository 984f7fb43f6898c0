"""The choices that `denoise` is given, checked once."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import Argument, ArgumentError, Y, byte_count, one_of
from fastrecov.denoising.budget import joint_within_budget, within_budget
from fastrecov.denoising.joint.planning import MOST_JOINT_AXES, Noise, Told, find_joint, plan_joint
from fastrecov.denoising.method import Denoising, plan_denoising
from fastrecov.denoising.pipeline.efforts import EFFORTS
from fastrecov.engine.labelled.levels import Labels, labels_of
from fastrecov.engine.labelled.units import Unit, split_unit
from fastrecov.engine.layout import (
    MAX_AXES,
    ChannelAxis,
    Layout,
    channel_axes,
    check_axes,
    find_layout,
)
from fastrecov.noise.fields import require_fit
from fastrecov.noise.model import NoiseModel, check_noise
from fastrecov.noise.storage import from_plain, to_plain


@dataclass(frozen=True)
class Settings:
    sigma: NDArray[np.float64] | None
    channel_axis: ChannelAxis
    axes: tuple[int, ...] | None
    effort: str
    noise: str | NoiseModel = "auto"
    repair: bool = False
    return_error: bool = False
    sigma_unit: Unit | None = None
    sigma_labels: Labels | None = None
    max_memory: int | None = None
    # Axes outside `axes` that a file or an object calls time or navigation: not a batch.
    series_axes: tuple[int, ...] = ()

    def method(self, y: Any) -> Denoising:
        """What the engine is to do with `y`, of which nothing is read yet."""
        shape = tuple(map(int, y.shape))
        layout = find_layout(shape, self.channel_axis, self.axes, MOST_JOINT_AXES)
        noise = self.noise if self.sigma is None else _fit_sigma(np.asarray(self.sigma), layout)

        def plan(layout: Layout, noise: Noise) -> Denoising:
            return plan_denoising(y, layout, noise, self.effort, self.repair, self.return_error)

        channels = None if self.channel_axis == "auto" else channel_axes(self.channel_axis, shape)
        told = Told(channels, self.axes is not None, self.series_axes)
        if joint := find_joint(layout, told, noise):
            return joint_within_budget(partial(plan_joint, y, joint, plan), y, self.max_memory)
        if isinstance(noise, NoiseModel):
            require_fit(noise, layout)
        if len(layout.filtered_axes) > MAX_AXES and 0 not in shape:
            find_layout(shape, self.channel_axis, self.axes)  # refuses them
        return within_budget(plan(layout, noise), y, self.max_memory)

    def plain(self) -> dict[str, Any]:
        """The arguments of `check_settings`, as numbers, strings, lists, tuples and dicts."""
        sigma = None if self.sigma is None else self.sigma.tolist()
        noise = self.noise if isinstance(self.noise, str) else to_plain(vars(self.noise))
        return vars(self) | {"sigma": sigma, "noise": noise}


def settings_from_plain(plain: dict[str, Any]) -> Settings:
    if isinstance(plain.get("noise"), dict):
        plain = plain | {"noise": NoiseModel(**from_plain(plain["noise"]))}
    return check_settings(**plain)


def check_settings(
    sigma: object = None,
    channel_axis: object = "auto",
    axes: object = None,
    effort: object = "standard",
    noise: object = "auto",
    repair: object = False,
    return_error: object = False,
    sigma_unit: Unit | None = None,
    sigma_labels: Labels | None = None,
    max_memory: object = None,
    series_axes: tuple[int, ...] = (),
) -> Settings:
    if isinstance(sigma, NoiseModel):
        raise TypeError("sigma is a NoiseModel: pass it as noise=model")
    labels = labels_of(sigma)
    sigma, unit = split_unit(sigma)
    return Settings(
        _check_sigma(sigma),
        *check_axes(channel_axis, axes),
        one_of(effort, "effort", EFFORTS),
        check_noise(noise, sigma),
        _flag(repair, "repair"),
        _flag(return_error, "return_error"),
        unit or sigma_unit,
        labels or sigma_labels,
        byte_count(max_memory, "max_memory"),
        tuple(series_axes),
    )


def _flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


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
