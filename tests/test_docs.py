"""The manual is true: its examples run, its links lead somewhere, and it covers every name."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import fastrecov
from fastrecov import experiments

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(home, name) for home in (fastrecov, experiments) for name in home.__all__}

PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
ANY_BLOCK = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if PYTHON_BLOCK.search(text_of(page))], ids=lambda p: p.name
)
def test_the_python_blocks_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = text_of(page), {"__name__": "__main__"}
    for block in PYTHON_BLOCK.finditer(text):
        on_its_own_lines = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(on_its_own_lines, page, "exec"), namespace)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(name):
    runner, report = doctest.DocTestRunner(verbose=False), []
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(example, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_reference_has_each_name_with_its_signature(name):
    reference, public = " ".join(text_of(ROOT / "docs/api.md").split()), PUBLIC[name]
    if public is fastrecov.NoiseModelWarning:
        wanted = [f"### {name}"]
    elif public is fastrecov.FilterFit:
        wanted = [f"| `{field}` |" for field in inspect.signature(public).parameters]
    else:
        parameters = inspect.signature(public).parameters.values()
        bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
        wanted = [name + str(bare).replace("'", '"')]
    assert [text for text in wanted if text not in reference] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", ANY_BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_manual_lead_somewhere(page):
    prose = ANY_BLOCK.sub("", text_of(page))
    for path, anchor in re.findall(r"\]\(([^():#]*)#?([^():]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
