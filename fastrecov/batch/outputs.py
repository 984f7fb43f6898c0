"""A different output for each input."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fastrecov.batch import error_files
from fastrecov.batch.inputs import Input
from fastrecov.checks import Argument, ArgumentError
from fastrecov.files import formats
from fastrecov.files.folders import is_dataset, is_experiment
from fastrecov.files.formats import BY_SUFFIX, split_suffix


def require_name(place: str, argument: str) -> None:
    if not place:
        raise ArgumentError("{} is empty: give a file or a folder", Argument(argument))


def checked_suffix(format: str | None) -> str | None:
    suffix = format and "." + format.lower().lstrip(".")
    if suffix and suffix not in BY_SUFFIX:
        choices = " ".join(known[1:] for known in BY_SUFFIX)
        raise ArgumentError(f"{{}} is none of {choices}", Argument("format", format))
    return suffix


def names_a_file(output: str, inputs: Sequence[Input], suffix: str | None) -> bool:
    path = Path(output).expanduser()
    if is_dataset(path):
        return True
    if path.is_dir() or (output.endswith(("/", os.sep)) and path.suffix.lower() != ".zarr"):
        return False
    if split_suffix(path)[1] in BY_SUFFIX or path.exists():
        return True
    if len(inputs) != 1 or not inputs[0].named:
        return False
    return bool(path.suffix) or (not suffix and is_experiment(inputs[0].path))  # as in `cp -r`


def _with_suffixes(names: list[Path], suffixes: list[str | None]) -> list[Path]:
    """x.png and x.tif keep their suffixes in their stems, and so must an x.png.npy beside them."""
    stems = [name.parent / split_suffix(name)[0] for name in names]
    counts = Counter([*names, *(stem for stem, n in zip(stems, names, strict=True) if stem != n)])
    return [
        Path(f"{stem if counts[stem] == 1 else name}{suffix}") if suffix else name
        for name, stem, suffix in zip(names, stems, suffixes, strict=True)
    ]


def _new_suffix(name: Path) -> str | None:
    """For a format that can only be read."""
    format = BY_SUFFIX.get(split_suffix(name)[1])
    return format.written_as if format else None


def find_outputs(inputs: Sequence[Input], output: str, suffix: str | None) -> list[Path]:
    """`output` itself, or paths below it. Those end in `suffix`, if there is one."""
    place, named = Path(output).expanduser(), Argument("output", output)
    if inputs and names_a_file(output, inputs, suffix):
        if len(inputs) > 1:
            raise ArgumentError(f"there are {len(inputs)} inputs, so {{}} must be a folder", named)
        format = formats.output_format(inputs[0].path, place)
        if suffix and format is not BY_SUFFIX[suffix]:
            raise ArgumentError(
                "{} contradicts {}: leave it out", Argument("format", suffix[1:]), named
            )
        return [place]
    names = [one.name for one in inputs]
    if len(set(names)) < len(names):
        paths = [Path(os.path.abspath(one.path)) for one in inputs]
        common = os.path.commonpath([path.parent for path in paths])
        names = [path.relative_to(common) for path in paths]
    suffixes = [suffix or _new_suffix(name) for name in names]
    return [place / name for name in _with_suffixes(names, suffixes)]


def find_error_maps(
    inputs: Sequence[Input], targets: Sequence[Path], output: str, error: str
) -> list[Path]:
    """`error` itself, or paths below it that are named after the outputs."""
    require_name(error, "error")
    place, root = Path(error).expanduser(), Path(output).expanduser()
    if inputs and names_a_file(error, inputs, ".npy"):
        if len(inputs) > 1:
            named = Argument("error", error)
            raise ArgumentError(f"there are {len(inputs)} inputs, so {{}} must be a folder", named)
        error_files.check_name(place)
        return [place]
    names = [Path(one.name) if one == root else one.relative_to(root) for one in targets]
    suffixes = list(map(error_files.usual_suffix, names))
    return [place / name for name in _with_suffixes(names, suffixes)]
