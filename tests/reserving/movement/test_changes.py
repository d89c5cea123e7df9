"""The changes that a roll-forward names."""

import pandas as pd
from numpy.testing import assert_allclose

import panelcred as pc

TRIANGLE = pc.datasets.load("taylor_ashe").with_exposure(1e7)
CLAIMS = pc.TriangleSet(paid=TRIANGLE, incurred=TRIANGLE * 1.2)


def changed(earlier, later, data=TRIANGLE):
    facts = pc.roll_forward(earlier.fit(data.as_at(2009)), later.fit(data)).summary().facts
    return {key.removeprefix("Changed: "): facts[key] for key in facts if key.startswith("Changed")}


def test_what_follows_from_the_data_is_not_a_changed_setting():
    method = pc.CapeCod(pattern=pc.ChainLadder(tail="exponential"), trend=0.02)
    assert changed(method, method) == {"Changed": "no setting"}


def test_a_setting_is_named_however_deep_it_lies():
    earlier, later = (pc.CapeCod(pattern=pc.ChainLadder(latest=n)) for n in (5, 3))
    assert changed(earlier, later) == {"pattern latest": "from 5 to 3"}


def test_figures_are_compared_by_value():
    ratios = pd.Series(0.5, range(2001, 2011))
    old, same, other = (
        pc.BornhuetterFerguson(loss_ratio=one)
        for one in (ratios[:-1], ratios, ratios.mask(ratios.index == 2008, 0.6))
    )
    assert changed(old, same) == {"Changed": "no setting"}
    assert changed(old, other) == {"loss_ratio": "other values for 2008"}
    old, same, other = (
        pc.CapeCod(pattern=pc.ChainLadder(latest=n).fit(TRIANGLE).pattern) for n in (3, 3, 5)
    )
    assert changed(old, same) == {"Changed": "no setting"}
    assert changed(old, other) == {"pattern": "other figures"}


def test_a_tail_factor_that_starts_later_is_named():
    method = pc.ChainLadder(tail=1.05)
    assert changed(method, method)["last age"].startswith("from 108 to 120 months")


def test_a_review_names_its_methods_weights_and_overrides():
    overrides = [
        pc.Override(origin=origin, ultimate=ultimate, as_at=as_at, reason="A large claim")
        for origin, ultimate, as_at in [(2005, 5e6, 2009), (2006, 6e6, 2010)]
    ]
    earlier, later = (
        pc.Review(
            {"a": ("paid", pc.ChainLadder()), "b": ("incurred", second)},
            weights={"a": {12: 1}, "b": {24: 1}},
            weights_by="age",
            overrides=overrides,
        )
        for second in (pc.ChainLadder(), pc.CapeCod())
    )
    assert changed(earlier, later, CLAIMS) == {
        "'b'": "from ChainLadder to CapeCod",
        "weights": "of origin 2009 (they are given by age)",
        "overrides": "2005 has lapsed, from 5,000,000; 2006 is new, at 6,000,000",
    }


def test_a_small_review_and_its_bridge_agree_with_a_hand_calculation():
    def triangle(*rows):
        table = pd.DataFrame([dict(enumerate(row, 1)) for row in rows], range(2021, 2025))
        return pc.Triangle.from_wide(table, cumulative=True)

    claims = pc.TriangleSet(
        paid=triangle([40, 80, 100], [48, 96, 120], [60, 130], [50]),
        incurred=triangle([80, 100, 100], [96, 120, 120], [128, 150], [100]),
    )
    method = pc.Review({name: (name, pc.ChainLadder()) for name in ("paid", "incurred")})
    earlier = method.fit(claims.as_at(2023))
    # 2023 is 150 on paid and 160 on incurred, and its 95 is paid 2 to 1. 2022 has 24 to pay.
    assert_allclose(earlier.cash_flows()["payment"], [24 + 95 * 2 / 3, 95 / 3])
    row = pc.roll_forward(earlier, method.fit(claims)).to_frame().loc[2023]
    # Of the IBNR of 27, all was to be reported in the year. Then the factors are 1.25 and 1.
    paid_surprise, incurred_surprise = 70 - 95 * 2 / 3, 22 - 27
    experience = (1.25 * paid_surprise + incurred_surprise) / 2 - paid_surprise
    closing = (130 * 1.25 + 150) / 2 - 130
    assert_allclose(
        row[["expected_payments", "experience", "closing"]], [-95 * 2 / 3, experience, closing]
    )
