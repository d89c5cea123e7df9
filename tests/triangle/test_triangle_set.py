import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import panelcred as pc
from support.small_triangles import book, triangle

NAN = np.nan
PAID, INCURRED = [[10, 30, 40], [0, 20], [15]], [[40, 50, 40], [0, 80], [60]]
XYZ = pd.read_csv(Path(__file__).parents[1] / "reference/methods/xyz_2002.csv")
COLUMNS = {
    "paid": "paid",
    "incurred": "incurred",
    "reported": "reported_count",
    "closed": "closed_count",
}


def xyz(rows=XYZ, values=COLUMNS, cumulative=True):
    return pc.TriangleSet.from_long(
        rows, origin="origin", dev="age", values=values, cumulative=cumulative
    )


def wide(column):
    return XYZ.assign(cell=column).pivot(index="origin", columns="age", values="cell").to_numpy()


def test_each_column_gives_its_triangle_and_the_long_table_comes_back():
    claims = pickle.loads(pickle.dumps(xyz()))
    assert claims.names == tuple(COLUMNS)
    for name, column in COLUMNS.items():
        assert_array_equal(claims.to_frame()[name], wide(XYZ[column]))
    assert_array_equal(claims.to_long(), XYZ)


def test_payments_beside_a_balance_of_case_reserves():
    payments = XYZ["paid"] - XYZ.groupby("origin")["paid"].shift(fill_value=0)
    rows = XYZ.assign(paid=payments, case=XYZ["incurred"] - XYZ["paid"])
    claims = xyz(rows, ["paid", "case"], {"paid": False, "case": True})
    claims = claims.assign(incurred=claims["case"] + claims["paid"])
    assert_allclose(claims["incurred"].to_frame(), wide(XYZ["incurred"]))


def test_a_column_that_stops_short_has_missing_cells_and_a_note():
    claims = xyz(XYZ.assign(closed_count=XYZ["closed_count"].where(XYZ["age"] < 60)))
    assert_array_equal(claims["closed"].to_frame().iloc[0].isna(), claims.devs >= 60)
    assert claims.notes[-1].startswith("closed: The values end at development 48")


def test_transactions_give_the_same_whether_cut_and_coarsened_before_or_after():
    rng = np.random.default_rng(1)
    accident = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 1000, 300), "D")
    date = accident + pd.to_timedelta(rng.integers(0, 500, 300), "D")
    rows = pd.DataFrame({"accident": accident, "date": date, "amount": rng.gamma(2, 50, 300)})
    settings = {"origin": "accident", "date": "date", "values": {"paid": "amount", "closed": None}}
    yearly = pc.TriangleSet.from_transactions(rows, **settings, as_at=2022)
    monthly = pc.TriangleSet.from_transactions(rows, **settings, origin_grain="month")
    assert_frame_equal(monthly.as_at(2022).coarsen("year").to_frame(), yearly.to_frame())
    known = rows[rows["date"] < "2023"]
    assert_allclose(yearly.latest_diagonal().sum(), [known["amount"].sum(), len(known)])


def test_triangles_take_the_firsts_order_of_segments_and_share_exposure():
    paid, incurred = book(a=PAID, b=INCURRED), book(b=PAID, a=INCURRED).with_exposure(100)
    claims = pc.TriangleSet(paid=paid, incurred=incurred, ratio=incurred / incurred * 2)
    first = claims.select([True, False])
    assert_array_equal(first.latest_diagonal(), [[40, 40, 2], [20, 80, 2], [15, 60, 2]])
    assert first["ratio"].segments.tolist() == ["a"]
    assert claims.sum()["paid"].exposure.tolist() == [200] * 3
    assert claims.with_exposure(None)["incurred"].exposure is None


def test_a_sum_that_would_cover_other_claims_than_its_neighbour_is_missing():
    paid, incurred = book(a=PAID, b=PAID), book(a=INCURRED, b=[[NAN] * 3, [0, 80], [60]])
    total = pc.TriangleSet(paid=paid, incurred=incurred).with_exposure(5).sum()
    assert_array_equal(total.latest_diagonal(), [[80, NAN], [40, 160], [30, 120]])
    assert "origin 2020 of segment 'b'" in total.notes[-1]
    assert_array_equal((paid / incurred).sum().latest_diagonal(), [NAN, 0.25, 0.25])


def test_diagnostics_follow_their_definitions():
    paid, incurred, reported, closed = (XYZ[column] for column in COLUMNS.values())
    expected = {
        "paid_to_incurred": paid / incurred,
        "closure_rate": closed / reported,
        "average_case": (incurred - paid) / (reported - closed),
        "average_paid": paid / closed,
    }
    claims = xyz()
    found = claims.assign(paid=claims["paid"].incremental()).diagnostics()
    assert found.names == tuple(expected)
    for name, column in expected.items():
        assert_allclose(found[name].to_frame(), wide(column))
    panels = found.plot().axes
    assert [panel.get_title("left") for panel in panels] == list(expected)
    assert_allclose(panels[1].lines[1].get_ydata(), wide(expected["closure_rate"])[:, 1])


def test_diagnostics_say_what_is_lacking_and_what_is_odd():
    found = pc.TriangleSet(paid=triangle(INCURRED), incurred=triangle(PAID)).diagnostics()
    assert found.names == ("paid_to_incurred",)
    assert "paid is above incurred in 4 cells, first in origin 2020" in " ".join(found.notes)
    assert "average_paid needs closed" in found.notes[-1]


def test_display_and_workbook_hold_every_triangle_with_names_as_text(tmp_path):
    claims = pc.TriangleSet(**{"paid": triangle(PAID, exposure=99), "<b>": triangle(INCURRED)})
    assert "80*" in repr(claims)
    assert "&lt;b&gt; (cumulative)" in claims._repr_html_()
    claims.to_excel(path := tmp_path / "claims.xlsx")
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    assert list(sheets)[1:] == ["paid, cumulative", "<b>, cumulative", "Exposure"]
    back = pc.read_triangle(path, sheet="<b>, cumulative")
    assert_array_equal(back.to_numpy(), claims["<b>"].to_numpy())


@pytest.mark.parametrize(
    ("attempt", "said"),
    [
        (pc.TriangleSet, "needs triangles by name"),
        (lambda: pc.TriangleSet({"paid": triangle()}), "needs triangles by name"),
        (lambda: pc.TriangleSet(paid=XYZ), "'paid' must be a Triangle, not DataFrame"),
        (lambda: pc.TriangleSet(a=triangle(), b=triangle(PAID)), "2022-12-31 for 'b'"),
        (lambda: pc.TriangleSet(a=triangle(exposure=1), b=triangle(exposure=2)), "different expo"),
        (lambda: xyz()["Paid"], "Did you mean 'paid'"),
        (lambda: xyz(values=[]), "a name and a column"),
        (lambda: xyz(values={"paid": "paid", "case": "os"}), "'case' cannot be built.*'os'"),
        (lambda: xyz(cumulative={"paid": True}), "True or False for each triangle"),
        (lambda: xyz(values="paid").diagnostics(), "Diagnostics need"),
        (lambda: pc.Mack().fit(xyz()), r"Pick one, as in claims\['paid'\]"),
    ],
)
def test_refusals(attempt, said):
    with pytest.raises(pc.PanelcredError, match=said):
        attempt()
