"""Which axes are a batch, channels or filtered, and views that put them in that order."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import Argument, ArgumentError, Y, is_whole
from fastrecov.engine.tiles import Box, Shape

ChannelAxis = int | str | tuple[int | str, ...] | None

MAX_AXES = 3
_WORDS = {3: "three", 5: "five"}
MAX_PLANES = 20_000_000  # items times channels: what is measured of each stays in memory
_CHANNEL_COUNTS = range(2, 5)
_AXES, _CHANNEL_AXIS = Argument("axes"), Argument("channel_axis")


@dataclass(frozen=True)
class Layout:
    """Maps an array's own axes to the arranged order: (*batch, channels, *filtered).

    There is always a channel axis in that order, and never a filtered axis of length 1.
    """

    shape: Shape
    batch_axes: Shape
    channel_axes: Shape  # none or one
    filtered_axes: Shape

    @property
    def batch_shape(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.batch_axes)

    @property
    def channels(self) -> int:
        return self.shape[self.channel_axes[0]] if self.channel_axes else 1

    @property
    def item_shape(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.filtered_axes)

    @property
    def _order(self) -> Shape:
        kept = self.batch_axes + self.channel_axes + self.filtered_axes
        return kept + tuple(axis for axis in range(len(self.shape)) if axis not in kept)

    @property
    def _dropped(self) -> int:
        return len(self.shape) - len(self.batch_axes + self.channel_axes + self.filtered_axes)

    def arrange(self, array: Any) -> Any:
        """A view of a NumPy or Dask array in the arranged order."""
        view = array.transpose(self._order)[(..., *[0] * self._dropped)]
        return view if self.channel_axes else view[(*self._whole_batch, None)]

    def restore(self, arranged: Any) -> Any:
        """The inverse of `arrange`."""
        view = arranged if self.channel_axes else arranged[(*self._whole_batch, 0, ...)]
        return view[(..., *[None] * self._dropped)].transpose(np.argsort(self._order).tolist())

    def own_box(self, box: Box) -> Box:
        """A box in the arranged order, as slices of the array's own axes."""
        parts = [*box, *[slice(0, 1)] * self._dropped]
        if not self.channel_axes:
            del parts[len(self.batch_axes)]
        return tuple(parts[place] for place in np.argsort(self._order))

    @property
    def _whole_batch(self) -> Box:
        return (slice(None),) * len(self.batch_axes)


@dataclass(frozen=True)
class Stored:
    """An array that can only be sliced, such as a Zarr array or a file, in the arranged order."""

    array: Any
    layout: Layout

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def __getitem__(self, box: Box) -> NDArray[Any]:
        return self.layout.arrange(np.asanyarray(self.array[self.layout.own_box(box)]))

    def __setitem__(self, box: Box, samples: NDArray[Any]) -> None:
        self.array[self.layout.own_box(box)] = np.ascontiguousarray(self.layout.restore(samples))


def arranged(array: Any, layout: Layout) -> Any:
    """`array` in the arranged order, with nothing read or copied."""
    return layout.arrange(array) if isinstance(array, np.ndarray) else Stored(array, layout)


def check_axes(channel_axis: Any, axes: Any) -> tuple[ChannelAxis, tuple[Any, ...] | None]:
    """The checks of `channel_axis` and `axes` that need no array. Either may hold axes' names."""
    if is_whole(channel_axis):
        channel_axis = int(channel_axis)
    elif isinstance(channel_axis, tuple | list) and all(map(_is_axis, channel_axis)):
        several = tuple(axis if isinstance(axis, str) else int(axis) for axis in channel_axis)
        channel_axis = several if len(several) > 1 else next(iter(several), None)
    elif not (channel_axis is None or isinstance(channel_axis, str)):
        raise TypeError(
            f"channel_axis must be an axis, a tuple of axes, None or 'auto', not {channel_axis!r}"
        )
    if axes is None:
        return channel_axis, None
    listed = list(axes) if np.iterable(axes) and not isinstance(axes, str) else [axes]
    if not all(map(_is_axis, listed)):
        raise TypeError(f"axes must be an axis, a sequence of them or None, not {axes!r}")
    if not 1 <= len(listed) <= MAX_AXES:
        raise ArgumentError(f"{{}} must name one to three axes to filter, not {len(listed)}", _AXES)
    return channel_axis, tuple(axis if isinstance(axis, str) else int(axis) for axis in listed)


def _is_axis(axis: Any) -> bool:
    return is_whole(axis) or isinstance(axis, str)


def channel_axes(channel_axis: ChannelAxis, shape: Shape) -> Shape:
    """The axes that it names, as numbers from 0 in rising order."""
    listed = channel_axis if isinstance(channel_axis, tuple) else (channel_axis,)
    found = [_within(axis, "channel_axis", shape) for axis in listed if axis is not None]
    if len(set(found)) < len(found):
        given = Argument("channel_axis", channel_axis)
        raise ArgumentError("{} names an axis twice: list each once", given)
    return tuple(sorted(found))


def find_layout(
    shape: Shape, channel_axis: ChannelAxis, axes: Shape | None, most: int = MAX_AXES
) -> Layout:
    """The layout of an array of this shape, from arguments that passed `check_axes`.

    An item has at `most` so many axes. Of several axes of channels, all but the last are a batch.
    """
    if channel_axis == "auto":
        channel = _guess_channels(shape) if axes is None else ()
    else:
        channel = channel_axes(channel_axis, shape)
    others = [axis for axis in range(len(shape)) if axis not in channel]
    filtered = others if axes is None else [_within(axis, "axes", shape) for axis in axes]
    given_axes, given_channel = Argument("axes", axes), Argument("channel_axis", channel_axis)
    if len(set(filtered)) < len(filtered):
        raise ArgumentError("{} names an axis twice: list each once", given_axes)
    if set(channel) & set(filtered):
        raise ArgumentError("{} includes {}: leave it out of {}", given_axes, given_channel, _AXES)
    if not filtered:
        raise ArgumentError(
            f"{{}} leaves {{}}, of shape {shape}, no axis to filter: pass {{}}",
            given_channel,
            Y,
            Argument("channel_axis", None),
        )
    if sum(shape[axis] != 1 for axis in filtered) > most:
        raise ArgumentError(
            f"{{}} has shape {shape}, and an item has at most {_WORDS[most]} axes: "
            "name up to three to filter with {}, such as {} for a stack of images, "
            "and any channels with {}",
            Y,
            _AXES,
            Argument("axes", (-2, -1)),
            _CHANNEL_AXIS,
        )
    channel = channel[-1:]
    batch = tuple(axis for axis in range(len(shape)) if axis not in (*filtered, *channel))
    if (count := math.prod(shape[axis] for axis in batch + channel)) > MAX_PLANES:
        raise ArgumentError(
            f"{{}} of shape {shape} has {count:,} items and channels outside its filtered axes, "
            f"and the limit is {MAX_PLANES:,}: check {{}}, or pass it in parts",
            Y,
            _AXES,
        )
    return Layout(shape, batch, channel, tuple(a for a in sorted(filtered) if shape[a] != 1))


def _guess_channels(shape: Shape) -> Shape:
    for axis in (len(shape) - 1, 0):
        others = shape[:axis] + shape[axis + 1 :]
        if others and shape[axis] in _CHANNEL_COUNTS and min(others) > shape[axis]:
            return (axis,)
    return ()


def _within(axis: int | str, name: str, shape: Shape) -> int:
    if isinstance(axis, str):
        raise ArgumentError(
            "{} needs a number, as the axes of {} have no names", Argument(name, axis), Y
        )
    if not -len(shape) <= axis < len(shape):
        raise ArgumentError(
            f"{{}} names axis {axis}, but {{}} has shape {shape}: "
            f"use {-len(shape)} to {len(shape) - 1}",
            Argument(name),
            Y,
        )
    return axis % len(shape)
