"""`fastrecov warmup`."""

import argparse
import itertools
import time
import warnings
from typing import Any

from fastrecov.cli import terminal

HELP = "compile and cache the kernels now, as when building a container"

_SHAPES = (600,), (64, 64), (10, 10, 10)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--all",
        action="store_true",
        help="also those of StreamDenoiser, recover, fit_filter and the rest (default: of denoise)",
    )


def _noisy_waves(shape: tuple[int, ...]) -> Any:
    """Two complex channels, with a defect in the middle."""
    import numpy as np

    noise = np.random.default_rng(0).normal(size=(2, 2, *shape))
    waves = 3 * np.exp(0.7j * np.indices(shape).sum(axis=0))
    waves[tuple(slice(n // 2 - 2, n // 2 + 2) for n in shape)] += 4
    return waves + noise[0] + 1j * noise[1]


def _run_denoise() -> None:
    import numpy as np

    from fastrecov.denoising.api import denoise
    from fastrecov.denoising.pipeline.efforts import EFFORTS

    for shape, effort in itertools.product(_SHAPES, EFFORTS):
        noisy = _noisy_waves(shape)
        with_gap = noisy[:1].real.copy()
        with_gap.flat[with_gap.size // 4] = np.nan
        # The pipeline works in single precision, so other dtypes compile nothing more.
        for y in (with_gap, noisy):
            denoise(y, channel_axis=0, effort=effort, workers=1)
        counts = np.random.default_rng(0).poisson(10 + noisy[0].real.clip(-9))
        counts.flat[counts.size // 3] = 1000
        denoise(counts, repair=True, return_error=True, effort=effort, workers=1)
        stack = np.stack([noisy[0].real] * 20)
        denoise(stack, axes=range(1, stack.ndim), effort=effort, workers=1)


def _run_streams() -> None:
    import fastrecov

    noisy = _noisy_waves((12_000,)).T
    lagging = fastrecov.NoiseModel(1, spectrum=[4, 2, 1, 2])
    cases: list[Any] = [(noisy, "auto"), (noisy[:, 0].real, lagging)]
    for latency, (y, noise) in itertools.product((0, 16, 256, 4096), cases):
        stream = fastrecov.StreamDenoiser(latency=latency, noise=noise)
        stream.push(y)
        stream.flush()


def _run_solvers() -> None:
    import fastrecov

    for shape in (48,), (12, 12), (6, 6, 6):
        noisy = _noisy_waves(shape)[0]
        for y in (noisy, noisy.real, noisy.astype("complex64"), noisy.real.astype("float32")):
            fastrecov.project_l1_ball(y, 1)
            fastrecov.soft_threshold(y, 1)
            operator = fastrecov.ToeplitzOperator(y, 3)
            operator.rmatvec(operator.matvec(y.ravel()[: operator.shape[1]]))
            fastrecov.fit_filter(y, 3, lam=0.1, fit="sqrt", tol=1e-2)
            for penalty in ({"lam": 1.0}, {"rho": 1.0}):
                arguments: dict[str, Any] = {"size": 3, "tol": 1e-2, **penalty}
                for solver in ("working-set", "accelerated", "mirror-prox"):
                    fastrecov.fit_filter(y, solver=solver, **arguments)
                fastrecov.fit_filter(y, fit="uniform", **arguments)
                fastrecov.recover(y, **arguments)


def run(args: argparse.Namespace) -> int:
    from fastrecov.kernels.compiler.compiling import cache_folder

    if (folder := cache_folder()) is None:
        raise OSError("no folder for the compile cache is writable: set NUMBA_CACHE_DIR to one")
    start = time.perf_counter()
    with terminal.compile_notice(), warnings.catch_warnings(action="ignore"):
        _run_denoise()
        if args.all:
            _run_streams()
            _run_solvers()
    print(f"ready in {time.perf_counter() - start:.1f} s: the kernels are cached in {folder}")
    return 0
