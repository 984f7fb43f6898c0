"""From the names on the command line to input files, and from those to output files."""

import glob
import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastrecov.files.atomic import is_store
from fastrecov.files.formats import BY_SUFFIX, format_of

_WILDCARDS = frozenset("*?[")


@dataclass(frozen=True)
class Input:
    path: Path
    name: Path  # the part of the path to keep below an output folder
    named: bool = False  # as itself, not through a folder or a pattern
    problem: str | None = None


def _walk(folder: Path, base: Path, left_out: Collection[Path]) -> Iterator[Input]:
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        yield Input(folder, folder.relative_to(base), problem=error.strerror)
        return
    for path in entries:
        if not path.name.startswith("."):
            yield from _below(path, base, left_out)


def _below(path: Path, base: Path, left_out: Collection[Path]) -> Iterator[Input]:
    if (real := real_path(path)) in left_out:
        return
    if is_store(path) or (path.suffix.lower() in BY_SUFFIX and not os.path.isdir(path)):
        yield Input(path, path.relative_to(base))
    elif os.path.isdir(path):
        yield from _walk(path, base, {*left_out, real})  # a link may lead back up


def _expand(argument: str, alone: bool, left_out: Collection[Path]) -> Iterator[Input]:
    path = Path(argument).expanduser()
    if path.is_dir() and not is_store(path):
        for found in _walk(path, path, {*left_out, real_path(path)}):
            name = found.name if alone else Path(os.path.abspath(path)).name / found.name
            yield Input(found.path, name, problem=found.problem)
    elif os.path.lexists(path) or _WILDCARDS.isdisjoint(argument):
        yield Input(path, Path(Path(os.path.abspath(path)).name), named=True)
    else:
        # Folders that exist are taken literally, whatever brackets their names hold.
        base = next(parent for parent in path.parents if parent.is_dir())
        pattern = str(path.relative_to(base))
        for match in sorted(glob.glob(pattern, root_dir=base, recursive=True)):
            parents = [base / parent for parent in Path(match).parents[:-1]]
            if not any(is_store(parent) or real_path(parent) in left_out for parent in parents):
                yield from _below(base / match, base, left_out)


def real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))


def find_inputs(arguments: Sequence[str], left_out: Collection[Path] = ()) -> list[Input]:
    """Each file once. Folders and patterns pass over hidden files and whatever is `left_out`."""
    inputs: dict[str, Input] = {}
    for argument in arguments:
        found = list(_expand(argument, len(arguments) == 1, set(map(real_path, left_out))))
        nothing = Input(Path(argument), Path(), True, "matches no file of a supported format")
        for one in found or [nothing]:
            inputs.setdefault(os.path.abspath(one.path), one)
    return list(inputs.values())


def names_a_file(output: str) -> bool:
    path = Path(output)
    if is_store(path):
        return True
    if path.is_dir() or (output.endswith(("/", os.sep)) and path.suffix.lower() != ".zarr"):
        return False
    return path.suffix.lower() in BY_SUFFIX or path.exists()


def find_outputs(inputs: Sequence[Input], output: str, suffix: str | None) -> list[Path]:
    """A different path for each input: `output` itself, or one below it."""
    place = Path(output).expanduser()
    lone = len(inputs) == 1 and inputs[0].named
    if names_a_file(output) or (lone and place.suffix and not place.is_dir() and output[-1] != "/"):
        if len(inputs) > 1:
            raise ValueError(
                f"there are {len(inputs)} inputs, so -o must be a folder, not {output}"
            )
        if format_of(place) is not BY_SUFFIX.get(suffix or "", format_of(place)):
            raise ValueError(f"--format {suffix} contradicts -o {output}: leave it out")
        return [place]
    names = [one.name for one in inputs]
    if len(set(names)) < len(names):
        paths = [Path(os.path.abspath(one.path)) for one in inputs]
        common = os.path.commonpath([path.parent for path in paths])
        names = [path.relative_to(common) for path in paths]
    if suffix:
        # x.png and x.tif keep their suffixes in their stems, and so must an x.png.npy beside them.
        counts = Counter([*names, *(name.parent / name.stem for name in names)])
        stems = (n.parent / n.stem if counts[n.parent / n.stem] == 1 else n for n in names)
        names = [Path(f"{stem}{suffix}") for stem in stems]
    return [place / name for name in names]
