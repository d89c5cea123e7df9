"""The exhibit of link ratios, averages and selected factors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_triangles import SMALL, book, triangle

DATA = pc.datasets.load("taylor_ashe")
FIT = pc.ChainLadder(average={1: "medial"}, latest=5, factors={8: 1.01}, tail=1.02).fit(DATA)


def line(text, label):
    return next(row for row in text.splitlines() if row.startswith(label)).split()


def test_figures_are_those_of_the_triangle_and_of_plain_fits():
    table = FIT.exhibit(latest=4).to_frame()
    assert_allclose(table.iloc[:10, :-1], DATA.link_ratios())
    for average in ("volume", "simple", "geometric", "medial"):
        for label, latest in ((average, None), (f"{average}, latest 4", 4)):
            plain = pc.ChainLadder(average=average, latest=latest).fit(DATA)
            assert_allclose(table.loc[label][:-1], plain.factors["factor"][:-1])
    assert_allclose(
        table.loc[["selected", "to ultimate"]].T, FIT.factors[["factor", "to_ultimate"]]
    )
    assert table.loc["estimate", "8-9"] == table.loc["volume", "8-9"] != 1.01


def test_what_is_left_out_or_replaced_is_marked():
    exhibit = pickle.loads(pickle.dumps(FIT.exhibit()))
    assert_allclose(exhibit.left_out.iloc[:, :-1], FIT.link_weights == 0)
    assert line(repr(exhibit), "2008") == ["2008", "[3.9533]", "2.0157"]
    assert line(repr(exhibit), "override") == ["override", "given", "given"]
    assert ">[3.9533]<" in exhibit._repr_html_()
    attached = pc.Mack(tail="exponential", tail_attach_at=9).fit(DATA).exhibit()
    assert line(repr(attached), "override") == ["override", "curve", "curve"]


def test_a_segment_with_no_reserve_has_an_exhibit_with_the_reason():
    fit = pc.ChainLadder().fit(book(a=SMALL, b=[[0, 0, 5, 6], [0, 0, 4], [0, 3], [2]]))
    assert "is undefined" in repr(fit.exhibit("b"))
    assert "is undefined" not in repr(fit.exhibit("a"))
    with pytest.raises(pc.PanelcredError, match="Name one"):
        fit.exhibit()
    with pytest.raises(pc.PanelcredError, match="latest must"):
        fit.exhibit("a", latest=[5, 0])


def test_a_wide_exhibit_continues_below_and_a_narrow_one_is_the_tail_alone():
    rows = [list(100 + np.arange(20.0 - origin)) for origin in range(20)]
    text = repr(pc.ChainLadder().fit(triangle(rows)).exhibit())
    assert "Continued from" in text
    assert "20-ult" in text
    assert max(map(len, text.splitlines())) < 120
    one = pc.ChainLadder(tail=1.1).fit(triangle([[100]])).exhibit()
    assert line(repr(one), "selected") == ["selected", "1.1000"]


def test_the_workbook_holds_numbers(tmp_path):
    FIT.exhibit().to_excel(tmp_path / "factors.xlsx")
    sheet = pd.read_excel(tmp_path / "factors.xlsx", "Factors", index_col=0, engine="openpyxl")
    assert_allclose(sheet.loc["selected"].astype(float), FIT.factors["factor"])
