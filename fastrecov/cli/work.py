"""Denoising one file, wherever that runs."""

import functools
import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from fastrecov.cli import layers, terminal
from fastrecov.cli.figure import Excerpt, take_excerpt
from fastrecov.cli.views import Watched
from fastrecov.denoising.runner import Settings
from fastrecov.files import formats
from fastrecov.files.atomic import is_store
from fastrecov.files.document import Layer, Options


class Engine(Protocol):
    """A `Runner`, or something that stands in for one."""

    def denoise(self, y: Any, settings: Settings, out: Any, progress: Any) -> tuple[Any, Any]: ...


@dataclass(frozen=True)
class Request:
    source: Path
    target: Path
    settings: Settings
    options: Options
    overwrite: bool = False
    wants_excerpt: bool = False

    @functools.cached_property
    def weight(self) -> int:
        """A guess at the work, in bytes of input."""
        return max(1, formats.guess_size(self.source))

    @property
    def format(self) -> formats.Format:
        """Of the output. A store that keeps its name stays a store, whatever its suffix."""
        if self.target.name == self.source.name and is_store(self.source):
            return formats.ZARR
        return formats.format_of(self.target)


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


Advance = Callable[[float], object]  # gets each amount of `Request.weight` done
Finish = Callable[[Outcome], object]


def cause(error: Exception, source: Path) -> str:
    """Why `source` failed, for a line that already starts with its name."""
    return terminal.describe(error).removesuffix(f": {source}")


def denoise_file(
    request: Request,
    engine: Engine,
    turn: AbstractContextManager[object] | None = None,
    advance: Advance | None = None,
) -> Outcome:
    """Never raises. It holds `turn` while it computes."""
    source, target, start = request.source, request.target, time.perf_counter()
    outcome, reported = Outcome(source, target), 0.0

    def progress(layer: int, layer_count: int, done: int, total: int) -> None:
        nonlocal reported
        before, reported = reported, request.weight * (layer + done / max(total, 1)) / layer_count
        if advance:
            advance(reported - before)

    try:
        existing = next(folder for folder in target.absolute().parents if folder.exists())
        options = replace(request.options, scratch=existing)
        with (
            formats.read(source, options) as document,
            formats.create(target, request.format, document, options, request.overwrite) as results,
            turn or nullcontext(),
        ):
            for number, (layer, result) in enumerate(zip(document.layers, results, strict=True)):
                report = functools.partial(progress, number, len(results))
                _denoise_layer(request, engine, layer, result, report, outcome)
        outcome.warnings = list(dict.fromkeys(document.warnings + outcome.warnings))
    except Exception as error:
        outcome = Outcome(source, target, "failed", error=cause(error, source))
    progress(0, 1, 1, 1)
    outcome.seconds = time.perf_counter() - start
    return outcome


def _denoise_layer(
    request: Request,
    engine: Engine,
    layer: Layer,
    result: Any,
    progress: Callable[[int, int], None],
    outcome: Outcome,
) -> None:
    settings = layers.settings_for(layer, request.settings)
    noisy, out = layers.noisy_samples(layer, request.options), layers.without_alpha(result, layer)
    if result.dtype.kind in "iu" and not np.can_cast(noisy.dtype, result.dtype):
        noisy = Watched(noisy)
    _, findings = engine.denoise(noisy, settings, out, progress)
    layers.copy_alpha(layer, result)
    layout = settings.plan(noisy, 1).layout
    outcome.sigmas += np.ravel(findings.sigma).tolist()
    outcome.pixels += math.prod(layout.batch_shape + layout.item_shape)
    outcome.warnings += [findings.warning] if findings.warning else []
    outcome.warnings += noisy.losses(result.dtype) if isinstance(noisy, Watched) else []
    if request.wants_excerpt and outcome.excerpt is None:
        outcome.excerpt = take_excerpt(noisy, out, layout)
