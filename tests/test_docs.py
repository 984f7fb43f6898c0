"""The manual is true: its examples run, its links lead somewhere, and it covers every name."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import fastrecov
from fastrecov import experiments
from fastrecov.files.formats import FORMATS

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


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith("Warning")])
def test_a_docstring_names_each_argument(name):
    public = PUBLIC[name]
    words = set(re.findall(r"\w+", public.__doc__.split("Examples\n")[0]))
    arguments = {name for name in inspect.signature(public).parameters if name[0] != "_"}
    assert arguments - words == set()


def test_the_formats_page_names_each_extra_and_suffix():
    text = text_of(ROOT / "docs/formats.md")
    fields = [one for one in FORMATS if one.extra not in (None, "audio")]
    wanted = {word for one in fields for word in (one.extra, *one.suffixes)}
    assert {word for word in wanted if f"`{word}`" not in text} == set()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", ANY_BLOCK.sub("", text_of(page)), re.MULTILINE)
    if page.name == "api.md":  # conf.py adds these
        headings += [*PUBLIC, "Kernels", "Experiments"]
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_manual_lead_somewhere(page):
    prose = ANY_BLOCK.sub("", text_of(page))
    for path, anchor in re.findall(r"\]\(([^():#]*)#?([^():]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)
