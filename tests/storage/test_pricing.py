"""A loaded pricing model prices as the fit did, holds no rows, and is as its page describes."""

import contextlib
import datetime as dt
import json
import random
import re
from functools import cache
from operator import attrgetter, methodcaller
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import panelcred as pc
from support import pricing_by_hand as by_hand
from support.saved_files import FIXTURES, content_of, places_in, reloaded, write_content
from support.saved_pricing import (
    SAMPLES,
    bayesian,
    covariance,
    credibility,
    in_miniature,
    policies,
    rating,
    rows_to_price,
)

ROWS = rows_to_price()
NEED_ROWS = {"left_out", "predict", "residuals", "influential", "to_statsmodels", "path"}
NEED_ROWS |= {"limited_rows", "variance_intervals", "deviance_table", "breakdown"}
NOT_TABLES = {"plot", "to_excel", "to_html", "summary", "provenance", "frequency", "severity"}
PREDICTIONS = [
    {},
    {"interval": 0.9},
    {"interval": 0.8, "outcome": True},
    {"per_unit": True, "effects": "mode"},
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


@cache
def built(name):
    return SAMPLES[name]()


@cache
def fixture(name):
    return pc.load(FIXTURES / f"{name}.json")


def assert_same(found, wanted):
    if isinstance(wanted, dict):
        assert list(found) == list(wanted)
        for key in wanted:
            assert_same(found[key], wanted[key])
    elif isinstance(wanted, pd.DataFrame):
        pd.testing.assert_frame_equal(found, wanted, check_exact=True)
    elif isinstance(wanted, pd.Series):
        pd.testing.assert_series_equal(found, wanted, check_exact=True)
    elif isinstance(wanted, pd.Index):
        pd.testing.assert_index_equal(found, wanted)
    else:
        np.testing.assert_equal(found, wanted)


def assert_needs_rows(act, *arguments, words="loaded", **settings):
    with pytest.raises(pc.PanelcredError, match=words) as caught:
        act(*arguments, **settings)
    assert caught.value.kind == "rows_not_saved"


def member(fit, name):
    return found() if callable(found := getattr(fit, name)) else found


@pytest.mark.parametrize("name", SAMPLES)
def test_each_member_is_the_very_same_or_says_that_it_needs_rows(name, path):
    pc.save(fit := built(name), path)
    loaded, public = pc.load(path), {one for one in dir(fit) if one[0] != "_"}
    assert isinstance(loaded, type(fit))
    for one in public & NEED_ROWS - {"limited_rows", "to_statsmodels"}:
        assert_needs_rows(member, loaded, one)
    asks = [lambda fit, one=one: member(fit, one) for one in public - NEED_ROWS - NOT_TABLES]
    asks += [methodcaller("predict", ROWS, **settings) for settings in PREDICTIONS]
    for ask in [*asks, attrgetter("provenance.data_hash")]:
        try:
            wanted = ask(fit)
        except (pc.PanelcredError, TypeError):  # not for this kind of fit
            continue
        assert_same(ask(loaded), wanted)
    found, wanted = loaded.summary(), fit.summary()
    assert found.facts == wanted.facts
    assert_same(found.tables, {k: v for k, v in wanted.tables.items() if k != "Limited rows"})
    *notes, last = found.notes
    assert notes == [note for note in wanted.notes if "Most influential" not in note]
    assert last.kind == "rows_not_saved"


LABELS = [
    lambda n: n * 10**15,
    lambda n: f"0{n}",
    lambda n: n / 10,
    lambda n: (n, "a"),
    lambda n: dt.date(2020, 1, 1 + n),
    lambda n: pd.Timestamp("2020-03-25", tz="Europe/London") + pd.Timedelta(days=n),
    lambda n: pd.Interval(n, n + 1),
]


@pytest.mark.parametrize("seed", range(len(LABELS)))
def test_random_books_keep_their_labels_and_prices(seed, path):
    rng, data = np.random.default_rng(seed), policies(8, 4, seed)
    data["risk"] = [LABELS[seed](int(risk[1:])) for risk in data["risk"]]
    data["region"] = data["region"].map(LABELS[seed - 1])
    data = data.sample(frac=0.9, random_state=rng)
    if seed % 2:
        data = data.astype({"risk": "category", "region": "category"})
    seen = data[data["risk"] != data["risk"].iloc[0]].copy()
    seen.loc[seen["risk"] == seen["risk"].iloc[0], ["exposure", "claims"]] = 0
    model = pc.Jewell("ratio", levels=["region", "risk"], weights="exposure", method="classical")
    fit = model.fit(seen) if seed % 3 else rating("claims ~ C(region) + (1 | risk)", data=seen)
    pc.save(fit, path)
    loaded = pc.load(path)
    assert_same(loaded.to_frame(), fit.to_frame())
    assert_same(loaded.predict(data, interval=0.9), fit.predict(data, interval=0.9))


def test_other_groupings_and_pricing_points_are_the_same(path):
    fit = credibility(
        "ratio ~ t + (1 | region/risk)", within=600, between={"region": 9, "risk": 90}
    )
    loaded = reloaded(fit.level("region"), path)
    assert_same(loaded.to_frame(), fit.level("region").to_frame())
    assert_same(loaded.level("risk").to_frame(at={"t": 9}), fit.to_frame(at={"t": 9}))


def test_a_robust_drift_has_its_load_in_later_periods(path):
    pc.save(fit := built("credibility_drift"), path)
    loaded = pc.load(path)
    assert (loaded.drift_variance > 0).all()
    assert loaded.excess_load == fit.excess_load != 0
    assert_same(loaded.to_frame(at={"year": 2027}), fit.to_frame(at={"year": 2027}))
    # With a past row among them, the fit prices all rows by its smoother.
    wanted = fit.predict(pd.concat([ROWS, policies().head(1)]), interval=0.9, outcome=True)[:-1]
    pd.testing.assert_frame_equal(
        loaded.predict(ROWS, interval=0.9, outcome=True), wanted, rtol=1e-9
    )


@pytest.mark.parametrize(
    ("formula", "method", "n_periods"),
    [
        ("ratio ~ t + (t | risk)", "classical", 7),
        ("ratio ~ age + offset(t) + (1 | risk)", "integrated", 7),
        ("ratio ~ 1 + (1 | region/risk)", "reml", 7),
        ("ratio ~ 1 + (1 | risk)", "reml", 5),
    ],
)
def test_a_within_covariance_carries_the_same_errors_on(formula, method, n_periods, path):
    gappy = policies().sample(frac=0.85, random_state=3)
    settings = {"method": method, "time": "t", "within_covariance": covariance(n_periods)}
    loaded = reloaded(fit := in_miniature(formula, gappy, **settings), path)
    # The matrix lacks period 8, and a row with no weight takes its risk's last.
    rows = pd.concat([ROWS.assign(t=t) for t in (7, 8, 6)])
    for one in rows, rows.drop(columns="exposure"), rows.assign(exposure=0):
        assert_same(loaded.predict(one, interval=0.9), fit.predict(one, interval=0.9))
    if n_periods == 5:
        with pytest.raises(pc.PanelcredError, match="variance of an outcome there is unknown"):
            loaded.predict(ROWS, interval=0.9, outcome=True)


def test_a_bayesian_premium_is_read_and_not_worked_out_again(path):
    pc.save(bayesian(stats.lognorm(0.5, scale=0.25)), path)
    content = content_of(path)
    by_hand.column(content["premiums"], "premium")[1] = 7.0
    write_content(content, path)
    assert pc.load(path).predict(pd.DataFrame({"risk": ["R1"]})).item() == 7


def test_a_loaded_tariff_is_fitted_again_from_its_provenance():
    loaded = fixture("tariff")
    again = loaded.provenance.estimator.fit(policies())
    np.testing.assert_allclose(again.predict(ROWS), loaded.predict(ROWS), rtol=1e-6)
    assert pc.Tariff(again.frequency, again.severity).provenance.estimator is None


def test_loaded_fits_are_compared_and_exported(tmp_path):
    for names in ("credibility_reml", "bayesian"), ("rating_ohlsson", "rating_ml"), ("tariff",) * 2:
        both = pc.compare(dict(zip("ab", map(fixture, names), strict=True)))
        assert list(both.summary().tables)
    fixture("tariff").to_excel(tmp_path / "a.xlsx")
    assert len(pd.read_excel(tmp_path / "a.xlsx", None, engine="openpyxl")) > 1
    fixture("bayesian").to_html(page := tmp_path / "a.html")
    assert "does not hold its rows" in page.read_text(encoding="utf-8")


def test_what_a_file_lacks_is_refused_with_a_remedy(path, monkeypatch):
    for name in "credibility_ar1", "credibility_covariance", "credibility_drift":
        assert_needs_rows(fixture(name).predict, policies(), words="Leave out the past periods")
    assert_needs_rows(fixture("rating_ml").predict, ROWS, interval=0.77, words="0.95, 0.99 only")
    assert_needs_rows(getattr, fixture("credibility_robust"), "limited_rows")
    assert_needs_rows(fixture("rating_glm").to_statsmodels)
    monkeypatch.setattr("panelcred.storage.pricing.variances.MOST_FOR_INTERVALS", 10)
    loaded = reloaded(fit := built("credibility_wide"), path)
    assert_needs_rows(loaded.predict, ROWS, interval=0.9, words="variances='known'")
    ask = methodcaller("predict", ROWS, interval=0.9, variances="known")
    assert_same(ask(loaded), ask(fit))


def test_other_fits_are_refused_by_name(path):
    with pytest.raises(pc.PanelcredError, match="PanelRegressionResult"):
        pc.save(pc.PanelRegression("ratio ~ age", entity="risk").fit(policies()), path)
    assert not path.exists()


def test_no_policy_is_in_a_file():
    data = policies()
    private = {*data["ratio"], *data["exposure"], *data["cost"]} - {0}
    last = data[data["year"] == data["year"].max()]
    # The first has knots at quantiles of the exposure, and the second a level with one row.
    for name in SAMPLES.keys() - {"rating_curves", "rating_empty_cell"}:
        text = (FIXTURES / f"{name}.json").read_text(encoding="utf-8")
        found = private.intersection(map(float, re.findall(r"\d+\.\d+", text)))
        kept = {"credibility_ar1": ["ratio", "exposure"], "credibility_covariance": ["exposure"]}
        assert found == set(last[kept.get(name, [])].to_numpy().flat), name
        # A caution names the one row that sways a fit.
        assert len(set(re.findall(r"policy-\d+", text))) <= 1, name


def test_a_formula_with_code_needs_trust_wherever_it_is_kept(path):
    pc.save(fit := rating("claims ~ I(age.clip(30, 60))"), path)
    assert_same(pc.load(path, trusted=True).predict(ROWS), fit.predict(ROWS))
    hidden = content_of(path)
    hidden["estimator"]["settings"]["formula"] = "claims ~ age"
    swapped = content_of(FIXTURES / "rating_ml.json")
    swapped["design"]["factors"][0]["runs_as"] = "age.clip(30, 60)"
    for content in content_of(path), hidden, swapped:
        write_content(content, path)
        with pytest.raises(pc.PanelcredError, match="trusted=True"):
            pc.load(path)


def test_a_stored_formula_does_not_see_the_variables_of_the_caller(path):
    content = content_of(FIXTURES / "rating_ml.json")
    content["design"]["factors"][0]["runs_as"] = "age * secret"
    write_content(content, path)
    secret = 2.0  # noqa: F841
    with pytest.raises(pc.PanelcredError, match="secret"):
        pc.load(path).predict(ROWS)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_changed_value_is_refused_or_leaves_a_model_that_works(name, path):
    rng = random.Random(name)
    for _ in range(2):
        content = content_of(FIXTURES / f"{name}.json")
        numbers = [(one, key) for one, key in places_in(content) if type(one[key]) in (int, float)]
        holder, key = rng.choice(numbers)
        holder[key] = rng.choice([0 * holder[key], -holder[key], holder[key] + 1, None])
        write_content(content, path)
        with contextlib.suppress(pc.PanelcredError):
            assert len(pc.load(path).predict(ROWS)) == len(ROWS)


def from_json(name, price):
    content = content_of(FIXTURES / f"{name}.json")
    expected = json.loads((FIXTURES / f"{name}.expected").read_bytes())
    return np.array([price(content, row) for row in ROWS.to_dict("records")]).T, expected


@pytest.mark.parametrize(
    "kind",
    ["classical", "reml", "nested", "crossed", "wide", "robust", "ar1", "covariance", "drift"],
)
def test_the_page_gives_a_credibility_premium_and_its_error(kind):
    found, expected = from_json(f"credibility_{kind}", by_hand.credibility)
    np.testing.assert_allclose(found, [expected["premium"], expected["rmse"]], rtol=1e-10)


@pytest.mark.parametrize("kind", ["integrated", "reml", "wide", "ar1", "covariance", "drift"])
def test_the_page_gives_the_mixture_over_the_variances(kind):
    def at_nodes(model, row):
        nodes = model["variance_nodes"]
        price = by_hand.from_reduced_rows if "reduced_rows" in nodes else by_hand.credibility
        return [price(model, row, node) for node in nodes["nodes"]]

    (means, scales), expected = from_json(name := f"credibility_{kind}", at_nodes)
    nodes = content_of(FIXTURES / f"{name}.json")["variance_nodes"]
    weights, degrees = by_hand.array(nodes["weights"]), nodes["degrees_of_freedom"]
    below = weights @ stats.t.cdf(expected["lower"], degrees, means, scales)
    np.testing.assert_allclose(below, 0.05, atol=1e-4)  # the bounds use Wallace's approximation
    if kind == "integrated":
        squares = (means - weights @ means) ** 2 + scales**2 * degrees / (degrees - 2)
        np.testing.assert_allclose(weights @ means, expected["premium"], rtol=1e-10)
        np.testing.assert_allclose(np.sqrt(weights @ squares), expected["rmse"], rtol=1e-10)


@pytest.mark.parametrize("kind", ["empty_cell", "ohlsson", "ml", "ml_crossed"])
def test_the_page_gives_a_rate_and_its_error(kind):
    found, expected = from_json(f"rating_{kind}", by_hand.rating)
    found *= ROWS["exposure"].to_numpy()
    np.testing.assert_allclose(found, [expected["mean"], expected["se"]], rtol=1e-10)


def test_the_page_gives_the_premium_of_a_tariff():
    found, expected = from_json("tariff", by_hand.tariff)
    np.testing.assert_allclose(found * ROWS["exposure"], expected["predict"], rtol=1e-10)


def test_the_pages_name_every_field():
    def names(stored):
        """Leave out what has a type of its own, and the mappings whose keys are the user's."""
        if isinstance(stored, list):
            return set().union(*map(names, stored))
        if not isinstance(stored, dict) or stored.get("type", "Result")[-6:] not in (
            "Result",
            "Tariff",
        ):
            return set()
        by_user = {"facts", "data_columns", "parents", "summary_tables_from"}
        return set(stored).union(*(names(stored[key]) for key in stored.keys() - by_user))

    page = (Path(__file__).parents[2] / "docs/data/format_pricing.md").read_text(encoding="utf-8")
    stored = names([content_of(FIXTURES / f"{name}.json") for name in SAMPLES])
    assert stored - set(re.findall(r"`(\w+)`", page)) == {"type"}
