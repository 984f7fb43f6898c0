"""`denoise`, `estimate_sigma` and `Denoiser`."""

from collections.abc import Sequence
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from fastrecov.denoising.settings import Settings, check_settings, settings_from_plain
from fastrecov.engine.arrays import is_dask
from fastrecov.engine.labelled.kinds import unwrap
from fastrecov.engine.progress import Progress
from fastrecov.engine.run import Engine
from fastrecov.noise.findings import Findings
from fastrecov.noise.model import NoiseModel

ChannelAxis = int | str | None
Axes = int | str | Sequence[int | str] | None
Noise = Literal["auto", "white"] | NoiseModel

_PICKLE_VERSION = 2


def denoise(
    y: Any,
    sigma: ArrayLike | None = None,
    *,
    noise: Noise = "auto",
    repair: bool = False,
    return_error: bool = False,
    channel_axis: ChannelAxis = "auto",
    axes: Axes = None,
    effort: str = "standard",
    workers: int | None = None,
    out: Any = None,
    progress: Progress = False,
    keep_type: bool = False,
) -> Any:
    """Remove the noise from a signal, an image or a volume.

    Parameters
    ----------
    y : array_like
        Real or complex samples, in any units. NaN, infinite and masked samples are missing: they
        come back as they were. A memory map, a Zarr array or anything else with a `shape`, a
        `dtype` and slicing is read a tile at a time. A Dask array gives a lazy result.
        The columns of a DataFrame, and HyperSpy's navigation axes, are a batch by default.
    sigma : float or array_like, optional
        Says that the noise is white, with this standard deviation in the units of `y`, per real
        component: one number, one per channel, or one per item of a batch. A channel with a sigma
        of 0 comes back as it was. An astropy or pint quantity is converted to the unit of `y`.
    noise : "auto", "white" or NoiseModel
        What the noise is, if there is no `sigma`. "auto" finds a model for each item, as
        `estimate_noise` does. "white" finds only a level for each item and channel.
    repair : bool
        Replace missing samples and isolated outliers, such as hot pixels, by their estimate.
        Otherwise they come back as they were. Constant, dead areas always do.
    return_error : bool
        Also return each sample's root-mean-square error. The estimate is the same either way.
    channel_axis : int, str, None or "auto"
        The axis of colours or other channels, which are denoised jointly. "auto" takes a last, or
        else first, axis of length 2 to 4, if `axes` is not given and every other axis is longer.
    axes : int, str or a sequence of them, optional
        The one to three axes to filter, by default all but the channels. The rest are a batch of
        independent items. Here and in `channel_axis`, a string is the name of a dimension.
    effort : {"standard", "fast", "best"}
        How much time to spend for quality.
    workers : int, optional
        Threads to use, by default one for each core that the process may use. The result does
        not depend on it.
    out : array, optional
        Where to write, with the shape of `y`, which it may be. Integers are rounded and saturated.
    progress : bool or callable
        True draws a bar. A function is called with (done, total), in samples, on this thread.
    keep_type : bool
        Return the kind of object that `y` is, with its labels, if it is from xarray, pandas,
        astropy, pint, HyperSpy or Pillow. It is lazy if `y` is.

    Returns
    -------
    estimate : ndarray
        `out` if given. Otherwise a new array in the units of `y`: single precision for floats of
        up to 32 bits and integers of up to 16, else double.
    error : ndarray
        Only with `return_error`. It is real, in the units of `y`, and of the modulus for complex
        data. It is NaN where a sample is still missing, and 0 where there is no noise.

    Warns
    -----
    NoiseModelWarning
        If there is no `sigma`, and next to nothing was removed or the noise does not fit the model.

    Examples
    --------
    >>> import numpy as np, fastrecov
    >>> rows, columns = np.indices((128, 128))
    >>> clean = np.cos(0.9 * rows + 0.4 * columns)
    >>> noisy = clean + np.random.default_rng(0).normal(0, 1, clean.shape)
    >>> bool(np.std(fastrecov.denoise(noisy) - clean) < 0.3)
    True
    """
    settings = check_settings(sigma, channel_axis, axes, effort, noise, repair, return_error)
    with Engine(workers) as engine:
        result, findings = _denoise(engine, y, settings, out, progress, keep_type)
    if findings:
        findings.warn()
    return result


def estimate_sigma(
    y: Any, *, channel_axis: ChannelAxis = "auto", axes: Axes = None, per_channel: bool = False
) -> Any:
    """Estimate the standard deviation of the white noise in `y`, per real component.

    It is the floor of the local spectrum, so fine periodic structure is not taken for noise.
    Flat padding, clipped areas and missing samples are left out. Only a bounded sample of a large
    array is read, the same one each time.

    Parameters
    ----------
    y, channel_axis, axes
        As for `denoise`. A Dask array's sample is computed at once.
    per_channel : bool
        Add a last axis with each channel's level, as ``noise="white"`` uses it. Otherwise the
        channels that have noise are pooled, by their root mean square.

    Returns
    -------
    float or ndarray
        An array, with the batch's shape, if there is a batch.

    Warns
    -----
    NoiseModelWarning
        If the noise is plainly not white or grows with the signal.

    Examples
    --------
    >>> import numpy as np, fastrecov
    >>> fringes = 50 * np.cos(2.9 * np.indices((256, 256)).sum(axis=0))
    >>> noisy = fringes + np.random.default_rng(0).normal(0, 3, fringes.shape)
    >>> round(fastrecov.estimate_sigma(noisy))
    3
    """
    settings, given = check_settings(None, channel_axis, axes, noise="white"), unwrap(y)
    method = given.adapt(settings).method(given.array)
    findings = method.findings(Engine(1).measure(method, given.array))
    findings.warn()
    return findings.per_channel if per_channel else findings.sigma


class Denoiser:
    """`denoise` with fixed settings, which keeps its threads and buffers between calls.

    It may be pickled, and called from several threads at once. Leaving a ``with`` block, or
    `close`, frees what it keeps.

    Parameters
    ----------
    sigma, noise, repair, return_error, channel_axis, axes, effort, workers, keep_type
        As for `denoise`. With no `sigma` and no model, each call estimates its own noise.

    Examples
    --------
    >>> import numpy as np, fastrecov
    >>> frames = np.random.default_rng(0).normal(100, 5, (3, 64, 64))
    >>> with fastrecov.Denoiser(sigma=5, effort="fast") as denoiser:
    ...     [bool(denoiser(frame).std() < 2) for frame in frames]
    [True, True, True]
    """

    def __init__(
        self,
        sigma: ArrayLike | None = None,
        *,
        noise: Noise = "auto",
        repair: bool = False,
        return_error: bool = False,
        channel_axis: ChannelAxis = "auto",
        axes: Axes = None,
        effort: str = "standard",
        workers: int | None = None,
        keep_type: bool = False,
    ) -> None:
        self._keep_type = bool(keep_type)
        self._settings = check_settings(
            sigma, channel_axis, axes, effort, noise, repair, return_error
        )
        self._workers, self._engine = workers, Engine(workers)

    def __call__(self, y: Any, out: Any = None, *, progress: Progress = False) -> Any:
        """Denoise `y`. The arguments and the result are those of `denoise`."""
        result, findings = _denoise(self._engine, y, self._settings, out, progress, self._keep_type)
        if findings:
            findings.warn()
        return result

    def close(self) -> None:
        """End the threads and free the buffers. A later call makes new ones."""
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        workers = None if self._workers is None else int(self._workers)
        return {
            "version": _PICKLE_VERSION,
            "settings": self._settings.plain(),
            "workers": workers,
            "keep_type": self._keep_type,
        }

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, tuple):  # as 0.1.0 wrote it
            state = {"version": 1, "settings": vars(state[0]), "workers": state[1]}
        if state["version"] > _PICKLE_VERSION:
            raise ValueError("this Denoiser was pickled by a later fastrecov: upgrade to load it")
        self._settings, self._workers = settings_from_plain(state["settings"]), state["workers"]
        self._keep_type = state.get("keep_type", False)
        self._engine = Engine(self._workers)  # the cores are counted where it is unpickled


def _denoise(
    engine: Engine,
    y: Any,
    settings: Settings,
    out: Any,
    progress: Progress,
    keep_type: bool = False,
) -> tuple[Any, Findings | None]:
    """The result, and the noise that was assumed. A Dask array's is not known yet."""
    given = unwrap(y, keep_type, out)
    method = given.adapt(settings).method(given.array)
    result = engine.run(method, given.array, {"out": out}, progress)
    findings = None if is_dask(given.array) else method.findings(result.measured, result.summaries)
    estimate = given.rewrap(result.outputs["out"]) if out is None else out
    if settings.return_error:
        return (estimate, given.as_error(result.outputs["error"])), findings
    return estimate, findings
