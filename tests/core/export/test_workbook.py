"""Workbooks are read back with openpyxl, and held against the tables that they came from."""

import datetime as dt
import errno
import io
import os
import stat
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

import panelcred as pc
from panelcred.core.export import workbook
from panelcred.core.summary import Summary

TRIANGLE = pc.datasets.load("taylor_ashe")
SMALL = Summary("Title", tables={"Table": pd.DataFrame({"x": [1.5]})})
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.xlsx"


def written(source, path):
    source.to_excel(path)
    return openpyxl.load_workbook(path)


def sheet_of(table, path, **settings):
    return written(Summary("Title", tables={"Table": table}, **settings), path)["Table"]


def numbers(sheet, labels=1):
    return np.array([row[labels:] for row in list(sheet.values)[1:]], dtype=float)


def credibility(method):
    model = pc.BuhlmannStraub("severity", risk="state", weights="claims", method=method)
    return model.fit(pc.datasets.load("hachemeister"))


def test_a_lone_reserve_has_every_table_once_and_to_the_last_bit(path):
    fit = pc.Mack().fit(TRIANGLE)
    book = written(fit, path)
    tables = {
        **fit.summary().tables,
        "Completed triangle, cumulative": fit.predict(),
        "Cash flows": fit.cash_flows(),
    }
    assert book.sheetnames == ["Summary", *tables, "Link ratios"]
    for name, table in tables.items():
        np.testing.assert_array_equal(numbers(book[name]), table.to_numpy(float))
    reserves = book["Reserves"]
    assert [cell.value for cell in reserves["A"]] == ["origin", *range(2001, 2011), "total"]
    assert (reserves["A2"].number_format, reserves["D12"].number_format) == ("0", "#,##0")
    assert reserves.freeze_panes == "B2"
    assert reserves.column_dimensions["D"].width > len("18,680,856")
    front = list(book["Summary"].values)
    assert front[0][0] == fit.summary().title
    assert set(fit.summary().facts.items()) <= set(front)
    links = [cell.hyperlink.location for cell in book["Summary"]["A"] if cell.hyperlink]
    assert links == [f"'{name}'!A1" for name in [*tables, "Link ratios"]]


def test_a_book_has_filled_labels_and_every_segments_notes(path):
    rows = pd.concat(
        TRIANGLE.to_long().assign(line="motor", firm=firm, value=lambda t, k=k: k * t["value"])
        for firm, k in [("007", 1), ("=A1", 0)]
    )
    triangles = pc.Triangle.from_long(
        rows, origin="origin", dev="dev", value="value", by=["line", "firm"], cumulative=True
    )
    fit = pc.Mack().fit(triangles)
    book = written(fit, path)
    assert "Totals" not in book
    by_origin = book["Reserves by origin"]
    assert [row[:3] for row in by_origin.values][1:] == list(fit.to_frame().index)
    np.testing.assert_array_equal(numbers(by_origin, 3), fit.to_frame())
    assert by_origin.freeze_panes == "D2"
    notes = [row[-1] for row in book["Notes by segment"].values][1:]
    assert notes == list(fit.notes["note"]) != []


def test_an_incurred_fit_says_why_it_has_no_cash_flows(path):
    book = written(pc.ChainLadder().fit(TRIANGLE).over_paid(1e7), path)
    assert "Cash flows" not in book
    assert any("no cash flows. An incurred" in str(text) for _, text in book["Summary"].values)


def test_a_comparison_adds_only_what_its_summary_lacks(path):
    comparison = pc.compare({method: credibility(method) for method in ["classical", "reml"]})
    book = written(comparison, path)
    assert book.sheetnames == ["Summary", *comparison.summary().tables, "Results, rmse"]
    np.testing.assert_array_equal(numbers(book["Results, rmse"]), comparison.to_frame()["rmse"])
    assert written(credibility("reml"), path).sheetnames == ["Summary", "Collective", "Premiums"]


def test_a_triangle_is_written_in_its_view_with_its_exposure(path):
    triangle = TRIANGLE.incremental().with_exposure(5e6)
    book = written(triangle, path)
    np.testing.assert_array_equal(numbers(book["Incremental triangle"]), triangle.to_frame())
    assert (numbers(book["Exposure"]) == 5e6).all()


def test_text_stays_text_wherever_it_stands(path):
    texts = ["=1+1", "+x", "-1", "@x", "#N/A", "007", " a ", "<b>&", "a\x00\x1b\r\nb", "_x0041_"]
    texts += ["Zürich 😀", "\ufffe"]
    table = pd.DataFrame([texts] * len(texts), index=texts, columns=texts)
    summary = Summary(texts[0], dict(zip(texts, texts, strict=True)), {"Table": table}, texts)
    book = written(summary, path)
    cells = [cell for sheet in book for row in sheet for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s"}
    for line in book["Table"][1], book["Table"][2], book["Table"]["A"]:
        assert [unescape(cell.value) for cell in line[1:]] == texts
    assert book["Table"]["B2"].quotePrefix


def test_a_label_that_is_not_valid_unicode_is_coded(path):
    table = pd.DataFrame({"x": [1]}, index=pd.Index(["a\udcff"], dtype=object))
    assert sheet_of(table, path)["A2"].value == "a_xDCFF_"


@pytest.mark.parametrize("character", ["x", "\x01", "😀"])
def test_text_too_long_for_a_cell_says_that_it_is_cut(character, path):
    text = sheet_of(pd.DataFrame({"note": [character * 40_000]}), path)["A2"].value
    assert text.endswith("[cut to fit a cell: 40,000 characters in all]")
    assert 30_000 < len(text.encode("utf-16-le")) / 2 <= 32_767


def test_each_type_is_stored_as_excel_can_hold_it(path):
    stamp = pd.Timestamp("2021-07-31")
    given_and_stored = {
        "id": ([7, 2**63 - 1], ["7", "9223372036854775807"]),
        "count": (pd.array([3, None], dtype="Int64"), [3, None]),
        "gap": ([np.nan, 0.1 + 0.2], [None, 0.1 + 0.2]),
        "infinite": ([np.inf, -np.inf], ["inf", "-inf"]),
        "flag": ([True, False], [True, False]),
        "period": (pd.period_range("2021Q3", periods=2, freq="Q"), ["2021Q3", "2021Q4"]),
        "date": ([stamp, pd.NaT], [stamp, None]),
        "early": ([dt.date(1899, 1, 1), None], ["1899-01-01", None]),
        "zoned": ([stamp.tz_localize("UTC")] * 2, ["2021-07-31 00:00:00+00:00"] * 2),
        "mixed": ([("a", 1), pd.Interval(0, 1)], ["a / 1", "(0, 1]"]),
    }
    table = pd.DataFrame({name: given for name, (given, _) in given_and_stored.items()})
    sheet = sheet_of(table, path)
    stored = {name: rest for name, *rest in zip(*sheet.values, strict=True)}
    assert stored == {name: wanted for name, (_, wanted) in given_and_stored.items()}
    assert sheet["G2"].number_format == "yyyy-mm-dd"


def test_numbers_of_any_size_come_back_exactly_and_are_not_shown_as_zero(path):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(40, 3)) * 10.0 ** rng.integers(-300, 300, (40, 3))
    np.testing.assert_array_equal(numbers(sheet_of(pd.DataFrame(values), path), 0), values)
    table = pd.DataFrame([[1234.567, 2.0], [0.5, 0.25], [1e-12, 1.0]])
    formats = [cell.number_format for cell in sheet_of(table, path, by_row=["Table"])["A"][1:]]
    assert formats == ["#,##0.00", "#,##0.0000", "0.00E+00"]


def test_sheet_names_are_valid_and_unique_and_the_captions_are_kept(path):
    long = "Premiums by region at year 20250"
    captions = ["summary", "History", "a/b:[c]*?\\", "'it's'", "", long, long + "1", "😀" * 20]
    book = written(Summary("Title", tables=dict.fromkeys(captions, pd.DataFrame())), path)
    assert book.sheetnames[1:] == [
        *["summary (2)", "History (2)", "a b c", "it's", "Table"],
        *["Premiums by region at year…", "Premiums by region at year… (2)", "😀" * 15 + "…"],
    ]
    assert [text or "" for _, text in book["Summary"].values][-len(captions) :] == captions


def test_a_long_table_is_continued_and_a_wide_one_refused(path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 4)
    book = written(Summary("Title", tables={"T": pd.DataFrame({"x": np.arange(7) * 10})}), path)
    assert book.sheetnames == ["Summary", "T", "T (2)", "T (3)"]
    rows = [row for sheet in book.worksheets[1:] for row in list(sheet.values)[1:]]
    assert rows == [(at, at * 10) for at in range(7)]
    assert ("T (2)", "T, rows 4 to 6 of 7") in book["Summary"].values
    with pytest.raises(pc.PanelcredError, match="has 16,384 columns besides its labels"):
        sheet_of(pd.DataFrame(np.zeros((1, 16_384))), path)


@pytest.mark.parametrize(
    ("owner", "step", "code", "message"),
    [
        (os, "fsync", errno.ENOSPC, "no space left"),
        (Path, "replace", errno.EACCES, "locked.*Close it in Excel"),
    ],
)
def test_a_failed_write_leaves_the_old_file_alone(owner, step, code, message, path, monkeypatch):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    path.write_bytes(b"old")
    monkeypatch.setattr(owner, step, fail)
    with pytest.raises(pc.PanelcredError, match=message):
        SMALL.to_excel(path)
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


@posix
def test_permissions_and_links_are_kept(path):
    link = path.with_name("link.xlsx")
    path.write_bytes(b"old")
    usual = path.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    assert written(SMALL, link)["Table"]["A2"].value == 1.5
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    SMALL.to_excel(new := path.with_name("new.XLSX"))
    assert new.stat().st_mode == usual
    path.chmod(0o444)
    with pytest.raises(pc.PanelcredError, match="read-only"):
        SMALL.to_excel(path)


def test_paths_that_cannot_be_written_are_refused(path):
    path.mkdir()
    for target, message in [
        (path, "is not a file"),
        (path / "none" / "fit.xlsx", "there is no folder"),
        (path / "fit.xls", r"must end in \.xlsx"),
        (io.BytesIO(), "not a BytesIO"),
    ]:
        with pytest.raises(pc.PanelcredError, match=message):
            SMALL.to_excel(target)


def test_a_printed_table_keeps_its_columns_together_under_its_headers(path):
    tables = {f"{n} columns": pd.DataFrame(np.ones((2, n)), ["a", "b"]) for n in (3, 15, 120)}
    Summary("Title", {}, tables).to_excel(path)
    narrow, wide, widest = openpyxl.load_workbook(path).worksheets[1:]
    assert (narrow.page_setup.orientation, wide.page_setup.orientation) == ("portrait", "landscape")
    assert [sheet.page_setup.fitToWidth for sheet in (narrow, wide, widest)] == [1, 1, 5]
    assert (wide.print_title_rows, wide.print_title_cols) == ("$1:$1", None)
    assert (widest.print_title_rows, widest.print_title_cols) == ("$1:$1", "$A:$A")


def test_a_books_workbook_points_to_its_own_sheet_of_notes(path):
    rows = pd.DataFrame({"line": list("aaabbb"), "origin": [1, 1, 2] * 2, "dev": [1, 2, 1] * 2})
    rows["paid"] = [1, 2, 3, 0, 5, 4]
    book = pc.Triangle.from_long(
        rows, origin="origin", dev="dev", value="paid", by="line", cumulative=True
    )
    front = str(list(written(pc.ChainLadder().fit(book), path)["Summary"].values))
    assert "The table 'Notes by segment' has" in front
    assert ".notes" not in front


def test_scales_and_decisions_write_their_tables(path):
    scale = pc.risk.BonusMalus.from_discounts([0, 0.25, 0.4], full_premium=500, steps=[1, -1])
    problem = pc.risk.DecisionProblem(pd.DataFrame({"=accept": [0, 400], "decline": [100, 0]}))
    for source in (scale, scale.chain(probability=0.1), problem, problem.minimax()):
        sheets, tables = written(source, path).worksheets[1:], source.summary().tables.values()
        assert sheets
        for sheet, table in zip(sheets, tables, strict=True):
            cells = [list(row[-table.shape[1] :]) for row in list(sheet.values)[1:]]
            assert cells == table.astype(object).where(table.notna(), None).to_numpy().tolist()


def test_games_totals_and_surplus_processes_write_their_figures(path):
    def last_rows(source):
        return list(written(source, path).worksheets[-1].values)[1:]

    assert [row[-2:] for row in last_rows(pc.risk.Game([[2, 0], [1, 3]]))] == [(2, 0), (1, 3)]
    claim = pc.risk.exponential(rate=1)
    total = pc.risk.Compound(1, claim)
    assert last_rows(total)[0][1] == pytest.approx(np.log(2), rel=1e-5)
    process = pc.risk.SurplusProcess(1, claim, loading=0.25)
    assert last_rows(process)[0][1] == pytest.approx(np.log(0.8 / 0.05) / 0.2, rel=1e-4)
    best = process.best_retention("quota_share", loading=0.4)
    assert pytest.approx(best.retention, rel=1e-14) in [row[0] for row in last_rows(best)]
