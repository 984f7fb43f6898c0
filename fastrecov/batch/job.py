"""What is to be done with a file, and what came of it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fastrecov.batch.excerpt import Excerpt
from fastrecov.checks import Argument, ArgumentError
from fastrecov.files import formats
from fastrecov.files.document import Options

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
    wants_excerpt: bool = False

    @functools.cached_property
    def weight(self) -> int:
        """A guess at the work, in bytes of input."""
        return max(1, formats.guess_size(self.source))

    @property
    def format(self) -> formats.Format:
        """Of the output."""
        return formats.output_format(self.source, self.target)

    def absolute(self) -> "Request":
        """For a process with another working directory."""
        return replace(self, source=self.source.absolute(), target=self.target.absolute())


@dataclass
class Outcome:
    source: Path
    target: Path
    status: str = "done"  # or "skipped" or "failed"
    sigmas: list[float] = field(default_factory=list)  # one for each item of a batch
    pixels: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    excerpt: Excerpt | None = None


def _ignore(_: object) -> None:
    pass


@dataclass(frozen=True)
class Listener:
    """Hears how a batch goes, on any thread."""

    advance: Callable[[float], object] = _ignore  # gets each amount of `Request.weight` done
    finish: Callable[[Outcome], object] = _ignore
    warn: Callable[[str], object] = _ignore  # of the batch as a whole


def describe(error: BaseException, spell: Spell) -> str:
    """One line for the user."""
    if isinstance(error, MemoryError):
        return f"ran out of memory: try fewer {spell(Argument('workers'))}"
    if isinstance(error, ArgumentError):
        return error.spelled(spell)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror + (f": {error.filename}" if error.filename else "")
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def failure(source: Path, target: Path, error: Exception, spell: Spell) -> Outcome:
    cause = describe(error, spell).removesuffix(f": {source}")  # its line starts with that name
    return Outcome(source, target, "failed", error=cause)
