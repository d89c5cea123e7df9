import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from panelcred.mixed.levels import between_variance, shrink


@pytest.mark.parametrize("seed", range(12))
def test_scalar_search_agrees_with_the_general_one(seed):
    rng = np.random.default_rng(seed)
    variances = rng.lognormal(-4, 3, rng.integers(2, 30))
    estimates = rng.normal(1.5, np.sqrt(variances + [0, 1e-4, 1][seed % 3]))
    rows = pd.DataFrame({"y": estimates, "w": 1 / variances, "risk": range(len(variances))})
    table = pc.BuhlmannStraub("y", risk="risk", weights="w", within=1.0).fit(rows).to_frame()
    found = shrink(estimates, variances)
    assert_allclose(found.gain, table["z"], atol=1e-6)
    assert_allclose(found.prediction, table["premium"], rtol=1e-6)
    assert_allclose(found.mean_squared_error, table["rmse"] ** 2, rtol=1e-5)


def test_outlier_leaves_the_others_alone_and_is_believed_by_its_own_precision():
    rng = np.random.default_rng(0)
    estimates, variances = np.r_[rng.normal(1, 0.2, 50), 100, np.nan], np.full(52, 0.02)
    without, found = shrink(estimates[:50], variances[:50]), shrink(estimates, variances)
    assert_allclose(found.prediction[:50], without.prediction)
    assert found.prediction[50:] == pytest.approx([100, without.mean], rel=1e-3)
    doubted = shrink(estimates, variances, np.full(52, np.inf))
    assert doubted.prediction[50] == pytest.approx(without.mean)


def test_slope_of_exactly_zero_on_a_rung():
    # The estimates are scaled so that the slope at zero vanishes, and rounding decides its sign.
    rng = np.random.default_rng(0)
    for variances in rng.lognormal(-4, 1, (300, 3)):
        estimates, weights = rng.normal(size=3), 1 / variances
        gaps = estimates - weights @ estimates / weights.sum()
        expected = weights.sum() - (weights**2).sum() / weights.sum()
        estimates *= np.sqrt(expected / ((weights * gaps) ** 2).sum())
        nearby = between_variance(estimates * (1 + 1e-9), variances)
        assert between_variance(estimates, variances) == pytest.approx(nearby, abs=1e-7)


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_equal_estimates_leave_no_residual_and_raise_no_warning(value):
    shrunk = shrink(np.full(4, value), np.ones(4))
    assert_allclose(shrunk.prediction, value)
    assert_allclose(shrunk.mean_squared_error, 1 / 4)
