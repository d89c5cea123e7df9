"""The search finds the highest peak of a likelihood written from the definition."""

import json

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
    assert fit.converged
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
