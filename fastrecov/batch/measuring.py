"""The noise in a file, with nothing written."""

from dataclasses import replace
from pathlib import Path

from fastrecov.batch import layers
from fastrecov.batch.job import Job
from fastrecov.engine.cores import resolve_workers
from fastrecov.engine.run import Engine
from fastrecov.files import formats
from fastrecov.noise.findings import Findings


def measure_file(path: Path, job: Job, engine: Engine) -> tuple[list[Findings], list[str]]:
    """What is found in each of its arrays, and the warnings."""
    found = []
    options = replace(job.options, axes=job.settings.axes, workers=resolve_workers(None))
    with formats.read(path, options) as document:
        for layer in document.layers:
            noisy = layers.noisy_samples(layer, job.options)
            method = layers.with_own_axes(layer, job.settings).method(noisy)
            found.append(method.findings(engine.measure(method, noisy)))
    warnings = document.warnings + [one.warning.spelled(job.spell) for one in found if one.warning]
    return found, list(dict.fromkeys(warnings))
