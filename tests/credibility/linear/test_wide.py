"""A wide fixed factor is held sparse, and gives the answers of the dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest

import panelcred as pc
from panelcred.mixed.wide import WideLikelihood


@pytest.fixture(autouse=True)
def small_designs_are_wide(monkeypatch):
    monkeypatch.setattr("panelcred.core.formulas.design._WIDE", 10)
    monkeypatch.setattr("panelcred.core.formulas.design._LARGE", 0)


def book(seed=0, n_risks=150, n_levels=20):
    """Draw risks with a `home` level each, and a level for each row that they `visit`."""
    rng = np.random.default_rng(seed)
    risk, t = np.divmod(np.arange(5 * n_risks), 5)
    home, visit = rng.permutation(n_risks)[risk] % n_levels, rng.integers(n_levels, size=len(t))
    w = rng.lognormal(0, 1.5, len(t))
    effects = rng.normal(size=(4, n_risks))
    y = 1000 + effects[0, risk] + 0.4 * effects[1, risk] * t + effects[2, home] + effects[3, visit]
    y += rng.normal(size=len(t)) / np.sqrt(w)
    w[:5] = 0  # a risk with no fitted rows
    table = {"risk": risk, "year": 2020 + t, "home": home, "visit": visit, "w": w, "y": y}
    return pd.DataFrame(table).sample(frac=0.85, random_state=seed)


def is_wide(fit):
    return isinstance(fit._record.structure.likelihood, WideLikelihood)


def both_ways(formula, data, monkeypatch, *, stays_sparse=True, **settings):
    model = pc.Credibility(formula, weights="w", **settings)
    wide = model.fit(data)
    with monkeypatch.context() as patch:
        patch.setattr("panelcred.core.formulas.design._WIDE", 10**6)
        dense = model.fit(data)
    assert is_wide(wide) == stays_sparse
    assert not is_wide(dense)
    return wide, dense


@pytest.mark.parametrize(
    ("formula", "settings"),
    [
        ("y ~ C(home) + (1 | risk)", {}),
        ("y ~ 0 + C(visit) + (1 | risk)", {"method": "ml"}),
        ("y ~ year + C(home) + C(visit) + (year | risk)", {}),
        ("y ~ C(visit, Sum) + offset(year) + (1 | risk)", {"within": 1.2}),
    ],
)
def test_sparse_and_dense_fits_agree(formula, settings, monkeypatch):
    data = book()
    wide, dense = both_ways(formula, data, monkeypatch, **settings)
    assert wide.converged
    assert wide.loglik == pytest.approx(dense.loglik, abs=1e-7)
    new = data.head(9).assign(risk=[-1, *range(8)])
    for answer in [
        lambda fit: fit.params,
        lambda fit: fit.params_cov,
        lambda fit: fit.to_frame(),
        lambda fit: fit.error_matrices(),
        lambda fit: fit.residuals(),
        lambda fit: fit.predict(new, interval=0.9, variances="known"),
    ]:
        ours, theirs = (pd.DataFrame(answer(fit)) for fit in (wide, dense))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-6)


def test_what_builds_on_a_fit_agrees_too(monkeypatch):
    data = book(1)
    wide, dense = both_ways("y ~ C(home) + (1 | risk)", data, monkeypatch)
    smaller = pc.Credibility("y ~ 1 + (1 | risk)", weights="w").fit(data)
    assert str(pickle.loads(pickle.dumps(wide)).summary()) == str(dense.summary())
    for answer in [
        lambda fit: fit.to_frame(at={"home": 3}),
        lambda fit: fit.predict(data.head(), interval=0.9)[["lower", "upper"]],
        lambda fit: fit.variance_intervals().select_dtypes("number"),
        lambda fit: pc.likelihood_ratio_test(smaller, fit).statistic,
    ]:
        np.testing.assert_allclose(answer(wide), answer(dense), rtol=1e-6)


def test_a_book_of_few_risks_goes_back_to_dense_algebra(monkeypatch):
    data = book(2, n_risks=15, n_levels=15)
    wide, dense = both_ways("y ~ C(visit) + (1 | risk)", data, monkeypatch, stays_sparse=False)
    pd.testing.assert_frame_equal(wide.to_frame(), dense.to_frame())
    pd.testing.assert_frame_equal(wide.residuals(), dense.residuals())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ C(home) + home + (1 | risk)", "collinear"),
        ("y ~ C(risk) + (1 | risk)", "its own coefficient"),
        ("visit ~ C(visit) + (1 | risk)", "no noise"),
        ("y ~ C(home) + log(visit) + (1 | risk)", r"infinite or undefined in \d+ rows"),
    ],
)
def test_a_wide_design_is_refused_as_a_narrow_one_is(formula, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.Credibility(formula, weights="w").fit(book())
