"""The bootstrap against R, the analytic error, a slow definition, and itself under other seeds."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import panelcred as pc
from panelcred.reserving.base.result import workings
from panelcred.reserving.bootstrap import sampler
from support.small_triangles import SMALL, book, schedule_p, table, triangle

REFERENCE = json.loads((Path(__file__).parents[2] / "reference/reserving.json").read_text())
NAN = np.nan
FIVE = [[100, 150, 180, 189, 191], [100, 170, 196, 208], [100, 160, 184], [100, 140], [100]]
# The first column's sum is well within its own noise of zero.
WILD = [[1, 90, 100, 150], [9, 20, 160], [2, 140], [5]]


def fit(data, draws=2000, seed=1):
    return pc.ODPBootstrap(draws=draws, seed=seed).fit(data)


@cache
def taylor_ashe():
    return fit(pc.datasets.load("taylor_ashe"), 10_000)


def total(result):
    return result.totals.iloc[0]


def notes(result):
    return " ".join(result.notes["note"])


def test_taylor_ashe_matches_r_chainladder():
    reference, result = REFERENCE["taylor_ashe_bootstrap"], taylor_ashe()
    assert total(result).reserve == pytest.approx(reference["mean"], rel=0.01)
    ours = [total(result).se, *result.quantile([0.75, 0.95]).iloc[0]]
    assert_allclose(ours, [reference[name] for name in ("sd", "q75", "q95")], rtol=0.04)
    assert result.notes.empty


def test_errors_are_near_the_analytic_ones():
    # The analytic error is of first order, and this triangle has little noise.
    reference = REFERENCE["merz_wuthrich_glm_odp"]
    result = fit(pc.datasets.load("merz_wuthrich"), 20_000)
    assert result.dispersion.item() == pytest.approx(reference["dispersion"], rel=1e-6)
    assert total(result).chain_ladder == pytest.approx(reference["total_reserve"], rel=1e-6)
    assert total(result).se == pytest.approx(reference["total_se"], rel=0.02)
    assert_allclose(result.to_frame()["se"].iloc[1:], reference["se_from_second_origin"], rtol=0.04)
    process = np.sqrt(reference["dispersion"] * reference["total_reserve"])
    assert total(result).process_se == pytest.approx(process, rel=0.02)


def test_draws_equal_a_slow_bootstrap_on_the_same_random_numbers():
    data, draws = pc.datasets.load("raa"), 30
    actual = data.to_numpy()[0]
    past = [(i, j) for j in range(10) for i in range(10 - j)]
    future = [(i, j) for j in range(10) for i in range(10 - j, 10)]

    def factors(cells):
        return [cells[: 9 - j, j + 1].sum() / cells[: 9 - j, j].sum() for j in range(9)]

    fitted = actual.copy()
    for i, j in reversed(past):
        if i + j < 9:
            fitted[i, j] = fitted[i, j + 1] / factors(actual)[j]
    means, increments = np.diff(fitted, prepend=0), np.diff(actual, prepend=0)
    residuals = np.array([(increments[at] - means[at]) / means[at] ** 0.5 for at in past])
    dispersion = residuals @ residuals / 36
    streams = np.random.SeedSequence([sampler.fingerprint(actual), 1]).spawn(2)
    for_past, for_future = map(np.random.default_rng, streams)
    payments, negative_increments, negative_means = np.zeros((draws, 10, 10)), 0, 0
    for draw in range(draws):
        pseudo = np.zeros((10, 10))
        for at in past:
            pseudo[at] = means[at] + residuals[for_past.integers(55)] * (means[at] * 55 / 36) ** 0.5
        negative_increments += (pseudo < 0).sum()
        cells = pseudo.cumsum(axis=1)
        refitted = factors(cells)
        for i, j in future:
            cells[i, j] = cells[i, j - 1] * refitted[j - 1]
            mean = cells[i, j] - cells[i, j - 1]
            negative_means += mean < 0
            size = for_future.gamma(abs(mean) / dispersion, dispersion)
            payments[draw, i, j] = np.sign(mean) * size

    result = fit(data, draws)
    assert_allclose(result.draws("origin"), payments.sum(axis=2), atol=1e-6)
    assert_allclose(result.draws()["total"], payments.sum(axis=(1, 2)))
    assert_allclose(result.to_frame()["se"], payments.sum(axis=2).std(axis=0, ddof=1))
    by_period = np.array([payments[:, ::-1].trace(k, 1, 2) for k in range(1, 10)])
    assert_allclose(result.cash_flows()["payment"], by_period.mean(axis=1))
    assert_allclose(result.cash_flows()["se"], by_period.std(axis=1, ddof=1))
    discounts = 1.05 ** -np.arange(9)
    assert_allclose(workings(result).weighted_draws(discounts)[0], discounts @ by_period)
    counts = result.negative_draws.iloc[0]
    assert counts.pseudo_increments == negative_increments > 0
    assert counts.projected_means == negative_means > 0
    assert_allclose(result.fit_check()["fitted"], means[~np.isnan(actual)])
    assert_allclose(
        np.sort(result.residuals()["standardised"]), np.sort(residuals) / dispersion**0.5
    )


def test_figures_are_those_of_the_draws():
    result = taylor_ashe()
    draws, figures = np.sort(result.draws()["total"]), total(result)
    assert_allclose([figures.reserve, figures.se], [draws.mean(), draws.std(ddof=1)])
    assert np.hypot(figures.process_se, figures.parameter_se) == pytest.approx(figures.se)
    assert result.quantile(0.9).columns.name == "bootstrap quantile"
    assert result.quantile(0.9).iloc[0, 0] == pytest.approx(np.quantile(draws, 0.9))
    in_part = (draws[-1] + draws[-2] / 2) / 1.5
    assert_allclose(
        result.tail_value_at_risk([0.99, 0.99985]).iloc[0], [draws[-100:].mean(), in_part]
    )


def test_simulation_errors_match_the_spread_over_seeds():
    data = triangle(FIVE)
    results = [fit(data, 1000, seed) for seed in range(80)]
    draws = [each._total_draws(0) for each in results]
    figures = [[each.mean(), each.std(ddof=1), np.quantile(each, 0.9)] for each in draws]
    stated = np.mean([each.simulation_error(0.9).iloc[0] for each in results[:20]], axis=0)
    # A standard deviation from 80 seeds is itself uncertain by 8%.
    assert_allclose(stated, np.std(figures, axis=0, ddof=1), rtol=0.24)
    assert np.isnan(results[0].simulation_error(0.999).iloc[0, -1])


def test_an_unseeded_fit_shows_the_seed_that_repeats_it():
    first, second = (fit(triangle(), 50, None) for _ in range(2))
    assert first.seed != second.seed
    assert first.summary().facts["Seed"] == f"{first.seed}, chosen at random"
    assert_frame_equal(first.draws(), fit(triangle(), 50, first.seed).draws(), check_exact=True)


def test_chunks_and_further_draws_change_no_draw(monkeypatch):
    whole, longer = fit(triangle(FIVE), 200), fit(triangle(FIVE), 300)
    monkeypatch.setattr(sampler, "CHUNK_CELLS", 1)
    monkeypatch.setattr(sampler, "FEWEST_IN_CHUNK", 7)
    chunked = fit(triangle(FIVE), 200)
    assert_frame_equal(whole.draws(), chunked.draws(), check_exact=True)
    assert_frame_equal(whole.draws(), longer.draws().iloc[:200], check_exact=True)
    assert_frame_equal(whole.to_frame(), chunked.to_frame(), rtol=1e-10)
    assert_frame_equal(whole.simulation_error(), chunked.simulation_error(), rtol=1e-10)


def test_segments_are_independent_and_the_same_as_alone():
    doubled = [[2 * value for value in row] for row in FIVE]
    result = fit(book(five=FIVE, doubled=doubled, late=[[], *SMALL], twin=FIVE))
    draws = result.draws()
    assert draws["five"].tolist() == fit(triangle(FIVE)).draws()["total"].tolist()
    assert draws["late"].tolist() == fit(triangle(SMALL)).draws()["total"].tolist()
    assert abs(draws["five"].corr(draws["doubled"])) < 0.08
    twins = result.notes["note"].str.contains("same draws")
    assert list(twins.index[twins]) == ["five", "twin"]


def test_over_paid_shifts_every_figure_by_the_case_reserves():
    result = fit(triangle())
    shifted = result.over_paid([180, 190, 150, 80])
    assert_allclose(shifted.draws(), result.draws() + 45)
    assert_allclose(shifted._total_draws(0), result.draws()["total"] + 45)
    assert_allclose(shifted.draws("origin") - result.draws("origin"), [[9, 6, 10, 20]] * 2000)
    assert_allclose(shifted.quantile(0.9), result.quantile(0.9) + 45)
    assert_allclose(shifted.tail_value_at_risk(0.9), result.tail_value_at_risk(0.9) + 45)
    assert total(shifted).chain_ladder == pytest.approx(144.6 + 45)
    assert total(shifted).se == total(result).se


def test_a_pickled_result_makes_the_same_draws():
    result = fit(triangle(), 100)
    loaded = pickle.loads(pickle.dumps(result))
    assert loaded.draws()["total"].mean() == pytest.approx(total(result).reserve)
    assert_allclose(loaded.draws("origin").sum(axis=1), result.draws()["total"])


@pytest.mark.parametrize("seed", range(5))
def test_denominators_near_zero_withhold_the_error(seed):
    result = fit(triangle(WILD), seed=seed)
    assert np.isnan(total(result).se)
    assert total(result).reserve == total(pc.ChainLadder().fit(triangle(WILD))).reserve
    assert "near zero" in result.reasons.item()
    assert result.negative_draws["denominators"].item() > 0
    assert result.cash_flows()["se"].isna().all()
    assert np.isnan(result.tail_value_at_risk(0.9).iloc[0, 0])
    assert np.isfinite(result.quantile(0.5).iloc[0, 0])
    assert "mean" not in result.summary().tables["Total reserve"].index


def test_the_dispersion_scales_with_the_units():
    result = fit(triangle([[1000 * value for value in row] for row in SMALL]), 10_000)
    assert result.dispersion.item() == pytest.approx(981.18, abs=0.005)
    assert total(result).se == pytest.approx(21_368.7, rel=0.03)


@pytest.mark.parametrize(
    ("rows", "reserve"),
    [
        ([[100, 200, 220, 220], [50, 100, 110], [80, 160], [90]], 124),
        ([[100, 200, 220, 231], [50, NAN, 110], [NAN, 160], [90]], 148.2),
        ([[0, 0, 0], [0, 0], [0]], 0),
        ([[5, 9]], 0),
    ],
    ids=["exact", "exact with holes", "all zero", "one origin"],
)
def test_a_triangle_without_noise_has_no_error(rows, reserve):
    result = fit(triangle(rows), 20)
    assert_allclose(result.draws(), reserve)
    assert_allclose(total(result)[["reserve", "se"]].tolist(), [reserve, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("rows", "degrees", "note"),
    [
        ([[100, 150, 150, 160], [100, 170, 170], [100, 160], [100]], 2, "all zero"),
        ([[100, 150, 155, 160], [100, 170, 165], [100, 160], [100]], 2, "fitted as zero"),
        ([[100, 150, 140, 160], [100, 170, 162], [100, 160], [100]], 3, "are negative"),
        ([FIVE[0], [100, NAN, 196, 208], *FIVE[2:]], 5, "is missing"),
        ([*FIVE[:2], [], *FIVE[3:]], 4, "No cumulative value"),
        ([*FIVE[:2], [0, 0, 0], *FIVE[3:]], 4, "is zero"),
        ([FIVE[0], [100, 170], *FIVE[2:]], 4, "older than the valuation"),
        ([row[:3] for row in FIVE], 5, ""),
    ],
    ids=["zeros", "cancelling", "falling", "hole", "absent", "zero origin", "stale", "trapezoid"],
)
def test_awkward_triangles_centre_on_the_chain_ladder(rows, degrees, note):
    result, ladder = fit(triangle(rows), 4000), pc.ChainLadder().fit(triangle(rows))
    assert_allclose(result.to_frame()["chain_ladder"], ladder.to_frame()["reserve"])
    assert abs(total(result).reserve - total(ladder).reserve) < 0.1 * total(result).se
    assert result.cash_flows()["payment"].sum() == pytest.approx(total(result).reserve)
    assert result.summary().facts["Dispersion"].endswith(f"n - p = {degrees}")
    assert note in notes(result)


def test_a_negative_increment_is_a_value():
    result = fit(triangle([[100, 60, 10], [100, -10], [100]], cumulative=False), 100)
    assert total(result).chain_ladder == pytest.approx(38.4375)


def test_with_a_hole_the_error_is_that_of_the_estimator():
    # Simulate the model itself, and hold the bootstrap's variance against the actual errors.
    rng = np.random.default_rng(3)
    means = np.outer([900, 1000, 1100, 1000, 1200, 900], [0.4, 0.25, 0.15, 0.1, 0.06, 0.04])
    squares = rng.poisson(means, (3000, 6, 6)).cumsum(axis=2).astype(float)
    known = np.where(np.add.outer(range(6), range(6)) < 6, squares, NAN)
    known[:, [0, 1, 2], [2, 0, 1]] = NAN
    index = pd.MultiIndex.from_product([range(3000), range(2018, 2024)], names=["run", "origin"])
    data = pc.Triangle.from_wide(pd.DataFrame(known.reshape(-1, 6), index), cumulative=True)
    errors = pc.ChainLadder().fit(data).totals["ultimate"] - squares[..., -1].sum(axis=1)
    stated = fit(data.select(list(range(150))), 200).totals["se"]
    assert np.sqrt((stated**2).mean()) == pytest.approx(errors.std(), rel=0.08)


def test_annual_origins_with_quarterly_development():
    oldest = [9, 21, 30, 42, 50, 61, 70, 79, 85, 90, 92, 93]
    frame = table([oldest, list(range(10, 90, 10)), [10, 20, 30, 40]])
    data = pc.Triangle.from_wide(frame.set_axis(range(3, 39, 3), axis=1), cumulative=True)
    flows, expected = fit(data).cash_flows(), pc.ChainLadder().fit(data).cash_flows()
    assert flows.index.equals(expected.index)
    assert (abs(flows["payment"] - expected["payment"]) < 0.1 * flows["se"]).all()


@pytest.mark.parametrize(
    ("rows", "reserve", "reason"),
    [
        ([[100, 150], [80]], 40, "too few increments"),
        ([[100, 150, 0], [100, 170], [100]], -270, "no fitted value"),
    ],
)
def test_a_reserve_is_kept_where_nothing_can_be_drawn(rows, reserve, reason):
    result = fit(triangle(rows), 20)
    assert total(result).reserve == pytest.approx(reserve)
    assert np.isnan([total(result).se, result.quantile(0.5).iloc[0, 0]]).all()
    assert reason in result.reasons.item()
    assert "Total reserve" not in result.summary().tables


def test_every_schedule_p_segment_has_an_answer_or_a_reason():
    data = schedule_p()
    result = fit(data, 100)
    totals, ladder = result.totals, pc.ChainLadder().fit(data).totals
    assert len(totals) == 772
    assert_allclose(totals["chain_ladder"], ladder["reserve"], atol=1e-6)
    assert totals["reserve"].isna().equals(ladder["reserve"].isna())
    assert set(totals.index[totals["se"].isna()]) == set(result.reasons.index)
    answered = totals["se"].notna()
    assert answered.sum() > 500
    assert_allclose(result.draws().mean()[answered], totals["reserve"][answered], atol=1e-6)
    assert "Negative draws" in repr(result)
    draws = result.draws()
    for segment in totals.index[answered][::60]:
        assert draws[segment].tolist() == fit(data[segment], 100).draws()["total"].tolist()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pc.ODPBootstrap(draws=1), "draws must be a whole number of at least 10"),
        (lambda: pc.ODPBootstrap(draws=10**9), "limit of 50,000,000"),
        (lambda: pc.ODPBootstrap(seed=-1), "seed must be"),
        (lambda: pc.ODPBootstrap(progress="no"), "progress='no'"),
        (lambda: fit(book(a=SMALL, b=SMALL), 30_000_000), "at most draws=25_000_000"),
        (lambda: fit(pd.DataFrame()), "must be a Triangle"),
        (lambda: fit(triangle([[0, 5], [3]])), "undefined"),
        (lambda: fit(triangle(), 100).quantile(0.995), "draws=200"),
        (lambda: fit(triangle(), 100).tail_value_at_risk(0.999), "draws=1_000"),
        (lambda: fit(book(a=SMALL), 100).draws("origin"), "seed=1"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(pc.PanelcredError, match=message):
        call()
