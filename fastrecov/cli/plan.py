"""Deciding, before any work, which files to denoise, which to skip and which to refuse."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastrecov.cli import figure, paths, terminal
from fastrecov.cli.work import Outcome, Request
from fastrecov.denoising.runner import check_settings
from fastrecov.files import atomic
from fastrecov.files.document import FileError, Options
from fastrecov.files.formats import BY_SUFFIX


def _suffix(format: str | None) -> str | None:
    suffix = format and "." + format.lower().lstrip(".")
    if suffix and suffix not in BY_SUFFIX:
        raise ValueError(f"--format {format} is none of {' '.join(s[1:] for s in BY_SUFFIX)}")
    return suffix


def _settled(
    found: paths.Input, target: Path, sources: set[Path], overwrite: bool, resuming: bool
) -> Outcome | None:
    """The outcome of a file that needs no work, or cannot have any."""
    try:
        if found.problem:
            raise FileError(found.problem)
        real = paths.real_path(target)
        if real == paths.real_path(found.path):
            if not overwrite and found.path.exists():
                raise FileError("the output is the input: pass --overwrite to replace it")
        elif not sources.isdisjoint([real, *real.parents]):
            raise FileError(f"the output {target} is another input, or inside one: change -o")
        elif target.is_dir() and any(real in source.parents for source in sources):
            raise FileError(f"the output {target} holds an input: change -o")
        if resuming and not overwrite and (target.is_file() or atomic.is_store(target)):
            return Outcome(found.path, target, "skipped")
        atomic.check_free(target, overwrite)
    except FileError as error:
        return Outcome(found.path, target, "failed", error=str(error))
    return None


def plan(args: argparse.Namespace) -> tuple[list[Request], list[Outcome]]:
    """The work to do, and the outcomes of the other files."""
    settings = check_settings(args.sigma, args.channel_axis, args.axes, args.effort)
    options = Options(args.dtype and np.dtype(args.dtype), tuple(args.column), args.missing)
    if not args.output:
        raise ValueError("-o is empty: give a file or a folder")
    extras = [path for path in (args.report, args.figure) if path]
    inputs = paths.find_inputs(args.inputs, [Path(args.output).expanduser(), *extras])
    targets = paths.find_outputs(inputs, args.output, _suffix(args.format))

    sources = {paths.real_path(found.path) for found in inputs}
    taken = sources | set(map(paths.real_path, targets))
    for path in extras:
        if paths.real_path(path) in taken:
            raise ValueError(f"{path} is also an input or an output: choose another name")
        taken.add(paths.real_path(path))

    resuming = len(inputs) > 1 or not inputs[0].named
    requests, outcomes = list[Request](), list[Outcome]()
    for found, target in zip(inputs, targets, strict=True):
        if outcome := _settled(found, target, sources, args.overwrite, resuming):
            outcomes.append(outcome)
        else:
            requests.append(Request(found.path, target, settings, options, args.overwrite))
    if args.figure and resuming and not args.overwrite and args.figure.is_file():
        terminal.say(f"warning: the figure {args.figure} exists, and is left as it is")
        args.figure = None
    if args.figure and requests:
        figure.check_figure(args.figure, args.overwrite)
        requests[0] = replace(requests[0], wants_excerpt=True)
    return requests, outcomes
