"""Estimators, triangles and patterns come back as they were, and anything else is refused."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import panelcred as pc
from panelcred.storage import estimators
from panelcred.triangle.hashing import triangle_hash
from support.estimators import BOOK, CASES, CLAIMS, NUMBERS, PANEL
from support.saved_data import LONE, SAMPLES
from support.saved_files import content_of, reloaded, write_content


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


# test_contract.py holds that every exported estimator has a case.
@pytest.mark.parametrize("name", CASES)
def test_every_estimator_is_stored_with_all_its_settings(name, path):
    estimator = CASES[name].estimator
    loaded = reloaded(estimator, path)
    assert (type(loaded), repr(loaded)) == (type(estimator), repr(estimator))
    assert set(content_of(path)["settings"]) == set(vars(estimator))


def with_rich_settings():
    ratios = pd.Series(np.linspace(0.7, 0.9, 5), LONE.origins)
    matrix = pd.DataFrame(np.eye(5) + 0.1, range(5), range(5))
    rates = pd.Series(0.03, range(2019, 2024))
    on_triangles = [
        SAMPLES["estimator_selections"](),
        SAMPLES["estimator_on_level"](),
        pc.ChainLadder(factors=pc.Clark().fit(BOOK).pattern),
        pc.Benktander(ratios, pattern=pc.Mack(latest=3)),
        pc.CredibleChainLadder(benchmark=NUMBERS),
        pc.InflationAdjusted(pc.Mack(), past_inflation=rates, future_inflation=[0.02, 0.01]),
        pc.Review(
            {"type": ("paid", pc.Mack()), "b": ("paid", pc.CapeCod())},
            weights={"type": {2019: 1, 2023: 3}, "b": 1},
        ),
    ]
    on_rows = [
        SAMPLES["estimator_listed_prior"](),
        SAMPLES["estimator_capped"](),
        pc.Buhlmann("y", risk="risk", time="t", within_covariance=matrix),
        pc.Credibility("y ~ t + (t | risk)", within=9, between=np.diag([400.0, 4])),
        pc.risk.SeverityFit("weibull", amount="y", method="percentiles", percentiles=[0.2, 0.8]),
    ]
    rows = PANEL[PANEL["n"] > 0]
    return [
        *((one, CLAIMS if one.takes_set else BOOK) for one in on_triangles),
        *((one, rows) for one in on_rows),
    ]


def test_a_loaded_estimator_fits_as_the_saved_one_does(path):
    for estimator, data in with_rich_settings():
        fit, again = estimator.fit(data), reloaded(estimator, path).fit(data)
        pd.testing.assert_frame_equal(again.to_frame(), fit.to_frame(), check_exact=True)
        assert again.summary().notes == fit.summary().notes
        assert again.summary().facts == fit.summary().facts


def test_a_missing_setting_never_takes_todays_default(path, monkeypatch):
    pc.save(pc.Clark(), path)
    content = content_of(path)
    del content["settings"]["curve"]
    write_content(content, path)
    with pytest.raises(pc.PanelcredError, match=r"content\.settings lacks 'curve'"):
        pc.load(path)
    monkeypatch.setitem(estimators.ADDED_SETTINGS, "Clark", {"curve": "weibull"})
    assert pc.load(path).curve == "weibull"


def random_triangle(seed):
    """Build from dated payments, or from a table with holes under labels of some sort."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    if seed % 2:
        days = pd.to_datetime("2019-01-01") + pd.to_timedelta(rng.integers(0, 900, 40), "D")
        rows = pd.DataFrame({"lost": days, "paid": rng.normal(5, 9, 40)})
        rows["on"] = days + pd.to_timedelta(rng.integers(0, 400, 40), "D")
        rows["line"], rows["band"] = (
            pd.Categorical(rng.choice(["b", "a"], 40)),
            rng.integers(0, 2, 40),
        )
        grains = pick(
            ("year", "year"), ("year", "quarter"), ("half-year", "month"), ("quarter",) * 2
        )
        made = pc.Triangle.from_transactions(
            rows, origin="lost", date="on", value="paid", by=pick(None, "line", ["line", "band"]),
            origin_grain=grains[0], dev_grain=grains[1], year_end=pick(12, 3, 6),
            as_at=pick(None, "2021-08-31"),
        )  # fmt: skip
    else:
        origins = pick(
            range(4), range(2018, 2022), ["2018/19", "2019/20", "2020/21", "2021/22"],
            pd.date_range("2018", periods=4, freq="YS"), ["2020H1", "2020H2", "2021H1", "2021H2"],
            pd.period_range("2020-11", periods=4, freq="M"), ["AY1", "AY2", "AY3", "AY4"],
        )  # fmt: skip
        cells = np.where(np.add.outer(range(4), range(4)) < 4, rng.gamma(2, 9, (4, 4)), np.nan)
        cells[0, 1] = pick(np.nan, 0.0)
        table = pd.DataFrame(cells.cumsum(axis=1) if cells[0, 1] == 0 else cells, origins)
        made = pc.Triangle.from_wide(
            table, cumulative=pick(True, False), exposure=pick(None, rng.gamma(9, 9, 4).tolist())
        )
    return pick(
        made, made.incremental(), made / made, pc.TriangleSet(incurred=made)["incurred"], made * 0
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_triangle_of_any_sort_comes_back(seed, path):
    triangle = random_triangle(seed)
    loaded = reloaded(triangle, path)
    np.testing.assert_array_equal(loaded.arrays.values, triangle.arrays.values, strict=True)
    pd.testing.assert_frame_equal(loaded.to_long(), triangle.to_long(), check_exact=True)
    assert (repr(loaded), loaded.notes) == (repr(triangle), triangle.notes)
    assert loaded.is_incurred == triangle.is_incurred
    for name, value in vars(triangle.arrays.grid).items():
        assert np.array_equal(getattr(loaded.arrays.grid, name), value)
    assert triangle_hash(loaded) == triangle_hash(triangle)


def test_ratios_still_add_up_through_their_terms(path):
    for ratios in BOOK / NUMBERS, BOOK / BOOK.exposure:
        found, expected = (one.sum().cumulative() for one in (reloaded(ratios, path), ratios))
        assert found.to_frame().equals(expected.to_frame())


def test_a_missing_cell_is_null_and_a_future_one_is_absent(path):
    pc.save(SAMPLES["triangle_fiscal"](), path)
    assert content_of(path)["values"] == [[[5, None, -1.5], [6, 2], [7]]]


def test_the_hash_of_a_triangle_follows_its_data_and_not_its_view():
    assert triangle_hash(LONE) == triangle_hash(LONE.cumulative())
    others = [LONE, LONE * 2, LONE.with_exposure(1.0), LONE.as_at(2022), pc.TriangleSet(paid=LONE)]
    assert len(set(map(triangle_hash, others))) == len(others)


def test_patterns_keep_their_shares_notes_and_hindsight(path):
    fitted = SAMPLES["pattern"]()
    doubted = pc.Pattern.from_factors({12: 150, 24: 110}, tail=1.1)
    for pattern in fitted, doubted, SAMPLES["pattern_curve"](), fitted["z"]:
        loaded = reloaded(pattern, path)
        assert repr(loaded) == repr(pattern)
        for months in 12, 3:
            ages = [1, 7, 30, 200]
            assert loaded.at(ages, origin_months=months).equals(
                pattern.at(ages, origin_months=months)
            )
    assert doubted.summary().notes
    with pytest.raises(pc.PanelcredError, match="pattern"):
        pc.backtest({"a": pc.ChainLadder(factors=reloaded(fitted, path))}, BOOK, as_at=2022)


@dataclasses.dataclass(frozen=True)
class ChainLadder(pc.ChainLadder):
    """A user's class, under a name of ours."""


def bayesian(prior):
    return pc.BayesianCredibility("y", likelihood="poisson", prior=prior)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PANEL, "it is an object of the type DataFrame.*Files hold"),
        (lambda: pc.Mack, "the function or class Mack"),
        (lambda: stats.gamma(2), "rv_continuous_frozen"),
        (lambda: LONE.arrays, "TriangleArrays"),
        (lambda: pc.risk.Deductible(5), "Deductible"),
        (lambda: CASES["CountFit"].estimator.fit(PANEL), "CountResult.*to_excel"),
        (ChainLadder, "your own subclass of ChainLadder.*script"),
        (lambda: pc.EarnedPart(ChainLadder()), r"settings\.method has ChainLadder, your own"),
        (
            lambda: pc.Mack(drop=[(len, 1)]),
            r"settings\.drop\[0\]\[0\] has the function or class len",
        ),
        (lambda: bayesian(stats.rv_histogram(([1], [0, 1]))), "prior of the class rv_histogram"),
    ],
)
def test_anything_else_is_refused_by_name_before_a_file_is_touched(make, message, path):
    path.write_text("old")
    with pytest.raises(pc.PanelcredError, match=message):
        pc.save(make(), path)
    assert [one.read_text() for one in path.parent.iterdir()] == ["old"]


def test_a_failed_write_leaves_the_old_file_whole(path, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    pc.save(pc.Mack(), path)
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(pc.PanelcredError, match="no space"):
        pc.save(LONE, path)
    assert list(path.parent.iterdir()) == [path]
    assert isinstance(pc.load(path), pc.Mack)


def test_loading_a_triangle_imports_no_modelling_library(path):
    pc.save(BOOK, path)
    code = "import sys, panelcred; panelcred.load(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True)
    assert not {"statsmodels", "scipy.stats", "patsy", "matplotlib"} & {
        *run.stdout.decode().split()
    }
