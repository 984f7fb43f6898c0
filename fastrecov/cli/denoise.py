"""`fastrecov denoise`."""

import argparse

from fastrecov.cli import files, options

HELP = "denoise files, folders or patterns"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    files.add_output(parser)
    parser.add_argument(
        "--sigma",
        type=options.listed(float, "12.5, or 10,12,15 for three channels"),
        metavar="S",
        help="the noise's standard deviation in the file's units (default: estimated)",
    )
    options.add_effort(parser)
    files.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from fastrecov.denoising.settings import check_settings

    return files.run(args, check_settings(args.sigma, args.channel_axis, args.axes, args.effort))
