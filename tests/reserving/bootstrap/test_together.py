"""Segments that are resampled together, against R, their own residuals and independent draws."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelcred as pc
from panelcred.reserving.base.result import workings
from panelcred.reserving.bootstrap import sampler
from panelcred.reserving.bootstrap.noise import OwnNoise, Places, SharedNoise
from support.small_triangles import book

FIVE = [[100, 150, 180, 189, 191], [100, 170, 196, 208], [100, 160, 184], [100, 140], [100]]
OTHER = [[90, 160, 170, 190, 195], [120, 170, 210, 214], [100, 150, 184], [80, 140], [110]]


def fit(data, draws=2000, **settings):
    return pc.ODPBootstrap(draws=draws, seed=1, together=True, **settings).fit(data)


@pytest.fixture(scope="module")
def liab():
    rows = pd.read_csv(Path(__file__).parents[2] / "reference/methods/liab.csv")
    return pc.Triangle.from_long(
        rows, origin="origin", dev="age", value="loss", cumulative=True, by="line"
    )


def test_without_shared_process_noise_it_matches_r_chainladder(liab, monkeypatch):
    # R ChainLadder 0.2.21, two runs of 2,000 draws with one seed. They resample the same cells, but
    # their gamma draws are not tied to them. The correlation has a simulation error of 0.02.
    rng = np.random.default_rng(2)
    monkeypatch.setattr(SharedNoise, "payment_gammas", lambda _, shapes: rng.standard_gamma(shapes))
    result = fit(liab, 4000)
    assert_allclose(result.totals["reserve"], [2_056_870, 6_170_109], rtol=0.01)
    assert_allclose(result.totals["se"], [249_017, 449_400], rtol=0.05)
    assert result.correlation.iloc[0, 1] == pytest.approx(0.281, abs=0.05)
    assert result.draws().sum(axis=1).std() == pytest.approx(571_788, rel=0.04)


def test_the_reserves_are_as_correlated_as_the_residuals(liab):
    result = fit(liab)
    of_residuals = result.residuals()["standardised"].unstack("line").corr().iloc[0, 1]
    assert result.correlation.iloc[0, 1] == pytest.approx(of_residuals, abs=0.06)
    summary, total = result.summary(), result.draws().sum(axis=1)
    table = summary.tables["Total reserve of the book"]["estimate"]
    assert_allclose(table[["se", "95% quantile"]], [total.std(), total.quantile(0.95)])
    assert not any("no se" in note for note in summary.notes)
    assert workings(result).drawn_together


def test_a_multiple_of_a_segment_moves_with_it_exactly():
    doubled = [[2 * value for value in row] for row in FIVE]
    draws = fit(book(a=FIVE, b=doubled), 100, latest=3, tail=1.05).draws()
    assert_allclose(draws["b"], 2 * draws["a"])


def test_a_segment_keeps_its_own_distribution():
    data, settings = book(a=FIVE, b=OTHER), {"tail": 1.05, "by_segment": {"b": {"latest": 2}}}
    together = fit(data, 5000, **settings).draws()
    apart = pc.ODPBootstrap(draws=5000, seed=1, **settings).fit(data).draws()
    assert all(stats.ks_2samp(together[name], apart[name]).pvalue > 0.01 for name in "ab")


def test_unlike_pools_share_their_common_cells_and_stay_uniform():
    def picked_cells(kind, has_residual):
        everywhere = np.ones(20, dtype=bool)
        places = Places(has_residual, everywhere, everywhere, everywhere)
        picks = kind(np.zeros(has_residual.sum()), places, [1]).picks(2000)
        return np.flatnonzero(has_residual)[picks].ravel()

    wide, narrow = (picked_cells(SharedNoise, np.arange(20) >= first) for first in (0, 15))
    assert (narrow == wide)[wide >= 15].all()
    assert stats.chisquare(np.bincount(narrow)[15:]).pvalue > 0.01
    assert (picked_cells(OwnNoise, np.arange(20) >= 15) == wide)[wide >= 15].mean() < 0.3


def test_draws_depend_on_neither_the_other_segments_nor_the_chunks(monkeypatch):
    data = book(a=FIVE, b=OTHER, settled=[[0] * len(row) for row in FIVE])
    result = fit(data, 100, latest=3)
    monkeypatch.setattr(sampler, "CHUNK_CELLS", 1)
    assert_allclose(fit(data["b"], 100, latest=3).draws()["total"], result.draws()["b"])
    assert result.correlation["settled"].isna().all()


def test_independent_draws_have_no_correlation():
    result = pc.ODPBootstrap(draws=10).fit(book(a=FIVE, b=OTHER))
    with pytest.raises(pc.PanelcredError, match="together=True"):
        _ = result.correlation


def test_a_vanishing_mean_is_paid_as_zero():
    everywhere = np.ones(3, dtype=bool)
    noise = SharedNoise(np.arange(3.0), Places(*[everywhere] * 4), [1])
    assert not noise.payment_gammas(np.array([[0.0, 1e-320, 1e-307]])).any()
