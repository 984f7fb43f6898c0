import csv
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from fastrecov import experiments, recover
from fastrecov.cli import main
from fastrecov.experiments.comparison import METHODS, compare
from fastrecov.experiments.grid_lasso import lasso_lam
from tests import naive

QUICK = ["reproduce", "--only", "random-spikes", "--trials", "2"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(folder="reproduction"):
    return list(csv.DictReader(Path(folder, "results.csv").read_text("utf-8").splitlines()))


@pytest.mark.parametrize("told", [1, 0.1, 30], ids=["sigma", "too low", "too high"])
def test_a_comparison_holds_each_methods_own_error_and_the_best_penalty(told):
    clean = np.stack([experiments.random_spikes(64, seed=seed) for seed in range(3)])
    noisy, sigma = clean + 0.05 * naive.gaussian(clean.shape), 0.05 * told
    found = compare(clean, noisy, sigma)

    def errors(method):
        return np.linalg.norm([method(y) for y in noisy] - clean, axis=1)

    def lasso(factor):
        return errors(lambda y: experiments.lasso(y, sigma, lam=factor * lasso_lam(sigma, 64)))

    assert found.errors[0] == pytest.approx(errors(lambda y: recover(y, sigma=sigma)))
    assert found.errors[1] == pytest.approx(lasso(1), 0.01)
    assert found.means[2] == pytest.approx(
        min(lasso(2 ** (k / 2)).mean() for k in range(-12, 9)), 0.01
    )
    assert found.errors[2] == pytest.approx(lasso(found.best_factor), 0.02)
    assert found.standard_errors[0] == pytest.approx(np.std(found.errors[0]) / np.sqrt(2))


def test_writes_plots_and_tables_and_replaces_nothing_unasked(capsys):
    assert main(QUICK) == 0
    folder, first = Path("reproduction"), rows()
    names = {"errors.png", "filter.png", "results.csv", "results.md"}
    assert {path.name for path in folder.iterdir()} == names
    assert (folder / "results.md").read_text("utf-8") in capsys.readouterr().out
    assert [row["method"] for row in first] == list(METHODS) * 10
    assert all(0 < float(row["mean_error"]) < 1.1 / float(row["snr"]) for row in first)
    (folder / "results.csv").write_text("mine")
    assert main(QUICK) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (folder / "results.csv").read_text() == "mine"
    assert main([*QUICK, "--overwrite", "--workers", "1"]) == 0
    assert rows() == first


def test_textures_in_grey_and_in_colour_and_of_one_name():
    grey = np.round(128 + 60 * naive.harmonics((24, 36))).astype(np.uint8)
    Path("other").mkdir()
    Image.fromarray(grey).save("cloth.png")
    Image.fromarray(grey).convert("RGBA").save("other/cloth.png")
    line = "reproduce -o out --only texture --texture cloth.png other/cloth.png"
    assert main(line.split()) == 0
    errors = [float(row["mean_error"]) for row in rows("out")]
    assert errors[:4] == errors[4:]
    assert max(errors) < 0.6 * np.linalg.norm(grey)
    assert {path.name for path in Path("out").glob("t*")} == {
        f"texture-{k}-cloth.png" for k in "12"
    }


def test_writes_the_tables_without_matplotlib(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main([*QUICK, "--trials", "1"]) == 0
    assert "fastrecov[plot]" in capsys.readouterr().err
    assert {path.name for path in Path("reproduction").iterdir()} == {"results.csv", "results.md"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--only nothing", "matches no experiment"),
        ("--trials 0", "--trials must be at least 1"),
        ("--seed -1", "--seed must be at least 0"),
        ("-o tiny.npy", "is a file"),
        ("--texture absent.png", "absent.png"),
        ("--texture tiny.npy", "tiny.npy has shape (3, 3)"),
        ("--texture blank.npy", "blank.npy is all zeros"),
        ("--texture volume.npy", "not one real image"),
    ],
)
def test_refusals_are_one_line_and_write_nothing(line, words, capsys):
    for name, shape in {"tiny": (3, 3), "blank": (9, 9), "volume": (9, 9, 9)}.items():
        np.save(name, np.zeros(shape))
    assert main(["reproduce", *line.split()]) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    assert not Path("reproduction").exists()
