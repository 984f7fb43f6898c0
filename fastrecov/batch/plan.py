"""Deciding, before any work, which files to denoise, which to skip and which to refuse."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fastrecov.batch import inputs, outputs
from fastrecov.batch.inputs import Input, real_path
from fastrecov.batch.job import Job, Outcome, Request, failure
from fastrecov.checks import Argument
from fastrecov.files import atomic
from fastrecov.files.document import FileError
from fastrecov.files.folders import is_dataset


@dataclass(frozen=True)
class Plan:
    job: Job
    sources: list[Path]
    requests: list[Request]  # the work to do
    settled: list[Outcome]  # of the other files
    warnings: list[str]
    report: Path | None
    figure: Path | None


def _check_place(source: Path, target: Path, sources: set[Path], overwrite: bool) -> None:
    real = real_path(target)
    if real == real_path(source):
        if not overwrite and source.exists():
            raise atomic.refusal("the output is the input")
    elif not sources.isdisjoint([real, *real.parents]):
        raise FileError(f"the output {target} is another input, or inside one: choose another")
    elif target.is_dir() and any(real in other.parents for other in sources):
        raise FileError(f"the output {target} holds an input: choose another")


def _skipped(request: Request) -> Outcome:
    outcome = Outcome(request.source, request.target, "skipped")
    if request.error_map and not request.error_map.exists():
        cure = f"delete it, or pass {request.job.spell(Argument('overwrite', True))}"
        outcome.warnings.append(f"the output exists, and has no error map: {cure}")
    return outcome


def _settled(found: Input, request: Request, sources: set[Path], resuming: bool) -> Outcome | None:
    """The outcome of a file that needs no work, or cannot have any."""
    source, target, overwrite = request.source, request.target, request.job.overwrite
    try:
        if found.problem:
            raise FileError(found.problem)
        _check_place(source, target, sources, overwrite)
        if resuming and not overwrite and (target.is_file() or is_dataset(target)):
            return _skipped(request)
        atomic.check_free(target, overwrite)
        if request.error_map:
            _check_place(source, request.error_map, sources, overwrite)
            atomic.check_free(request.error_map, overwrite)
    except ValueError as error:
        return failure(source, target, error, request.job.spell)
    return None


def make_plan(
    names: Sequence[str],
    output: str,
    job: Job,
    *,
    format: str | None = None,
    error: str | None = None,
    report: Path | None = None,
    figure: Path | None = None,
    model: Path | None = None,
) -> Plan:
    """Nothing is changed, except that what a killed run left of these outputs is cleared.

    `model` is the file that the job's noise was read from.
    """
    job = replace(job, options=replace(job.options, axes=job.settings.axes))
    extras = [path for path in (model, report, figure) if path]
    outputs.require_name(output, "output")
    places = [Path(place).expanduser() for place in (output, error) if place]
    search = inputs.Search([*places, *extras])
    found = search.find(names)
    targets = outputs.find_outputs(found, output, outputs.checked_suffix(format))
    maps = [] if error is None else outputs.find_error_maps(found, targets, output, error)

    sources = {real_path(one.path) for one in found}
    taken = sources | set(map(real_path, targets))
    for path in maps + extras:
        if real_path(path) in taken:
            raise ValueError(f"{path} is also an input or an output: choose another name")
        taken.add(real_path(path))
    atomic.discard_stale_drafts(targets + maps)

    resuming = len(found) != 1 or not found[0].named  # so an output that exists is no error
    warnings = search.warnings() + inputs.idle_options(found, job)
    if figure and resuming and not job.overwrite and figure.is_file():
        warnings.append(f"the figure {figure} exists, and is left as it is")
        figure = None
    requests, settled = list[Request](), list[Outcome]()
    for one, target, error_map in itertools.zip_longest(found, targets, maps):
        request = Request(one.path, target, job, error_map, bool(figure and not requests))
        if outcome := _settled(one, request, sources, resuming):
            settled.append(outcome)
        else:
            requests.append(request)
    return Plan(job, [one.path for one in found], requests, settled, warnings, report, figure)
