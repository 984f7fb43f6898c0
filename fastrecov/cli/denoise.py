"""`fastrecov denoise`."""

import argparse
from pathlib import Path
from typing import Any

from fastrecov.cli import files, options

HELP = "denoise files, folders or patterns"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    files.add_output(parser)
    add_denoising(parser)
    files.add_arguments(parser)


def add_denoising(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("denoising")
    add = group.add_argument
    add(
        "--noise",
        default="auto",
        metavar="auto|white|FILE",
        help="find the kind of noise, take it to be white, or use a model that "
        "`fastrecov noise` saved (default: auto)",
    )
    add(
        "--sigma",
        type=options.listed(options.deviation, "12.5, or 10,12,15 for three channels"),
        metavar="S",
        help="say that the noise is white, with this standard deviation in the file's units",
    )
    add("--repair", action="store_true", help="replace gaps, artefacts and faulty lines")
    add("--error", metavar="OUT", help="write each sample's error to this file, or folder")
    options.add_effort(group)
    add(
        "--max-memory",
        metavar="SIZE",
        help="the most working memory to use, such as 256MB or 2GB (default: a few hundred MB)",
    )


def settings_of(args: argparse.Namespace) -> tuple[Any, Path | None]:
    """The checked settings, and the file that their noise model came from."""
    from fastrecov.batch.api import model_path
    from fastrecov.denoising.settings import check_settings
    from fastrecov.noise.model import NoiseModel

    shows_error = any(place is not None for place in (args.error, args.figure, args.report))
    noise = NoiseModel.load(model) if (model := model_path(args.noise)) else args.noise
    chosen = args.sigma, args.channel_axis, args.axes, args.effort, noise, args.repair
    return check_settings(*chosen, shows_error, max_memory=args.max_memory), model


def run(args: argparse.Namespace) -> int:
    settings, model = settings_of(args)
    return files.run(args, settings, error=args.error, model=model)
