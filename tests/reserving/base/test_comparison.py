"""Reserving fits side by side."""

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_triangles import SMALL, book, triangle

DOUBLE = [[2 * value for value in row] for row in SMALL]
NO_FACTOR = [[0, 0, 0, 0], [0, 0, 0], [0, 0], [5]]


def compared(first, second, method=None):
    fits = pc.Mack().fit(first), (method or pc.ChainLadder()).fit(second)
    return pc.compare(dict(zip(["first", "second"], fits, strict=True)))


def test_differences_are_from_the_first_fit():
    both = compared(triangle(), triangle(), pc.ChainLadder(tail=1.1))
    table, totals = both.to_frame(), both.totals.loc["total"]
    assert_allclose(table["reserve", "first"], [0, 9.8, 37.4, 97.4])
    assert_allclose(table["difference", "second"], [18.9, 20.58, 19.74, 19.74])
    assert list(table.columns) == list(totals.index)
    assert totals["difference", "second"] == pytest.approx(78.96)
    assert totals["se", "first"] == both.results["first"].totals.loc["total", "se"]
    assert table["se", "second"].isna().all()
    assert both.predict()["second", "tail"].iloc[0] == pytest.approx(207.9)


def test_the_summary_has_each_fits_settings_and_remarks():
    both = compared(triangle(), triangle(), pc.ChainLadder(factors={1: 2.0}, tail=1.1))
    summary = both.summary()
    assert "last sigma: Mack's rule" in summary.facts["Fit 'first'"]
    assert "tail: 1.1" in summary.facts["Fit 'second'"]
    assert [note[:18] for note in summary.notes] == ["second: The factor"]
    assert summary.tables["Reserves"].loc["total", "first"] == pytest.approx(144.6)


def test_one_fit_has_no_differences():
    alone = pc.compare({"<b>x</b>": pc.ChainLadder().fit(triangle())})
    assert "difference" not in alone.to_frame()
    assert "<b>" not in alone._repr_html_()


def test_segments_are_matched_by_label():
    both = compared(book(a=SMALL, b=DOUBLE), book(b=DOUBLE, a=SMALL))
    assert_allclose(both.totals["reserve", "second"], [144.6, 289.2])
    assert_allclose(both.to_frame()["difference"], 0, atol=1e-12)
    assert not any("different" in note for note in both.summary().notes)


def test_sums_hold_only_segments_that_every_fit_reserves():
    both = compared(book(a=SMALL, b=DOUBLE), book(a=SMALL, b=NO_FACTOR))
    sums = next(iter(both.summary().tables.values()))
    assert_allclose(sums.loc["total"], [1, 144.6, 144.6])


def test_paid_against_incurred_is_noted():
    paid, incurred = pc.Mack().fit(triangle()), pc.Mack().fit(triangle(DOUBLE))
    data, base = pc.compare({"paid": paid, "incurred": incurred}).summary().notes
    assert "different data" in data
    assert "count from different amounts" in base
    both = pc.compare({"paid": paid, "incurred": incurred.over_paid(triangle())})
    assert both.summary().notes == [data]
    assert both.totals.loc["total", ("difference", "incurred")] == pytest.approx(789.6)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (triangle(), triangle(first_origin=2019), "2020 to 2023.*'second' are 2019 to 2022"),
        (triangle(), book(a=SMALL), "'first' is fitted to a lone triangle"),
        (book(a=SMALL), book(a=SMALL, b=SMALL), "'second' has segments that 'first' lacks: 'b'"),
        (book(a=SMALL), book(b=SMALL), "'first' has segments that 'second' lacks: 'a'"),
    ],
)
def test_other_origins_or_segments_are_refused(first, second, message):
    with pytest.raises(pc.PanelcredError, match=message):
        compared(first, second)


def test_the_plot_shows_a_book_or_one_segment():
    segments = book(a=SMALL, b=DOUBLE, c=NO_FACTOR)
    both = compared(segments, segments)
    assert_allclose(both.plot().axes[0].lines[-1].get_xdata(), [289.2, 144.6])
    assert_allclose(both.plot(segment="a").axes[0].lines[-1].get_ydata(), [0, 9.8, 37.4, 97.4])
    plt.close("all")
    with pytest.raises(pc.PanelcredError, match="'c' has no reserve"):
        both.plot(segment="c")


@pytest.mark.parametrize("data", [triangle(), book(a=SMALL, b=DOUBLE)])
def test_the_plot_speaks_of_errors_only_if_it_draws_some(data):
    plain = pc.compare({"a": pc.ChainLadder().fit(data), "b": pc.GrossingUp().fit(data)})
    titles = [both.plot().get_suptitle() for both in (plain, compared(data, data))]
    assert titles == ["Reserves", "Reserves ± se"]


@pytest.mark.parametrize("unit", [1e-9, 1.37, 1e9])
def test_reserves_that_differ_only_by_rounding_are_equal(unit):
    data = triangle([[unit * value for value in row] for row in SMALL])
    same = compared(data, data, pc.GLMReserve())
    assert (same.to_frame()["difference", "second"] == 0).all()
    assert same.totals["difference", "second"].item() == 0
    apart = compared(data, data, pc.ChainLadder(tail=1 + 1e-10))
    assert apart.totals["difference", "second"].item() / unit == pytest.approx(789.6e-10, rel=1e-3)
