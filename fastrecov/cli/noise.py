"""`fastrecov noise`."""

import argparse
import os
from pathlib import Path
from typing import Any

from fastrecov.cli import measuring, options

HELP = "find what kind of noise a file has; print, save or draw that model"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="MODEL.json", help="save it, for denoise --noise")
    add("--repeat", type=Path, metavar="IN2", help="a second take of the same scene, for certainty")
    add("--figure", type=Path, metavar="FILE", help="draw its variance and its spectrum")
    add(
        "--candidates",
        action="store_true",
        help="list the models weighed, and their scores",
    )
    options.add_inputs(parser)
    options.add_overwrite(parser)


def run(args: argparse.Namespace) -> int:
    from fastrecov.batch.measuring import model_file
    from fastrecov.cli.figures import noise_model, saving
    from fastrecov.files import atomic
    from fastrecov.noise.describe import describe

    if args.output:
        if args.output.suffix.lower() != ".json":
            raise ValueError(f"-o {args.output} must end in .json: a model is saved as JSON")
        atomic.check_free(args.output, args.overwrite)
    if args.figure:
        saving.check_figure(args.figure, args.overwrite)
    given = {"-o": args.output, "--figure": args.figure, "--repeat": args.repeat}
    single = next((option for option, value in given.items() if value), None)

    def measure(path: Path, job: Any) -> tuple[list[Any], list[str]]:
        read = [os.path.realpath(one) for one in (path, args.repeat) if one]
        if args.figure and os.path.realpath(args.figure) in read:
            raise ValueError(f"--figure {args.figure} is also an input: choose another name")
        found, warnings = model_file(path, args.repeat, job)
        if len(found) > 1 and (args.output or args.figure):
            cure = f": choose another with {found[0].chosen_by}" if found[0].chosen_by else ""
            warnings.append(f"of its {len(found)} models, the first is saved or drawn{cure}")
        if args.output:
            with atomic.draft(args.output, args.overwrite) as partial:
                found[0].model.save(partial)
        if args.figure and found[0].excerpts:
            saving.save(noise_model.draw(found[0], str(path)), args.figure, args.overwrite)
        elif args.figure:
            warnings.append("there is no figure, since it has too few samples")
        return found, warnings

    def lines(found: list[Any]) -> list[str]:
        labels = [f"{one.name or n}: " * (len(found) > 1) for n, one in enumerate(found, 1)]
        return [
            label + describe(one.model) + (_listed(one.candidates) if args.candidates else "")
            for label, one in zip(labels, found, strict=True)
        ]

    return measuring.print_each(args, measure, lines, single)


def _listed(candidates: Any) -> str:
    """A line for each, which is scored against the model that it would replace."""
    lines = [
        f"{'*' if c.chosen else ' '} {c.score:+8.3f}  {c.family}: {c.name}" for c in candidates
    ]
    return "".join(f"\n  {line}" for line in lines or ["no other model could gain anything"])
