"""Clark's method against his paper, two peers, and a slow fit written from the definition."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import panelcred as pc

PREMIUM = 1e7 + 4e5 * np.arange(10)
ASHE = pc.datasets.load("taylor_ashe").with_exposure(PREMIUM)
R_CASES = json.loads((Path(__file__).parents[2] / "reference/methods/clark.json").read_text())
ERRORS = ["reserve", "process_se", "parameter_se"]


def yearly(values, *, cumulative=False):
    table = pd.DataFrame([pd.Series(row, dtype=float) for row in values])
    table = table.set_axis(2001 + table.index).set_axis(1 + table.columns, axis=1)
    blank = {} if cumulative else {"blank": "missing"}
    return pc.Triangle.from_wide(table, cumulative=cumulative, **blank)


def book_of(**increments):
    rows = [
        (name, 2001 + origin, 1 + dev, amount)
        for name, triangle in increments.items()
        for origin, amounts in enumerate(triangle)
        for dev, amount in enumerate(np.cumsum(amounts))
    ]
    table = pd.DataFrame(rows, columns=["line", "origin", "dev", "paid"])
    layout = {"origin": "origin", "dev": "dev", "value": "paid", "by": "line"}
    return pc.Triangle.from_long(table, cumulative=True, **layout)


def growth(curve, omega, theta, ages, months=12):
    """Follow the paper's appendix on accident periods."""
    ages = np.asarray(ages, dtype=float)
    power = (np.maximum(ages - months / 2, ages / 2) / theta) ** omega
    reached = power / (1 + power) if curve == "loglogistic" else 1 - np.exp(-power)
    return np.minimum(ages / months, 1) * reached


def test_the_papers_figures():
    values = ASHE.arrays.cumulative[0].copy()
    values[0, 3] = 2_182_708  # the paper's triangle differs from Mack's in this cell
    paper = yearly(values, cumulative=True).with_exposure(PREMIUM)
    ldf = pc.Clark(truncate_at=240).fit(paper)
    assert_allclose(
        ldf.params[["omega", "theta", "dispersion"]].iloc[0], [1.434294, 48.6249, 65_029], 1e-5
    )
    assert_allclose(ldf.totals[ERRORS].iloc[0], [28_987_633, 1_372_966, 4_688_826], 1e-5)
    assert_allclose(ldf.to_frame()[ERRORS].iloc[0], [669_347, 208_631, 158_088], 1e-5)
    cape_cod = pc.Clark(form="cape_cod", truncate_at=240).fit(paper)
    assert cape_cod.params["loss_ratio"].iloc[0] == pytest.approx(0.5978, abs=5e-5)
    assert_allclose(cape_cod.totals[ERRORS].iloc[0], [29_707_484, 1_352_515, 3_143_967], 1e-5)
    for curve, reserve in ("loglogistic", 35_640_618), ("weibull", 21_214_761):
        assert_allclose(pc.Clark(curve).fit(paper).totals["reserve"], reserve, 1e-5)


@pytest.mark.parametrize("case", R_CASES, ids=lambda case: str(list(case["settings"].values())))
def test_r_chainladder(case):
    method = pc.Clark(**case["settings"])
    fit = method.fit(ASHE)
    found = fit.params[["omega", "theta", "dispersion"]].iloc[0]
    assert_allclose(found, list(case["tight_optimum"].values()), 1e-6)
    # R stops short of the peak in the LDF form, and two of its errors depart from the paper's
    # formulas, which the tests on either side of this one hold us to.
    near = 4e-3 if method.form == "ldf" else 1e-4
    departs = {
        "process_se": method.form == "ldf" and method.truncate_at,
        "parameter_se": method.curve == "weibull",
    }
    table = pd.concat([fit.to_frame(), fit.totals])
    for name in ERRORS:
        assert_allclose(table[name], case[name], 0.013 if departs.get(name) else near)


@pytest.mark.parametrize("curve", ["loglogistic", "weibull"])
@pytest.mark.parametrize("form", ["ldf", "cape_cod"])
def test_errors_follow_the_information_of_all_parameters(curve, form):
    method = pc.Clark(curve, form=form, truncate_at=180)
    old = ASHE.as_at(2009)
    fit, observed = method.fit(old), old.arrays.increments[0]
    omega, theta, dispersion = fit.params[["omega", "theta", "dispersion"]].iloc[0]
    ahead = np.arange(9)[:, None] + np.arange(15) - 8
    steps = np.diff(growth(curve, omega, theta, 12 * np.arange(16)))
    levels = fit.fit_check()["fitted"].groupby(level="origin").first().to_numpy() / steps[0]

    def means(scales):
        shape = growth(curve, omega * scales[0], theta * scales[1], 12 * np.arange(16))
        return np.outer(levels * scales[2:], np.diff(shape))

    def likelihood(scales):
        fitted = means(scales)[:, :9]
        return np.nansum(observed * np.log(fitted) - fitted) / dispersion

    peak = np.ones(11 if form == "ldf" else 3)
    assert_allclose(approx_fprime(peak, likelihood, centered=True), 0, atol=1e-4)
    covariance = np.linalg.inv(-approx_hess3(peak, likelihood, 1e-3))

    def se(weights):
        slope = approx_fprime(peak, lambda scales: (weights * means(scales)).sum(), centered=True)
        return np.sqrt(dispersion * (weights**2 * means(peak)).sum() + slope @ covariance @ slope)

    assert_allclose(fit.totals["se"], se(ahead > 0), 1e-4)
    by_origin = [se((ahead > 0) & (np.arange(9) == origin)[:, None]) for origin in range(9)]
    assert_allclose(fit.to_frame()["se"], by_origin, 1e-4)
    assert_allclose(fit.cash_flows()["se"], [se(ahead == year) for year in range(1, 15)], 1e-4)
    assert_allclose(fit.actual_vs_expected(ASHE).totals["se"], se(ahead == 1), 1e-4)
    errors = np.sqrt(covariance.diagonal())
    assert_allclose(fit.params[["omega_se", "theta_se"]].iloc[0], errors[:2] * [omega, theta], 1e-4)
    if form == "cape_cod":
        assert_allclose(fit.params["loss_ratio_se"], errors[2] * levels[0] / PREMIUM[0], 1e-4)
    # Discounting takes the timing of the tail as certain, so it is close and not exact.
    valued = fit.distribution(discount=0.04).to_frame()
    assert_allclose(valued["se"], se((ahead > 0) * 1.04 ** (0.5 - ahead)), 0.01)
    pearson = (observed - means(peak)[:, :9]) / np.sqrt(dispersion * means(peak)[:, :9])
    assert_allclose(fit.residuals()["standardised"], pearson[~np.isnan(pearson)], atol=1e-8)


@pytest.mark.parametrize("curve", ["loglogistic", "weibull"])
@pytest.mark.parametrize(("months", "step"), [(12, 3), (3, 3), (12, 1)])
def test_it_recovers_a_curve_at_any_grain_and_in_an_unfinished_origin(curve, months, step):
    starts, ages = np.arange(0, 57, months), np.arange(step, 58, step)
    shares = growth(curve, 1.6, 20, ages, months)
    values = np.where(starts[:, None] + ages <= 57, 1000 * shares, np.nan)
    origins = pd.period_range("2001", periods=len(starts), freq="Y" if months == 12 else "Q")
    triangle = pc.Triangle.from_wide(
        pd.DataFrame(values, origins, ages), cumulative=True, dev_unit="months"
    )
    fit = pc.Clark(curve).fit(triangle)
    assert_allclose(fit.params[["omega", "theta"]].iloc[0], [1.6, 20], 1e-6)
    assert_allclose(fit.to_frame()["ultimate"], 1000, 1e-6)
    assert_allclose(fit.cash_flows()["payment"].sum(), fit.totals["reserve"])
    between = [0, 0.5, 7.3, 40.1]
    for length in 3, 12:
        exact = growth(curve, 1.6, 20, between, length)
        assert_allclose(fit.pattern.at(between, origin_months=length), exact, 1e-5)


def test_missing_cells_lose_nothing_that_is_known():
    shares = growth("weibull", 1.3, 30, 12 * np.arange(1, 7))
    values = np.where(np.add.outer(range(6), range(6)) < 6, 500 * shares, np.nan)
    increments = np.diff(values, prepend=0)
    values[0, :2] = values[1, 2] = increments[1, 2] = np.nan
    for triangle in yearly(values, cumulative=True), yearly(increments):
        assert_allclose(pc.Clark("weibull").fit(triangle).to_frame()["ultimate"], 500, 1e-6)
    increments[1, 3] += 10
    completed = pc.Clark("weibull").fit(yearly(increments)).predict()
    assert completed.iloc[1, 3] - completed.iloc[1, 2] == pytest.approx(increments[1, 3])


GOOD = [[50, 30, 12, 5, 2], [55, 28, 15, 4], [48, 35, 10], [60, 31], [52]]
AWKWARD = {
    "good": GOOD,
    "empty": [[0] * n for n in range(5, 0, -1)],
    "instant": [[9] + [0] * n for n in range(4, -1, -1)],
    "rising": [[1, 2, 4, 8, 16][:n] for n in range(5, 0, -1)],
    "slow": [[48, 83, 69, 59, 51][:n] for n in range(5, 0, -1)],
    "falling": [[90, -5, -4, -3, -2][:n] for n in range(5, 0, -1)],
    "recovery": [[50, 30, 12, -1, 2], *GOOD[1:3], [4, -9], [0]],
    "sudden": [[0, 0, 100, 900, 100], [0, 1, 100, 900], [0, 0, 100], [0, 1], [5]],
}


def test_each_awkward_segment_gets_a_note_or_a_reason():
    book = book_of(**AWKWARD)
    fit = pc.Clark().fit(book)
    expected = {
        "rising": "do not slow down",
        "slow": "truncate_at",
        "falling": "can only rise",
        "sudden": "over 100 times",
    }
    assert set(fit.reasons.index) == set(expected)
    for name, words in expected.items():
        assert words in fit.reasons[name], name
    assert fit.params.loc[[*expected, "empty", "instant"], "omega"].isna().all()
    assert (fit.totals.loc[["empty", "instant"], "reserve"] == 0).all()
    notes = " ".join(fit.notes.loc["recovery", "note"])
    assert all(words in notes for words in ("is negative at", "less than zero", "sum to zero"))
    alone = pc.Clark().fit(book["good"])
    assert_allclose(fit.to_frame().loc["good"], alone.to_frame())
    assert_allclose(fit.cash_flows().loc["good"].dropna(), alone.cash_flows())
    assert_allclose(fit.pattern["good"].at(17), alone.pattern.at(17))
    truncated = pc.Clark(truncate_at=600).fit(book["slow"])
    assert truncated.notes["note"].str.contains("rests on the curve alone").any()
    with pytest.raises(pc.PanelcredError, match="no peak"):
        pc.Clark().fit(book["rising"])


def test_a_curve_that_misses_the_late_ages_says_so_wherever_it_goes():
    triangle = yearly([[50, 40, 30, 20, 0, 0][:n] for n in range(6, 0, -1)])
    for method in (
        pc.Clark(),
        pc.ChainLadder(tail=pc.Clark(), force_tail=True),
        pc.ChainLadder(factors=pc.Clark().fit(triangle).pattern),
    ):
        assert method.fit(triangle).notes["note"].str.contains("misses the late ages").any()


def test_a_young_segment_is_judged_on_its_own_late_ages():
    young = [[50, 40, 30, 20, 0, 0][:n] for n in range(6, 0, -1)]
    old = [[50, 40, 30, 20, 9, 5, 3, 2, 1][:n] for n in range(9, 0, -1)]
    notes = pc.Clark().fit(book_of(old=old, young=[[], [], [], *young])).notes
    [alone] = [note for note in pc.Clark().fit(yearly(young)).notes["note"] if "late ages" in note]
    assert alone in notes.loc["young", "note"].tolist()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_money_does_not_matter(unit):
    scaled = pc.Clark().fit(yearly(unit * ASHE.arrays.increments[0]))
    assert_allclose(scaled.totals / unit, pc.Clark().fit(ASHE).totals, 1e-6)


def test_truncating_at_the_last_age_leaves_no_tail():
    fit = pc.Clark(truncate_at=120).fit(ASHE)
    assert fit.to_frame()["reserve"].iloc[0] == 0
    assert len(fit.cash_flows().dropna()) == 9
    assert fit.pattern.at(120) == 1


def test_an_edited_pattern_leaves_the_curve():
    pattern, other = pc.Clark().fit(ASHE).pattern, pc.ChainLadder().fit(ASHE).pattern
    assert pattern.extend(1.1).at(120) == pytest.approx(1 / 1.1)
    assert pattern.extend(other, after=60).at(60) == pytest.approx(other.at(60))
    assert pattern.blend(other, 0.5).at(24) == pytest.approx((pattern.at(24) + other.at(24)) / 2)


@pytest.mark.parametrize(
    ("curve", "factors"),
    [("loglogistic", [1.039253266, 1.293215837]), ("weibull", [1.026625237, 1.052144121])],
)
def test_the_tail_of_python_chainladder(curve, factors):
    """The figures are those of chainladder 0.10.1, whose optimiser is good to five digits."""
    for tail in pc.Clark(curve), pc.Clark(curve).fit(ASHE).pattern:
        fit = pc.ChainLadder(tail=tail, tail_attach_at=9).fit(ASHE)
        assert_allclose(fit.factors["factor"].iloc[-3:], [1.076555178, *factors], 5e-5)


def test_a_tail_is_paid_along_the_curve():
    clark = pc.Clark(truncate_at=240)
    pattern, ladder = clark.fit(ASHE).pattern, pc.ChainLadder().fit(ASHE)
    joined = pc.ChainLadder(factors=ladder.pattern.extend(pattern)).fit(ASHE).cash_flows()
    for method in pc.ChainLadder(tail=clark), pc.Mack(tail=pc.Clark(), tail_years=10):
        assert_allclose(method.fit(ASHE).cash_flows()["payment"], joined["payment"])


def test_tails_in_a_book():
    book = book_of(short=[row[:4] for row in GOOD], **AWKWARD)
    own, fit = pc.Clark().fit(book), pc.ChainLadder(tail=pc.Clark(), force_tail=True).fit(book)
    assert fit.reasons["rising"] == own.reasons["rising"]
    assert fit.factors.loc[("short", 4), "factor"] == pytest.approx(1 / own.pattern["short"].at(48))
    assert fit.totals.loc["instant", "reserve"] == 0
    mixed = pc.ChainLadder(by_segment={"good": {"tail": pc.Clark()}}).fit(book)
    assert_allclose(mixed.totals.loc["good"], fit.totals.loc["good"])
    credible = pc.CredibleChainLadder(tail=pc.Clark(), force_tail=True).fit(book)
    assert_allclose(*(one.factors.loc[("good", 5), "factor"] for one in (credible, fit)))


def test_it_serves_reviews_backtests_and_roll_forwards():
    method = pc.Clark("weibull")
    fit, old = method.fit(ASHE), method.fit(ASHE.as_at(2009))
    review = pc.Review({"clark": ("paid", method)}, errors=method).fit(pc.TriangleSet(paid=ASHE))
    assert_allclose(review.totals[["reserve", "se"]], fit.totals[["reserve", "se"]])
    assert_allclose(pc.roll_forward(old, fit).totals["closing"], fit.totals["reserve"])
    tested = pc.backtest({"clark": method}, ASHE, as_at=2009).to_frame()
    # The backtest leaves out the oldest origin's next year, which is in the tail.
    spread = (tested["upper"] - tested["lower"]) / (2 * 1.645)
    assert_allclose(spread, old.cash_flows()["se"].iloc[0], 0.05)
    with pytest.raises(pc.PanelcredError, match="was fitted as at"):
        pc.backtest({"ladder": pc.ChainLadder(tail=fit.pattern)}, ASHE, as_at=2009)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: pc.Clark("gamma"), "curve"),
        (lambda: pc.Clark(form="bf"), "form"),
        (lambda: pc.Clark(truncate_at=20).fit(ASHE), "an age in months, of 120 or more"),
        (lambda: pc.Clark(form="cape_cod").fit(yearly(GOOD)), "needs each origin's exposure"),
        (lambda: pc.Clark().fit(yearly([[5, 3], [6]])), "three ages"),
        (lambda: pc.ChainLadder(tail=pc.Clark(), tail_fit_from=2), "not fitted to the factors"),
        (lambda: pc.ChainLadder(tail=pc.Clark().fit(ASHE)), "Give its pattern"),
    ],
)
def test_refusals(attempt, words):
    with pytest.raises(pc.PanelcredError, match=words):
        attempt()
