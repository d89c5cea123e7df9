"""Mack's unconditional error (Veselá 2012, lemma 2.2.9)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_triangles import schedule_p

TAYLOR_ASHE = pc.datasets.load("taylor_ashe")


def test_the_lemma_term_by_term():
    fit = pc.Mack(tail=1.05, tail_sigma=30, tail_se=0.02).fit(TAYLOR_ASHE)
    f, sigma, se = fit.factors[["factor", "sigma", "factor_se"]].to_numpy().T
    first = TAYLOR_ASHE.arrays.cumulative[0, :, 0]
    mean, variance, process, parameter = first.mean(), first.var(ddof=1), [], []
    for age in range(10):
        steps = range(age, 10)
        terms = [f[j + 1 :].prod() ** 2 * sigma[j] ** 2 * f[age:j].prod() for j in steps]
        process.append(mean * sum(terms))
        parameter.append((mean**2 + variance) * f[age:].prod() ** 2 * sum((se / f)[age:] ** 2))
        mean, variance = f[age] * mean, f[age] ** 2 * variance + sigma[age] ** 2 * mean
    found = fit.unconditional().to_frame()
    assert_allclose(found["process_se"] ** 2, process[::-1])
    assert_allclose(found["parameter_se"] ** 2, parameter[::-1])


@pytest.mark.parametrize(("power", "sigma"), [(0, 12.0), (1, 1.2), (2, 0.1)])
def test_it_is_the_mean_squared_error_of_simulated_triangles(power, sigma):
    rng, runs, origins, ages = np.random.default_rng(1), 4000, 9, 5
    cells = np.empty((runs, origins, ages))
    cells[..., 0] = rng.gamma(8, 12.5, (runs, origins))
    for age, factor in enumerate([1.8, 1.3, 1.1, 1.05]):
        mean, variance = factor * cells[..., age], sigma**2 * cells[..., age] ** power
        cells[..., age + 1] = rng.gamma(mean**2 / variance, variance / mean)
    run, origin, age = np.indices(cells.shape).reshape(3, -1)
    rows = pd.DataFrame(
        {"run": run, "origin": 2000 + origin, "dev": age + 1, "paid": cells.ravel()}
    )
    data = pc.Triangle.from_long(
        rows[origin + age < origins],
        origin="origin",
        dev="dev",
        value="paid",
        by="run",
        cumulative=True,
    )
    fit = pc.Mack(variance_power=power).fit(data).unconditional()
    table = fit.to_frame()
    misses = table["ultimate"].to_numpy().reshape(runs, origins) - cells[..., -1]
    stated = (table["se"].to_numpy().reshape(runs, origins) ** 2).mean(axis=0)
    assert_allclose(stated**0.5, (misses**2).mean(axis=0) ** 0.5, rtol=0.05, atol=1e-9)
    ratio = np.sqrt((fit.totals["se"] ** 2).mean() / (misses.sum(axis=1) ** 2).mean())
    assert ratio == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("settings", [{}, {"variance_power": 2}, {"drop_highest": 1, "tail": 1.02}])
def test_schedule_p_has_a_figure_or_a_reason(settings):
    conditional = pc.Mack(**settings).fit(schedule_p())
    fit = conditional.unconditional()
    se = fit.totals["se"]
    assert len(se) == 772
    assert fit.totals["reserve"].equals(conditional.totals["reserve"])
    assert not np.isinf(se).any()
    assert se.notna().sum() > 100
    reasons = fit.notes.query("level != 'note'")
    assert set(se.index[se.isna()]) <= set(reasons.index)


@pytest.mark.parametrize(
    ("settings", "setting"),
    [({"variance_power": 1.5}, "variance_power"), ({"weights": list(range(1, 11))}, "weighting")],
)
def test_refusals(settings, setting):
    with pytest.raises(pc.PanelcredError, match=setting):
        pc.Mack(**settings).fit(TAYLOR_ASHE).unconditional()
