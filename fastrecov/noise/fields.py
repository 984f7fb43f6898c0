"""Checks of a `NoiseModel`'s fields, alone and against the array that it is used on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.checks import Argument, ArgumentError, Y
from fastrecov.engine.layout import MAX_AXES, Layout

Array = NDArray[Any]

_OF_VARIANCE = "sigma", "gain", "speckle"


def checked(given: dict[str, Any]) -> dict[str, Any]:
    """The fields as floats and read-only arrays."""
    fields: dict[str, Any] = {
        name: _numbers(given[name], name, name != "offset") for name in (*_OF_VARIANCE, "offset")
    }
    for name in ("gain", "offset", "speckle"):
        if fields[name].size != max(fields[name].shape, default=1):
            raise ValueError(f"{name} has shape {fields[name].shape}: give one, or one per channel")
        fields[name] = fields[name].ravel() if fields[name].size > 1 else fields[name].reshape(())
    fields = {name: value if value.ndim else float(value) for name, value in fields.items()}
    for name in ("spectrum", "curve", "stripes", "mixing"):
        value = given[name]
        fields[name] = (
            None if value is None else _numbers(value, name, name in ("spectrum", "stripes"))
        )
    if not isinstance(given["levels"], list | tuple):
        raise TypeError("levels must be a list of arrays: for one map of the deviation, use sigma")
    fields["levels"] = tuple(_numbers(level, "levels", True) for level in given["levels"])
    shape = given["shape"]
    fields["shape"] = (
        None if shape is None else tuple(map(int, _numbers(shape, "shape", True).flat))
    )
    _check_structure(**{name: fields[name] for name in ("spectrum", "curve", "stripes", "mixing")})
    if any(not level.size or not level.ndim for level in fields["levels"]):
        raise ValueError("each of levels must be an array with an axis for each filtered one")
    if fields["curve"] is not None and np.ndim(fields["sigma"]) > 1:
        raise ValueError("curve cannot go with a map of sigma: give the map as levels")
    return fields


def _numbers(value: object, name: str, non_negative: bool) -> Array:
    if hasattr(value, "unit") or hasattr(value, "units"):
        raise TypeError(f"{name} has a unit, and a model has none: give it in the data's units")
    try:
        array = np.array(value)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in ("iufc" if name == "mixing" else "iuf"):
        raise TypeError(f"{name} must hold real numbers, not {value!r:.60}")
    if not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, and not empty")
    if non_negative and (array < 0).any():
        raise ValueError(
            f"{name} must be at least 0, since a variance cannot be negative, not {array.min():g}"
        )
    array = array.astype(np.result_type(array, float), copy=False)
    array.flags.writeable = False
    return array


def _check_structure(
    spectrum: Array | None, curve: Array | None, stripes: Array | None, mixing: Array | None
) -> None:
    if mixing is not None and (mixing.ndim != 2 or mixing.shape[0] != mixing.shape[1]):
        raise ValueError(f"mixing must be square, with a row for each channel, not {mixing.shape}")
    if spectrum is not None:
        spectra = spectrum[None] if mixing is None else np.atleast_1d(spectrum)
        if not 1 < spectra.ndim <= MAX_AXES + 2 or not all(map(np.any, spectra)):
            raise ValueError("spectrum must have an axis for each filtered one, and some power")
        if mixing is not None and len(spectra) not in (1, len(mixing)):
            raise ValueError(
                f"with mixing, spectrum's first axis must have length 1 or {len(mixing)}"
            )
    if curve is not None:
        if curve.ndim not in (2, 3) or curve.shape[-2] != 2 or curve.shape[-1] < 2:
            raise ValueError(f"curve must be two rows, of signals and factors, not {curve.shape}")
        if (np.diff(curve[..., 0, :]) <= 0).any() or (curve[..., 1, :] <= 0).any():
            raise ValueError(
                "curve's signals must rise, and its factors on the variance be positive"
            )
    if stripes is not None and stripes.ndim != 1:
        raise ValueError("stripes must have one number for each filtered axis")


def is_map(sigma: Any, layout: Layout) -> bool:
    """Whether a model's `sigma` is to be broadcast to the array, and not one for each channel."""
    return np.ndim(sigma) > 0 and not (layout.channel_axes and sigma.shape == (layout.channels,))


def require_fit(model: Any, layout: Layout) -> None:
    if 0 not in layout.shape and (problem := _misfit(model, layout)):
        raise ArgumentError(
            f"the model in {{}} does not fit {{}} of shape {layout.shape}: {problem}. Estimate the "
            "noise from data of this layout, or check {} and {}",
            *(Argument("noise"), Y, Argument("axes"), Argument("channel_axis")),
        )


def _misfit(model: Any, layout: Layout) -> str | None:
    item, channels = layout.item_shape, layout.channels
    if is_map(model.sigma, layout):
        pairs = zip(model.sigma.shape[::-1], layout.shape[::-1], strict=False)
        if model.sigma.ndim > len(layout.shape) or any(own not in (1, n) for own, n in pairs):
            return f"its sigma of shape {model.sigma.shape} does not broadcast to that"
        if model.curve is not None:
            return f"it has {model.sigma.size} channels, not {channels}"
    by_channel = [model.gain, model.offset, model.speckle, model.mixing]
    by_channel += [model.curve] if np.ndim(model.curve) == 3 else []
    if wrong := [len(value) for value in by_channel if np.ndim(value) and len(value) != channels]:
        return f"it has {wrong[0]} channels, not {channels}"
    if model.shape not in (None, item):
        return f"its levels are for filtered axes of shape {model.shape}, not {item}"
    dimensions = {f"levels[{n}]": level.ndim for n, level in enumerate(model.levels)}
    if model.spectrum is not None:
        own = model.spectrum.shape[model.mixing is not None :]
        dimensions["spectrum"] = max(sum(n > 1 for n in own), min(len(own), len(item)))
    if model.stripes is not None:
        dimensions["stripes"] = len(model.stripes)
    for name, count in dimensions.items():
        if count != len(item):
            return f"its {name} has {count} axes, and {len(item)} are filtered"
    return None
