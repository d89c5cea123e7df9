import io

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import panelcred as pc

LONG = """Accident Year;Age;Paid Loss;Incurred Loss;Premium
2021;12;10,5;40;100
2021;24;30;50;100
2022;12;20;1.060,5;110
"""
WIDE = """Type,Year,12,24
Paid loss,2021,10.5,30
,2022,20,
Incurred loss,2021,40,50
,2022,1060.5,
"""
STACKED = """Type,Year,Age,Amount
Paid loss,2021,12,10.5
Incurred loss,2021,12,40
PAID LOSS.,2021,24,30
Incurred loss,2021,24,50
Paid loss,2022,12,20
Incurred loss,2022,12,1060.5
"""
VALUES = {"paid": "paid loss", "incurred": "Incurred Loss"}
CELLS = [[2021, 12, 10.5, 40], [2021, 24, 30, 50], [2022, 12, 20, 1060.5]]


def read(text, values=VALUES, **settings):
    return pc.read_triangle_set(io.StringIO(text), values=values, **settings)


@pytest.mark.parametrize(
    ("text", "measure"),
    [(LONG, None), (WIDE, "type"), (STACKED, "Type"), (STACKED + ",Total,,1211\n", "type")],
)
def test_each_layout_gives_the_same_cells(text, measure):
    assert_array_equal(read(text, measure=measure).to_long().iloc[:, :4], CELLS)


def test_exposure_is_found_and_no_value_column_is_called_unused():
    claims = read(LONG)
    assert claims["incurred"].exposure.tolist() == [100, 110]
    assert not any("not used" in note for note in claims.notes)
    assert "not used: 'incurred_loss'" in " ".join(read(LONG, {"paid": "paid loss"}).notes)


def test_rows_of_other_triangles_are_left_out_with_a_note():
    claims = read(WIDE, {"paid": "paid loss"}, measure="type")
    assert "Left out the rows of 'Incurred loss'" in " ".join(claims.notes)


def test_a_segment_that_is_named_once_holds_for_all_its_triangles():
    rows = WIDE.splitlines()
    lines = [f"{name * (at == 0)},{row}" for name in "ab" for at, row in enumerate(rows[1:])]
    claims = read("\n".join([f"Line,{rows[0]}", *lines]), measure="type", by="line")
    assert_array_equal(claims.sum().latest_diagonal(), [[60, 100], [40, 2121]])


@pytest.mark.parametrize(("text", "measure"), [(WIDE, "type"), (STACKED, "type")])
def test_a_workbook_or_parquet_reads_as_text_does(text, measure, tmp_path):
    frame = pd.read_csv(io.StringIO(text))
    frame.to_excel(tmp_path / "claims.xlsx", index=False, engine="openpyxl")
    frame.to_parquet(tmp_path / "claims.parquet")
    for path in tmp_path.iterdir():
        assert_array_equal(
            pc.read_triangle_set(path, values=VALUES, measure=measure).to_long(), CELLS
        )


def test_increments_for_one_triangle_only():
    claims = read(LONG, cumulative={"paid": False, "incurred": True})
    assert claims.latest_diagonal().iloc[0].tolist() == [40.5, 50]


@pytest.mark.parametrize("text", [WIDE, STACKED])
def test_the_remedy_for_labels_taken_as_columns_works(text):
    with pytest.raises(pc.PanelcredError, match="labels in column 'type'") as refusal:
        read(text)
    assert_array_equal(read(text, **refusal.value.remedies[0]).to_long(), CELLS)


@pytest.mark.parametrize(
    ("text", "settings", "said"),
    [
        (LONG, {"values": ["paid los"]}, "Did you mean 'paid_loss'"),
        (LONG, {"exposure": "paid loss"}, "another part too"),
        (LONG, {"value": "paid loss"}, "value= is for"),
        (LONG.replace(";50;", ";x1;"), {}, "'incurred' cannot be built.*row 3"),
        ("Year,12,24\n2021,1,2\n2022,1,", {}, "periods as its headers"),
        (WIDE, {"measure": "type", "values": ["closed"]}, "no row has that in column 'type'"),
        (WIDE, {"measure": "type", "by": "type"}, "another part too"),
        (STACKED + "Paid loss,2022,24,7\n" * 2 + ",2022,24,7", {"measure": "type"}, "Row 10 has"),
    ],
)
def test_refusals(text, settings, said):
    with pytest.raises(pc.PanelcredError, match=said):
        read(text, **settings)
