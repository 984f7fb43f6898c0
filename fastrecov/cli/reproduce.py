"""`fastrecov reproduce`."""

import argparse
import functools
import importlib.util
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from fastrecov.cli import options, terminal

if TYPE_CHECKING:
    from fastrecov.experiments.catalogue import Experiment, Results

HELP = "run the experiments of the paper, and write their plots and a table"

_Writer = Callable[["Results", Path], object]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("reproduction"),
        metavar="FOLDER",
        help="where to write (default: reproduction)",
    )
    parser.add_argument(
        "--texture",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="also run the Brodatz experiment on the top-left 320x320 of these images",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="run only the experiments whose names start so, such as random, index, example or "
        "texture",
    )
    parser.add_argument(
        "--trials", type=int, metavar="N", help="at most this many (default: the paper's 100 or 40)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    parser.add_argument("--workers", type=int, metavar="N", help="threads (default: every core)")
    options.add_overwrite(parser)


def _texture(number: int, path: Path) -> "Experiment":
    import numpy as np

    from fastrecov.experiments.catalogue import TEXTURE_SIDE, texture
    from fastrecov.files import formats
    from fastrecov.files.document import Options

    try:
        with formats.read(path, Options()) as document:
            layer = document.layers[0]
            shape = layer.data.shape
            colour = layer.axes[-1] in "SC" if layer.axes else len(shape) == 3 and shape[-1] <= 4
            if len(shape) != 2 + colour or layer.data.dtype.kind == "c":
                raise ValueError(f"holds {layer.data.dtype} of shape {shape}, not one real image")
            image = np.array(layer.data[:TEXTURE_SIDE, :TEXTURE_SIDE], float)
        grey = image[..., : shape[-1] - layer.alpha].mean(axis=-1) if colour else image
        return texture(number, path.stem[:64], grey)
    except ValueError as error:
        raise ValueError(f"--texture {path} {error}") from None


def _chosen(args: argparse.Namespace) -> list["Experiment"]:
    from fastrecov.experiments.catalogue import EXPERIMENTS

    textures = [_texture(number, path) for number, path in enumerate(args.texture, 1)]
    known = [*EXPERIMENTS, *textures]
    for start in args.only or ():
        if not any(experiment.name.startswith(start) for experiment in known):
            names = ", ".join(experiment.name for experiment in known)
            raise ValueError(f"--only {start} matches no experiment: there are {names}")
    return [e for e in known if e.name.startswith(tuple(args.only or [""])) or e in textures]


def _writers(experiments: list["Experiment"]) -> dict[str, _Writer]:
    """What writes each output, by its name."""
    from fastrecov.experiments import tables

    writers: dict[str, _Writer] = {
        "results.md": lambda results, path: path.write_text(tables.as_markdown(results), "utf-8"),
        "results.csv": lambda results, path: path.write_text(tables.as_csv(results), "utf-8"),
    }
    if not importlib.util.find_spec("matplotlib"):
        terminal.say("writing the tables alone: for the plots, pip install 'fastrecov[plot]'")
        return writers
    from fastrecov.experiments import plots

    def example(experiment: "Experiment") -> _Writer:
        return lambda results, path: plots.example(experiment, results).save(path)

    writers["filter.png"] = lambda _, path: plots.filter_spectrum().save(path)
    if any(experiment.trials > 1 for experiment in experiments):
        writers["errors.png"] = lambda results, path: plots.error_curves(results).save(path)
    return writers | {f"{e.name}.png": example(e) for e in experiments if e.trials == 1}


def _results(experiments: list["Experiment"], args: argparse.Namespace, workers: int) -> "Results":
    from fastrecov.engine.scheduler import Scheduler

    runs, found = [(e, snr) for e in experiments for snr in e.snrs], {}
    with Scheduler(workers) as scheduler, terminal.progress_bar(len(runs)) as advance:

        def run_one(experiment: "Experiment", snr: float) -> None:
            found[experiment, snr] = experiment.run(snr, args.seed, args.trials)
            advance(1, f"{experiment.name}, ")

        # Backwards, the longest runs start first.
        scheduler.run([functools.partial(run_one, *arguments) for arguments in reversed(runs)])
    return {e: [found[e, snr] for snr in e.snrs] for e in experiments}


def run(args: argparse.Namespace) -> int:
    from fastrecov.engine.cores import resolve_workers
    from fastrecov.experiments.tables import as_markdown
    from fastrecov.files import atomic

    start, workers = time.perf_counter(), resolve_workers(args.workers)
    for option, value, least in (("--trials", args.trials, 1), ("--seed", args.seed, 0)):
        if value is not None and value < least:
            raise ValueError(f"{option} must be at least {least}, not {value}")
    experiments = _chosen(args)
    writers = _writers(experiments)
    if args.output.exists() and not args.output.is_dir():
        raise ValueError(f"-o {args.output} is a file: name a folder")
    for name in writers:
        atomic.check_free(args.output / name, args.overwrite)
    args.output.mkdir(parents=True, exist_ok=True)
    with terminal.compile_notice():
        results = _results(experiments, args, workers)
        for name, write in writers.items():
            with atomic.draft(args.output / name, args.overwrite) as partial:
                write(results, partial)
    print(as_markdown(results))
    print(f"wrote {len(writers)} files to {args.output} in {time.perf_counter() - start:.0f} s")
    return 0
