"""The search finds the highest peak of a likelihood written from the definition."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import panelcred as pc
from panelcred.mixed.model import CholeskyModel
from support import awkward_optima, dense
from support.awkward_panels import awkward_panel

OPTIMA = json.loads(awkward_optima.PATH.read_text(encoding="utf-8"))["loglik"]


def test_the_stored_optima_are_those_of_the_dense_search():
    assert dense.best_fit(awkward_panel(2)).loglik == pytest.approx(OPTIMA["2"], abs=1e-6)


@pytest.mark.parametrize("seed", awkward_optima.SEEDS)
def test_awkward_panel_reaches_the_optimum(seed):
    panel = awkward_panel(seed)
    fit = pc.Credibility(panel.formula, weights="w", method=panel.method).fit(panel.data)
    assert fit.converged is True  # not numpy's bool, which JSON refuses
    assert fit.loglik >= OPTIMA[str(seed)] - 1e-5
    if seed != 245:  # there, rounding the covariance to doubles already steps off the ridge
        between = fit.between_variance["risk"].to_numpy()
        assert fit.loglik == pytest.approx(
            dense.loglik(panel, fit.within_variance, between), abs=1e-4
        )


def many_risks(seed, n_risks, root, heavy=0):
    rng = np.random.default_rng(seed)
    risk, t = np.divmod(np.arange(4 * n_risks), 4)
    w = rng.lognormal(0, 1, n_risks)
    effects = rng.normal(size=(n_risks, 2)) @ np.transpose(root)
    w[:heavy], effects[:heavy] = 1e6, effects[:heavy] / 100
    y = effects[risk, 0] + effects[risk, 1] * t + rng.normal(size=len(t)) / np.sqrt(w[risk])
    return pd.DataFrame({"risk": risk, "year": 2020 + t, "y": y, "w": w[risk]})


@pytest.mark.parametrize(
    ("root", "heavy"),
    [([[1, 0], [0.2, 0.3]], 0), ([[1, 0], [-0.3, 0]], 0), ([[0, 0], [0, 0]], 0), (np.eye(2), 5)],
)
def test_few_starts_on_a_large_panel_do_as_well_as_many(root, heavy, monkeypatch):
    data = many_risks(1, 1200, root, heavy)
    model = pc.Credibility("y ~ year + (year | risk)", weights="w")
    quick = model.fit(data)
    monkeypatch.setattr("panelcred.mixed.starts._SMALL", 10**6)
    thorough = model.fit(data)
    assert quick.converged
    assert quick.singular == thorough.singular
    assert quick.loglik == pytest.approx(thorough.loglik, abs=1e-6)


def test_a_start_at_zero_leaves_the_boundary():
    data = many_risks(2, 30, [[1, 0], [0.2, 0.5]])
    formula = "y ~ year + (year | risk)"
    fit = pc.Credibility(formula, weights="w", start=np.zeros((2, 2))).fit(data)
    assert not fit.singular
    assert fit.loglik == pytest.approx(pc.Credibility(formula, weights="w").fit(data).loglik)


@pytest.mark.parametrize("outliers", [0, 1])
def test_a_sample_of_the_risks_chooses_as_good_a_start(outliers, monkeypatch):
    data = many_risks(3, 1200, [[0.5, 0], [0.1, 0.2]])
    data.loc[data["risk"] == 1, "y"] += 300 * outliers  # a risk that the sample leaves out
    monkeypatch.setattr("panelcred.mixed.starts._SAMPLE", 300)
    formula = "y ~ year + (year | risk)"
    quick = pc.Credibility(formula, weights="w").fit(data)
    by_statsmodels = pc.Credibility(formula, weights="w", start="swamy").fit(data)
    assert quick.converged
    assert quick.loglik == pytest.approx(by_statsmodels.loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, set()), ({"optimizer": "cg"}, {"cg"}), ({"start": "unit"}, {"bfgs"})],
)
def test_statsmodels_climbs_when_a_setting_asks_for_it(settings, expected, monkeypatch):
    used, fit = set(), CholeskyModel.fit

    def spy(self, *args, method, **options):
        used.add(method)
        return fit(self, *args, method=method, **options)

    monkeypatch.setattr(CholeskyModel, "fit", spy)
    data = many_risks(2, 30, [[1, 0], [0.2, 0.5]])
    assert pc.Credibility("y ~ year + (year | risk)", weights="w", **settings).fit(data).converged
    assert used == expected


def uneven_book(seed):
    """Draw risks in regions, with weights of many scales and perhaps heavy tails."""
    rng = np.random.default_rng(seed)
    n = rng.integers(260, 500)
    risk = np.arange(n).repeat(rng.integers(1, 5, n))
    n_regions, n_periods = rng.choice([4, 6, 10, 25, 250]), rng.choice([3, 4, 8])
    region = (n_regions * rng.random(n) ** rng.choice([1, 3])).astype(int)[risk]
    t = rng.integers(n_periods, size=len(risk))
    w = rng.lognormal(0, rng.choice([1.5, 3, 4]), n)[risk]
    w *= rng.lognormal(0, rng.choice([0, 2, 4]), n_regions)[region] * rng.uniform(0.5, 2, len(t))
    draw = partial(rng.standard_t, 2.5) if rng.random() < 0.5 else rng.standard_normal
    parts = [(n, risk, 1), (n_regions, region, 1), (n_periods, t, 1), (n_regions, region, t / 5)]
    y = sum(rng.choice([0, 0.01, 0.03, 0.1, 0.3, 1]) * draw(size)[at] * x for size, at, x in parts)
    y += draw(len(t)) / w ** rng.choice([0.5, 0.4, 0.25])
    return pd.DataFrame({"risk": risk, "region": region, "t": t, "w": w, "y": y})


def test_an_uneven_book_with_several_groupings_gets_past_its_first_peak(monkeypatch):
    data = uneven_book(1035)
    model = pc.Credibility("y ~ t + (t | region) + (1 | risk)", weights="w", method="ml")
    found = model.fit(data).loglik
    monkeypatch.setattr("panelcred.mixed.starts._MODEST", 0)
    assert model.fit(data).loglik < found - 3
    monkeypatch.setattr("panelcred.mixed.starts._SMALL", 10**6)
    assert model.fit(data).loglik == pytest.approx(found, abs=1e-6)
