"""Labels, arrays and tables come back from a file with their values and types."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import panelcred as pc
from panelcred.core.notes import Note
from panelcred.core.storage import document
from panelcred.core.storage.provenance import data_hash
from panelcred.core.storage.values import Encoder, decode
from panelcred.storage.kinds import PublicKinds

SCALARS = [
    *(None, True, 3, 2**70, 3.0, -0.0, 5e-324, 0.1 + 0.2, np.nan, np.inf, -np.inf, pd.NA, pd.NaT),
    *("NaN", 'é\n "\\', "\ud800", (1, ("a", None)), [1, (2,)], {"type": 1}, {1: 2, "1": 3}, {}),
    *(dt.date(2020, 2, 29), dt.datetime(2020, 1, 1, tzinfo=dt.UTC)),
    *(np.datetime64("2020-03"), Decimal("1.10")),
    *(pd.Timestamp("2020-10-25 01:30+01:00"), pd.Timestamp("2020-01-01 00:00:00.000000001")),
    *(pd.Period("2021Q1", "Q-MAR"), pd.Period("2020", "Y-JUN"), pd.Period("2020-03-04", "W")),
    *(pd.Interval(1, 2), pd.Interval(0.5, np.inf, "left"), pd.Timedelta(days=2), {1, 2}),
]
INDEXES = [
    pd.RangeIndex(2, 8, 2, name="n"),
    pd.Index([1, 2, 3], dtype="uint8"),
    pd.Index([0.1, np.nan, -np.inf], dtype="float32"),
    pd.Index(["a", np.nan, "NaN"], name=("x", 1)),
    pd.Index(["a", "b", "c"], dtype=object),
    pd.Index(["a", None, "c"], dtype="string"),
    pd.Index([1, "1", (1, 2.0)], tupleize_cols=False),
    pd.Index([True, False, True]),
    pd.Index([1, None, 2**60 + 1], dtype="Int64"),
    pd.Index([1, None, 2], dtype="UInt8"),
    pd.Index([1.5, None, np.inf], dtype="Float64"),
    pd.Index([True, None, False], dtype="boolean"),
    pd.Index([dt.date(2020, 1, 1), None, dt.date(2021, 1, 1)]),
    pd.date_range("2020-10-25", periods=3, freq="h", tz="Europe/London"),
    pd.date_range("2020-01-01", periods=3, freq="QS"),
    pd.DatetimeIndex(["2020-01-01", None, "2021-01-01"]).as_unit("s"),
    pd.PeriodIndex(["2020Q1", None, "2021Q4"], freq="Q-MAR"),
    pd.to_timedelta([1, None, 3], unit="D"),
    pd.interval_range(0, 3),
    pd.CategoricalIndex(["b", None, "a"], ["c", "b", "a"], ordered=True),
    pd.CategoricalIndex(pd.cut([1, 5, 9], [0, 2.5, np.inf])),
    pd.MultiIndex.from_tuples([("b", 1), ("a", None), ("b", 2)], names=["line", None]),
]


def through_file(value):
    kinds = PublicKinds()
    content, _ = document.from_bytes(document.to_bytes(Encoder(kinds).part(value), "0"))
    return decode(content, kinds, trusted=False)


@pytest.mark.parametrize("value", SCALARS, ids=ascii)
def test_a_single_value_keeps_its_type(value):
    back = through_file(value)
    assert (type(back), repr(back)) == (type(value), repr(value))


def test_a_note_keeps_its_kind():
    back = through_file(Note("Text.", kind="left_out", setting="skip"))
    assert (back, back.kind, back.setting) == ("Text.", "left_out", "skip")


@pytest.mark.parametrize("rows", [3, 0])
@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_labels_keep_their_dtype_on_either_axis_and_as_values(index, rows):
    index = index[:rows]
    pd.testing.assert_index_equal(through_file(index), index, exact=True)
    table = pd.DataFrame(np.eye(rows), index, index)
    pd.testing.assert_frame_equal(through_file(table), table, check_exact=True)
    values = index.get_level_values(0)
    series = pd.Series(values, index, name=2, dtype=values.dtype)
    pd.testing.assert_series_equal(through_file(series), series, check_exact=True)


def test_floats_of_any_bits_come_back_exactly():
    values = np.random.default_rng(0).integers(0, 2**64, 6000, dtype=np.uint64).view(float)
    values = np.where(np.isnan(values), np.nan, values).reshape(10, 20, 30)
    assert through_file(values).tobytes() == values.tobytes()


def test_the_hash_of_data_follows_values_and_not_dtypes():
    table = pd.DataFrame({"risk": ["a", "b", None], "claims": [1, 0, 2]})
    alike = [table.astype({"risk": kind, "claims": "Float64"}) for kind in ("category", object)]
    assert {data_hash(one) for one in alike} == {data_hash(table)}
    others = [table[::-1], table.rename(columns={"risk": "r"}), table.replace({"a": "c"})]
    others.append(table.assign(claims=[1, 1e-300, 2]))
    assert len({data_hash(one) for one in [table, *others]}) == 5


def test_a_triangle_and_an_estimator_come_back(tmp_path):
    triangle = pc.Triangle.from_wide(
        pd.DataFrame({12: [1, 2], 24: [3, None]}, index=[2022, 2023]), cumulative=True
    )
    for one in (
        triangle,
        pc.Mack(tail=1.05),
        pc.RatingGLM("y ~ ns(x, 3) + (1 | g)", family="poisson"),
    ):
        pc.save(one, tmp_path / "a.json")
        assert repr(pc.load(tmp_path / "a.json")) == repr(one)
