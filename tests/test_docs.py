"""Run the ``pycon`` examples of the README and the manual. Blocks of one page share their names."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import panelcred as pc
from panelcred.core.contracts import Result

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]


def failures(page):
    # doctest would take a closing fence for expected output. Blanking it keeps the line numbers.
    lines = page.read_text(encoding="utf-8").splitlines()
    text = "\n".join("" if line.lstrip().startswith("```") else line for line in lines)
    test = doctest.DocTestParser().get_doctest(
        text, {"__name__": "__main__"}, page.name, str(page), 0
    )
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    runner.run(test, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # examples may write files
    if report := failures(page):
        pytest.fail(report, pytrace=False)


def test_only_the_wrong_example_is_reported(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```pycon\n>>> x = 2\n>>> x\n2\n```\nText.\n```pycon\n>>> x + 1\n4\n```\n")
    report = failures(page)
    assert report.count("Failed example") == 1
    assert "line 8" in report


def descendants(kind):
    return {found for child in kind.__subclasses__() for found in {child, *descendants(child)}}


def test_the_reference_lists_every_export_and_result():
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.rst"))
    listed = set(re.findall(r":: panelcred[\w.]*\.(\w+)", text))
    for package in (pc, pc.risk):
        inspect.getmembers(package)  # a subclass is known only once it has been imported
    results = {kind.__name__ for kind in descendants(Result) if "panelcred." in kind.__module__}
    assert {*pc.__all__, *pc.risk.__all__, *results} - listed == {"datasets", "risk"}


def test_the_readme_links_every_guide_and_notebook_and_nothing_missing():
    linked = set(re.findall(r"\]\((.+?)\)", (ROOT / "README.md").read_text(encoding="utf-8")))
    pages = [*ROOT.glob("docs/**/*.md"), *ROOT.glob("notebooks/*.ipynb")]
    assert {page.relative_to(ROOT).as_posix() for page in pages} - linked == {"docs/index.md"}
    assert [link for link in linked if not (ROOT / link).exists()] == []
