"""Normal claim sizes, against the normal's closed forms."""

import numpy as np
import pytest
from scipy import optimize, stats

import panelcred as pc
from panelcred import risk


@pytest.mark.parametrize("std", [100 / 3, 20, 1, 0.001])
def test_a_layer_and_the_moments(std):
    normal, z = stats.norm(100, std), 100 / std
    claim = risk.Deductible(0).net(normal)
    assert claim.mean() == pytest.approx(100 * stats.norm.cdf(z) + std * stats.norm.pdf(z))
    assert claim.mean() <= 100 * 1.00013
    assert claim.std() == pytest.approx(std, rel=0.0013)
    assert risk.ExcessOfLoss(100).ceded(normal).mean() == pytest.approx(std / np.sqrt(2 * np.pi))
    assert claim.cdf([-1, 0]) == pytest.approx([0, normal.cdf(0)])
    assert claim.ppf(0) == 0
    assert claim.rvs(5000, seed=1).min() >= 0
    if z > 10:
        assert claim.kurtosis() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("std", [15, 1])
def test_a_total_is_a_mixture_of_normals(std):
    total, n = risk.Compound(stats.poisson(10), stats.norm(100, std)), np.arange(1, 80)
    for x in (502, 1000, 1901):
        exact = stats.poisson(10).pmf(n) @ stats.norm.sf(x, 100 * n, std * np.sqrt(n))
        assert total.sf(x) == pytest.approx(exact, rel=1e-4)


def test_the_adjustment_coefficient_and_ruin():
    process = risk.SurplusProcess(1, stats.norm(100, 15), loading=0.2)
    root = optimize.brentq(lambda r: np.expm1(100 * r + 112.5 * r * r) - 120 * r, 1e-5, 1e-1)
    assert process.adjustment_coefficient() == pytest.approx(root)
    cramer = 20 / ((100 + 225 * root) * (1 + 120 * root) - 120) * np.exp(-root * 1000)
    assert process.ruin_probability(1000) == pytest.approx(cramer, rel=1e-4)


def test_the_floor_is_shown():
    claim = risk.Limit(150).net(stats.norm(90, 30))
    for built in (risk.Compound(3, claim), risk.SurplusProcess(1, claim, loading=0.2)):
        notes = " ".join(built.summary().notes)
        assert "probability 0.0013. Such amounts count as zero" in notes
        assert "mean by 0.013%" in notes


def test_a_wide_normal_is_refused_with_a_remedy():
    with pytest.raises(pc.PanelcredError, match=r"0\.0228.*truncnorm\(-2, .*gamma\(4, scale=25\)"):
        risk.Compound(3, stats.norm(100, 50))
    with pytest.raises(pc.PanelcredError, match="whole numbers"):
        risk.Compound(stats.norm(100, 5), 1)
