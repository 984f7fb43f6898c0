"""What an object says about its samples, and what that means for a call's settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from fastrecov.engine.labelled.levels import by_axis, by_column
from fastrecov.engine.labelled.units import sigma_factor
from fastrecov.engine.layout import find_layout

Settings = TypeVar("Settings", bound=Any)


def _as_it_is(result: Any) -> Any:
    return result


@dataclass(frozen=True)
class Given:
    array: Any
    rewrap: Callable[[Any], Any] = _as_it_is  # makes a result the kind of object that came in
    unit: Any = None
    names: tuple[Any, ...] = ()  # of the axes
    axes: tuple[int, ...] | None = None  # to filter, unless the caller says otherwise
    columns: Any = None  # of a table
    rewrap_error: Callable[[Any], Any] | None = None  # where `rewrap` would misstate an error

    def adapt(self, settings: Settings) -> Settings:
        """`settings` with numbers for its `axes` and `channel_axis`, and `sigma` in y's unit."""
        channel_axis, axes = self.axes_for(settings.channel_axis, settings.axes)
        sigma = settings.sigma
        if settings.sigma_unit:
            sigma = sigma * sigma_factor(settings.sigma_unit, self.unit)
        kind, labels = getattr(settings, "sigma_labels", None) or (None, ())
        if kind == "entries" and self.columns is not None:
            sigma = by_column(sigma, labels, self.columns)
        elif kind == "axes" and self.names:
            layout = find_layout(tuple(map(int, self.array.shape)), channel_axis, axes)
            sigma = by_axis(sigma, labels, self.names, layout)
        return replace(settings, channel_axis=channel_axis, axes=axes, sigma=sigma, sigma_unit=None)

    def as_error(self, error: Any) -> Any:
        """`rewrap` for a map of errors, which are differences and may be far below one step."""
        return (self.rewrap_error or self.rewrap)(error)

    def axes_for(self, channel_axis: Any, axes: Any) -> tuple[Any, Any]:
        """Those arguments as numbers, with the object's own axes as the default."""
        if channel_axis != "auto":
            channel_axis = self._number(channel_axis, "channel_axis")
        if axes is not None:
            axes = tuple(self._number(axis, "axes") for axis in axes)
        elif self.axes:
            taken = channel_axis % self.array.ndim if isinstance(channel_axis, int) else None
            axes = tuple(axis for axis in self.axes if axis != taken) or None
        return channel_axis, axes

    def require_same_order(self, other: "Given", name: str) -> None:
        """Refuse an argument that has the same axes by name, in another order."""
        if other.names != self.names and set(other.names) == set(self.names):
            raise ValueError(
                f"{name} has axes {other.names}, and y has {self.names}: transpose it to match"
            )

    def _number(self, axis: Any, argument: str) -> Any:
        if not (isinstance(axis, str) and self.names):
            return axis
        if axis not in self.names:
            raise ValueError(f"{argument} names an axis {axis!r}, but y's are {self.names}")
        return self.names.index(axis)
