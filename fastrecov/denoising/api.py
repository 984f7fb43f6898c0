"""`denoise`, `estimate_sigma` and `Denoiser`."""

from collections.abc import Sequence
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from fastrecov.denoising.settings import Settings, check_settings
from fastrecov.engine.arrays import check_input, is_dask
from fastrecov.engine.progress import Progress
from fastrecov.engine.run import Engine
from fastrecov.noise.findings import Findings

ChannelAxis = int | Literal["auto"] | None
Axes = int | Sequence[int] | None

_PICKLE_VERSION = 1


def denoise(
    y: Any,
    sigma: ArrayLike | None = None,
    *,
    channel_axis: ChannelAxis = "auto",
    axes: Axes = None,
    effort: str = "standard",
    workers: int | None = None,
    out: Any = None,
    progress: Progress = False,
) -> Any:
    """Remove white noise from a signal, an image or a volume.

    Parameters
    ----------
    y : array_like
        Real or complex samples, in any units. NaN, infinite and masked samples are missing: they
        come back as they were. A memory map, a Zarr array or anything else with a `shape`, a
        `dtype` and slicing is read a tile at a time. A Dask array gives a lazy result.
    sigma : float or array_like, optional
        The noise's standard deviation in the units of `y`, per real component: one number, one
        per channel, or one per item of a batch. By default it is estimated for each item and
        channel. A channel with a sigma of 0 comes back as it was.
    channel_axis : int, None or "auto"
        The axis of colours or other channels, which are denoised jointly. "auto" takes a last, or
        else first, axis of length 2 to 4, if `axes` is not given and every other axis is longer.
    axes : int or sequence of int, optional
        The one to three axes to filter, by default all but the channels. The rest are a batch of
        independent items.
    effort : {"standard", "fast", "best"}
        How much time to spend for quality.
    workers : int, optional
        Threads to use, by default one for each core that the process may use. The result does
        not depend on it.
    out : array, optional
        Where to write, with the shape of `y`, which it may be. Integers are rounded and saturated.
    progress : bool or callable
        True draws a bar. A function is called with (done, total), in samples, on this thread.

    Returns
    -------
    ndarray
        `out` if given. Otherwise a new array in the units of `y`: single precision for floats of
        up to 32 bits and integers of up to 16, else double.

    Warns
    -----
    NoiseModelWarning
        If `sigma` is estimated, and the noise is plainly not white or grows with the signal.

    Examples
    --------
    >>> import numpy as np, fastrecov
    >>> rows, columns = np.indices((128, 128))
    >>> clean = np.cos(0.9 * rows + 0.4 * columns)
    >>> noisy = clean + np.random.default_rng(0).normal(0, 1, clean.shape)
    >>> bool(np.std(fastrecov.denoise(noisy) - clean) < 0.3)
    True
    """
    settings = check_settings(sigma, channel_axis, axes, effort)
    with Engine(workers) as engine:
        result, findings = _denoise(engine, y, settings, out, progress)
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
        Add a last axis with each channel's level, which is what `denoise` uses. Otherwise the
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
    settings, y = check_settings(None, channel_axis, axes), check_input(y)
    method = settings.method(y)
    findings = method.findings(Engine(1).measure(method, y))
    findings.warn()
    return findings.per_channel if per_channel else findings.sigma


class Denoiser:
    """`denoise` with fixed settings, which keeps its threads and buffers between calls.

    It may be pickled, and called from several threads at once. Leaving a ``with`` block, or
    `close`, frees what it keeps.

    Parameters
    ----------
    sigma, channel_axis, axes, effort, workers
        As for `denoise`. With no `sigma`, each call estimates its own.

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
        channel_axis: ChannelAxis = "auto",
        axes: Axes = None,
        effort: str = "standard",
        workers: int | None = None,
    ) -> None:
        self._settings = check_settings(sigma, channel_axis, axes, effort)
        self._workers, self._engine = workers, Engine(workers)

    def __call__(self, y: Any, out: Any = None, *, progress: Progress = False) -> Any:
        """Denoise `y`. The arguments and the result are those of `denoise`."""
        result, findings = _denoise(self._engine, y, self._settings, out, progress)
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
        return {"version": _PICKLE_VERSION, "settings": self._settings.plain(), "workers": workers}

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, tuple):  # as 0.1.0 wrote it
            state = {"version": 0, "settings": vars(state[0]), "workers": state[1]}
        if state["version"] > _PICKLE_VERSION:
            raise ValueError("this Denoiser was pickled by a later fastrecov: upgrade to load it")
        self._settings, self._workers = check_settings(**state["settings"]), state["workers"]
        self._engine = Engine(self._workers)  # the cores are counted where it is unpickled


def _denoise(
    engine: Engine, y: Any, settings: Settings, out: Any, progress: Progress
) -> tuple[Any, Findings | None]:
    """The result, and the noise that was assumed. A Dask array's is not known yet."""
    y = check_input(y)
    method = settings.method(y)
    result = engine.run(method, y, {"out": out}, progress)
    return result.outputs["out"], None if is_dask(y) else method.findings(result.measured)
