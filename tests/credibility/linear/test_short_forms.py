"""The short forms with AR(1) errors, against the dense model and their own formulas."""

from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from tests.support.dense_joint import Dense, panel

DATA = panel(1)
SHORT = [
    pc.Buhlmann("y", risk="risk"),
    pc.BuhlmannStraub("y", risk="risk", weights="w"),
    pc.Hachemeister("y", risk="risk", time="t", weights="w"),
    pc.Jewell("y", levels=["region", "unit"], weights="w"),
]


@pytest.mark.parametrize("short", SHORT, ids=lambda short: type(short).__name__)
def test_a_supplied_rho_gives_the_dense_forecast(short):
    data = DATA if hasattr(short, "weights") else DATA.assign(w=1.0)
    fit = replace(short, time="t", errors="ar1", rho=0.4).fit(data)
    rows = data.drop_duplicates("risk").assign(t=7)
    found = fit.predict(rows, interval=0.9, outcome=True)[["premium", "rmse"]]
    assert fit.rho == 0.4
    assert_allclose(found.T, Dense.at(fit, data).predict(rows, outcome=True), rtol=1e-8)


def test_an_estimated_rho_is_that_of_the_formula():
    short = replace(SHORT[1], time="t", errors="ar1")
    fit = pc.Credibility(short.formula, weights="w", time="t", errors="ar1").fit(DATA)
    assert short.fit(DATA).to_frame().equals(fit.to_frame())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"errors": "ar1"}, "Name it with time="),
        ({"rho": 0.4}, "Add errors="),
        ({"time": "t"}, "time="),
        ({"time": "t", "errors": "ar1", "method": "classical"}, "no classical estimator"),
    ],
)
def test_incomplete_settings_are_refused(settings, message):
    with pytest.raises(pc.PanelcredError, match=message):
        replace(SHORT[1], **settings).fit(DATA)
