"""`fastrecov combine`."""

import argparse

from fastrecov.cli import denoise, files

HELP = "turn the frames of a drifting series into one aligned, denoised image"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    files.add_output(parser)
    parser.add_argument(
        "--axis",
        type=int,
        metavar="A",
        help="the axis of the frames (default: the file's time or pages, else the first)",
    )
    denoise.add_denoising(parser)
    files.add_arguments(parser, combining=True)
    parser.set_defaults(axes=None, column=[])


def run(args: argparse.Namespace) -> int:
    from fastrecov.batch.combining import run_combining

    settings, model = denoise.settings_of(args)
    return files.run(
        args,
        settings,
        lambda plan, listener: run_combining(plan, args.axis, args.workers, listener),
        error=args.error,
        model=model,
        combining=True,
    )
