"""`NoiseModel`: one description of an instrument's noise."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastrecov.checks import Argument, ArgumentError, is_whole
from fastrecov.noise import fields, storage
from fastrecov.noise.describe import describe
from fastrecov.noise.laws import Law

Array = NDArray[Any]


@dataclass(frozen=True, init=False, repr=False, eq=False)
class NoiseModel:
    """A description of noise, for `denoise`. `estimate_noise` makes one from data.

    The variance of each real component is ``sigma² + gain·t + (speckle·t)²``, in the data's units,
    where t is how far the signal lies above `offset`. Each of those four is one number, or one
    for each channel. The parameters are also the model's attributes.

    Parameters
    ----------
    sigma : float or array_like
        The deviation that does not depend on the signal. It may be a map that broadcasts to `y`.
    gain : float or array_like
        For counts: the size of one, in the data's units.
    offset : float or array_like
        The signal at which there are no counts and no speckle.
    spectrum : array_like, optional
        The relative power at each frequency, in the order of `numpy.fft.fftn`, with an axis for
        each filtered one. Axes may have any length, and 1 means flat. With `mixing`, a first axis
        runs over its sources. By default the noise is white.
    speckle : float or array_like
        The deviation over the signal: 1 for single-look intensity.
    curve : array_like, optional
        Rising signals in its first row and a factor on the variance at each in its second, for
        tone curves, clipping and magnitude images. A first axis may run over the channels.
    stripes : sequence of float, optional
        For each filtered axis, the deviation of offsets that are constant along it, relative to
        the rest of the noise. ``(0, 2)`` gives each row of an image an offset.
    levels : sequence of array_like
        Maps that multiply the deviation. Each covers the filtered axes with equal cells.
    shape : sequence of int, optional
        The lengths of the filtered axes, if the model fits no others.
    mixing : array_like, optional
        How much of each independent source (columns) is in each channel (rows), for noise that
        channels share. Each row is scaled to a norm of 1.

    Examples
    --------
    >>> import fastrecov
    >>> camera = fastrecov.NoiseModel(3, gain=2, offset=100)
    >>> camera
    <NoiseModel: sigma 3, counts of gain 2 above 100, white>
    >>> float(camera.variance(108))
    25.0
    """

    sigma: Any
    gain: Any
    offset: Any
    spectrum: Array | None
    speckle: Any
    curve: Array | None
    stripes: Array | None
    levels: tuple[Array, ...]
    shape: tuple[int, ...] | None
    mixing: Array | None

    def __init__(
        self,
        sigma: ArrayLike = 0,
        *,
        gain: ArrayLike = 0,
        offset: ArrayLike = 0,
        spectrum: ArrayLike | None = None,
        speckle: ArrayLike = 0,
        curve: ArrayLike | None = None,
        stripes: Sequence[float] | None = None,
        levels: Sequence[ArrayLike] = (),
        shape: Sequence[int] | None = None,
        mixing: ArrayLike | None = None,
    ) -> None:
        given = dict(locals())
        del given["self"]
        vars(self).update(fields.checked(given))

    def _law(self, channel: int = 0) -> Law:
        """How one channel's variance depends on the signal, with `sigma` as it was given."""
        gain, offset, speckle = (
            float(value[channel] if np.ndim(value) else value)
            for value in (self.gain, self.offset, self.speckle)
        )
        curve = (
            self.curve[channel] if self.curve is not None and self.curve.ndim == 3 else self.curve
        )
        flat = curve is None or np.all(curve[1] == 1)
        return Law(self.sigma, gain, offset, speckle, None if flat else curve)

    def variance(self, signal: ArrayLike, channel: int = 0) -> Any:
        """One channel's variance at these values of the signal, before `levels` and `stripes`.

        A `sigma` with one axis is taken as one for each channel. With more, it is a map that has
        to broadcast against `signal`.
        """
        counts = [
            len(v) for v in (self.sigma, self.gain, self.offset, self.speckle) if np.ndim(v) == 1
        ]
        counts += [len(self.curve)] if self.curve is not None and self.curve.ndim == 3 else []
        if counts and not (is_whole(channel) and -min(counts) <= channel < min(counts)):
            raise ValueError(f"channel is {channel!r}: give one from 0 to {min(counts) - 1}")
        law = self._law(channel)
        if np.ndim(law.sigma) == 1:
            law = law._replace(sigma=law.sigma[channel])
        return law.variance(signal)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model as versioned JSON. Another kind of file is replaced only if told."""
        storage.write(storage.to_plain(vars(self)), path, overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote. Nothing in the file is executed."""
        return storage.read(path, cls)

    def __repr__(self) -> str:
        return f"<NoiseModel: {describe(self)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoiseModel) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __getstate__(self) -> dict[str, Any]:
        return storage.to_plain(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(NoiseModel(**storage.from_plain(state))))


def check_noise(noise: object, sigma: object) -> str | NoiseModel:
    """The `noise` argument of a function that also takes `sigma`."""
    if isinstance(noise, NoiseModel):
        if sigma is not None:
            raise ArgumentError(
                "{} means white noise, and {} is a model with a sigma of its own: give only one",
                Argument("sigma"),
                Argument("noise"),
            )
        return noise
    if not isinstance(noise, str) or noise not in ("auto", "white"):
        raise (ValueError if isinstance(noise, str) else TypeError)(
            f"noise must be 'auto', 'white' or a NoiseModel, not {noise!r:.60}: "
            "read a saved model with NoiseModel.load, and give a deviation as sigma"
        )
    return noise
