"""Rating, tariff, predict and refit give what Python gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelcred as pc

COUNTS, COSTS = "claims ~ area + (1 | postcode)", "cost ~ area"
STATES = pc.datasets.load("hachemeister")
NEXT = "Id,Area,Postcode,Years,Note\nb,town,100,0.5,#REF!\na,city,999,1,\nc,city,007,2,-\n"
ROWS = pd.DataFrame(
    {"area": ["town", "city", "city"], "postcode": ["100", "999", "007"], "years": [0.5, 1, 2]}
)


@pytest.fixture
def policies(run):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "postcode": np.repeat(["007", "012", "100", "250"], 20),
            "area": random.choice(["city", "town"], 80),
            "years": random.integers(1, 4, 80),
        }
    )
    rows["claims"] = random.poisson(rows["years"] * np.repeat([0.3, 0.6, 1, 2], 20))
    rows["cost"] = random.gamma(2 * rows["claims"], 500).round()
    rows["average"] = rows["cost"] / rows["claims"]
    rows.to_csv("policies.csv", index=False)
    Path("next.csv").write_text(NEXT)
    return rows


def written(**settings):
    return pd.read_csv("out.csv", **settings)


def saved_credibility(labels):
    """Save a fit with a clearly different premium for each label, and give those premiums."""
    rows = pd.DataFrame({"Risk": pd.Series(labels).repeat(2).array, "y": [1, 2, 11, 12, 31, 32]})
    fit = pc.Credibility("y ~ 1 + (1 | Risk)", method="classical").fit(rows)
    pc.save(fit, "model.json")
    return fit.predict().tolist()[::2]


def test_a_rating_model_is_saved_and_prices_every_row_in_order(policies, run):
    fit = pc.RatingGLM(COUNTS, family="poisson", exposure="years").fit(policies)
    line = f"rating policies.csv '{COUNTS}' --family poisson --exposure Years"
    run(f"{line} --level Postcode -o out.csv")
    assert written()["relativity"].tolist() == pytest.approx(
        fit.credibility()["relativity"].tolist()
    )
    run(f"{line} -o model.json")
    _, err = run("predict model.json next.csv --interval 90% -o out.csv")
    found, expected = written(dtype={"Postcode": str}), fit.predict(ROWS, interval=0.9)
    assert found.columns[:6].tolist() == ["Id", "Area", "Postcode", "Years", "Note", "predicted"]
    assert found["Postcode"].tolist() == ["100", "999", "007"]
    assert found["Note"][0] == "#REF!"
    assert found.iloc[:, 5:].to_numpy(float) == pytest.approx(expected.to_numpy(float), rel=1e-12)
    assert "3 priced, 1 with a level that the model has not seen" in err
    assert "not '999' (1 level)" in err
    assert "in row 3 of the file" in err

    ROWS.drop(columns="years").to_parquet("rates.parquet")
    assert "pass --per-unit" in run("predict model.json rates.parquet", 1)[1]
    run("predict model.json rates.parquet --per-unit --name rate -o out.xlsx")
    rates = pd.read_excel("out.xlsx", "Rows", engine="openpyxl", dtype={"postcode": str})
    assert rates["postcode"].tolist() == ROWS["postcode"].tolist()
    assert rates["rate"].tolist() == pytest.approx(fit.predict(ROWS, per_unit=True).tolist())
    assert "is the model" in run("refit model.json policies.csv -o model.json", 2)[1]
    assert "another --name" in run("predict model.json next.csv --name years", 1)[1]


@pytest.mark.parametrize("costs", ["'cost ~ area' --total-cost", "'average ~ area' --average-cost"])
def test_a_tariff_is_pythons(costs, policies, run):
    tariff = pc.FrequencySeverity(
        frequency=pc.RatingGLM(COUNTS, family="poisson", exposure="years"),
        severity=pc.RatingGLM(COSTS, family="gamma", exposure="claims", cap=1500),
    ).fit(policies)
    _, err = run(f"tariff policies.csv '{COUNTS}' {costs} --exposure years --cap 1500 -o t.json")
    assert "--cap-excess COLUMN" in err
    run("refit t.json policies.csv -o model.json")
    run("predict model.json next.csv -o out.csv")
    assert written()["predicted"].tolist() == pytest.approx(tariff.predict(ROWS).tolist())
    assert written()["predicted_new"].tolist() == [False, True, False]
    assert "Leave out --interval" in run("predict model.json next.csv --interval 0.9", 2)[1]


def test_a_total_given_as_an_average_is_told_its_flag(policies, run):
    out, _ = run(f"tariff policies.csv 'claims ~ 1' '{COSTS}' --average-cost --exposure years")
    assert "too high: pass --total-cost instead" in out


@pytest.mark.parametrize(
    ("labels", "cells"),
    [
        (["007", "100", "200"], ["200", "100", "300"]),
        (["1.1", "1.10", "2.5"], ["2.5", "1.10", "3.5"]),
        (["US", "NA", "DE"], ["DE", "NA", "FR"]),
        ([1, 7, 1200], ["1200", "007", "A9"]),
        ([1, 7, 1200], ['"1,200"', "7.0", "8"]),
        ([1.0, 2.0, 2.5], ["2.50", "2", "3"]),
        ([1, 2**60, 2**60 + 1], [2**60 + 1, 2**60, 2**60 + 2]),
        (pd.Categorical([3, 2, 1]), [1, 2, 4]),
        (pd.date_range("2021-01-13", periods=3), ["15/01/2021", "14/01/2021", "16/01/2021"]),
        (pd.date_range("2021-01-13", periods=3).date, ["15.1.2021", "14.1.2021", "1.2.2021"]),
        (pd.period_range("2021Q1", periods=3, freq="Q"), ["Q3 2021", "Q2 2021", "Q4 2021"]),
    ],
)
def test_a_known_risk_is_never_priced_as_new(labels, cells, run):
    premiums = saved_credibility(labels)
    Path("in.csv").write_text("id,risk\n" + "".join(f"x,{cell}\n" for cell in cells))
    run("predict model.json in.csv -o out.csv")
    assert written()["predicted"].tolist() == pytest.approx([*premiums[:0:-1], np.mean(premiums)])
    assert written()["predicted_new"].tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("cell", "known"), [("7", "007"), ("7A", "07A"), ("ab1 2cd", "AB12CD"), ("1.1", "1.10")]
)
def test_a_label_that_is_nearly_the_models_is_refused(cell, known, run):
    saved_credibility([known, "x", "y"])
    Path("in.csv").write_text(f"id,risk\na,{cell}\n")
    error = run("predict model.json in.csv", 1)[1]
    assert f"{cell!r} in row 2, where the model has {known!r}" in error
    assert "1 with a level" in run("predict model.json in.csv --text risk")[0]


def test_known_labels_in_a_new_combination_are_new(run):
    rows = STATES.assign(cohort=STATES["state"] % 2)
    model = pc.Credibility("severity ~ 1 + (1 | cohort/state)", method="classical")
    pc.save(model.fit(rows), "model.json")
    Path("in.csv").write_text("state,cohort\n1,1\n1,0\n")
    run("predict model.json in.csv -o out.csv")
    assert written()["predicted_new"].tolist() == [False, True]


def test_a_forecast_with_correlated_errors_uses_the_rows_weights(run):
    settings = {"weights": "claims", "time": "quarter", "errors": "ar1", "rho": 0.5}
    fit = pc.Credibility("severity ~ 1 + (1 | state)", **settings).fit(STATES)
    pc.save(fit, "model.json")
    rows = pd.DataFrame({"state": [4, 1], "quarter": 13, "claims": [10, 90_000]})
    rows.to_csv("in.csv", index=False)
    run("predict model.json in.csv -o out.csv")
    assert written()["predicted"].tolist() == pytest.approx(fit.predict(rows).tolist())
    run("predict model.json in.csv --interval 0.8 --outcome --variances known -o out.csv")
    expected = fit.predict(rows, interval=0.8, outcome=True, variances="known")
    assert written()["predicted_upper"].tolist() == pytest.approx(expected["upper"].tolist())


def test_a_refit_keeps_pythons_names_and_factors(run):
    rows = STATES.rename(columns=str.title).astype({"State": pd.CategoricalDtype([3, 1, 2, 4, 5])})
    model = pc.RatingGLM("Severity ~ State + Quarter", family="gamma", weights="Claims")
    pc.save(model.fit(rows[rows["Quarter"] < 9]), "model.json")
    STATES.to_csv("in.csv", index=False)
    run("refit model.json in.csv -o new.json")
    assert pc.load("new.json").params.to_dict() == pytest.approx(model.fit(rows).params.to_dict())
    assert "does not use --exposure" in run("refit model.json in.csv --exposure claims", 2)[1]


def test_a_formula_that_is_code_needs_trust(run):
    STATES.to_csv("in.csv", index=False)
    run("rating in.csv 'severity ~ I(quarter.clip(2, 9))' --family gamma -o model.json")
    for command in ("predict", "refit"):
        assert "load it with --trusted" in run(f"{command} model.json in.csv", 1)[1]
        assert "quarter.clip" in run(f"{command} model.json in.csv --trusted")[0]


def test_a_page_has_the_premiums_asked_for_and_the_readers_notes(run, monkeypatch):
    monkeypatch.setattr(pc.CredibilityResult, "_page_plots", lambda _: {})  # they are slow
    Path("in.csv").write_text(f"Motor\n{STATES.to_csv(index=False)}")
    formula = "severity ~ quarter + (quarter | state)"
    line = f"credibility in.csv '{formula}' --method swamy"
    run(f"{line} --at quarter 40 -o out.html")
    table = pc.Credibility(formula, method="swamy").fit(STATES).to_frame(at={"quarter": 40})
    page = Path("out.html").read_text(encoding="utf-8")
    assert f"{table['premium'].iloc[0]:,.2f}" in page
    assert "Left out row 1" in page
    assert run(f"{line} -o out.json")[1].count("out row 1") == 1
    assert "left out row 1" in " ".join(pc.load("out.json").summary().notes)


def test_an_unseen_level_of_a_fixed_factor_is_refused_with_its_rows(policies, run):
    pc.save(pc.RatingGLM(COUNTS, family="poisson", exposure="years").fit(policies), "model.json")
    Path("next.csv").write_text("Next year\n\n" + NEXT.replace("city", "port"))
    assert "level 'port' in 2 rows (5, 6)" in run("predict model.json next.csv", 1)[1]


@pytest.mark.parametrize("term", ["cut(years, c(0, 2, 3))", "bs(years, 1, degree=1)"])
def test_a_value_beyond_the_bands_or_the_spline_is_refused_with_its_row(term, policies, run):
    pc.save(pc.RatingGLM(f"claims ~ {term}", family="poisson").fit(policies), "model.json")
    Path("next.csv").write_text("id,years\na,2\nb,9\n")
    assert " in row 3." in run("predict model.json next.csv", 1)[1]
    Path("next.csv").write_text("id,years\na,9\nb,9\n")
    assert " in 2 rows" not in run("predict model.json next.csv", 1)[1]


def test_a_fit_with_a_within_covariance_is_saved_and_prices_at_the_new_weights(run):
    matrix = pd.DataFrame(np.eye(13) + 0.5 ** abs(np.c_[:13] - np.r_[:13]), *[range(1, 14)] * 2)
    matrix.to_csv("matrix.csv", index_label="quarter")
    STATES.to_csv("states.csv", index=False)
    (rows := STATES.query("quarter == 12").assign(quarter=13, claims=50)).to_csv("next.csv")
    line = "credibility states.csv 'severity ~ 1 + (1 | state)' --weights claims --time quarter"
    line += " --method classical --within-covariance matrix.csv"
    run(f"{line} -o model.json")
    run("predict model.json next.csv -o out.csv")
    settings = {"weights": "claims", "time": "quarter", "within_covariance": matrix}
    fit = pc.BuhlmannStraub("severity", risk="state", method="classical", **settings).fit(STATES)
    np.testing.assert_allclose(written()["predicted"], fit.predict(rows))
    assert "is an input" in run(f"{line} -o matrix.csv", 2)[1]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("rating in.csv 'y ~ 1' --family gamma --link logit", 1, "Use --family binomial"),
        ("rating in.csv 'y ~ 1' --family tweedie --cap 5", 1, "--cap-claims COLUMN"),
        ("rating in.csv 'y ~ 1' --family gamma --cap-excess x", 2, "needs --cap"),
        ("tariff in.csv 'n ~ 1' 'y ~ 1'", 2, "--total-cost --average-cost is required"),
        ("tariff in.csv 'n / w ~ 1' 'y ~ 1' --total-cost", 2, "column of claim counts"),
        ("predict model.json in.csv", 1, "needs the column 'Risk'"),
        ("predict model.json in.csv --outcome", 2, "needs --interval"),
        ("predict model.json in.csv -o out.png", 1, "must end in"),
        ("predict in.csv model.json", 1, "Cannot load 'in.csv'"),
    ],
)
def test_an_error_names_the_remedy(line, status, message, run):
    saved_credibility([1, 2, 3])
    Path("in.csv").write_text("a,b\n1,2\n")
    assert message in run(line, status)[1]
