"""The choices that `recover` is given, checked once, and then against each array."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrecov.checks import Argument, ArgumentError, Y, non_negative, one_of
from fastrecov.engine.labelled.units import Unit, split_unit
from fastrecov.engine.layout import MAX_AXES, ChannelAxis, Layout, check_axes, find_layout
from fastrecov.recovery import lepski
from fastrecov.recovery.method import Recovery, plan_recovery
from fastrecov.recovery.modes import MODES
from fastrecov.solvers import windows
from fastrecov.solvers.estimators import Estimator, checked_estimator
from fastrecov.solvers.windows import Shape

# For the modes that fit a filter to every sample of an item.
MAX_FITS, MAX_READS = 2_000_000, 5_000_000_000
MAX_UNSTREAMED = 1 << 20  # samples of an item that is not in memory, and has to be read whole

_SIZE, _AXES = Argument("size"), Argument("axes")


@dataclass(frozen=True)
class Settings:
    size: Any
    sigma: float | None
    estimator: Estimator | None  # None for the paper's penalty
    mode: str
    tol: float
    channel_axis: ChannelAxis  # only one more axis of the batch
    axes: Shape | None
    sigma_unit: Unit | None

    def method(self, y: Any) -> Recovery:
        """What the engine is to do with `y`, of which nothing is read yet."""
        layout, named = self._layout(tuple(map(int, y.shape)))
        sizes = []
        if 0 not in layout.shape:
            for size in self._sizes(tuple(layout.shape[axis] for axis in named)):
                sizes.append(tuple(size[named.index(axis)] for axis in layout.filtered_axes))
            if not isinstance(y, np.ndarray) or isinstance(y, np.memmap):
                self._require_streaming(layout.item_shape)
            self._require_affordable(layout.item_shape, sizes)
        adaptive = isinstance(self.size, str)
        return plan_recovery(
            y, layout, sizes, adaptive, self.mode, self.estimator, self.sigma, self.tol
        )

    def _layout(self, shape: Shape) -> tuple[Layout, Shape]:
        """The layout, and the axes in the order in which `size` lists them."""
        if self.axes is None and self.channel_axis is None and len(shape) > MAX_AXES:
            raise ArgumentError(
                f"{{}} must have 1, 2 or 3 axes, not shape {shape}, unless {{}} names those to "
                "filter, such as {} for a stack of images",
                Y,
                _AXES,
                Argument("axes", (-2, -1)),
            )
        found = find_layout(shape, self.channel_axis, self.axes)
        batch = tuple(sorted(found.batch_axes + found.channel_axes))
        named = self.axes or [axis for axis in range(len(shape)) if axis not in batch]
        return Layout(shape, batch, (), found.filtered_axes), tuple(a % len(shape) for a in named)

    def _sizes(self, shape: Shape) -> list[Shape]:
        mode = MODES[self.mode]
        if isinstance(self.size, str):
            return lepski.lepski_sizes(shape, mode.lepski_share)
        if self.size is None:
            return [tuple(max(n // mode.default_share + 1, min(n, 2)) for n in shape)]
        taps, largest = windows.filter_size(self.size, shape), tuple(map(mode.largest_size, shape))
        if any(m > most for m, most in zip(taps, largest, strict=True)):
            raise ArgumentError(
                f"{{}} makes blocks of 2(size - 1) samples, which do not fit in {{}} of shape "
                f"{shape}: with {{}}, {{}} is at most {largest}",
                Argument("size", self.size),
                Y,
                Argument("mode", self.mode),
                _SIZE,
            )
        return [taps]

    def _require_streaming(self, shape: Shape) -> None:
        if math.prod(shape) <= MAX_UNSTREAMED:
            return
        why = f" needs all of {{}}, {math.prod(shape):,} samples, in memory at once: "
        example = Argument("size", min(*(n // 2 + 1 for n in shape), (257, 33, 9)[len(shape) - 1]))
        if MODES[self.mode].per_sample:
            raise ArgumentError(
                "{}" + why + "{} and {} stream, given a size such as {}",
                Argument("mode", self.mode),
                Y,
                Argument("mode", "blockwise"),
                Argument("mode", "overlap"),
                example,
            )
        if self.size is None or isinstance(self.size, str):
            raise ArgumentError(
                ("{}" if self.size else "the default {}") + why + "a number streams, such as {}",
                Argument("size", self.size) if self.size else _SIZE,
                Y,
                example,
            )

    def _require_affordable(self, shape: Shape, sizes: list[Shape]) -> None:
        mode, count = MODES[self.mode], math.prod(shape)
        spans = [tuple(map(mode.window_length, shape, size)) for size in sizes]
        fits, reads = count * len(sizes), count * sum(map(math.prod, spans))
        if mode.per_sample and (fits > MAX_FITS or reads > MAX_READS):
            raise ArgumentError(
                f"{{}} would make {fits:,} fits that read {reads:,} samples in all, and the "
                f"limits are {MAX_FITS:,} and {MAX_READS:,}: use a smaller {{}} or {{}}",
                Argument("mode", self.mode),
                _SIZE,
                Argument("mode", "overlap"),
            )
        windows.require_small_window(spans[-1], "give a smaller size")


def check_settings(
    size: object = None,
    *,
    sigma: object = None,
    lam: object = None,
    rho: object = None,
    fit: object = "l2",
    mode: object = "blockwise",
    tol: object = 1e-4,
    channel_axis: object = None,
    axes: object = None,
) -> Settings:
    if isinstance(size, str) and size != "lepski":
        raise ArgumentError(
            "{} must be a number of taps or 'lepski', unlike {}", _SIZE, Argument("size", size)
        )
    sigma, sigma_unit = split_unit(sigma)
    default_lam = lam is None and rho is None and isinstance(fit, str) and fit == "l2"
    return Settings(
        size,
        None if sigma is None else non_negative(sigma, "sigma"),
        None if default_lam else checked_estimator(fit, lam, rho),
        one_of(mode, "mode", MODES),
        non_negative(tol, "tol"),
        *check_axes(channel_axis, axes),
        sigma_unit,
    )
