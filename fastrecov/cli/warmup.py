"""`fastrecov warmup`."""

import argparse
import time

from fastrecov.cli import terminal

HELP = "compile and cache the kernels now, as when building a container"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--all",
        action="store_true",
        help="also those of StreamDenoiser, recover, fit_filter and the rest (default: of denoise)",
    )


def run(args: argparse.Namespace) -> int:
    from fastrecov.kernels.compiler.compiling import cache_folder
    from fastrecov.precompile.api import warmup

    if (folder := cache_folder()) is None:
        raise OSError("no folder for the compile cache is writable: set NUMBA_CACHE_DIR to one")
    start = time.perf_counter()
    with terminal.compile_notice():
        warmup(args.all)
    seconds = time.perf_counter() - start
    print(f"ready in {seconds:.1f} s: kernels that are not packaged are cached in {folder}")
    return 0
