"""`fastrecov sigma`."""

import argparse
from typing import Any

from fastrecov.cli import measuring, options

HELP = "print the standard deviation of the noise in files, taking it to be white"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_inputs(parser)
    parser.add_argument("--per-channel", action="store_true", help="one number for each channel")


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from fastrecov.batch.measuring import measure_file

    def lines(measured: list[Any]) -> list[str]:
        levels = [np.ravel(one.per_channel if args.per_channel else one.sigma) for one in measured]
        return [" ".join(f"{level:.6g}" for level in np.concatenate(levels))]

    return measuring.print_each(args, measure_file, lines)
