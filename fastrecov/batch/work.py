"""Denoising one file, wherever that runs."""

import functools
import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from fastrecov.batch import layers
from fastrecov.batch.excerpt import take_excerpt
from fastrecov.batch.findings import found_by
from fastrecov.batch.job import Outcome, Request, failure
from fastrecov.batch.views import Watched
from fastrecov.checks import Argument
from fastrecov.files import formats
from fastrecov.files.document import Layer

# Rounding adds an error of 0.29 counts, which leaves less than 11 dB to gain under this sigma.
_SIGMA_LOST_IN_ROUNDING = 1.0


def process_file(
    request: Request,
    engine: Any,
    turn: AbstractContextManager[object] | None = None,
    advance: Callable[[float], object] | None = None,
) -> Outcome:
    """Never raises. It holds `turn` while `engine`, or something with its `run`, computes."""
    source, target, job, start = request.source, request.target, request.job, time.perf_counter()
    outcome, reported = Outcome(source, target), 0.0

    def progress(layer: int, layer_count: int, done: int, total: int) -> None:
        nonlocal reported
        before, reported = reported, request.weight * (layer + done / max(total, 1)) / layer_count
        if advance:
            advance(reported - before)

    try:
        existing = next(folder for folder in target.absolute().parents if folder.exists())
        options, format = replace(job.options, scratch=existing), request.format
        with (
            formats.rewrite(source, target, format, options, job.overwrite) as (document, results),
            turn or nullcontext(),
        ):
            for number, (layer, result) in enumerate(zip(document.layers, results, strict=True)):
                report = functools.partial(progress, number, len(results))
                _process_layer(request, engine, layer, result, report, outcome)
        outcome.warnings = list(dict.fromkeys(document.warnings + outcome.warnings))
    except Exception as error:
        outcome = failure(source, target, error, job.spell)
    progress(0, 1, 1, 1)
    outcome.seconds = time.perf_counter() - start
    return outcome


def _process_layer(
    request: Request,
    engine: Any,
    layer: Layer,
    result: Any,
    progress: Callable[[int, int], None],
    outcome: Outcome,
) -> None:
    job = request.job
    noisy, out = layers.noisy_samples(layer, job.options), layers.target(layer, result, job.options)
    if result.dtype.kind in "iu" and not np.can_cast(noisy.dtype, result.dtype):
        noisy = Watched(noisy)
    method = layers.with_own_axes(layer, job.settings).method(noisy)
    done = engine.run(method, noisy, {"out": out}, progress, separate=True)
    layers.copy_alpha(layer, result)

    found, layout = found_by(method, done), method.layout
    outcome.sigmas += found.sigmas
    outcome.pixels += math.prod(layout.batch_shape + layout.item_shape)
    outcome.warnings += found.warnings
    losses = noisy.losses(result.dtype) if isinstance(noisy, Watched) else []
    if result.dtype.kind in "iu" and 0 < max(found.sigmas, default=0) < _SIGMA_LOST_IN_ROUNDING:
        losses = losses or [
            "the noise is under one count, so rounding to whole numbers spoils the result: pass "
            f"{job.spell(Argument('dtype', 'float32'))}, in a format that holds it"
        ]
    outcome.warnings += losses
    if request.wants_excerpt and outcome.excerpt is None:
        outcome.excerpt = take_excerpt(noisy, out, layout)
