"""`fastrecov sigma`."""

import argparse

from fastrecov.cli import options, terminal

HELP = "print the standard deviation of the noise in files"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_inputs(parser)
    parser.add_argument("--per-channel", action="store_true", help="one number for each channel")


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from fastrecov.cli import layers, paths
    from fastrecov.cli.work import cause
    from fastrecov.denoising.runner import Runner, check_settings
    from fastrecov.engine.cores import resolve_workers
    from fastrecov.files import formats
    from fastrecov.files.document import FileError, Options

    settings, runner = check_settings(None, args.channel_axis, args.axes), Runner(1)
    reading = Options(None, tuple(args.column), args.missing, resolve_workers(None))
    inputs, status = paths.find_inputs(args.inputs), 0
    for found in inputs:
        try:
            if found.problem:
                raise FileError(found.problem)
            with formats.read(found.path, reading) as document:
                measured = [
                    runner.measure(
                        layers.noisy_samples(layer, reading),
                        layers.settings_for(layer, settings),
                    )
                    for layer in document.layers
                ]
        except Exception as error:
            terminal.say(f"{found.path}: {cause(error, found.path)}")
            status = 1
            continue
        for warning in dict.fromkeys(
            document.warnings + [m.warning for m in measured if m.warning]
        ):
            terminal.say(f"{found.path}: warning: {warning}")
        levels = [np.ravel(m.per_channel if args.per_channel else m.sigma) for m in measured]
        line = " ".join(f"{level:.6g}" for level in np.concatenate(levels))
        print(line if len(inputs) == 1 and found.named else f"{line}\t{found.path}", flush=True)
    return status
