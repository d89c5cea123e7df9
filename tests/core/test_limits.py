"""Jobs that are too large are refused at once, in a process that could not hold them."""

import re

import numpy as np
import pytest
from scipy import stats

import panelcred as pc
from panelcred.core import limits
from support.estimators import BOOK, CASES, RESERVING
from support.memory_cap import ROOT, run_capped

SETUP = """
import io
from panelcred.risk import *
from panelcred.core.summary import Summary
size = stats.expon()
cells = np.where(np.add.outer(np.arange(600), np.arange(600)) < 600, 1.0, np.nan)
months = pd.period_range("1970-01", periods=600, freq="M")
monthly = pc.Triangle.from_wide(pd.DataFrame(cells, months, range(1, 601)), cumulative=False)
days = pd.Timestamp("2015-01-01") + pd.to_timedelta(np.arange(30_000) % 3650, "D")
rows = pd.DataFrame({"claim": range(30_000), "occurred": days, "paid": days, "amount": 1.0})
rows = rows.assign(origin=days.to_period("Q"), dev=np.arange(30_000) % 40 + 1)
dates = dict(origin="occurred", date="paid", value="amount")
stray = rows.assign(occurred=days.where(rows["claim"] > 0, pd.Timestamp("1715-01-01")))
quarters = dict(origin_grain="quarter", dev_grain="quarter")
"""
# The code, and words of its remedy.
REFUSALS = {
    "a claim id as by": (
        "pc.Triangle.from_transactions(rows, **dates, **quarters, by='claim')",
        "48,000,000 cells of 30,000 segments .* not claims or policies",
    ),
    "the same in a long table": (
        (
            "pc.Triangle.from_long(rows, origin='origin', dev='dev', value='amount', by='claim',"
            " cumulative=False)"
        ),
        "not claims or policies",
    ),
    "many segments of one cell": (
        (
            "pc.Triangle.from_transactions(rows.iloc[[0] * 1_000_001].assign("
            "claim=range(1_000_001)), **dates, by='claim')"
        ),
        "1,000,001 segments .* not claims or policies",
    ),
    "a text file": ("pc.read_table(io.BytesIO(b'1,2,3,4,5\\n' * 4_000_001))", "with pandas"),
    "a game": ("Game(np.eye(1500)).value", "1,500 by 1,500 .* Group the strategies"),
    "a holdout test": (
        (
            "pc.holdout_test({str(n): pc.Credibility('amount ~ 1 + (1 | claim)') for n in"
            " range(400)}, rows, time='dev', periods=range(2, 41))"
        ),
        "11,758,500 forecasts.*fewer",
    ),
    "a stray date": ("pc.Triangle.from_transactions(stray, **dates, **quarters)", "mistyped"),
    "a backtest": (
        (
            "book = pc.Triangle.from_transactions(rows[:3000], **dates, by='claim')\n"
            "pc.backtest({str(n): pc.Mack() for n in range(99)}, book, as_at=range(2016, 2021))"
        ),
        "1,485,000 forecasts.*fewer",
    ),
    "the GLM engine": ("pc.ChainLadder(engine='glm').fit(monthly)", "default engine"),
    "a workbook": (
        "Summary('', {}, {'wide': pd.DataFrame(np.zeros((10**6, 25)))}).to_excel('unwritten.xlsx')",
        "to_csv",
    ),
    "bootstrap draws": ("pc.ODPBootstrap(draws=10**9)", "at most"),
    "simulated claims": (
        "pc.simulate_claims([2020], claims=4 * 10**7, payments=1, sizes=size, gaps=1)",
        "fewer origins",
    ),
    "simulated segments": (
        "pc.simulate_claims([2020], claims=1, payments=1, sizes=size, gaps=1, segments=10**9)",
        "fewer origins",
    ),
    "unearned premium": (
        (
            "pc.UnearnedPremium('amount', inception='occurred', expiry='paid', as_at=2024,"
            " by='claim').fit(rows).predict(list(days[:1000]))"
        ),
        "fewer valuations",
    ),
    "rvs of a total": ("Compound(stats.poisson(2), size).rvs(10**9)", "in batches"),
    "rvs of a cover": ("ExcessOfLoss(5).ceded(size).rvs(10**9)", "in batches"),
    "simulated totals": (
        "Compound(stats.poisson(2), size, method='simulation', draws=10**9)",
        "method='fft'",
    ),
    "a fine grid": ("Compound(stats.poisson(2), size, step=1e-9).ppf(0.9)", "step"),
    "paths": (
        "SurplusProcess(rate=1, severity=size, loading=0.1).simulate(1, 1, paths=9 * 10**7)",
        "ruin_probability",
    ),
    "levels": ("BonusMalus(np.arange(1e5, 0, -1), steps=[1, -1])", "fewer levels"),
    "a long step": ("BonusMalus([3, 2, 1], steps=[1, -10**9])", "no step longer"),
    "decision rules": (
        "DecisionProblem(np.ones((2000, 2)), np.full((2000, 13), 1 / 13)).risks()",
        "Group the states",
    ),
}


@pytest.fixture(scope="module")
def outcomes():
    return run_capped({name: code for name, (code, _) in REFUSALS.items()}, SETUP)


@pytest.mark.parametrize("name", REFUSALS)
def test_a_job_too_large_is_refused_under_the_cap_with_a_remedy(name, outcomes):
    assert re.search(REFUSALS[name][1], outcomes[name].refusal())


@pytest.mark.parametrize("name", RESERVING)
def test_a_method_refuses_a_book_beyond_its_own_limit(name, monkeypatch):
    estimator = CASES[name].estimator
    monkeypatch.setattr(type(estimator), "max_cells", 119)
    with pytest.raises(pc.PanelcredError, match=rf"For {name}, the 120 cells .*counted as 6"):
        estimator.fit(BOOK)


def test_a_benchmark_counts_towards_the_limit(monkeypatch):
    monkeypatch.setattr(pc.CredibleChainLadder, "max_cells", 120)
    with pytest.raises(pc.PanelcredError, match="cells of 8 segments"):
        pc.CredibleChainLadder(benchmark=BOOK).fit(BOOK)


def test_too_many_notes_are_refused_and_the_summary_still_gives_them(monkeypatch):
    fit = pc.ChainLadder().fit(
        pc.Triangle.from_long(
            pc.datasets.load("schedule_p").query("line == 'medmal'"),
            origin="origin",
            dev="dev",
            value="paid",
            by="company",
            cumulative=True,
        ).as_at(2007)
    )
    monkeypatch.setattr(limits, "NOTES", len(fit.notes) - 1)
    with pytest.raises(pc.PanelcredError, match="The summary gives each once"):
        _ = fit.notes
    assert fit.summary().notes


def test_rows_count_once_for_each_of_several_groupings(monkeypatch):
    rows = pc.datasets.load("hachemeister")
    monkeypatch.setattr(limits, "GROUPED_ROWS", 59)
    pc.Credibility("severity ~ 1 + (1 | state)").fit(rows)
    with pytest.raises(pc.PanelcredError, match="60 rows times 2 groupings"):
        pc.Credibility("severity ~ 1 + (1 | state) + (1 | quarter)").fit(rows)


def test_the_page_states_each_limit():
    page = (ROOT / "docs/data/limits.md").read_text(encoding="utf-8")
    for name, limit in vars(limits).items():
        if name.isupper() and limit >= 10**6:
            assert f"| {limit // 10**6} million" in page, name
    for name in RESERVING:
        if (limit := getattr(pc, name).max_cells) < limits.BOOK_CELLS:
            assert re.search(rf"`{name}`[^|]*\| {limit // 10**6} million", page), name


def test_draws_made_in_batches_are_those_of_one_pass():
    size = 2**20 + 5
    ceded = pc.risk.ExcessOfLoss(1).ceded(stats.expon()).rvs(size, seed=1)
    whole = stats.expon().rvs(size, random_state=np.random.default_rng(1))
    np.testing.assert_allclose(ceded, np.maximum(whole - 1, 0), atol=1e-12)
