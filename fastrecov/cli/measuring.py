"""What the subcommands that only measure share."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from fastrecov.cli import terminal

Measured = TypeVar("Measured")


def print_each(
    args: argparse.Namespace,
    measure: Callable[[Path, Any], tuple[Measured, list[str]]],
    lines: Callable[[Measured], list[str]],
    single: str | None = None,
) -> int:
    """Measure each input under a `Job`, and print its lines. The option `single` allows one."""
    from fastrecov.batch.api import file_options
    from fastrecov.batch.inputs import Search, idle_options
    from fastrecov.batch.job import Job, failure
    from fastrecov.denoising.settings import check_settings
    from fastrecov.files.document import FileError

    reading = file_options(None, args.column, args.missing, args.dataset)
    job = Job(check_settings(None, args.channel_axis, args.axes), reading, spell=terminal.as_option)
    search, status = Search(), 0
    inputs = search.find(args.inputs)
    if single and len(inputs) > 1:
        raise ValueError(f"{single} is for one input, and there are {len(inputs)}: name one")
    for warning in search.warnings() + idle_options(inputs, job):
        terminal.warn(warning)
    for found in inputs:
        try:
            if found.problem:
                raise FileError(found.problem)
            with terminal.compile_notice():
                measured, warnings = measure(found.path, job)
        except Exception as error:
            terminal.say(f"{found.path}: {failure(found.path, found.path, error, job.spell).error}")
            status = 1
            continue
        for warning in warnings:
            terminal.say(f"{found.path}: warning: {warning}")
        for line in lines(measured):
            print(line if len(inputs) == 1 and found.named else f"{line}\t{found.path}", flush=True)
    return status
