"""Run the ``pycon`` examples of the README and the manual. Blocks of one page share their names."""

import doctest
import inspect
import json
import re
from pathlib import Path

import pytest

import panelcred as pc
from panelcred.core.contracts import Result

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
JOBS = [ROOT / "docs" / job / "index.md" for job in ["pricing", "reserving", "risk", "data"]]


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
    # A loaded result is documented as the public class that it extends.
    is_own = re.compile(r"panelcred\.(?!storage\.)").match
    results = {kind.__name__ for kind in descendants(Result) if is_own(kind.__module__)}
    assert {*pc.__all__, *pc.risk.__all__, *results} - listed == {"datasets", "risk"}


def markdown(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix != ".ipynb":
        return text
    cells = json.loads(text)["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", markdown(page), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """Each local link of a page, as the file and the heading that it points to."""
    targets = re.findall(r"\]\((?!https?:)(.*?)(?:#(.*?))?\)", re.sub(r"`.*?`", "", prose(page)))
    return [((page.parent / path).resolve() if path else page, part) for path, part in targets]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    return [
        (path.name, part)
        for path, part in links(page)
        if not path.exists() or (part and part not in anchors(path))
    ]


def test_no_link_is_broken():
    found = {page: broken_links(page) for page in [*PAGES, *NOTEBOOKS]}
    assert {page: broken for page, broken in found.items() if broken} == {}


def test_a_missing_file_or_heading_is_a_broken_link(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# AR(1) errors\n[a](#ar1-errors) [b](page.md#ar2) [c](gone.md) `f[0](x)`\n")
    assert broken_links(page) == [("page.md", "ar2"), ("gone.md", "")]


def test_the_page_of_a_job_links_each_of_its_guides_and_notebooks():
    # A code host does not follow a toctree, so only ordinary links count.
    linked = {job: {path for path, _ in links(job)} for job in JOBS}
    for job in JOBS:
        assert set(job.parent.glob("*.md")) - linked[job] - {job} == set()
    assert set(NOTEBOOKS).difference(*linked.values()) == set()


def test_the_readme_links_every_job_and_top_level_page():
    linked = {path for path, _ in links(ROOT / "README.md")}
    assert {*JOBS, *ROOT.glob("docs/*.md")} - linked - {ROOT / "docs/index.md"} == set()
