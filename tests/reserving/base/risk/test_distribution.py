"""The distribution of a total reserve, against R, formulas from the definition, and simulation."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelcred as pc
from panelcred.reserving.base.cash_flows import cell_weights
from panelcred.reserving.base.result import workings
from panelcred.reserving.base.risk.correlation import skewness_of_sum
from support.estimators import BOOK, LABELS, NUMBERS
from support.small_triangles import SMALL, book, schedule_p, table, triangle

CURVE = pc.YieldCurve({1: 0.04, 5: 0.08, 10: 0.1})
TAYLOR_ASHE = pc.datasets.load("taylor_ashe")
AHEAD = np.add.outer(np.arange(10), np.arange(10)) - 9
WEIGHTS = np.where(AHEAD > 0, 1.1 ** -(AHEAD - 0.5), 0)
NO_FACTOR = [[0, 0, 0, 0], [0, 0, 0], [0, 0], [5]]


def bootstrap(**settings):
    return pc.ODPBootstrap(seed=1, progress=False, **{"draws": 1000, **settings})


@pytest.fixture(scope="module")
def mack():
    return pc.Mack().fit(BOOK)


def test_confidence_level_is_near_that_of_r():
    """R ChainLadder 0.2.21, QuantileIFRS17. Its level is the normal power's."""
    rows = pd.read_csv(Path(__file__).parents[3] / "reference/methods/liab.csv")
    lines = pc.Triangle.from_long(
        rows, origin="origin", dev="age", value="loss", by="line", cumulative=True
    )
    total = pc.Mack().fit(lines).distribution(correlation=0.5, distribution="skewed")
    reserve, cv = total.to_frame().loc["total", ["reserve", "cv"]]
    assert reserve == pytest.approx(8218873.769)
    assert cv == pytest.approx(0.06422362484, abs=1e-5)
    # R's skewness is 0.1576. A simulation of the model gives 0.1595, with an error of 0.001.
    assert "skewness: 0.160" in total.summary().facts["Distribution"]
    z, skewness = stats.norm.ppf(0.7847880027), 0.1575901157
    margin_in_errors = z + skewness * (z**2 - 1) / 6
    assert margin_in_errors == pytest.approx(0.05 / 0.06422362484)
    level = total.confidence_level(410943.6885)
    assert level == pytest.approx(stats.pearson3.cdf(margin_in_errors, skewness), abs=3e-5)
    assert level == pytest.approx(0.7847880027, abs=3e-4)  # a normal distribution gives 0.7819


def test_mack_error_and_skewness_are_those_of_a_simulation():
    fit, rng, runs = pc.Mack().fit(TAYLOR_ASHE), np.random.default_rng(1), 100_000
    known = TAYLOR_ASHE.to_frame().to_numpy()
    values, paid, present = np.tile(TAYLOR_ASHE.arrays.latest, (runs, 1)), 0, 0
    for step, row in enumerate(fit.factors.iloc[:9].itertuples()):
        earlier, later = known[: 9 - step, step], known[: 9 - step, step + 1]
        cubes = ((later - row.factor * earlier) ** 3 / earlier**1.5).sum()
        third = cubes / (9 - step - (earlier**1.5).sum() ** 2 / earlier.sum() ** 3 or np.inf)
        skew = third / row.sigma**3 if step < 8 else 0
        start = values[:, 9 - step :]
        noise = (
            row.sigma
            * np.sqrt(start)
            * stats.pearson3.rvs(skew, size=start.shape, random_state=rng)
        )
        added = start * (rng.normal(row.factor, row.factor_se, (runs, 1)) - 1) + noise
        values[:, 9 - step :] = np.maximum(start + added, 0)
        paid, present = paid + added.sum(axis=1), present + added @ WEIGHTS[9 - step :, step + 1]
    found = fit.distribution(discount=0.1).to_frame().loc["total"]
    assert_allclose(found[["reserve", "se"]], [present.mean(), present.std()], rtol=0.007)
    assert workings(fit).skewness()[0] == pytest.approx(stats.skew(paid), abs=0.025)


@pytest.mark.parametrize(("family", "power"), [("odp", 1), ("gamma", 2)])
def test_glm_error_is_the_delta_method_on_statsmodels(family, power):
    fit = pc.GLMReserve(family=family).fit(TAYLOR_ASHE)
    model, future = fit.to_statsmodels(), AHEAD > 0
    origin, dev = (np.eye(10)[at][:, 1:] for at in np.nonzero(future))
    design = np.column_stack([np.ones(45), origin, dev])
    means, weights = np.exp(design @ model.params), WEIGHTS[future]
    slopes = (weights * means) @ design
    variance = model.scale * weights**2 @ means**power + slopes @ model.cov_params() @ slopes
    found = fit.distribution(discount=0.1).to_frame().loc["total"]
    assert_allclose(found[["reserve", "se"]], [weights @ means, variance**0.5], rtol=1e-6)


@pytest.mark.parametrize(
    "method",
    [
        pc.Mack(tail=1.05),
        pc.GLMReserve(),
        pc.PoissonCluster(payments=NUMBERS, claim_mean=200),
        pc.InflationAdjusted(pc.Mack(tail=1.05), past_inflation=0.02, future_inflation=0.05),
        pc.CredibleReserve(),
    ],
    ids=lambda method: type(method).__name__,
)
def test_weighted_errors_agree_with_the_fit(method):
    fit = method.fit(BOOK)
    opened, flows = workings(fit), fit.cash_flows(CURVE)
    periods = np.arange(200)
    for weights, expected in [
        (np.full(200, 0.5), 0.5 * fit.totals["se"]),
        (3.0 * (periods == 1), 3 * opened.period_errors()[:, 1]),
    ]:
        found = opened.weighted_errors(cell_weights(weights, opened.projection))
        assert_allclose(found, expected, rtol=1e-6)
    found = fit.distribution(discount=CURVE, correlation=0, distribution="normal").to_frame()
    assert_allclose(found["reserve"][:4], flows["present_value"].groupby("risk", sort=False).sum())


@pytest.mark.parametrize("method", [pc.Mack(), bootstrap()], ids=["mack", "bootstrap"])
@pytest.mark.parametrize("shape", [None, "gamma"])
def test_a_lone_triangle_keeps_its_quantiles(method, shape):
    fit, levels = method.fit(TAYLOR_ASHE), [0.1, 0.75, 0.99]
    for one in (fit, fit.over_paid(30e6)):
        expected = one.quantile(levels, distribution=shape)
        assert_allclose(one.distribution(distribution=shape).quantile(levels), expected)
    undiscounted = fit.distribution(discount=0.0, distribution=shape).quantile(levels)
    assert_allclose(undiscounted, fit.quantile(levels, distribution=shape))


@pytest.mark.parametrize(("method", "shape"), [(pc.Mack(tail=1.1), "skewed"), (bootstrap(), None)])
def test_a_segment_alone_equals_itself_in_a_book(method, shape):
    settings = {"discount": CURVE, "distribution": shape}
    within = method.fit(BOOK).distribution(correlation=0.3, **settings)
    alone = method.fit(BOOK["z"]).distribution(**settings)
    assert_allclose(within.to_frame().loc["z"], alone.to_frame().loc["total"])
    assert_allclose(within.quantile(0.9).loc["z"], alone.quantile(0.9).loc["total"])


def test_the_total_follows_a_labelled_matrix(mack):
    matrix = np.corrcoef(np.random.default_rng(1).normal(size=(5, 8)))
    labelled = pd.DataFrame(matrix, [*LABELS, "other"], [*LABELS, "other"])
    found = mack.distribution(correlation=labelled.iloc[::-1]).to_frame()
    se = mack.totals["se"][LABELS].to_numpy()
    assert found.loc["total", "se"] == pytest.approx(np.sqrt(se @ matrix[:4, :4] @ se))
    assert_allclose(found.iloc[:-1, :2].sum(), found.iloc[-1, :2])
    assert mack.distribution(correlation=1).quantile(0.9).loc["diversification"].item() == 0


def test_the_skewness_of_a_sum_is_that_of_a_simulation():
    matrix = np.array([[1, 0.6, -0.2], [0.6, 1, 0.1], [-0.2, 0.1, 1]])
    normal = np.random.default_rng(1).multivariate_normal(np.zeros(3), matrix, 400_000)
    parts = normal * [3, 2, 1] + (normal**2 - 1) * [0.5, 0.1, -0.2]
    found = skewness_of_sum(parts.std(axis=0), stats.skew(parts), matrix)
    assert found == pytest.approx(stats.skew(parts.sum(axis=1)), abs=0.015)


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.5, 1])
def test_draws_take_the_given_correlation(correlation):
    total = bootstrap().fit(BOOK).distribution(correlation=correlation)
    assert_allclose(total.correlation.to_numpy()[np.triu_indices(4, 1)], correlation, atol=0.02)


def test_segments_drawn_together_need_no_correlation():
    fit = bootstrap(together=True).fit(BOOK)
    sums, total = fit.draws().sum(axis=1), fit.distribution()
    assert total.quantile(0.75).loc["total"].item() == pytest.approx(sums.quantile(0.75))
    assert total.to_frame().loc["total", "se"] == pytest.approx(sums.std())
    assert "replaces" in fit.distribution(correlation=0).summary().notes[0]


def test_a_method_with_no_covariances_says_what_is_assumed():
    data = triangle()
    fit = pc.ReserveResult.from_increments(
        data, np.full((1, 4, 4), 10.0), se=np.ones((1, 4)), total_se=[6]
    )
    total = fit.distribution(discount=0.1, timing=1)
    value = 30 / 1.1 + 20 / 1.1**2 + 10 / 1.1**3
    assert_allclose(total.to_frame().loc["total", ["reserve", "se"]], [value, value / 10])
    assert "assumed" in total.summary().facts["Discounted error"]


@pytest.mark.parametrize("errors", [pc.Mack(), bootstrap()], ids=["mack", "bootstrap"])
def test_a_review_moves_the_distribution_to_its_reserve(errors):
    claims = pc.TriangleSet(paid=BOOK, incurred=BOOK * 1.1)
    review = pc.Review({"only": ("incurred", pc.ChainLadder())}, errors=errors).fit(claims)
    ours, theirs = (
        fit.distribution(discount=CURVE, correlation=0.25) for fit in (review, errors.fit(BOOK))
    )
    value = review.cash_flows(CURVE)["present_value"].sum()
    assert ours.to_frame().loc["total", "reserve"] == pytest.approx(value)
    margins = [one.risk_adjustment(confidence=0.8).amount for one in (ours, theirs)]
    assert margins[0] == pytest.approx(margins[1])


def test_separate_fits_of_unlike_triangles_add_up():
    quarters = table(SMALL).set_axis(pd.period_range("2023Q1", periods=4, freq="Q"))
    fits = {
        "short": pc.Mack().fit(pc.Triangle.from_wide(quarters, cumulative=True)),
        "long": pc.GLMReserve().fit(BOOK["z"]),
    }
    alone = [fit.distribution(discount=CURVE) for fit in fits.values()]
    total = pc.reserve_distribution(fits, discount=CURVE, correlation=1)
    assert_allclose(total.quantile(0.9).loc[["total"]], sum(one.quantile(0.9) for one in alone))
    basis = {"cost_of_capital": 0.06, "capital": "proportional"}
    margins = total.risk_adjustment(**basis).to_frame()["risk_adjustment"]
    assert_allclose(margins[:2], [one.risk_adjustment(**basis).amount for one in alone])
    mixed = pc.reserve_distribution({**fits, "book": bootstrap().fit(BOOK)}, correlation=0)
    errors = mixed.to_frame()["se"]
    assert "book / z" in errors.index
    assert errors["total"] == pytest.approx(np.linalg.norm(errors[:-2]), rel=0.01)
    with pytest.raises(pc.PanelcredError, match="valued at 2023-12-31 and 2010-12-31"):
        pc.reserve_distribution({**fits, "old": pc.Mack().fit(TAYLOR_ASHE)}, correlation=0)


def test_a_failed_segment_is_never_dropped_quietly():
    fit = pc.Mack().fit(book(a=SMALL, b=NO_FACTOR, c=SMALL))
    with pytest.raises(pc.PanelcredError, match=r"1 segment: 'b'.*undefined") as refusal:
        fit.distribution(correlation=0)
    total = fit.distribution(correlation=0, **refusal.value.remedies[0])
    assert list(total.to_frame().index) == ["a", "c", "diversification", "total"]
    for summary in (total.summary(), total.risk_adjustment(confidence=0.75).summary()):
        assert summary.facts["Left out"] == "1 of 3 segments"
        assert "'b'" in summary.notes[0]


def test_a_small_segment_that_gives_most_of_the_error_is_named():
    wild = [[1, 40, 4, 5], [9, 2, 30], [8, 9], [1]]
    large = [[10 * value for value in row] for row in SMALL]
    total = pc.Mack().fit(book(large=large, wild=wild)).distribution(correlation=0)
    assert any("'wild' has" in note for note in total.summary().notes)


def matrix_of(pairs, diagonal=1.0):
    values = np.diag(np.full(4, diagonal))
    for (row, column), value in pairs.items():
        values[row, column] = value
    return pd.DataFrame(values, LABELS, LABELS)


IMPOSSIBLE = {(0, 1): 0.9, (1, 0): 0.9, (0, 2): 0.9, (2, 0): 0.9}


@pytest.mark.parametrize(
    ("correlation", "words"),
    [
        (None, "State it"),
        (25, "from -1 to 1"),
        (-0.5, "lowest possible is -0.333"),
        (np.eye(4), "labelled"),
        (matrix_of({}).drop(columns="z"), "no column for 'z'"),
        (matrix_of({(0, 1): 0.5}), "symmetric"),
        (matrix_of({(0, 1): np.nan}), "not a number"),
        (matrix_of({}, 0.5), "must be 1"),
        (matrix_of(IMPOSSIBLE), "cannot all hold"),
    ],
)
def test_bad_correlations_are_refused(mack, correlation, words):
    with pytest.raises(pc.PanelcredError, match=words):
        mack.distribution(correlation=correlation)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pc.ChainLadder().fit(triangle()).distribution(), "no standard error"),
        (lambda: pc.Mack().fit(triangle()).over_paid(500).distribution(discount=0.03), "incurred"),
        (lambda: pc.GLMReserve().fit(triangle()).distribution(distribution="skewed"), "skewness"),
        (lambda: bootstrap(draws=100).fit(triangle()).distribution().quantile(0.995), "100 draws"),
        (lambda: pc.Mack().fit(book(a=SMALL, total=SMALL)).distribution(correlation=0), "two rows"),
        (lambda: pc.reserve_distribution({"a": pc.Mack()}), "result of"),
    ],
)
def test_what_cannot_be_given_is_refused(call, words):
    with pytest.raises(pc.PanelcredError, match=words):
        call()


def test_results_show_save_and_pickle(mack, tmp_path):
    total = mack.distribution(discount=CURVE, correlation=0.25)
    for result in (total, total.risk_adjustment(cost_of_capital=0.06)):
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert "<b>x</b>" not in result._repr_html_()
        result.to_excel(tmp_path / "risk.xlsx")
        assert len(pd.read_excel(tmp_path / "risk.xlsx", sheet_name=None, engine="openpyxl")) == 3
        assert result.plot().axes[0].get_xlabel() == "discounted total reserve"
    assert len(total.plot("segments").axes[0].patches) == 8


def test_a_books_notes_are_repeated_or_pointed_to():
    few = pc.Mack(factors={1: 2.0}).fit(book(a=SMALL, b=SMALL))
    assert any("is yours" in note for note in few.distribution(correlation=0).summary().notes)
    many = pc.Mack().fit(schedule_p().select(line="medmal"))
    assert ".notes" in many.distribution(correlation=0, skip_failed=True).summary().notes[-1]


def test_a_total_that_is_safer_than_independent_segments_is_queried():
    lines = schedule_p().select(line=["comauto", "ppauto"]).sum("line")
    fit = bootstrap(together=True, draws=500).fit(lines)
    for correlation, is_queried in [(None, True), (-0.3, False)]:
        notes = fit.distribution(correlation=correlation).summary().notes
        assert any("move against each other" in note for note in notes) == is_queried
