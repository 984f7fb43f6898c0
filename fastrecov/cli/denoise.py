"""`fastrecov denoise`."""

import argparse

from fastrecov.cli import files, options

HELP = "denoise files, folders or patterns"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    files.add_output(parser)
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
    add("--repair", action="store_true", help="replace gaps and outliers, such as hot pixels")
    add("--error", metavar="OUT", help="write each sample's error to this file, or folder")
    options.add_effort(group)
    files.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from fastrecov.batch.api import model_path
    from fastrecov.denoising.settings import check_settings
    from fastrecov.noise.model import NoiseModel

    shows_error = any(place is not None for place in (args.error, args.figure, args.report))
    noise = NoiseModel.load(model) if (model := model_path(args.noise)) else args.noise
    settings = check_settings(
        args.sigma, args.channel_axis, args.axes, args.effort, noise, args.repair, shows_error
    )
    return files.run(args, settings, error=args.error, model=model)
