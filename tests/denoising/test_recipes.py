"""The recipes for libraries that may be absent. They are fenced as `py`, unlike the rest."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("heading", "library"), [("HyperSpy", "hyperspy"), ("ObsPy", "obspy"), ("Tensors", "torch")]
)
def test_the_recipe_runs(heading, library, tmp_path, monkeypatch):
    pytest.importorskip(library)
    monkeypatch.chdir(tmp_path)
    exec(re.search(rf"## {heading}\n.*?```py\n(.*?)```", PAGE, re.DOTALL)[1], {})
