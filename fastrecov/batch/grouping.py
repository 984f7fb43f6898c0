"""Which files are the frames of which series, and where each series goes."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fastrecov.batch import outputs
from fastrecov.batch.inputs import Input
from fastrecov.batch.job import Job, Request
from fastrecov.files.formats import split_suffix


def natural_order(path: Path) -> list[Any]:
    """A key that puts frame2 before frame10."""
    pieces = re.split(r"(\d+)", os.fspath(path).casefold())
    return [[int(piece) if n % 2 else piece for n, piece in enumerate(pieces)], path]


def _common(paths: Sequence[Path]) -> Path:
    if len({path.is_absolute() for path in paths}) > 1:
        paths = [path.absolute() for path in paths]
    return Path(os.path.commonpath([path.parent for path in paths]))


def _as_one(frames: Sequence[Input], named: bool) -> Input:
    """A series, under the name of its folder, with the suffix of its frames."""
    folder, suffixes = _common([f.path for f in frames]), {split_suffix(f.path)[1] for f in frames}
    problem = next((f"{one.path.name}: {one.problem}" for one in frames if one.problem), None)
    if len(suffixes) > 1:
        problem = f"holds {' and '.join(sorted(suffixes))} files: name its frames by a pattern"
    elif len(frames) == 1:
        problem = problem or f"has only one frame, {frames[0].path.name}, which is no series"
    place = _common([one.name for one in frames])
    stem = place if place.name else Path(Path(os.path.abspath(folder)).name)
    return Input(folder, Path(f"{stem}{min(suffixes)}"), named, problem)


def as_series(
    found: Sequence[Input],
    output: str,
    suffix: str | None,
    job: Job,
    is_one_output: bool,
    combining: bool,
) -> tuple[list[Input], list[Request]]:
    """Each folder's files are a series. If there is one output, all the files are."""
    groups: dict[str, list[Input]] = {}
    for one in sorted(found, key=lambda one: natural_order(one.path)):
        groups.setdefault("" if is_one_output else os.path.abspath(one.path.parent), []).append(one)
    items = [_as_one(group, is_one_output) for group in groups.values()]
    frames = [tuple(one.path for one in group) for group in groups.values()]
    if is_one_output or combining:
        # The first frame decides the format, where the output's name does not.
        firsts = [Input(own[0], item.name) for item, own in zip(items, frames, strict=True)]
        rows = zip(items, outputs.find_outputs(firsts, output, suffix), frames, strict=True)
        return items, [Request(item.path, target, job, frames=own) for item, target, own in rows]
    paths = (one.path for one in found)
    targets = dict(zip(paths, outputs.find_outputs(found, output, suffix), strict=True))
    requests = []
    for item, own in zip(items, frames, strict=True):
        each = tuple(targets[path] for path in own)
        requests.append(Request(item.path, _common(each), job, frames=own, frame_targets=each))
    return items, requests


def error_maps(
    items: Sequence[Input], requests: Sequence[Request], output: str, error: str
) -> list[Path]:
    """A series whose frames each have an output has one map, a stack named after its folder."""
    targets = [
        Path(output).expanduser() / item.name if request.frame_targets else request.target
        for item, request in zip(items, requests, strict=True)
    ]
    return outputs.find_error_maps(items, targets, output, error)
