"""From the names of files, folders and patterns to the files to read."""

import contextlib
import glob
import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fastrecov.batch.job import Job
from fastrecov.checks import Argument
from fastrecov.files.folders import is_dataset, is_store
from fastrecov.files.formats import BY_SUFFIX, FORMATS, split_suffix
from fastrecov.files.table import looks_like_table

_WILDCARDS = frozenset("*?[")
_MRC_STAMP_AT = 208
_CONTAINERS = {"HDF5", "FITS", "Zarr", *(format.name for format in FORMATS if format.written_as)}


@dataclass(frozen=True)
class Input:
    path: Path
    name: Path  # the part of the path to keep below an output folder
    named: bool = False  # as itself, not through a folder or a pattern
    problem: str | None = None


def real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _is_supported(path: Path) -> bool:
    """Some suffixes are used for all sorts of things, so there the content decides."""
    suffix = split_suffix(path)[1]
    with contextlib.suppress(OSError):  # which is reported when the file is read
        if suffix in (".txt", ".dat"):
            return path.is_file() and looks_like_table(path)
        if suffix == ".map" and path.is_file():
            with path.open("rb") as file:
                return file.read(_MRC_STAMP_AT + 3)[_MRC_STAMP_AT:] == b"MAP"
    return suffix in BY_SUFFIX


def idle_options(found: Sequence[Input], job: Job) -> list[str]:
    """A warning for each option that applies to none of the inputs."""
    wanted = [("column", "table", {"CSV"})] if job.options.columns else []
    wanted += [("dataset", "container of arrays", _CONTAINERS)] if job.options.dataset else []
    return [
        f"{job.spell(Argument(name))} has no effect, since no input is a {kind}"
        for name, kind, formats in wanted
        if formats.isdisjoint(_format_name(one.path) for one in found)
    ]


def _format_name(path: Path) -> str | None:
    format = BY_SUFFIX.get(".zarr" if is_store(path) else split_suffix(path)[1])
    return format.name if format else None


class Search:
    """Folders and patterns pass over hidden files, and over whatever is `ignored`."""

    def __init__(self, ignored: Collection[Path] = ()) -> None:
        self._ignored, self._unsupported = set(map(real_path, ignored)), set[str]()

    def find(self, names: Sequence[str]) -> list[Input]:
        """Each file once."""
        inputs: dict[str, Input] = {}
        for name in names:
            nothing = Input(Path(name), Path(), True, "matches no file of a supported format")
            for one in list(self._expand(name, alone=len(names) == 1)) or [nothing]:
                inputs.setdefault(os.path.abspath(one.path), one)
        self._unsupported -= inputs.keys()
        return list(inputs.values())

    def warnings(self) -> list[str]:
        """What was left out for its format."""
        kinds = Counter(split_suffix(Path(name))[1] for name in sorted(self._unsupported))
        counts = ", ".join(f"{n} {kind or 'without a suffix'}" for kind, n in kinds.most_common())
        files = "1 file" if kinds.total() == 1 else f"{kinds.total()} files"
        return [f"left out {files} of no supported kind: {counts}"] if kinds else []

    def _expand(self, name: str, alone: bool) -> Iterator[Input]:
        path = Path(name).expanduser()
        own_name = Path(Path(os.path.abspath(path)).name)
        if path.is_dir() and not is_dataset(path):
            for found in self._walk(path, path, {real_path(path)}):
                yield found if alone else replace(found, name=own_name / found.name)
        elif os.path.lexists(path) or _WILDCARDS.isdisjoint(name):
            yield Input(path, own_name, named=True)
        else:
            # Folders that exist are taken literally, whatever brackets their names hold.
            base = next(parent for parent in path.parents if parent.is_dir())
            pattern = str(path.relative_to(base))
            for match in sorted(glob.glob(pattern, root_dir=base, recursive=True)):
                parents = [base / parent for parent in Path(match).parents[:-1]]
                if not any(is_dataset(p) or real_path(p) in self._ignored for p in parents):
                    yield from self._below(base / match, base, set())

    def _walk(self, folder: Path, base: Path, above: set[Path]) -> Iterator[Input]:
        try:
            entries = sorted(folder.iterdir())
        except OSError as error:
            yield Input(folder, folder.relative_to(base), problem=error.strerror)
            return
        for path in entries:
            if not path.name.startswith("."):
                yield from self._below(path, base, above)

    def _below(self, path: Path, base: Path, above: set[Path]) -> Iterator[Input]:
        if (real := real_path(path)) in self._ignored or real in above:  # a link may lead back up
            return
        if os.path.isdir(path) and not is_dataset(path):
            yield from self._walk(path, base, {*above, real})
        elif os.path.isdir(path) or _is_supported(path):
            yield Input(path, path.relative_to(base))
        else:
            self._unsupported.add(os.path.abspath(path))
