"""The report: a line of JSON for each file."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fastrecov.batch.job import Outcome
from fastrecov.files.atomic import refusal
from fastrecov.noise.findings import Removal

VERSION = 3  # each has added fields at the end. Lines of version 1 do not say so
_START = b'{"input":'  # of a line of any version


def record(outcome: Outcome) -> dict[str, Any]:
    found = outcome.found
    return {
        "input": str(outcome.source),
        "output": str(outcome.target),
        "status": outcome.status,
        "sigma": found.sigmas[0] if len(found.sigmas) == 1 else found.sigmas or None,
        "pixels": outcome.pixels,
        "seconds": round(outcome.seconds, 4),
        "warnings": outcome.warnings,
        "error": outcome.error,
        "version": VERSION,
        "noise": found.noise,
        "removed": found.removed,
        "implied_gain": found.implied_gain,
        "outliers": round(found.removal.outliers) if found.noise else None,
        "error_map": outcome.error_map and str(outcome.error_map),
        "axes": _for_each_array([list(use.axes) for use in found.uses]),
        "shifts": _for_each_array([use.shifts for use in found.uses]),
        "artefacts": _artefacts(found.removal) if found.noise else None,
    }


def _for_each_array(values: list[Any]) -> Any:
    """As with the sigma, there is a list only if there are several."""
    return (values[0] if len(values) == 1 else values) if any(values) else None


def _artefacts(removal: Removal) -> dict[str, int]:
    kinds = ("missing", "dead", "singles", "groups", "lines")
    return {kind: round(getattr(removal, kind)) for kind in kinds} | {"steps": round(removal.joins)}


@contextmanager
def appending(path: Path | None, overwrite: bool) -> Iterator[Callable[[Outcome], None]]:
    """Yields a function that adds a line, from any thread."""
    if path is None:
        yield lambda outcome: None
        return
    is_cut_short = False
    if path.is_file() and path.stat().st_size and not overwrite:
        with path.open("rb") as earlier:
            if earlier.read(len(_START)) != _START:
                raise refusal(f"{path} exists and is no report")
            earlier.seek(-1, 2)
            is_cut_short = earlier.read() != b"\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = threading.Lock()
    with path.open("w" if overwrite else "a", encoding="utf-8") as file:

        def add(outcome: Outcome) -> None:
            with lock:
                print(json.dumps(record(outcome)), file=file, flush=True)

        file.write("\n" * is_cut_short)
        yield add
