"""Yield curves, against rates worked by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_triangles import triangle


def test_spot_rates_are_linear_between_terms_and_flat_beyond():
    curve = pc.YieldCurve({3: 0.06, 1: 0.02})
    flows = pc.ChainLadder().fit(triangle()).cash_flows(curve)
    assert_allclose(flows["discount_factor"], [1.02**-0.5, 1.03**-1.5, 1.05**-2.5])
    assert_allclose(curve.at([0, 10])["discount_factor"], [1, 1.06**-10])
    assert pickle.loads(pickle.dumps(curve)) == curve


def test_forward_rates_are_constant_between_terms():
    curve = pc.YieldCurve(pd.Series({1: 2.0, 5: 6.0}), interpolation="forward", percent=True)
    factors = curve.at(range(1, 6))["discount_factor"].to_numpy()
    assert_allclose(factors[[0, -1]], [1 / 1.02, 1.06**-5])
    assert_allclose(np.diff(np.log(factors), 2), 0, atol=1e-14)


def test_a_rate_that_could_be_a_percentage_must_be_settled():
    with pytest.raises(pc.PanelcredError, match="which is 50%") as refusal:
        pc.YieldCurve({1: 0.5})
    spots = [pc.YieldCurve({1: 0.5}, **way).at(1)["spot"].item() for way in refusal.value.remedies]
    assert spots == [0.005, 0.5]
    notes = pc.Mack().fit(triangle()).distribution(discount=0.5).summary().notes
    assert "Was 0.5% meant?" in notes[0]


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ({}, "needs a rate"),
        ([0.01, 0.02], "needs a rate"),
        ({1: 4}, "percent=True"),
        ({1: np.nan}, "term 1"),
        ({"1y": 0.01}, "in years"),
        ({2025: 0.01}, "in years"),
        ({12: 0.01, 24: 0.02}, "months"),
        (pd.Series([0.01, 0.02], [1, 1]), "two rates"),
    ],
)
def test_bad_curves_are_refused(rates, words):
    with pytest.raises(pc.PanelcredError, match=words):
        pc.YieldCurve(rates)


@pytest.mark.parametrize("discount", [0.5, [0.1, 0.5, 0.8]])
def test_cash_flows_query_a_rate_that_looks_like_a_percentage(discount):
    fit = pc.ChainLadder().fit(triangle())
    flows = fit.cash_flows(discount)
    assert "at 50%: was 0.5% meant?" in repr(flows)
    assert flows["discount_factor"].iloc[1] == pytest.approx(1.5**-1.5)
    for settled in (None, 0.05, pc.YieldCurve({1: 0.5}, percent=False)):
        assert fit.cash_flows(settled).columns.name is None
