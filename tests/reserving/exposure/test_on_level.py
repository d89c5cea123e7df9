"""On-level factors, and the exposure methods with them and with trend."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_triangles import schedule_p

DATA = Path(__file__).parents[2] / "reference" / "methods"
CHANGES = pd.read_csv(DATA / "rate_changes_a.csv", index_col="date")["change"]
ROWS = pd.read_csv(DATA / "us_industry_auto.csv")
COLUMNS = {"origin": "origin", "dev": "age", "cumulative": True, "exposure": "exposure"}
AUTO = pc.Triangle.from_long(ROWS, value="incurred", **COLUMNS)
LEVEL = pc.on_level_factors(CHANGES, AUTO.origins)
TRENDS = 1.03 ** np.arange(9, -1, -1)


# From chainladder 0.10.1, for 1999 to 2006.
ANNUAL = """1.178980174 1.136621605 1.147061929 1.1648 1.126771463 1.043493841 1.038701623
    1.010935601"""
HALF_YEARLY = "1.171702519 1.129856 1.155862916 1.1648 1.098867925 1.04 1.037406484 1.002409639"
IN_FORCE = "1.157413463 1.129856 1.1648 1.1648 1.068623853 1.04 1.02970297 1"


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, ANNUAL), ({"policy_months": 6}, HALF_YEARLY), ({"in_force": True}, IN_FORCE)],
)
def test_against_chainladder(settings, expected):
    found = pc.on_level_factors(CHANGES, range(1998, 2008), **settings)
    assert_allclose(found, [1.1863488, *map(float, expected.split()), 1], rtol=1e-9)
    assert found.name == "to the rates of 2005-10-01"


def day_by_day(changes, in_force, first, last, policy_months, basis):
    """Add up what each day's policies earn on each day, counting a day as its share of a month."""
    days = pd.date_range("2017-01-01", "2024-12-31")
    lengths = 1 / days.days_in_month.to_numpy()
    middles = lengths.cumsum() - lengths / 2
    at_renewal, at_once = np.ones((2, len(days)))
    for date, change in changes.items():
        (at_once if date in in_force else at_renewal)[days >= date] *= 1 + change
    inside, everywhere = (days >= first) & (days <= last), slice(None)
    written, earned = (inside, everywhere) if basis == "written" else (everywhere, inside)
    lags = middles[earned] - middles[written, None]
    cover = (np.minimum(lags, policy_months - lags) / lengths[earned] + 0.5).clip(0, 1)
    premium = lengths[written, None] * cover * lengths[earned]
    return (
        at_renewal[-1]
        * at_once[-1]
        * premium.sum()
        / (at_renewal[written] @ premium @ at_once[earned])
    )


@pytest.mark.parametrize("basis", ["earned", "written"])
@pytest.mark.parametrize(
    ("period", "year_end", "first", "last", "policy_months"),
    [
        (2021, 12, "2021-01-01", "2021-12-31", 12),
        (2021, 3, "2020-04-01", "2021-03-31", 24),
        ("2020/21", 6, "2020-07-01", "2021-06-30", 1),
        ("2021Q2", 12, "2021-04-01", "2021-06-30", 6),
        (pd.Period("2021Q3", "Q-MAR"), 12, "2020-10-01", "2020-12-31", 18),
        ("2021-02", 12, "2021-02-01", "2021-02-28", 12),
    ],
)
def test_against_a_daily_sum(period, year_end, first, last, policy_months, basis):
    random = np.random.default_rng(policy_months)
    dates = pd.Timestamp("2020") + pd.to_timedelta(random.choice(900, 9, replace=False), "D")
    changes = pd.Series(random.uniform(-0.2, 0.3, 9), dates)
    found = pc.on_level_factors(
        changes, [period], policy_months, basis=basis, in_force=dates[:3], year_end=year_end
    )
    slow = day_by_day(changes, dates[:3], first, last, policy_months, basis)
    assert found.item() == pytest.approx(slow, rel=2e-5)


def test_another_level_and_other_units():
    earlier = pc.on_level_factors(CHANGES, AUTO, to="2005-09-30")
    assert_allclose(earlier, LEVEL / 1.04)
    assert earlier.name == "to the rates of 2005-09-30"
    for changes, unit in [(100 * CHANGES, "percent"), (1 + CHANGES, "factor")]:
        with pytest.raises(pc.PanelcredError) as refusal:
            pc.on_level_factors(changes, AUTO)
        assert {"given_as": unit} in refusal.value.remedies
        assert_allclose(pc.on_level_factors(changes, AUTO, given_as=unit), LEVEL)
    assert pc.on_level_factors({"2020-01-01": 1.5}, [2019], given_as="fraction").item() == 2.5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"changes": [0.05]}, "by date"),
        ({"changes": {2003: 0.05}}, "must hold dates"),
        ({"changes": {"2003-01-01": 0.97}}, "given_as"),
        ({"changes": {"2003-01-01": np.nan}}, "no positive rate"),
        ({"changes": {"2203-01-01": 0.1}}, "mistyped year"),
        ({"changes": {(None, "2003-01-01"): 0.1}}, "no segment"),
        ({"changes": pd.concat([CHANGES, CHANGES])}, "more than once"),
        ({"periods": [1, 2]}, "name no dates"),
        ({"periods": 2003}, "must list"),
        ({"year_end": 6}, "end in month 12"),
        ({"in_force": ["2003-04-02"]}, "no change"),
        ({"policy_months": 0}, "policy_months"),
        ({"basis": "paid"}, "basis"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(pc.PanelcredError, match=words):
        pc.on_level_factors(**{"changes": CHANGES, "periods": AUTO, **arguments})


def test_cape_cod_is_trended_losses_over_used_up_on_level_premium():
    found = pc.CapeCod(on_level=LEVEL, trend=0.03, decay=0.8).fit(AUTO).to_frame()
    premium, losses = AUTO.exposure * LEVEL, found["latest"] * TRENDS
    nearness = 0.8 ** abs(np.subtract.outer(range(10), range(10)))
    ratios = nearness @ losses / (nearness @ (premium * found["developed"]))
    assert_allclose(found["on_level_premium"], premium)
    assert_allclose(found["trend_factor"], TRENDS)
    assert_allclose(found["on_level_loss_ratio"], ratios)
    assert_allclose(found["reserve"], ratios * premium / TRENDS * (1 - found["developed"]))
    # With the weights that chainladder 0.10.1 uses, the same parts give its figure.
    peer = nearness @ (losses / LEVEL) / (nearness @ (AUTO.exposure * found["developed"]))
    assert peer[-1] == pytest.approx(0.6878313381)


def test_cape_cod_recovers_a_loss_ratio_that_only_rates_and_trend_move():
    ultimates = (0.7 * AUTO.exposure * LEVEL / TRENDS)[ROWS["origin"]].to_numpy()
    exact = pc.Triangle.from_long(
        ROWS.assign(losses=ultimates * ROWS["age"] / 120), value="losses", **COLUMNS
    )
    settings = {"on_level": LEVEL, "trend": 0.03}
    for method in (pc.CapeCod(**settings), pc.Benktander("cape_cod", **settings)):
        fit = method.fit(exact)
        assert_allclose(fit.to_frame()["on_level_loss_ratio"], 0.7)
        assert_allclose(fit.totals["on_level_loss_ratio"], 0.7)


@pytest.mark.parametrize("method", [pc.BornhuetterFerguson, pc.Benktander, pc.ExpectedLossRatio])
def test_a_given_ratio_is_taken_back_to_each_origins_level(method):
    fit = method(0.7, on_level=LEVEL, trend=0.03).fit(AUTO)
    by_hand = method(0.7 * LEVEL / TRENDS).fit(AUTO).to_frame()
    assert_allclose(fit.to_frame()[by_hand.columns], by_hand, atol=1e-6)
    assert fit.summary().facts["On-level"].endswith("to the rates of 2005-10-01")
    assert fit.summary().facts["Trend"].endswith("origin 2007")


def test_trend_is_yearly_for_quarterly_origins():
    table = pd.DataFrame({1: [40, 50], 2: [80, None]}, index=["2022Q4", "2023Q1"])
    triangle = pc.Triangle.from_wide(table, cumulative=True, exposure=[100, 120])
    fit = pc.BornhuetterFerguson(0.7, trend=0.1, trend_to="2024Q1").fit(triangle)
    assert_allclose(fit.to_frame()["trend_factor"], [1.1**1.25, 1.1])


def test_one_estimator_gives_an_origin_one_ratio_at_every_valuation():
    level = pc.on_level_factors(CHANGES, AUTO.as_at(2005))
    method = pickle.loads(pickle.dumps(pc.BornhuetterFerguson(0.7, on_level=level, trend=0.03)))
    for valuation in (2003, 2005, 2007):
        fit = method.fit(AUTO.as_at(valuation))
        found = fit.to_frame()["expected_loss_ratio"]
        assert_allclose(found, (0.7 * LEVEL / TRENDS * 1.03**2)[: len(found)])
        notes = " ".join(fit.summary().notes)
        assert ("same rate changes" in notes) == (valuation > 2005)
        assert ("trend_to" in notes) == (valuation != 2005)


def test_rate_changes_after_a_backtests_valuation_do_not_move_cape_cod():
    levels = {"all": LEVEL, "known": pc.on_level_factors(CHANGES[:3], AUTO)}
    methods = {name: pc.CapeCod(on_level=level, trend=0.03) for name, level in levels.items()}
    found = pc.backtest(methods, AUTO, as_at=2004).to_frame()["estimate"]
    assert found.iloc[0] == pytest.approx(found.iloc[1])


def test_changes_by_segment():
    book = schedule_p().select(line=["comauto", "wkcomp", "medmal"]).sum("line")
    own = {"wkcomp": CHANGES[1:] * 2, "comauto": CHANGES}
    level = pc.on_level_factors(pd.concat(own, names=["line"]), book.as_at(2006))
    fit = pc.CapeCod(on_level=level, trend=0.03).fit(book)
    assert fit.reasons.index.tolist() == ["medmal"]
    assert "on_level has no factor" in fit.reasons["medmal"]
    for line, changes in own.items():
        level = pc.on_level_factors(changes, book.as_at(2006))
        alone = pc.CapeCod(on_level=level, trend=0.03).fit(book[line])
        assert_allclose(fit.to_frame().loc[line], alone.to_frame())


def test_calendar_factors_are_refused_for_fiscal_years():
    fiscal = pc.Triangle.from_long(ROWS, value="incurred", year_end=6, **COLUMNS)
    with pytest.raises(pc.PanelcredError, match="from 1997-07"):
        pc.CapeCod(on_level=pc.on_level_factors(CHANGES, fiscal.origins)).fit(fiscal)
    found = pc.CapeCod(on_level=pc.on_level_factors(CHANGES, fiscal)).fit(fiscal).to_frame()
    expected = pc.on_level_factors(CHANGES, fiscal.origins, year_end=6)
    assert_allclose(found["on_level_premium"] / found["exposure"], expected)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"on_level": 1.1}, "Series of factors"),
        ({"on_level": LEVEL - 1}, "a factor is positive"),
        ({"on_level": LEVEL.iloc[:-1].to_dict()}, "no factor for origin 2007"),
        ({"on_level": LEVEL.iloc[:-1] * 1.01}, "no factor for origin 2007"),
        ({"trend": 3}, "0.03 for 3%"),
        ({"trend": 0.03, "trend_to": "2007Q1"}, "no period like"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(pc.PanelcredError, match=words):
        pc.BornhuetterFerguson(0.7, **settings).fit(AUTO)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (pc.CapeCod(on_level=100 * LEVEL), "not rate changes or percentages"),
        (pc.BornhuetterFerguson(0.7, trend=0.5), "Was 0.5% meant?"),
        (pc.BornhuetterFerguson(70, trend=0.03), "Then give 0.7."),
        (pc.BornhuetterFerguson(0.7, trend=0.03), "costs of the latest origin"),
        (pc.BornhuetterFerguson(0.7 * LEVEL, on_level=LEVEL), "also adjusted"),
    ],
)
def test_doubtful_settings(method, words):
    assert words in " ".join(method.fit(AUTO).summary().notes)


def test_premium_is_not_levelled_twice_for_inflation():
    with pytest.raises(pc.PanelcredError, match="restate_exposure=False"):
        pc.InflationAdjusted(pc.CapeCod(on_level=LEVEL), past_inflation=0.03, future_inflation=0.03)


@pytest.mark.parametrize(
    "edit",
    [
        lambda level: level * pd.Series({2008: 1.05}),
        lambda level: level.where(level.index < 2005),
        lambda level: level.iloc[:-1] * 1.05,
        lambda level: level.set_axis(level.index + 20),
        lambda level: level.iloc[-1:] ** 2 + 1e-9,
    ],
)
def test_edited_factors_are_never_filled_in_from_the_rate_changes(edit):
    edited = edit(LEVEL)
    edited.attrs = LEVEL.attrs  # as some versions of pandas leave them
    with pytest.raises(pc.PanelcredError, match="on_level"):
        pc.CapeCod(on_level=edited).fit(AUTO)
