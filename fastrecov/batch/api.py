"""`denoise_files`: what the command does, for programs."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fastrecov.batch import report
from fastrecov.batch.job import Job, Listener
from fastrecov.batch.plan import make_plan
from fastrecov.batch.run import run_batch
from fastrecov.checks import Argument, ArgumentError, require_numeric
from fastrecov.denoising.settings import check_settings
from fastrecov.files.document import Options
from fastrecov.noise.model import NoiseModel

Name = str | os.PathLike[str]

_SETTINGS = ("sigma", "channel_axis", "axes", "effort", "repair", "max_memory")
_OPTIONS = ("dtype", "column", "missing", "dataset")
_OTHERS = ("noise", *_OPTIONS, "format", "series", "error", "report", "workers", "scheduler")


def denoise_files(
    inputs: Name | Iterable[Name], output: Name, *, overwrite: bool = False, **settings: Any
) -> list[dict[str, Any]]:
    """Denoise files into files of the same format, as ``fastrecov denoise`` does.

    A file that cannot be denoised raises nothing: its outcome says why, and the rest go on.

    Parameters
    ----------
    inputs : path or iterable of paths
        Files, folders or patterns such as ``"scans/**/*.tif"``.
    output : path
        A file, or a folder for several.
    overwrite : bool
        Replace outputs that exist. Otherwise a batch skips them, so a second call resumes it.
    **settings
        `sigma`, `noise`, `repair`, `channel_axis`, `axes`, `effort`, `max_memory` and `workers`,
        as for `denoise`, except that the file's own axes are the default, and `noise` may be the
        path of a saved model. `dtype`, `column`, `missing`, `dataset`, `format`, `series`, `error`,
        `report` and `scheduler` are the command's options of those names.

    Returns
    -------
    list of dict
        A line of the command's report for each input, in their order. Its ``"status"`` is
        ``"done"``, ``"skipped"`` or ``"failed"``.

    Warns
    -----
    UserWarning
        If a folder holds files that are of no supported format, or a cluster has no workers.
        Warnings about one file are in its outcome.

    Examples
    --------
    >>> import pathlib, tempfile, numpy as np, fastrecov
    >>> with tempfile.TemporaryDirectory() as name:
    ...     folder = pathlib.Path(name)
    ...     np.save(folder / "a.npy", np.random.default_rng(0).normal(size=(64, 64)))
    ...     outcomes = fastrecov.denoise_files(folder, folder / "clean", effort="fast")
    >>> [outcome["status"] for outcome in outcomes]
    ['done']
    """
    if unknown := [name for name in settings if name not in _SETTINGS + _OTHERS]:
        raise TypeError(f"{unknown[0]} is none of the settings {', '.join(_SETTINGS + _OTHERS)}")
    given = settings.get
    error = None if given("error") is None else os.fspath(settings["error"])
    model = model_path(noise := given("noise", "auto"))
    checked = check_settings(
        **{name: settings[name] for name in _SETTINGS if name in settings},
        noise=NoiseModel.load(model) if model else noise,
        return_error=bool(error or given("report")),
    )
    options = file_options(*map(given, _OPTIONS))
    plan = make_plan(
        [os.fspath(one) for one in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)],
        os.fspath(output),
        Job(checked, options, overwrite),
        format=given("format"),
        error=error,
        report=given("report") and Path(settings["report"]),
        model=model,
        series=bool(given("series")),
    )
    listener = Listener(warn=lambda message: warnings.warn(message, stacklevel=4))
    outcomes = run_batch(plan, given("workers"), given("scheduler"), listener)
    return list(map(report.record, outcomes))


def model_path(noise: object) -> Path | None:
    """The file that `noise` names, if it is nothing that `denoise` takes as it is."""
    if not isinstance(noise, str | os.PathLike) or noise in ("auto", "white"):
        return None
    if not (path := Path(noise).expanduser()).is_file():
        raise ArgumentError(
            "{} is not auto, white or the file of a model. For a standard deviation, use {}",
            Argument("noise", os.fspath(noise)),
            Argument("sigma"),
        )
    return path


def file_options(dtype: Any, column: Any, missing: Any, dataset: str | None) -> Options:
    if dtype is not None:
        require_numeric(dtype := np.dtype(dtype), "dtype")
    columns = tuple(map(str, [column] if isinstance(column, str | int) else column or ()))
    return Options(dtype, columns, None if missing is None else float(missing), dataset=dataset)
