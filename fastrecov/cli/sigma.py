"""`fastrecov sigma`."""

import argparse

from fastrecov.cli import options, terminal

HELP = "print the standard deviation of the noise in files"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_inputs(parser)
    parser.add_argument("--per-channel", action="store_true", help="one number for each channel")


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from fastrecov.batch.api import file_options
    from fastrecov.batch.inputs import Search
    from fastrecov.batch.job import Job, failure
    from fastrecov.batch.measuring import measure_file
    from fastrecov.denoising.settings import check_settings
    from fastrecov.engine.run import Engine
    from fastrecov.files.document import FileError

    reading = file_options(None, args.column, args.missing, args.dataset)
    job = Job(
        check_settings(None, args.channel_axis, args.axes, noise="white"),
        reading,
        spell=terminal.as_option,
    )
    search, status = Search(), 0
    inputs = search.find(args.inputs)
    for warning in search.warnings():
        terminal.warn(warning)
    for found in inputs:
        try:
            if found.problem:
                raise FileError(found.problem)
            measured, warnings = measure_file(found.path, job, Engine(1))
        except Exception as error:
            cause = failure(found.path, found.path, error, terminal.as_option).error
            terminal.say(f"{found.path}: {cause}")
            status = 1
            continue
        for warning in warnings:
            terminal.say(f"{found.path}: warning: {warning}")
        levels = [np.ravel(m.per_channel if args.per_channel else m.sigma) for m in measured]
        line = " ".join(f"{level:.6g}" for level in np.concatenate(levels))
        print(line if len(inputs) == 1 and found.named else f"{line}\t{found.path}", flush=True)
    return status
