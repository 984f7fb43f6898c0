"""Compiling in other processes: ahead of a first call, and for a wheel."""

import os
import pickle
import platform
import subprocess
import sys

import pytest
from llvmlite.binding import parse_bitcode

from fastrecov.kernels.compiler.claims import claim
from fastrecov.precompile import packaging

AHEAD = """
import os, sys, time
from fastrecov.kernels.compiler import ahead, signatures
from fastrecov.kernels.solvers.gaps import norm_bound, squares_bound

lines = [f"solvers.gaps.{name}({', '.join(['float64'] * count)})"
         for name, count in [("norm_bound", 4), ("squares_bound", 5), ("since_removed", 1)]]
signatures.listed = lambda: {"both": lines}
started, start = [], ahead.start
ahead.start = lambda *args: started.append(start(*args)) or started[-1]
with ahead.compiling_ahead(["both"], 1):
    norm_bound(1.0, 1.0, 1.0, 1.0)
    for process in started:
        process.wait()
    squares_bound(1.0, 1.0, 1.0, 1.0, 1.0)
print(len(started), *(len(kernel.stats.cache_hits) for kernel in (norm_bound, squares_bound)))
"""


def test_a_second_process_compiles_what_comes_next_and_only_if_anything_is_missing(tmp_path):
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.check_output([sys.executable, "-c", AHEAD], env=empty) for _ in range(2)]
    assert [run.split() for run in runs] == [[b"1", b"0", b"1"], [b"0", b"1", b"1"]]
    assert {path.suffix for path in (tmp_path / "fastrecov").iterdir()} == {".nbc"}


@pytest.mark.skipif(sys.platform == "win32", reason="it has no claims")
def test_a_claim_excludes_others_until_it_ends(tmp_path):
    folder = str(tmp_path)
    with claim(folder, "a", 0) as first, claim(folder, "a", 0.05) as second:
        assert (first, second) == (True, False)
    with claim(folder, "a", 0) as later, claim(folder + "/absent", "a", 0) as unkept:
        assert (later, unkept) == (True, True)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86-64 has levels")
def test_a_kernel_is_packaged_for_each_level_whatever_this_cpu_has(tmp_path, monkeypatch):
    monkeypatch.setattr(packaging, "available_cores", lambda: 1)
    monkeypatch.delenv("NUMBA_BOUNDSCHECK", raising=False)
    for level, doubles in zip(packaging.LEVELS, (4, 8), strict=True):
        packaging.package_kernels(["solvers.l1.sum_squares(float64[1])"], level, tmp_path / level)
        (path,) = (tmp_path / level).iterdir()
        _, _, (_, bitcode) = pickle.loads(path.read_bytes()[32:])[0]
        code = str(parse_bitcode(bitcode))
        assert max(n for n in (2, 4, 8) if f"<{n} x double>" in code) == doubles
