"""`fastrecov recover`."""

import argparse

from fastrecov.cli import files, options

HELP = "apply the paper's estimators to files, folders or patterns"

_taps = options.listed(int, "33, or 33,17 for two axes, or lepski")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    files.add_output(parser)
    add = parser.add_argument_group("the estimator").add_argument
    add(
        "--size",
        type=lambda text: text if text == "lepski" else _taps(text),
        metavar="M",
        help="the filter's taps along each axis, or lepski to adapt them "
        "(default: half the data's length; large files need a number)",
    )
    add(
        "--mode",
        choices=("blockwise", "overlap", "interpolating", "causal"),
        default="blockwise",
        help="which samples each filter is fitted to (default: blockwise)",
    )
    add(
        "--sigma",
        type=float,
        metavar="S",
        help="the noise's standard deviation in the file's units (default: estimated)",
    )
    add("--lam", type=float, metavar="L", help="the weight of the penalty (default: the paper's)")
    add("--rho", type=float, metavar="R", help="a bound on the filter, in place of a penalty")
    add(
        "--fit",
        choices=("l2", "sqrt", "uniform"),
        default="l2",
        help="how the residual is measured (default: l2)",
    )
    add("--tol", type=float, default=1e-4, help="the relative duality gap (default: 1e-4)")
    files.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from fastrecov.recovery.settings import check_settings

    names = ("size", "sigma", "lam", "rho", "fit", "mode", "tol", "channel_axis", "axes")
    return files.run(args, check_settings(**{name: getattr(args, name) for name in names}))
