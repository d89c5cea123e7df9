import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import panelcred as pc
from support.small_triangles import book, schedule_p, table, triangle

NAN = np.nan
PAID, INCURRED = [[10, 30, 40], [0, 20], [15]], [[40, 50, 40], [0, 80], [60]]


def test_case_reserves_in_either_view_and_however_the_cells_were_given():
    paid = triangle([[10, 20, 10], [0, 20], [15]], cumulative=False)
    case = triangle(INCURRED) - paid
    assert_frame_equal(case.to_frame(), triangle([[30, 20, 0], [0, 60], [45]]).to_frame())
    assert not (paid + case).is_cumulative
    assert_array_equal((paid + case).to_numpy(), triangle(INCURRED).incremental().to_numpy())
    assert_array_equal(sum([case, paid]).to_numpy(), triangle(INCURRED).to_numpy())


def test_a_missing_increment_spares_its_neighbours_and_cancelling_amounts_give_zero():
    holed = triangle([[1, NAN, 3], [1, 2], [1]], cumulative=False)
    assert_array_equal((holed + holed).to_numpy()[0, 0], [2, NAN, 6])
    one = triangle(PAID)
    assert np.nansum(abs((one * 0.1 + one * 0.2 - one * 0.3).to_numpy())) == 0


def test_segments_are_matched_by_label_and_lags_by_age():
    ours = book(a=PAID, b=INCURRED)
    assert np.nansum(abs((ours - book(b=INCURRED, a=PAID)).to_numpy())) == 0
    in_months = pc.Triangle.from_wide(table(PAID).set_axis([12, 24, 36], axis=1), cumulative=True)
    assert_frame_equal((triangle(PAID) + in_months).to_frame(), 2 * triangle(PAID).to_frame())


def named(*origins):
    return pc.Triangle.from_wide(table(PAID).set_axis(list(origins)), cumulative=True)


@pytest.mark.parametrize(
    ("left", "right", "said"),
    [
        (triangle(PAID), triangle(PAID).as_at(2021), "valuation: 2022-12-31 for the left"),
        (triangle(PAID), triangle(PAID, first_origin=2021), "origins: 2020 to 2022"),
        (triangle(PAID), triangle([[1, 2], [1, 2], [1]]), "development: ages of 12 to 36"),
        (triangle(PAID), named("2022Q2", "2022Q3", "2022Q4"), "origin grain: year"),
        (named("a", "b", "c"), named("x", "y", "z"), "origins: a to c"),
        (triangle(PAID), book(a=PAID), "a lone triangle for the left"),
        (book(a=PAID), book(a=PAID, b=PAID), "the right has 'b', which the left lacks"),
    ],
)
def test_unlike_grids_are_refused_by_name(left, right, said):
    for combine in (left.__add__, left.__sub__, left.__truediv__):
        with pytest.raises(pc.PanelcredError, match=said):
            combine(right)


def test_scaling_by_a_number_or_by_origin_from_either_side():
    paid, index = triangle(PAID), pd.Series({2022: 1.0, 2020: 4.0, 2021: 2.0})
    expected = paid.to_frame().mul(index, axis=0).to_numpy()
    for scaled in (paid * index, index * paid, np.array([4, 2, 1]) * paid, paid / (1 / index)):
        assert_allclose(scaled.to_numpy()[0], expected)
    assert_array_equal((np.float64(-1) * paid).to_numpy(), (-paid).to_numpy())
    reserve = pc.ChainLadder().fit(paid).totals["reserve"]
    assert_allclose(pc.ChainLadder().fit(paid * 1000).totals["reserve"], 1000 * reserve)


def test_exposure_is_kept_only_where_it_is_certain():
    paid, incurred = triangle(PAID, exposure=100), triangle(INCURRED, exposure=100)
    assert (incurred - paid).exposure.tolist() == [100] * 3
    for doubtful in (paid * 1000, paid + incurred.with_exposure(50), paid + triangle(PAID)):
        assert doubtful.exposure is None
        assert "no exposure" in doubtful.notes[-1]
        assert doubtful.with_exposure(1).notes == paid.notes


def test_an_origin_divided_by_zero_is_missing_with_a_note():
    scaled = triangle(PAID) / [10, 0, 5]
    assert_array_equal(scaled.to_numpy()[0, :, 0], [1, NAN, 3])
    assert "origin 2021" in scaled.notes[-2]


def test_ratios_in_both_views():
    ratios = triangle(PAID) / triangle(INCURRED)
    assert_allclose(ratios.to_numpy()[0, :2], [[0.25, 0.6, 1], [NAN, 0.25, NAN]])
    assert_allclose(ratios.incremental().to_numpy()[0, 0], [0.25, 2, -1])
    assert_allclose(ratios.incremental().latest_diagonal(), [-1, 0.25, 0.25])
    assert_allclose(ratios.incremental().link_ratios().iloc[0], [2.4, 1 / 0.6])
    assert_allclose((100 * ratios).as_at(2021).latest_diagonal(), [60, NAN])
    assert_allclose((ratios * triangle(INCURRED)).to_numpy(), triangle(PAID).to_numpy())
    assert "ratio triangle" in repr(ratios)
    assert ratios.plot().axes[0].get_ylabel() == "cumulative ratio"


def test_an_undefined_latest_ratio_is_not_replaced_by_an_earlier_one():
    ratios = triangle(PAID) / triangle([[40, 50, 0], [0, 80], [60]])
    assert_allclose(ratios.latest_diagonal(), [NAN, 0.25, 0.25])


def test_sums_of_ratios_are_ratios_of_sums():
    paid, incurred = schedule_p(), schedule_p("incurred")
    ratios = pickle.loads(pickle.dumps(paid / incurred))
    expected = paid.sum("line").to_frame() / incurred.sum("line").to_frame()
    assert_frame_equal(ratios.sum("line").to_frame(), expected)
    assert_frame_equal(ratios.select(line="medmal").sum().to_frame(), expected.loc["medmal"])
    assert_frame_equal(ratios.sum("line")["medmal"].to_frame(), expected.loc["medmal"])


def test_coarser_ratios_are_ratios_of_coarser_triangles():
    top, bottom = (
        pc.Triangle.from_wide(table(rows).set_axis(["2021H2", "2022H1", "2022H2"]), cumulative=True)
        for rows in (PAID, INCURRED)
    )
    assert_allclose((top / bottom).coarsen("year").latest_diagonal(), [1, 35 / 140])


@pytest.mark.parametrize(
    ("attempt", "said"),
    [
        (lambda one: one + 5, "another Triangle, not int"),
        (lambda one: 1 - one, "another Triangle, not int"),
        (lambda one: one * one, "only if one holds ratios"),
        (lambda one: one / 0, "divided by zero"),
        (lambda one: one * 1e308, "too large"),
        (lambda one: one * {2020: 2, 2021: 2}, "no figure in the multiplier for origin 2022"),
        (lambda one: one / one.incremental(), "cumulative and the other incremental"),
        (lambda one: one / one + one, "ratios cannot be added"),
        (lambda one: one / (one / one), "ratios cannot be divided"),
        (lambda one: pc.ChainLadder().fit(one / one), "Ratios do not add up to a reserve"),
    ],
)
def test_what_has_no_meaning_is_refused(attempt, said):
    with pytest.raises(pc.PanelcredError, match=said):
        attempt(triangle(PAID))


def test_loss_ratios_are_summed_and_coarsened_as_ratios():
    premium = pd.Series({"a": 100, "b": 300}).rename_axis("name")
    paid = book(a=PAID, b=INCURRED).with_exposure(premium)
    assert "still count as amounts" in (paid.with_exposure(None) / premium).notes[-1]
    for ratios in (paid / premium, paid.with_exposure(None) / premium.rename("Earned premium")):
        assert_allclose(ratios.sum().to_numpy()[0, 0], [50 / 400, 80 / 400, 80 / 400])
        assert_allclose(ratios.incremental().sum().to_numpy()[0, 0], [50 / 400, 30 / 400, 0])
        assert_allclose((100 * ratios).sum().latest_diagonal(), [20, 25, 18.75])
        assert_allclose((ratios * paid.exposure).sum().to_numpy(), paid.sum().to_numpy())
    both = pc.TriangleSet(paid=paid, ratio=paid / paid.exposure).with_exposure(1).sum()
    assert_allclose(
        pickle.loads(pickle.dumps(both))["ratio"].latest_diagonal(), [0.2, 0.25, 0.1875]
    )

    quarters = named("2023Q1", "2023Q2", "2023Q3").with_exposure([100, 200, 200])
    yearly = (quarters / quarters.exposure).coarsen("year", "quarter")
    assert_allclose(yearly.to_numpy()[0, 0], [10 / 500, 30 / 500, 75 / 500])
