"""`fastrecov warmup`."""

import argparse
import time

from fastrecov.cli import options, terminal

HELP = "compile and cache the kernels of denoise now, as when building a container"

# Each is long enough for the largest filters of its kind.
_SHAPES = {"signals": (20_000,), "images": (160, 160), "volumes": (40, 40, 40)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_effort(parser, default=None)


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from fastrecov.denoising.efforts import EFFORTS
    from fastrecov.denoising.runner import Runner, check_settings

    rng, runner = np.random.default_rng(0), Runner(1)
    with terminal.compile_notice():
        for kind, shape in _SHAPES.items():
            start = time.perf_counter()
            wave = 3 * np.exp(0.7j * np.indices(shape).sum(axis=0))
            noisy = wave + rng.normal(size=(2, *shape)) + 1j * rng.normal(size=(2, *shape))
            with_gap = noisy[:1].real.copy()
            with_gap.flat[with_gap.size // 2] = np.nan
            # The pipeline works in single precision, so other dtypes compile nothing more.
            for y in (noisy[:1].real, noisy.real, noisy[:1], with_gap):
                for effort in [args.effort] if args.effort else EFFORTS:
                    runner.denoise(y, check_settings(channel_axis=0, effort=effort))
            print(f"{kind}: ready in {time.perf_counter() - start:.1f} s", flush=True)
    return 0
