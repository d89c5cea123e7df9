"""Pages and notebook blocks, read by Python's HTML parser and by a browser."""

import base64
import json
import os
import re
import shutil
import subprocess
import threading
import xml.etree.ElementTree as ET
from html import unescape
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import panelcred as pc
from panelcred.core.export.html import style
from panelcred.core.plotting import label_axes, new_figure
from panelcred.core.summary import Summary, write_html
from support.small_triangles import SMALL, book, triangle

MARKUP = "\"></style></title><script>window.ran=1</script><img src=/label onerror='ran=1'>$a$ 東京"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture
def page(tmp_path):
    def write(shown, plots=None):
        path = tmp_path / "page.html"
        shown.to_html(path) if plots is None else write_html(shown, path, plots)
        return path.read_text(encoding="utf-8")

    return write


def tables_in(html):
    """Give the rows of text of each table but the facts."""
    tables = re.findall(r"(?s)<table(?! class=\"facts\").*?</table>", html)
    return [
        [["".join(cell.itertext()) for cell in row] for row in ET.fromstring(table).iter("tr")]
        for table in tables
    ]


def pictures_in(html):
    return [base64.b64decode(svg).decode() for svg in re.findall(r'base64,([^"]*)"', html)]


def test_a_page_has_macks_published_figures_with_its_plots(page):
    before = plt.get_fignums(), dict(plt.rcParams)
    html = page(pc.Mack().fit(pc.datasets.load("taylor_ashe")))
    header, *_, total = tables_in(html)[0]
    found = dict(zip(header, total, strict=True))
    assert (found["reserve"], found["se"]) == ("18,680,856", "2,447,095")  # Mack (1993)
    assert '<tr class="total">' in html
    assert f"Written by panelcred {pc.__version__}" in html
    assert len(pictures_in(html)) == 5
    assert "not drawn" not in html
    assert (plt.get_fignums(), dict(plt.rcParams)) == before


@pytest.mark.parametrize("seed", range(5))
def test_a_wide_table_keeps_every_cell_under_its_labels(page, seed):
    rng = np.random.default_rng(seed)
    cells = rng.integers(1, 10 ** rng.integers(2, 12), (rng.integers(1, 40), rng.integers(30, 70)))
    frame = pd.DataFrame(cells).rename(index="r{}".format, columns="c{}".format)
    parts = tables_in(page(Summary("Wide", tables={"Cells": frame})))
    read = [pd.DataFrame(rows, columns=header).set_index("") for header, *rows in parts]
    assert len(parts) > 1
    assert pd.concat(read, axis=1).astype(int).equals(frame)


def test_a_long_table_is_whole_or_says_what_is_left_out(page):
    def long(rows, columns=1):
        frame = pd.DataFrame(np.ones((rows, columns)), range(1, rows + 1))
        return page(Summary("Long", tables={"Rows": frame}))

    assert len(tables_in(whole := long(1000))[0]) == 1001
    assert "Only the" not in whole
    cut = long(1001)
    labels = [row[0] for row in tables_in(cut)[0]]
    assert labels[20:23] == ["20", "...", "982"]
    assert "first and last 20 of 1,001 rows are shown. The workbook from to_excel" in cut
    assert "20 of 300 rows and the first and last 20 of 300 columns" in long(300, 300)


def test_labels_of_any_type_and_tables_with_nothing_in_them(page):
    labels = pd.MultiIndex.from_arrays([pd.to_datetime(["2020-01-31"] * 2), [0.1 + 0.2, 2.0]])
    columns = pd.MultiIndex.from_tuples([("paid", "a"), ("paid", "b")])
    tables = {
        "Nested": pd.DataFrame([[1.0, "x"], [np.nan, "y"]], labels, columns),
        "No rows": pd.DataFrame({"a": []}),
        "No columns": pd.DataFrame(index=["a"]),
        "Nothing": pd.DataFrame(),
    }
    for html in (page(summary := Summary("Odd", tables=tables)), summary._repr_html_()):
        assert tables_in(html) == [
            [
                ["", "paid"],
                ["", "", "a", "b"],
                ["2020-01-31", "0.3", "1", "x"],
                ["2020-01-31", "2", "n/a", "y"],
            ],
            [[""], ["a"]],
        ]
        assert html.count("This table has no rows.") == 2


def test_a_plot_that_cannot_be_drawn_says_why(page):
    fit = pc.ChainLadder().fit(triangle())
    html = page(fit.summary(), {"Distribution": lambda: fit.plot("distribution")})
    assert "This plot is not drawn. Chain ladder has no standard error" in html


def test_a_title_of_two_lines_is_drawn_on_two_and_a_lone_plot_has_no_empty_caption(page):
    rows = pd.DataFrame({"risk": np.arange(80) // 2, "loss": np.arange(80.0)})
    fit = pc.Buhlmann("loss", risk="risk").fit(rows)
    html = page(fit.summary(), {"": fit.plot})
    assert "From own estimate to premium," in ET.fromstring(pictures_in(html)[0]).itertext()
    assert "<figcaption>" not in html


def test_a_cloud_of_points_stays_small(page):
    figure, (axes,) = new_figure()
    axes.scatter(*np.random.default_rng(0).normal(size=(2, 20_000)), s=1)
    assert len(page(Summary("Cloud"), {"": lambda: figure})) < 700_000


def test_a_triangle_keeps_zero_missing_and_future_apart(page):
    holed = triangle([[1000, None, 1800, 1890], [0, 1700, 1960], [1000, 1600], [1000]])
    assert tables_in(page(holed))[0][1:3] == [
        ["2020", "1,000", "n/a", "1,800", "1,890"],
        ["2021", "0", "1,700", "1,960", ""],
    ]


def test_a_large_set_says_which_segments_it_shows(page, monkeypatch):
    monkeypatch.setattr("panelcred.triangle.display._MOST_SEGMENTS_DRAWN", 1)
    paid = book(**{f"s{at:02}": SMALL for at in range(31)})
    html = page(pc.TriangleSet(paid=paid, incurred=paid * 20))
    assert [rows[1][1] for rows in tables_in(html)] == ["100", "2,000"] * 30
    assert "Only the first 30 of 31 segments are shown. The workbook" in html
    assert "Segment 1 of 31, s00" in html


def test_an_exhibit_and_a_surplus_process_have_pages(page):
    exhibit = pc.ChainLadder(latest=1).fit(triangle()).exhibit()
    assert tables_in(page(exhibit)) == tables_in(exhibit._repr_html_())
    assert tables_in(page(exhibit))[0][1][:2] == ["2020", "[1.5000]"]
    process = pc.risk.SurplusProcess(rate=1, severity=stats.expon(), loading=0.25)
    assert len(pictures_in(html := page(process))) == 1
    assert process.summary().title in html


def test_a_failed_write_leaves_the_old_page(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "page.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(pc.PanelcredError, match="no space left"):
        Summary("New").to_html(path)
    assert [one.read_text() for one in tmp_path.iterdir()] == ["old"]
    with pytest.raises(pc.PanelcredError, match=r"must end in one of \.html"):
        Summary("New").to_html(tmp_path / "page.pdf")


def test_no_style_of_a_notebook_block_reaches_outside_it():
    selectors = re.findall(r"([^{}]+)\{[^}]*\}", style.BLOCK)
    assert len(selectors) == style.BLOCK.count("{")
    assert all(one.strip().startswith(".panelcred") for one in ",".join(selectors).split(","))


# It measures the page on screen, and then under the print rules at the width of A4.
PROBE = """<script>addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const right = (one) => one.getBoundingClientRect().right;
  const beyond = () => Math.max(document.body.scrollWidth - document.body.clientWidth,
    ...all("table, img").map((one) => right(one) - right(all("header")[0])));
  const found = {
    ran: "ran" in window, title: document.title, scripts: all("script").length,
    fetched: performance.getEntriesByType("resource").length,
    drawn: all("img").map((one) => one.naturalWidth > 0),
    sides: [...all("section tbody tr")[0].cells].map((one) => getComputedStyle(one).textAlign),
    beyond: [beyond()],
  };
  for (const rule of document.styleSheets[0].cssRules) if (rule.media) rule.media.mediaText = "all";
  document.body.style.width = "180mm";
  found.beyond.push(beyond());
  document.body.textContent = "FOUND" + JSON.stringify(found) + "END";
})</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_in_a_browser_labels_stay_text_and_nothing_overflows(page, tmp_path):
    figure, (axes,) = new_figure(size=(14, 4))
    label_axes(axes, MARKUP)
    tables = {
        MARKUP: pd.DataFrame({MARKUP: [MARKUP], "W" * 300: [1.5]}, ["x" * 300]),
        "Wide": pd.DataFrame(np.full((3, 40), -123456789.0), ["MOTOR WORLDWIDE", "b", "total"]),
    }
    html = page(Summary(MARKUP, {MARKUP: "y" * 300}, tables, [MARKUP]), {MARKUP: lambda: figure})
    assert MARKUP in ET.fromstring(pictures_in(html)[0]).itertext()
    # Without its security policy, the page is as safe as its escaping and no more.
    html, policies = re.subn(r"<meta http-equiv[^>]*>", "", html)
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write((html + PROBE).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        command = [
            *(CHROMIUM, "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server"),
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            *(f"--user-data-dir={tmp_path / 'profile'}", "--window-size=1100,800", "--dump-dom"),
            f"http://127.0.0.1:{server.server_port}/page",
        ]
        try:
            shown = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout
        finally:
            server.shutdown()
    found = json.loads(unescape(re.search("FOUND({.*})END", shown.decode())[1]))
    assert max(found.pop("beyond")) <= 1
    assert (policies, asked) == (1, ["/page"])
    assert found == {
        "ran": False,
        "title": MARKUP,
        "scripts": 1,
        "fetched": 0,
        "drawn": [True],
        "sides": ["left", "left", "right"],
    }
