"""The recipes for libraries that may be absent. They are fenced as `py`, unlike the rest."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/recipes.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("library", ["HyperSpy", "ObsPy"])
def test_the_recipe_runs(library, tmp_path, monkeypatch):
    pytest.importorskip(library.lower())
    monkeypatch.chdir(tmp_path)
    exec(re.search(rf"## {library}\n.*?```py\n(.*?)```", PAGE, re.DOTALL)[1], {})
