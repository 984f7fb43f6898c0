"""`denoise_files`, and where outputs go."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fastrecov
from fastrecov.batch.api import denoise_files
from fastrecov.batch.inputs import Input, Search
from fastrecov.batch.outputs import find_outputs
from tests.cli.helpers import fringes, listing, pictures

# As version 0.1.0 wrote it.
FIRST_LINE = (
    '{"input": "a.png", "output": "b.png", "status": "done", "sigma": 9.9, "pixels": 2688, '
    '"seconds": 0.1, "warnings": [], "error": null}'
)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_result_is_that_of_denoise():
    np.save("a.npy", noisy := fringes((3, 40, 44)))
    settings = {"sigma": 9, "axes": (1, 2), "effort": "fast", "workers": 1}
    (outcome,) = denoise_files(Path("a.npy"), Path("b.npy"), dtype=np.float32, **settings)
    assert (outcome["status"], outcome["sigma"], outcome["pixels"]) == ("done", [9] * 3, noisy.size)
    assert_array_equal(np.load("b.npy"), fastrecov.denoise(noisy, **settings), strict=True)


def test_outcomes_are_the_report_s_lines_in_the_order_of_the_inputs(capsys):
    pictures("c.png", "a.png", "out/a.png")
    outcomes = denoise_files(iter(["c.png", "b.png", "a.png"]), "out", sigma=0, report="r.jsonl")
    assert [outcome["status"] for outcome in outcomes] == ["done", "failed", "skipped"]
    lines = list(map(json.loads, Path("r.jsonl").read_text().splitlines()))
    assert sorted(lines, key=lambda line: line["input"], reverse=True) == outcomes
    assert capsys.readouterr().out == ""
    assert denoise_files([], "out") == []


@pytest.mark.parametrize("ending", ["\n", ""])
def test_a_report_of_the_first_version_is_continued(ending):
    pictures("a.png")
    Path("r.jsonl").write_text(FIRST_LINE + ending)
    denoise_files("a.png", "b.png", sigma=0, report="r.jsonl")
    old, new = map(json.loads, Path("r.jsonl").read_text().splitlines())
    assert old == json.loads(FIRST_LINE)
    assert (list(new)[: len(old)], new["version"]) == (list(old), 3)


def test_messages_spell_the_arguments_of_python():
    pictures("{a}.png", "{b}.png")
    np.save("c.npy", fringes((5,) * 6))
    assert "{b}.png exists: pass overwrite=True" in denoise_files("{a}.png", "{b}.png")[0]["error"]
    Path("e.csv").write_text("{x}\n3\n9\n4\n")
    assert "give column one of" in denoise_files("e.csv", "f.csv", column="y")[0]["error"]
    assert "axes=(-2, -1)" in denoise_files("c.npy", "d.npy")[0]["error"]
    np.save("g.npy", fringes((8, 8)).astype(float))
    assert "pass dtype='uint16'" in denoise_files("g.npy", "g.png", sigma=1)[0]["error"]


def test_files_that_are_left_out_get_a_warning_at_the_caller():
    pictures("in/a.png")
    Path("in/b.oib").touch()
    with pytest.warns(UserWarning, match=r"1 \.oib") as caught:
        denoise_files("in", "out", sigma=0)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("settings", "word"),
    [
        ({"sigmas": 1}, "sigmas"),
        ({"sigma": -1}, "sigma"),
        ({"dtype": str}, "dtype"),
        ({"format": "doc"}, "format='doc'"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_settings_are_refused_before_any_work(settings, word):
    pictures("a.png")
    with pytest.raises((TypeError, ValueError), match=word):
        denoise_files("a.png", "out", report="r.jsonl", **settings)
    assert listing(".") == ["a.png"]


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="lists the open files")
@pytest.mark.parametrize("name", ["a.npy", "a.tif"])
def test_an_input_is_closed_before_it_is_replaced(monkeypatch, name):
    pictures("a.tif")
    np.save("a.npy", fringes())
    replace, held = Path.replace, []

    def watched(path, target):
        held.append(target.resolve() in map(Path.resolve, Path("/proc/self/fd").iterdir()))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", watched)
    denoise_files(name, name, overwrite=True, sigma=0)
    assert held == [False]


@pytest.mark.parametrize(
    ("names", "suffix", "expected"),
    [
        ("a.nii.gz b.NII", ".tif", "a.tif b.tif"),
        ("a.nii.gz a.nii", ".tif", "a.nii.gz.tif a.nii.tif"),
        ("a.dm3 b.png", None, "a.hspy b.png"),
        ("a.dm3 a.hspy", None, "a.dm3.hspy a.hspy"),
    ],
)
def test_names_of_outputs(names, suffix, expected):
    found = find_outputs([Input(Path(n), Path(n)) for n in names.split()], "out", suffix)
    assert found == [Path("out", name) for name in expected.split()]


def test_a_bruker_experiment_counts_as_one_file():
    pictures("exp/1/pdata/thumb.png")
    for name in ("acqus", "fid"):
        Path("exp/1", name).touch()
    assert find_outputs(Search().find(["exp"]), "clean", None) == [Path("clean/1")]
    assert find_outputs(Search().find(["exp/1"]), "clean", None) == [Path("clean")]
    assert find_outputs(Search().find(["exp/1"]), "clean", ".npy") == [Path("clean/1.npy")]
