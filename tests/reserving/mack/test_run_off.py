"""The error of each future year's claims development result (Merz and Wüthrich 2014)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_triangles import schedule_p

TAYLOR_ASHE = pc.datasets.load("taylor_ashe")
# CDR(MackChainLadder(x, est.sigma="Mack"), dev="all") of R's ChainLadder 0.2.21: the last origin
# and the total.
FROM_R = {
    "merz_wuthrich": """
        53320.82105 27782.30708 20193.63385 26778.39188 9118.562425 3598.239873 1200.508126
        399.4583982
        81080.54679 52222.05158 38517.49432 29104.10661 10109.00204 3876.009319 1281.302361
        399.4583982""",
    "taylor_ashe": """
        1029924.991 538725.6261 511118.0341 317141.8374 293978.2 218914.3947 51661.30516
        77316.98324 49055.43479
        1778967.663 1177727.313 885178.1775 607736.3293 428680.7876 267503.3049 128556.7579
        96764.26453 49055.43479""",
}


def quarterly(origin_quarters):
    """Make four years of origins, which develop by quarter."""
    random = np.random.default_rng(3)
    ratios = 1 + 0.8 ** np.arange(16) * random.normal(0.3, 0.02, (16 // origin_quarters, 16))
    values = 1000 * ratios.cumprod(axis=1)
    values[origin_quarters * np.arange(len(values))[:, None] + np.arange(16) >= 16] = np.nan
    origins = pd.period_range("2020", periods=len(values), freq="Q" if origin_quarters < 4 else "Y")
    table = pd.DataFrame(values, origins, 3 * np.arange(1, 17))
    return pc.Triangle.from_wide(table, cumulative=True)


@pytest.mark.parametrize("name", FROM_R)
def test_against_r(name):
    found = pc.Mack().fit(pc.datasets.load(name)).run_off()
    assert_allclose(found[-2:], np.array(FROM_R[name].split(), float).reshape(2, -1), rtol=1e-8)


@pytest.mark.parametrize("triangle", [TAYLOR_ASHE, quarterly(1), quarterly(4)])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"variance_power": 2, "latest": 5},
        {"factors": {1: 3.0}, "drop_highest": 1},
        {"tail": 1.05, "tail_sigma": 3, "tail_se": 0.02},
        {"tail": "exponential"},
    ],
)
def test_it_starts_at_the_one_year_error_and_adds_up_to_macks(triangle, settings):
    if "factors" in settings:
        settings = {**settings, "factors": {triangle.arrays.grid.devs[0]: 3.0}}
    fit = pc.Mack(**settings).fit(triangle)
    found = fit.run_off()
    for figures, result in [
        (found.iloc[:, 0], fit.one_year()),
        ((found**2).sum(axis=1) ** 0.5, fit),
    ]:
        assert_allclose(figures, [*result.to_frame()["se"], *result.totals["se"]], equal_nan=False)


def re_reserved(fit, power, steps_a_year, draws=20_000):
    """Simulate the future, and give the chain ladder's ultimates now and after each year."""
    random, known = np.random.default_rng(1), fit.triangle.arrays.cumulative[0]
    factor, sigma, se = fit.factors[["factor", "sigma", "factor_se"]].to_numpy().T
    n_devs, latest = known.shape[1], fit.triangle.arrays.latest_at[0]
    values = np.repeat(known[None], draws, axis=0)
    for step in range(n_devs - 1):
        start = values[:, latest <= step, step]
        noise = sigma[step] * start ** (power / 2) * random.normal(size=start.shape)
        true_factor = random.normal(factor[step], se[step], (draws, 1))
        values[:, latest <= step, step + 1] = true_factor * start + noise
    ultimates = []
    for ahead in range(0, n_devs - 1 - latest.min() + steps_a_year, steps_a_year):
        ultimate = values[..., 0].copy()
        for step in range(n_devs - 1):
            seen = latest + ahead > step
            start, end = values[:, seen, step], values[:, seen, step + 1]
            average = (start ** (1 - power) * end).sum(axis=1) / (start ** (2 - power)).sum(axis=1)
            ultimate = np.where(seen, values[..., step + 1], ultimate * average[:, None])
        ultimates.append(np.column_stack([ultimate, ultimate.sum(axis=1)]))
    return np.stack(ultimates, axis=-1)


@pytest.mark.parametrize(
    ("triangle", "power", "steps_a_year"),
    [(pc.datasets.load("merz_wuthrich"), 1, 1), (quarterly(4), 1, 4), (quarterly(1), 2, 4)],
)
def test_against_simulated_re_reserving(triangle, power, steps_a_year):
    fit = pc.Mack(variance_power=power).fit(triangle)
    results = np.diff(re_reserved(fit, power, steps_a_year))
    assert_allclose(fit.run_off(), results.std(axis=0), rtol=0.025, atol=1e-6)


def test_years_are_named_by_their_ends():
    assert pc.Mack().fit(TAYLOR_ASHE).run_off().columns.tolist() == list(range(2011, 2020))
    found = pc.Mack().fit(quarterly(1).as_at("2023Q2")).run_off()
    assert found.columns.astype(str).tolist() == ["2024Q2", "2025Q2", "2026Q2", "2027Q2"]
    assert found.index[-1] == "total"


def test_a_tail_is_known_in_the_year_after_the_last_age():
    found = pc.Mack(tail=1.05, tail_sigma=30, tail_se=0.02).fit(TAYLOR_ASHE).run_off()
    latest = 3_901_463
    assert_allclose(found.loc[2001], [np.hypot(30 * latest**0.5, 0.02 * latest), *[0] * 9])


def test_a_segment_alone_equals_itself_in_a_book():
    book = schedule_p()
    fit = pc.Mack().fit(book)
    found, se = fit.run_off(skip_failed=True), fit.totals["se"]
    totals = found.xs("total", level="origin")
    is_lost = totals.isna().any(axis=1) & se.notna()
    assert totals[se.isna()].isna().all(axis=None)
    assert (book.arrays.cumulative[is_lost] < 0).any(axis=(1, 2)).all()
    for segment in se.index[se.notna() & ~is_lost][::60]:
        alone = pc.Mack().fit(book[segment]).run_off()
        in_book = found.loc[segment].iloc[:, : alone.shape[1]]
        assert_allclose(alone, in_book)
    with pytest.raises(pc.PanelcredError, match=rf"in {is_lost.sum()} segments \(\('comauto', 460"):
        fit.run_off()
    with pytest.raises(pc.PanelcredError, match="negative cumulative values"):
        pc.Mack().fit(book[se.index[is_lost][0]]).run_off()


def test_a_lone_triangle_with_no_error_says_why():
    table = pd.DataFrame({1: [40, 50], 2: [80, None]}, index=[2022, 2023])
    with pytest.raises(pc.PanelcredError, match="last_sigma"):
        pc.Mack().fit(pc.Triangle.from_wide(table, cumulative=True)).run_off()
