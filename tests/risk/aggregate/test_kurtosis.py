"""Excess kurtosis, against scipy and against sums over a total's probabilities."""

import numpy as np
import pytest
from scipy import stats

import panelcred as pc
from panelcred import risk

NUMBERS = np.arange(120)


@pytest.mark.parametrize(
    "law",
    [stats.gamma(2), stats.gamma(1e4), stats.lognorm(0.8), stats.lomax(5), stats.binom(9, 0.2)],
)
def test_the_convention_is_scipys(law):
    expected = law.stats("k")
    assert risk.mixture([law]).kurtosis() == pytest.approx(expected, abs=1e-7, rel=1e-6)
    assert risk.Compound(4, law).kurtosis() == pytest.approx(expected / 4, abs=1e-7, rel=1e-6)
    assert risk.independent_sum([law, law]).kurtosis() == pytest.approx(expected / 2, abs=1e-5)


@pytest.mark.parametrize(
    "count",
    [stats.poisson(3), stats.binom(8, 0.3), stats.nbinom(2, 0.5), stats.logser(0.5), "mixed"],
)
def test_each_count_against_convolution(count):
    if count == "mixed":
        count, chances = risk.MixedPoisson(stats.uniform(0, 4)), stats.gamma.cdf(4, NUMBERS + 1) / 4
    else:
        chances = count.pmf(NUMBERS)
    masses, power = np.zeros(400), np.eye(400)[0]
    for chance in chances:
        masses += chance * power
        power = np.convolve(power, [0, 0.7, 0, 0.3])[:400]
    centred = np.arange(400) - masses @ np.arange(400)
    expected = masses @ centred**4 / (masses @ centred**2) ** 2 - 3
    total = risk.Compound(count, risk.discrete([1, 3], [0.7, 0.3]))
    assert total.kurtosis() == pytest.approx(expected)


def test_moments_that_do_not_exist():
    assert risk.Compound(stats.poisson(3), stats.lomax(4)).kurtosis() == np.inf
    assert risk.Compound(risk.MixedPoisson(stats.lomax(3.5)), 1).kurtosis() == np.inf
    assert risk.Deductible(1).net(stats.lomax(2.5)).kurtosis() == np.inf
    for claim in (stats.lomax(2), 5):
        with pytest.raises(pc.PanelcredError, match="no kurtosis"):
            risk.Compound(3, claim).kurtosis()
