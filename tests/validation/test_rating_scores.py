import numpy as np
import pytest
from scipy import special

import panelcred as pc
from panelcred.glm.families import Family
from panelcred.validation.ranking import Premiums
from support.motor_book import POLICIES

PAST, LAST = POLICIES[POLICIES["year"] < 2023], POLICIES[POLICIES["year"] == 2023]


def counts(terms):
    return pc.RatingGLM(f"claims ~ {terms}", family="poisson", exposure="years")


MODELS = {"area": counts("area"), "full": counts("area + age + (1 | town) + (1 | make)")}
TARIFF = pc.FrequencySeverity(
    frequency=counts("area"),
    severity=pc.RatingGLM("cost ~ fuel", family="gamma", exposure="claims"),
)


def run(models=MODELS, data=POLICIES, **settings):
    return pc.holdout_test(models, data, progress=False, **settings or {"time": "year"})


@pytest.fixture(scope="module")
def test():
    return run()


def test_scores_follow_their_definitions(test):
    claims, years = LAST["claims"].to_numpy(), LAST["years"].to_numpy()
    rates = {name: one.fit(PAST).predict(LAST, per_unit=True) for name, one in MODELS.items()}
    rates["flat rate"] = np.full(len(LAST), PAST["claims"].sum() / PAST["years"].sum())
    for name, own in rates.items():
        rate = np.asarray(own)
        mean = rate * years
        deviance = 2 * np.sum(special.xlogy(claims, claims / mean) - claims + mean)
        # How much more often a claim is rated above a unit of exposure than below it.
        gini = claims @ np.sign(rate[:, None] - rate) @ years / claims.sum() / years.sum()
        found = test.rating_scores.loc[name, ["deviance", "gini", "actual_over_expected"]]
        np.testing.assert_allclose(found, [deviance, gini, claims.sum() / mean.sum()], atol=1e-9)


def test_the_true_model_wins(test):
    scores = test.rating_scores
    assert scores["deviance"].is_monotonic_decreasing
    assert scores["gini"].is_monotonic_increasing
    ends = test.double_lift(bins=5).iloc[[0, -1]]
    assert (abs(ends["against"] - ends["actual"]) < abs(ends["expected"] - ends["actual"])).all()


@pytest.mark.parametrize("seed", range(5))
def test_lift_is_that_of_rows_cut_into_units_of_exposure(seed):
    rng = np.random.default_rng(seed)
    exposure, rates = 4 * rng.integers(1, 9, 12), rng.integers(1, 6, 12) * 1.0
    actual = rng.gamma(2, size=12)
    tied = [np.average(actual[rates == one], weights=exposure[rates == one]) for one in rates]
    units = np.argsort(rates).repeat(exposure[np.argsort(rates)]).reshape(4, -1)
    table = Premiums(Family.of_power(1), 1.0 * exposure, actual, {"a": rates}).lift("a", 4)
    np.testing.assert_allclose(table["actual"], np.array(tied)[units].mean(axis=1))
    np.testing.assert_allclose(table["expected"], rates[units].mean(axis=1))


def test_a_random_split_is_seeded_and_keeps_policies_together():
    one, same, other = (
        run(counts("area"), test_share=0.3, keep_together="policy", seed=seed).predict()
        for seed in (1, 1, 2)
    )
    assert one.equals(same)
    assert not one.index.equals(other.index)
    held = POLICIES.loc[one.index.get_level_values("row")]
    assert held.groupby("policy").size().tolist() == [3] * 450
    fit = counts("area").fit(POLICIES.drop(held.index))
    np.testing.assert_allclose(one["RatingGLM"], fit.predict(held))


def test_a_tariff_and_a_tweedie_model_share_one_deviance():
    tweedie = pc.RatingGLM("cost ~ area", family="tweedie", variance_power=1.4, exposure="years")
    test = run({"tariff": TARIFF, "tweedie": tweedie})
    y, mean = LAST["cost"] / LAST["years"], TARIFF.fit(PAST).predict(LAST, per_unit=True)
    units = y**0.6 / (-0.4 * 0.6) + y * mean**-0.4 / 0.4 + mean**0.6 / 0.6
    assert test.rating_scores["deviance"]["tariff"] == pytest.approx(2 * LAST["years"] @ units)
    assert "variance power 1.4" in test.summary().facts["Deviance"]


def test_linear_credibility_of_the_frequency_is_scored_on_counts():
    linear = pc.Credibility("claims / years ~ 1 + (1 | town)", weights="years")
    test = run({"linear": linear, "glm": counts("area")})
    expected = linear.fit(PAST).predict(LAST) * LAST["years"]
    np.testing.assert_allclose(test.predict()["linear"], expected)
    assert test.rating_scores["actual"]["linear"] == pytest.approx(LAST["claims"].sum())


def test_new_levels_are_scored_or_named():
    data = POLICIES.copy()
    data.loc[LAST.index[:4], ["make", "area"]] = 99, "D"
    test = run({"fixed": counts("area"), "mixed": counts("(1 | town) + (1 | make)")}, data)
    assert test.scores["cases"]["mixed"] == test.scores["failed"]["fixed"] == len(LAST)
    notes = " ".join(test.summary().notes)
    assert "1 level of 'make', in 4 cases" in notes
    assert "has the level 'D'" in notes


def test_charts_draw_their_tables(test):
    lift = test.plot("lift", method="full", bins=4).axes[0]
    np.testing.assert_allclose(lift.lines[0].get_ydata(), test.lift("full", bins=4)["expected"])
    double = test.plot("double_lift").axes[0]
    np.testing.assert_allclose(double.lines[1].get_ydata(), test.double_lift()["against"])
    np.testing.assert_allclose(
        test.plot("lorenz").axes[0].lines[2].get_xydata(), test.lorenz("full")
    )


@pytest.mark.parametrize(
    ("models", "settings", "message"),
    [
        (MODELS, {"seed": 1}, "Say what to hold out"),
        (MODELS, {"time": "year", "test_share": 0.2}, "Say what to hold out"),
        (MODELS, {"test_share": 1e-6}, "none to hold out"),
        (MODELS, {"test_share": 0.2, "variance_power": 1.5}, "its own variance"),
        ([TARIFF, counts("area")], {"time": "year"}, "differ, so their errors"),
    ],
)
def test_refusals(models, settings, message):
    with pytest.raises(pc.PanelcredError, match=message):
        run(models, **settings)
