"""The command on files, beside `denoise` on the same pixels in memory."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

import fastrecov
from fastrecov.cli import main

from .common import SMALL, seconds

EFFORT = "fast"  # where reading and writing weigh most
SIGMA = 300

# The kernel's own peak, mapped pages included. getrusage would add in the parent's.
COMMAND_THEN_PEAK = """
import re, sys
from fastrecov.cli import main
status = main()
print(re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1])
sys.exit(status)
"""


def micrograph(rows, columns, seed=0):
    """A noisy 16-bit lattice, made a band at a time."""
    rng, image = np.random.default_rng(seed), np.empty((rows, columns), np.uint16)
    across = np.cos(0.7 * np.arange(columns), dtype=np.float32)
    for top in range(0, rows, 256):
        down = np.cos(0.45 * np.arange(top, min(top + 256, rows)), dtype=np.float32)
        noise = rng.standard_normal((len(down), columns), np.float32)
        image[top : top + 256] = 20_000 + SIGMA * (np.outer(down, across) + noise)
    return image


class HugeTiff:
    """One run of the command, start-up included, on a 16,384 × 16,384 16-bit Deflate TIFF."""

    timeout = 900

    def setup_cache(self):
        if sys.platform != "linux":
            return None
        noisy = micrograph(*((64, 4000) if SMALL else (16_384, 16_384)))
        expected = np.empty_like(noisy)
        fastrecov.denoise(noisy[:256, :256], effort=EFFORT)
        in_memory = seconds(lambda: fastrecov.denoise(noisy, effort=EFFORT, out=expected), 1)
        with tempfile.TemporaryDirectory() as folder:
            source, target = Path(folder, "noisy.tif"), Path(folder, "denoised.tif")
            tifffile.imwrite(source, noisy, compression="zlib", compressionargs={"level": 1})
            line = [sys.executable, "-c", COMMAND_THEN_PEAK, "denoise", source, "-o", target]
            line += ["--effort", EFFORT, "--quiet"]
            printed = []
            on_disk = seconds(lambda: printed.append(subprocess.check_output(line)), 1)
            result = tifffile.imread(target)
        worst = max(np.abs(a.astype(int) - b).max() for a, b in zip(result, expected, strict=True))
        return {
            "rate": in_memory / on_disk,
            "peak": int(printed[0]) * 1024 / 1e6,
            "difference": int(worst),
        }

    def setup(self, measured):
        if measured is None:
            raise NotImplementedError("the peak is read from /proc")

    def track_rate(self, measured):
        return measured["rate"]

    track_rate.pretty_name = "The command on a 16,384² compressed TIFF, over the in-memory rate"
    track_rate.unit, track_rate.target = "ratio", 0.7

    def track_peak_memory(self, measured):
        return measured["peak"]

    track_peak_memory.pretty_name = "Peak resident memory of the command on that TIFF"
    track_peak_memory.unit, track_peak_memory.target = "MB", 1000
    track_peak_memory.at_most = True

    def track_seams(self, measured):
        return measured["difference"]

    track_seams.pretty_name = "Largest difference of that output from the in-memory result"
    track_seams.unit, track_seams.target = "counts", 0
    track_seams.at_most = True


class ManyFiles:
    """200 16-bit Deflate TIFFs of 512 × 512, start-up aside, beside one array of them all."""

    timeout = 900

    def setup(self):
        count, side = (4, 64) if SMALL else (200, 512)
        self.frames = np.stack([micrograph(side, side, seed) for seed in range(count)])
        self.folder = tempfile.TemporaryDirectory()
        self.inputs, self.outputs = Path(self.folder.name, "in"), Path(self.folder.name, "out")
        self.inputs.mkdir()
        for number, frame in enumerate(self.frames):
            tifffile.imwrite(self.inputs / f"{number}.tif", frame, compression="zlib")
        fastrecov.denoise(self.frames[0], effort=EFFORT)

    def teardown(self):
        self.folder.cleanup()

    def _command(self):
        line = ["denoise", str(self.inputs), "-o", str(self.outputs), "--effort", EFFORT]
        if main([*line, "--overwrite", "--quiet"]):
            raise RuntimeError("the command failed")

    def track_rate(self):
        out = np.empty_like(self.frames)
        in_memory = seconds(
            lambda: fastrecov.denoise(self.frames, axes=(1, 2), effort=EFFORT, out=out), 2
        )
        return in_memory / seconds(self._command, 2)

    track_rate.pretty_name = "The command on 200 TIFFs of 512², over the in-memory rate"
    track_rate.unit, track_rate.target = "ratio", 0.8
