"""A triangle's text and HTML."""

import re

import numpy as np
import pandas as pd

import panelcred as pc
from support.small_triangles import SMALL, book, table, triangle

HOLED = [[1000, None, 1800, 1890], [0, 1700, 1960], [1000, 1600], [1000]]


def text_rows(shown):
    lines = repr(shown).splitlines()
    return {words[0]: words[1:] for line in lines if (words := line.split())}


def html_rows(shown):
    rows = re.findall(r"<tr>(.*?)</tr>", shown._repr_html_().partition("<thead>")[2])
    return [re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row) for row in rows]


def test_zero_missing_and_future_look_different():
    rows = text_rows(triangle(HOLED))
    assert rows["2020"] == ["1,000", "n/a", "1,800", "1,890*"]
    assert rows["2021"] == ["0", "1,700", "1,960*"]
    assert html_rows(triangle(HOLED))[1:3] == [
        ["2020", "1,000", "n/a", "1,800", "1,890"],
        ["2021", "0", "1,700", "1,960", ""],
    ]
    assert "not a zero" in repr(triangle(HOLED))
    assert "n/a" not in repr(triangle())


def test_the_latest_diagonal_is_bold():
    bold = re.findall(r'<td [^>]*"font-weight:bold[^>]*>(.*?)<', triangle()._repr_html_())
    assert bold == ["189", "196", "160", "100"]


def test_the_view_calendar_exposure_and_notes_are_stated():
    shown = triangle(exposure=[2000, 2100, 2200], as_at=2022).incremental()
    for text in (repr(shown), shown._repr_html_()):
        for part in ("Incremental triangle", "by year", "2022-12-31", "later than the valuation"):
            assert part in text
    assert text_rows(shown)["2021"] == ["100", "70*", "2,100"]
    assert html_rows(shown)[0][-1] == "exposure"


def test_a_large_triangle_shows_its_corners():
    cells = np.tri(240)[::-1] * np.arange(1, 241)
    origins = pd.period_range("2000-01", periods=240, freq="M")
    frame = pd.DataFrame(cells, origins, range(1, 241)).replace(0, np.nan)
    large = pc.Triangle.from_wide(frame, cumulative=True)
    rows = text_rows(large)
    assert rows["2000-01"][-1] == "240*"
    assert rows["2019-12"] == ["1*"]
    assert "2010-01" not in rows
    assert len(html_rows(large)) == 14
    assert "240 origins by 240 development periods" in repr(large)


def test_a_book_shows_its_first_segment_and_how_to_pick_one():
    shown = book(motor=SMALL, fire=HOLED)
    for part in ("Book of 2 cumulative", "name (2 values)", "segment, 'motor'", "book['motor']"):
        assert part in repr(shown)
    assert text_rows(shown)["2020"] == ["100", "150", "180", "189*"]


def test_labels_are_escaped():
    tables = {"<b>x</b>": table(SMALL).rename_axis("<i>year</i>")}
    html = pc.Triangle.from_wide(pd.concat(tables, names=["<u>"]), cumulative=True)._repr_html_()
    assert not re.search("<[biu]>", html)
    assert "&lt;b&gt;x&lt;/b&gt;" in html
