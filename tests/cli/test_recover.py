import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import fastrecov
from fastrecov.files import disk_array
from fastrecov.recovery import settings
from tests.cli.helpers import SIGMA, fringes, listing


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("", {}),
        ("--size 5,7 --mode overlap --sigma 8", {"size": (5, 7), "mode": "overlap", "sigma": 8}),
        ("--size lepski --axes 1", {"size": "lepski", "axes": 1}),
        ("--size 5 --rho 2 --tol 1e-2", {"size": 5, "rho": 2, "tol": 1e-2}),
        ("--size 5 --lam 0.1 --fit sqrt", {"size": 5, "lam": 0.1, "fit": "sqrt"}),
    ],
)
def test_options_mirror_the_library(command, flags, arguments):
    np.save("a.npy", noisy := fringes((16, 24), "float64"))
    assert command(f"recover a.npy -o b.npy {flags}").status == 0
    assert_array_equal(np.load("b.npy"), fastrecov.recover(noisy, **arguments), strict=True)


def test_colours_are_recovered_one_by_one_and_reported(command):
    tifffile.imwrite("a.tif", noisy := fringes((40, 40, 3)))
    assert command("recover a.tif -o out --size 9 --report r.jsonl --figure f.png").status == 0
    expected = fastrecov.recover(noisy, 9, axes=(0, 1), out=np.empty_like(noisy))
    assert_array_equal(tifffile.imread("out/a.tif"), expected)
    assert_allclose(json.loads(Path("r.jsonl").read_text())["sigma"], [SIGMA] * 3, rtol=0.25)


def test_a_streamed_file_needs_a_size(command, monkeypatch):
    monkeypatch.setattr(disk_array, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(settings, "MAX_UNSTREAMED", 100)
    np.save("a.npy", noisy := fringes((24, 24), "float64"))
    assert command("recover a.npy -o b.npy").refused("a.npy", "such as --size 13")
    assert command("recover a.npy -o b.npy --size 5 --mode causal").refused("--mode blockwise")
    assert command("recover a.npy -o b.npy --size 5").status == 0
    assert_allclose(np.load("b.npy"), fastrecov.recover(noisy, 5))


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--size large", "--size"),
        ("--size 99", "--size"),
        ("--lam 1 --rho 1", "--rho"),
        ("--missing 120", "fill them"),
    ],
)
def test_a_bad_request_gets_one_line_and_leaves_nothing(command, flags, word):
    np.save("a.npy", fringes())
    assert command(f"recover a.npy -o b.npy {flags}").refused(word)
    assert listing(".") == ["a.npy"]
