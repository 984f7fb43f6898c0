"""What is to be done with a file, and what came of it."""

import functools
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fastrecov.batch import series
from fastrecov.batch.drawn import Drawn
from fastrecov.batch.findings import Found
from fastrecov.checks import Argument, ArgumentError
from fastrecov.files import formats
from fastrecov.files.document import Document, Options
from fastrecov.files.frames import stacked

Spell = Callable[[Argument], str]


@dataclass(frozen=True)
class Job:
    """What all the files of a batch share."""

    settings: Any  # of `denoise` or of `recover`
    options: Options
    overwrite: bool = False
    spell: Spell = str  # how the caller writes an argument that a message names


@dataclass(frozen=True)
class Request:
    source: Path
    target: Path
    job: Job
    error_map: Path | None = None
    wants_excerpt: bool = False
    frames: tuple[Path, ...] = ()  # if `source` stands for files that are the frames of one item
    frame_targets: tuple[Path, ...] = ()  # if `target` stands for an output for each of those

    @functools.cached_property
    def weight(self) -> int:
        """A guess at the work, in bytes of input."""
        return max(1, sum(map(formats.guess_size, self.frames or [self.source])))

    @property
    def format(self) -> formats.Format:
        """Of the output."""
        source = self.frames[0] if self.frames else self.source
        return formats.output_format(source, (self.frame_targets or [self.target])[0])

    def read(self, options: Options) -> AbstractContextManager[Document]:
        return stacked(self.frames, options) if self.frames else formats.read(self.source, options)

    def rewrite(self, options: Options) -> AbstractContextManager[tuple[Document, list[Any]]]:
        """The input, and an array to fill for each of its layers, as from `formats.rewrite`."""
        overwrite = self.job.overwrite
        if self.frame_targets:
            return series.into_frames(self.frames, self.frame_targets, options, overwrite)
        if self.frames:
            return series.into_stack(self.frames, self.target, self.format, options, overwrite)
        return formats.rewrite(self.source, self.target, self.format, options, overwrite)

    def absolute(self) -> "Request":
        """For a process with another working directory."""
        error_map = self.error_map and self.error_map.absolute()
        source, target = self.source.absolute(), self.target.absolute()
        frames, targets = (tuple(map(Path.absolute, p)) for p in (self.frames, self.frame_targets))
        moved = replace(self, source=source, target=target, error_map=error_map)
        return replace(moved, frames=frames, frame_targets=targets)


@dataclass
class Outcome:
    source: Path
    target: Path
    status: str = "done"  # or "skipped" or "failed"
    found: Found = field(default_factory=Found)
    pixels: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    error_map: Path | None = None
    excerpt: Drawn | None = None


def _ignore(_: object) -> None:
    pass


@dataclass(frozen=True)
class Listener:
    """Hears how a batch goes, on any thread."""

    advance: Callable[[float], object] = _ignore  # gets each amount of `Request.weight` done
    finish: Callable[[Outcome], object] = _ignore
    warn: Callable[[str], object] = _ignore  # of the batch as a whole


def describe(error: BaseException | str, spell: Spell) -> str:
    """One line for the user."""
    if isinstance(error, MemoryError):
        return f"ran out of memory: try fewer {spell(Argument('workers'))}"
    if isinstance(error, ArgumentError):
        return error.spelled(spell)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f": {error.filename}" if error.filename else "")
    if isinstance(error, str | ValueError | TypeError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def spelled(warnings: Iterable[Exception | str], spell: Spell) -> list[str]:
    """Each warning once."""
    return list(dict.fromkeys(describe(warning, spell) for warning in warnings))


def failure(source: Path, target: Path, error: Exception, spell: Spell) -> Outcome:
    cause = describe(error, spell).removesuffix(f": {source}")  # its line starts with that name
    return Outcome(source, target, "failed", error=cause)
