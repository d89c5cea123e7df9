"""A review's workbook, recalculated with and without LibreOffice, against a refit in Python."""

import dataclasses

import numpy as np
import openpyxl
import pandas as pd
import pytest

import panelcred as pc
from panelcred.reserving.base import sheets
from panelcred.reserving.base.recipe import Recipe
from support.formulas import calculated
from support.spreadsheets import SOFFICE, differences, recalculated, values

ODD = "=it's {0}"  # a name that a formula must quote
ORIGINS = [2020, 2021, 2022, 2023]
PAID = [[40, 80, 95, 100], [50, 90, 110], [45, 100], [60]]
INCURRED = [[70, 98, 103, 104], [85, 110, 118], [80, 121], [95]]
COLUMNS = {"Ultimate": "ultimate", "Reserve": "reserve", "IBNR": "ibnr", "Case reserves": "case"}


def claims_of(segments):
    rows = [
        (segment, origin, dev + 1, paid, INCURRED[at][dev], 150.0 + 10 * at)
        for segment in segments
        for at, origin in enumerate(ORIGINS)
        for dev, paid in enumerate(PAID[at])
    ]
    rows = pd.DataFrame(rows, columns=["line", "origin", "dev", "paid", "incurred", "premium"])
    rows.loc[(rows["line"] == "late") & (rows["dev"] == 1) & (rows["origin"] < 2023), "paid"] = 0
    rows = rows[~((rows["line"] == "gap") & (rows["origin"] == 2022))]
    return pc.TriangleSet.from_long(
        rows,
        origin="origin",
        dev="dev",
        values={"paid": "paid", "incurred": "incurred"},
        cumulative=True,
        exposure="premium",
        by="line" if len(segments) > 1 else None,
    )


def review(claims, factors=None, tail=1.05, loss_ratio=0.7, weight=1.0, ultimate=125.0):
    ladder = pc.ChainLadder(tail=tail, factors=factors, drop=[(2020, 2)])
    levels = {"trend": 0.03, "on_level": [1.2, 1.1, 1.05, 1.0]}
    methods = {
        ODD: ("paid", ladder),
        "bf": ("paid", pc.Benktander([0.7, 0.7, 0.7, loss_ratio], pattern=ladder, **levels)),
        "cape": ("paid", pc.CapeCod(pattern=ladder, decay=0.8, **levels)),
        "elr": ("incurred", pc.ExpectedLossRatio(0.75)),
        "gross": ("incurred", pc.GrossingUp()),
    }
    weights = pd.DataFrame(1.0, pd.Index(ORIGINS, name="origin"), list(methods))
    weights.loc[2022, "elr"] = weight
    segment = "plain" if claims["paid"].shape[0] > 1 else None
    override = pc.Override(origin=2020, ultimate=ultimate, reason="=settled", segment=segment)
    return pc.Review(methods, weights=weights, overrides=[override]).fit(claims)


def table(rows):
    """Read a live sheet, whose headers are in its fifth row."""
    records = [dict(zip(rows[4], row, strict=False)) for row in rows[5:]]
    return pd.DataFrame(records).replace({"n/a": None})


def changed(path, name, changes):
    """Type into input cells, each found by its sheet, its row's labels and its header."""
    book = openpyxl.load_workbook(path)
    for sheet, labels, header, value in changes:
        rows = list(book[sheet].iter_rows(min_row=5))
        [row] = [row for row in rows if tuple(one.value for one in row[: len(labels)]) == labels]
        cell = row[[one.value for one in rows[0]].index(header)]
        assert cell.fill.fgColor.rgb.endswith(sheets.INPUT.fill)
        cell.value = value
    book.save(target := path.with_name(name))
    return target


def assert_equals_fit(workbook, fit):
    live = table(workbook["Live reserves"])
    for header, name in COLUMNS.items():
        for is_total, fitted in ((False, fit.to_frame()), (True, fit.totals)):
            ours = live.loc[(live["origin"] == "total") == is_total, header].to_numpy(float)
            has_reserve = fitted["reserve"].notna().to_numpy() | (name != "case")
            np.testing.assert_allclose(ours[has_reserve], fitted[name][has_reserve], rtol=1e-12)


@pytest.mark.parametrize(
    "recalculate",
    [
        pytest.param(lambda paths, _: map(calculated, paths), id="plain"),
        pytest.param(
            recalculated,
            id="LibreOffice",
            marks=pytest.mark.skipif(SOFFICE is None, reason="LibreOffice is not installed"),
        ),
    ],
)
def test_the_formulas_give_pythons_figures_before_and_after_a_change(tmp_path, recalculate):
    lone, book = claims_of(["plain"]), claims_of(["plain", "late", "gap"])
    review(lone).to_excel(first := tmp_path / "lone.xlsx")
    review(book).to_excel(second := tmp_path / "book.xlsx")
    factors, selection = f"Factors {ODD}", "Live selection"
    edits = [
        (factors, ("selected",), "2-3", 1.3),
        (factors, ("selected",), "4-ult", 1.1),
        ("Method bf", (2023,), "On-level loss ratio", 0.9),
        (selection, (2022,), "elr: weight", 0.6),  # the weights then sum to 1.4
        (selection, (2020,), "Override", 130),
    ]
    repair = (factors, ("late", "selected"), "1-2", 2.0)
    mistake = (selection, ("gap", 2023), "bf: weight", -1)
    paths = [second, changed(first, "a.xlsx", edits), changed(second, "b.xlsx", [repair, mistake])]
    blanks = [
        (factors, ("selected",), "1-2", None),
        ("Method elr", (2022,), "Expected loss ratio", None),
        ("Method bf", (2021,), "On-level factor", None),
        ("Method cape", (2021,), "Trend factor", None),
    ]
    same, edited, mended, cleared = recalculate(
        [*paths, changed(first, "c.xlsx", blanks)], tmp_path
    )

    assert differences(values(second), same) == []
    assert_equals_fit(same, review(book))
    assert same["Summary"][2][1].startswith("Check: the live figures equal")
    assert_equals_fit(edited, review(lone, {2: 1.3}, 1.1, 0.9, 3.0, 130.0))
    assert edited["Summary"][2][1].startswith("CHANGED")

    # A cleared input is not a zero. Only 2020, which has an override, keeps its reserve.
    assert table(cleared["Live reserves"])["Reserve"].notna().tolist() == [True, *[False] * 4]
    ultimates = table(cleared[selection]).set_index("origin")
    assert ultimates[f"{ODD}: ultimate"].isna().tolist() == [False, False, False, True, True]
    assert ultimates["elr: ultimate"].isna().tolist() == [False, False, True, False, True]
    assert ultimates["cape: ultimate"].isna().all()
    assert ultimates["bf: ultimate"].isna().tolist() == [False, True, False, True, True]

    # The segment "late" has no first factor, so its weights fall on methods with no estimate.
    total = table(same["Live segments"]).set_index("line")["Reserve"]
    assert total["total"] == pytest.approx(review(book).totals["reserve"].sum())
    assert pd.isna(total["late"])
    assert "weight on n/a" in set(table(same[selection])["Weight check"])
    mended_total = table(mended["Live segments"]).set_index("line").loc["late", "Reserve"]
    assert mended_total == pytest.approx(review(book, {1: 2.0}).totals.loc["late", "reserve"])
    assert pd.isna(table(mended["Live segments"]).set_index("line").loc["total", "Reserve"])


def test_what_does_not_recalculate_says_so(tmp_path):
    review(claims_of(["plain"])).to_excel(path := tmp_path / "review.xlsx")
    book, stored = openpyxl.load_workbook(path), values(path)
    assert "gross: ultimate (fixed)" in stored["Live selection"][4]
    assert any("'gross' are plain values" in str(row) for row in stored["Summary"])
    [notice] = book["Cash flows"].data_validations.dataValidation
    assert "does not recalculate" in notice.prompt
    [marked] = book["Cash flows"].conditional_formatting
    assert marked.rules[0].formula[0] in book.defined_names
    texts = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in texts if cell.value in ("=settled", ODD)} == {"s"}


def test_an_ultimate_that_its_formula_misses_is_a_marked_value(tmp_path, monkeypatch):
    fit = pc.Review({"cl": ("paid", pc.ChainLadder())}).fit(claims_of(["plain"]))
    recipe = pc.ChainLadderResult._recipe

    def with_wrong_first_factor(self) -> Recipe:
        return dataclasses.replace(recipe(self), factors=recipe(self).factors * [2, 1, 1, 1])

    monkeypatch.setattr(pc.ChainLadderResult, "_recipe", with_wrong_first_factor)
    fit.to_excel(path := tmp_path / "review.xlsx")
    stored = values(path)
    assert_equals_fit(stored, fit)
    marks = table(stored["Method cl"])["Ultimates that do not recalculate"]
    assert marks.notna().tolist() == [False, False, False, True, False]
    formulas = table(list(openpyxl.load_workbook(path)["Method cl"].values))["Ultimate"]
    assert [isinstance(one, str) for one in formulas] == [True, True, True, False, True]
    assert any("does not give 1 of its ultimates" in str(row) for row in stored["Summary"])


@pytest.mark.parametrize("wrap", [lambda one: one, lambda one: pc.CapeCod(pattern=one)])
def test_a_books_workbook_has_each_segments_exhibit(tmp_path, wrap):
    paid = claims_of(["plain", "gap"])["paid"]
    ladder = pc.ChainLadder(drop=[(2020, 1)], by_segment={"gap": {"tail": 1.1}})
    wrap(ladder).fit(paid).to_excel(path := tmp_path / "book.xlsx")
    written = table(values(path)["Link ratios"]).set_index(["line", "origin"])
    for segment in ("plain", "gap"):
        exhibit = ladder.fit(paid).exhibit(segment).to_frame().drop(index=2023)
        np.testing.assert_allclose(written.loc[segment].loc[exhibit.index].astype(float), exhibit)
    sheet = openpyxl.load_workbook(path)["Link ratios"]
    assert [cell.number_format[:3] for cell in sheet[6][2:4]] == ['"["', "0.0"]


def test_a_method_that_selects_no_factors_has_the_datas_link_ratios(tmp_path):
    claims, path = claims_of(["plain", "late", "gap"]), tmp_path / "plain.xlsx"
    method = pc.ExpectedLossRatio(0.7, pattern=[0.4, 0.8, 0.9, 1])
    method.fit(claims["paid"]).to_excel(path)
    written = table(values(path)["Link ratios"]).set_index(["line", "origin"])["1-2"]
    ratios = [80 / 40, 90 / 50, 100 / 45]
    assert list(written["plain"].index) == [2020, 2021, 2022, "volume", "simple"]
    assert list(written["plain"]) == pytest.approx([*ratios, 270 / 135, np.mean(ratios)])
    assert list(written["late"].fillna("")) == [*["from 0"] * 3, "", ""]

    pc.Review({"cl": ("paid", pc.ChainLadder())}).fit(claims).to_excel(path)
    exhibit = values(path)["Link ratios on incurred"]
    assert exhibit[0][0] == "Link ratios on incurred and their averages"
    assert table(exhibit)["1-2"][0] == 98 / 70


def test_sheets_that_would_be_too_large_give_way_to_a_note(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_CELLS", 10)
    claims = claims_of(["plain"])
    for fit in (review(claims), pc.ChainLadder().fit(claims["paid"])):
        fit.to_excel(path := tmp_path / "large.xlsx")
        stored = values(path)
        assert not {"Link ratios", "Live reserves"} & set(stored)
        assert any("fewer segments" in str(row) for row in stored["Summary"])
