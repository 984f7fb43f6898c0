"""`fastrecov denoise`."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from fastrecov.cli import options, terminal

HELP = "denoise files, folders or patterns"

_DTYPES = (
    *(f"{kind}{bits}" for kind in ("uint", "int") for bits in (8, 16, 32, 64)),
    *("float16", "float32", "float64", "complex64", "complex128"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="OUT", help="a file, or a folder for several")
    add(
        "--sigma",
        type=options.listed(float, "12.5, or 10,12,15 for three channels"),
        metavar="S",
        help="the noise's standard deviation in the file's units (default: estimated)",
    )
    options.add_effort(parser)
    options.add_inputs(parser)
    add(
        "--dtype",
        choices=_DTYPES,
        metavar="TYPE",
        help="the output's sample type, such as uint16 or float32 (default: the input's)",
    )
    add("--format", metavar="SUFFIX", help="for a folder of outputs (default: each input's own)")
    options.add_overwrite(parser)
    add("--workers", type=int, metavar="N", help="cores to use (default: all)")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("--report", type=Path, metavar="FILE", help="append a JSON line for each file")
    add("--figure", type=Path, metavar="FILE", help="draw what was removed from the first file")
    add("-q", "--quiet", action="store_true", help="no progress bar and no closing line")


def _open_report(path: Path, overwrite: bool) -> TextIO:
    if path.is_file() and not overwrite:
        with path.open("rb") as earlier:
            if earlier.read(9) not in (b"", b'{"input":'):
                raise ValueError(f"{path} exists and is no report: pass --overwrite to replace it")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.open("w" if overwrite else "a", encoding="utf-8")


def run(args: argparse.Namespace) -> int:
    from fastrecov.cli import batch, figure
    from fastrecov.cli.plan import plan
    from fastrecov.cli.summary import Summary
    from fastrecov.engine.cores import resolve_workers
    from fastrecov.files import atomic, formats

    workers = resolve_workers(args.workers)
    if args.scheduler:
        with formats.needing("dask", "--scheduler"):
            from fastrecov.cli import cluster
    requests, settled = plan(args)
    atomic.discard_stale_drafts([r.target for r in requests] + [o.target for o in settled])

    with ExitStack() as stack:
        report = args.report and stack.enter_context(_open_report(args.report, args.overwrite))
        summary = Summary(len(requests) + len(settled), report)
        for outcome in settled:
            summary.add(outcome)
        total = sum(request.weight for request in requests)
        bar = stack.enter_context(terminal.progress_bar(total, total > 0 and not args.quiet))
        stack.enter_context(terminal.compile_notice())

        def advance(amount: float) -> None:
            bar(amount, summary.caption())

        if args.scheduler:
            cluster.run_on_cluster(requests, args.scheduler, advance, summary.add)
        else:
            batch.run_here(requests, workers, advance, summary.add)

    if (line := summary.closing_line()) and not args.quiet:
        print(line, flush=True)
    drawn = [outcome for outcome in summary.outcomes["done"] if outcome.excerpt]
    if drawn and drawn[0].excerpt:
        figure.draw(drawn[0].excerpt, str(drawn[0].source), args.figure, args.overwrite)
    elif args.figure and line:
        terminal.say("warning: there is no figure, since its file was not denoised")
    return int(bool(summary.outcomes["failed"]))
