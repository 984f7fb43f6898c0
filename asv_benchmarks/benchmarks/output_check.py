"""What it costs to open each output again before it is published."""

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import fastrecov
from fastrecov.files import formats

from .command import EFFORT, micrograph
from .common import SMALL, seconds

SUFFIXES = ["png", "tif", "npy", "zarr", "mrc", "h5", "fits", "nii"]


def share(suffix):
    """Of the time that one file takes, in percent. Both are timed in the same runs."""
    module, spent = formats.BY_SUFFIX[f".{suffix}"].load(), []
    reopen = module.reopen

    @contextmanager
    def timed(*arguments):
        start = time.perf_counter()
        with reopen(*arguments) as outputs:
            yield outputs
        spent.append(time.perf_counter() - start)

    def run(source, target, **settings):
        [outcome] = fastrecov.denoise_files(source, target, overwrite=True, **settings)
        assert outcome["status"] == "done", outcome["error"]

    with tempfile.TemporaryDirectory() as folder:
        plain, source, target = (Path(folder, n) for n in ("0.npy", f"a.{suffix}", f"b.{suffix}"))
        np.save(plain, micrograph(*[64 if SMALL else 4096] * 2))
        run(plain, source, sigma=0, effort=EFFORT)
        with mock.patch.object(module, "reopen", timed):
            whole = seconds(lambda: run(source, target, effort=EFFORT))
    return 100 * min(spent) / whole


class OutputCheck:
    """A 4,096 × 4,096 16-bit image in each format, at the effort where files weigh most."""

    timeout = 600

    def track_largest_share(self):
        return max(map(share, SUFFIXES))

    track_largest_share.pretty_name = (
        "The check's share of a file's time, in the format where it is largest"
    )
    track_largest_share.unit, track_largest_share.target = "%", 5
    track_largest_share.at_most = True
