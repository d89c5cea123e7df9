"""Case outstanding development, against chainladder 0.10.1 and hand calculations."""

import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.paid_incurred import claims_of, kinds, published

PAID = [[10, 50, 70], [20, 100], [30]]
SMALL = claims_of(PAID, [[60, 80, 76], [170, 150], [130]])


def test_friedlands_example_matches_chainladder():
    fit = pc.CaseOutstanding(average="simple", latest=3).fit(published("us_industry_auto"))
    paid = [0.8331375873, 0.7007585615, 0.7138777575, 0.7143690503, 0.6526278533, 0.6314413115]
    case = [0.5258093323, 0.5656416796, 0.5279228536, 0.4859859382, 0.5111553882, 0.5548536672]
    paid += [0.5533848001, 0.4373732642, 0.5243467161, 1]
    case += [0.6317258766, 0.6737878582, 0.5798123175, 0]
    assert_allclose(fit.factors[["paid_to_case", "case_to_case"]].T, [paid, case], rtol=1e-9)
    paid = [47644187.0, 51097660.32, 54774145.83, 56321828.81, 58762089.92, 58013256.35]
    incurred = [47742304.0, 51205060.69, 54893184.7, 56425765.01, 58869652.76, 58127677.44]
    paid += [58044574.4, 59352735.89, 60189283.15, 62331679.13]
    incurred += [58153495.92, 59463025.19, 60301374.57, 62447173.93]
    assert_allclose(fit.predict()[120], paid, rtol=1e-9)
    assert_allclose(fit.to_frame()["ultimate"], incurred, rtol=1e-9)
    assert kinds(fit) == {"open_case"}


def test_quarg_and_macks_data_match_chainladder():
    fit = pc.CaseOutstanding(average="simple").fit(published("mcl"))
    paid = [2131.0, 2386.425, 4571.044085, 6079.79612, 4826.401348, 4434.651063, 10211.16473]
    incurred = [2174.0, 2443.4, 4622.370536, 6164.783456, 4868.022777, 4475.090381, 10404.30151]
    assert_allclose(fit.predict()[84], paid, rtol=1e-9)
    assert_allclose(fit.predict_incurred()[84], incurred, rtol=1e-9)


def test_volume_weights_and_the_tail_by_hand():
    fit = pc.CaseOutstanding(tail_paid_to_case=1.5, tail_decay=0).fit(SMALL)
    later = 20 / 30 + 6 / 30 * 1.5
    costs = [1.5, later, 120 / 200 + 80 / 200 * later]
    assert_allclose(fit.factors["to_ultimate"], costs[::-1])
    assert_allclose(fit.to_frame()["reserve"], [6 * costs[0], 50 * costs[1], 100 * costs[2]])
    assert_allclose(fit.cash_flows()["payment"], [9 + 100 / 3 + 60, 15 + 80 / 3, 12])
    assert "open_case" in kinds(fit)


def test_selections():
    fit = pc.CaseOutstanding(drop=[(2001, 1)], case_to_case={2: 0.1}).fit(SMALL)
    assert_allclose(fit.factors.iloc[:2, :2], [[80 / 150, 50 / 150], [20 / 30, 0.1]])


@pytest.mark.parametrize("settings", [{}, {"paid_to_case": {2: 0.3}}, {"case_to_case": {2: 0.3}}])
@pytest.mark.parametrize("incurred", [50, 45])
def test_with_no_history_a_case_reserve_keeps_its_face_value(incurred, settings):
    claims = claims_of(PAID, [[60, incurred, 70], [170, 150], [130]])
    fit = pc.CaseOutstanding(**settings).fit(claims)
    assert fit.to_frame().loc[2002, "reserve"] == pytest.approx(50)
    assert "no_case_history" in kinds(fit)


@pytest.mark.parametrize(
    ("incurred", "kind"),
    [
        ([[60, 51, 76], [170, 150], [130]], "case_multiplies"),
        ([[60, 80, 60], [170, 150], [130]], "case_changes_sign"),
        ([[60, 80, 76], [170, 400], [130]], "thin_case"),
        ([[10, 80, 76], [170, 150], [130]], "paid_from_zero"),
        ([[60, 80, 76], [170, 150], [30]], "no_case"),
        ([[60, 80, 76], [170, 150], [10]], "negative_case"),
    ],
)
def test_odd_case_reserves_are_noted(incurred, kind):
    method = pc.CaseOutstanding(average="simple")
    assert kind in kinds(method.fit(claims_of(PAID, incurred))) - kinds(method.fit(SMALL))


def test_an_absurd_reserve_is_withheld():
    with pytest.raises(pc.PanelcredError, match="development 2 to 3 multiply the case reserves"):
        pc.CaseOutstanding().fit(claims_of(PAID, [[60, 50.01, 76], [170, 150], [130]]))


@pytest.mark.parametrize(
    "settings",
    [
        {"average": "medial"},
        {"latest": 0},
        {"paid_to_case": [0.5]},
        {"paid_to_case": {3: 0.5}},
        {"case_to_case": {1: "half"}},
        {"case_to_case": {9: 0.5}},
        {"tail_paid_to_case": -1},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(pc.PanelcredError, match=next(iter(settings))):
        pc.CaseOutstanding(**settings).fit(SMALL)
