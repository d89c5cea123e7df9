"""A user's own method, written from public names, gets all that the built-in ones have."""

import pickle
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
import pytest

import panelcred as pc
from support.small_triangles import schedule_p, triangle

from_increments = pc.ReserveResult.from_increments

# The second age pays 66 / 220 = 0.3 of the exposure, and the third 10 / 100 = 0.1.
PAID = triangle([[40, 70, 80], [60, 96], [70]], exposure=[100, 120, 150])
RESERVES = [0, 120 * 0.1, 150 * (0.3 + 0.1)]
ONES = np.ones(PAID.shape)


def additive(data):
    paid, exposure = data.arrays.increments, data.arrays.exposure[:, :, None]
    known = ~np.isnan(paid)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = paid.sum(axis=1, where=known) / np.where(known, exposure, 0).sum(axis=1)
        return exposure * rates[:, None, :]


class Additive(pc.ReserveEstimator):
    needs_exposure = True

    def fit(self, data):
        return from_increments(data, additive(data), title="Additive")


class Loaded(pc.ReserveEstimator):
    def fit(self, data):
        return from_increments(data, self.load * additive(data), facts={"Load": self.load})


class WithInit(Loaded):
    def __init__(self, load):
        self.load, self._cache = load, {}


@dataclass
class PlainDataclass(Loaded):
    load: float = 1.0


@dataclass(frozen=True)
class FrozenDataclass(Loaded):
    load: float = 1.0


class Returning(pc.ReserveEstimator):
    def __init__(self, answer):
        self.answer = answer

    def fit(self, data):
        return self.answer


def reserves(fit):
    return fit.to_frame()["reserve"].tolist()


def test_the_additive_method_by_hand():
    fit = Additive().fit(PAID)
    assert reserves(fit) == pytest.approx(RESERVES)
    flows = fit.cash_flows(0.1, timing=1)
    assert flows["present_value"].tolist() == pytest.approx([57 / 1.1, 15 / 1.1**2])
    assert reserves(fit.over_paid([80, 90, 50])) == pytest.approx([0, 18, 80])
    assert repr(Additive()) == "Additive()"


def test_the_additive_method_is_a_poisson_glm_with_exposure_as_offset():
    data = pc.datasets.load("taylor_ashe").with_exposure(np.linspace(5e6, 8e6, 10))
    glm = pc.GLMReserve(formula="C(dev)", offset="exposure").fit(data)
    assert reserves(Additive().fit(data)) == pytest.approx(reserves(glm), rel=1e-7)


def test_every_segment_of_schedule_p_against_the_long_table():
    keys = ["line", "company"]
    rows = pc.datasets.load("schedule_p").query("origin + dev <= 2008")
    rows = rows.sort_values([*keys, "origin", "dev"])
    rows["step"] = rows["paid"] - rows.groupby([*keys, "origin"])["paid"].shift(fill_value=0)
    sums = rows.groupby([*keys, "dev"])[["step", "premium"]].sum()
    rates = (sums["step"] / sums["premium"]).unstack().replace([np.inf, -np.inf], np.nan)
    expected = dict.fromkeys(rates.index, 0.0)
    for row in rows.groupby([*keys, "origin"]).tail(1).itertuples():
        segment = row.line, row.company
        expected[segment] += row.premium * rates.loc[segment].to_numpy()[row.dev :].sum()

    fit = Additive().fit(schedule_p())
    found = fit.totals["reserve"]
    assert len(found) == 772
    assert found.to_dict() == pytest.approx(expected, rel=1e-9, abs=1e-6, nan_ok=True)
    assert 0 < len(fit.reasons) < 772 / 2
    assert set(fit.reasons.index) == set(found.index[found.isna()])


@pytest.mark.parametrize("kind", [WithInit, PlainDataclass, FrozenDataclass])
def test_settings_may_be_held_in_any_usual_way(kind):
    method = pickle.loads(pickle.dumps(kind(2.0)))
    assert repr(method) == f"{kind.__name__}(load=2.0)"
    fit = pickle.loads(pickle.dumps(method.fit(PAID)))
    assert reserves(fit) == pytest.approx(np.multiply(RESERVES, 2))
    assert fit.summary().facts["Load"] == "2.0"
    # At 2021 the second age had paid 0.3 of the exposure, and 36 followed.
    case = pc.backtest(method, PAID, as_at=2021).to_frame().iloc[0]
    assert [case["estimate"], case["actual"]] == pytest.approx([2 * 0.3 * 120, 36])
    inflated = pc.InflationAdjusted(method, past_inflation=0, future_inflation=0.1).fit(PAID)
    assert inflated.totals["reserve"].item() == pytest.approx(2 * (57 * 1.1 + 15 * 1.1**2))


def test_a_backtest_finds_hindsight_in_a_plain_attribute():
    with pytest.raises(pc.PanelcredError, match=r"The answer of 'Returning' was fitted as at"):
        pc.backtest(Returning(Additive().fit(PAID)), PAID, as_at=2021)


def test_it_serves_as_a_pattern_and_for_counts():
    fit = pc.BornhuetterFerguson(0.8, pattern=Additive()).fit(PAID)
    assert reserves(fit) == pytest.approx([0, 96 * 12 / 108, 120 * 60 / 130])
    amounts = triangle([[400, 700, 800], [600, 960], [700]])
    fit = pc.AverageCostPerClaim(PAID, count_method=Additive()).fit(amounts)
    assert reserves(fit) == pytest.approx(np.multiply(RESERVES, 10))


def test_it_is_compared_plotted_and_saved(tmp_path):
    fit = from_increments(PAID, additive(PAID), title="Additive", notes="Rates are {} untrended.")
    both = pc.compare({"own": fit, "ladder": pc.ChainLadder().fit(PAID)})
    assert both.totals.loc["total", ("reserve", "own")] == pytest.approx(72)
    assert fit.notes["note"].tolist() == ["Rates are {} untrended."]
    for kind in ("reserves", "development", "link_ratios"):
        assert fit.plot(kind).axes
    for kind in ("fit", "residuals", "distribution"):
        with pytest.raises(pc.PanelcredError, match="Additive has no"):
            fit.plot(kind)
    fit.to_excel(tmp_path / "own.xlsx")
    assert "Cash flows" in openpyxl.load_workbook(tmp_path / "own.xlsx").sheetnames


def test_only_future_cells_are_read_and_a_further_column_is_the_tail():
    cells = np.where(PAID.arrays.future, 1.0, np.nan)
    assert reserves(from_increments(PAID, cells)) == [0, 1, 2]
    fit = from_increments(PAID, np.dstack([cells, np.full((1, 3), 10)]))
    assert reserves(fit) == [10, 11, 12]
    assert fit.predict()["tail"].tolist() == [90, 107, 82]


def test_the_result_keeps_its_own_copy():
    cells, se, facts = np.ones((1, 3, 4)), np.ones((1, 3)), {"Load": 1}
    fit = from_increments(PAID, cells, se=se, total_se=se[:, 0], facts=facts)
    before = repr(fit)
    cells[:], se[:], facts["Load"] = 5, 5, 5
    assert repr(fit) == before


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, np.ma.masked])
def test_a_future_cell_with_no_number_is_named(value):
    cells = np.ma.ones(PAID.shape)
    cells[0, 2, 1] = value
    with pytest.raises(pc.PanelcredError, match="increment for origin 2022, development 2"):
        from_increments(PAID, cells)


def test_an_ultimate_that_turns_negative_draws_a_note():
    assert from_increments(PAID, -ONES / 100).notes.empty
    [note] = from_increments(PAID, -50 * ONES).notes["note"]
    assert "Origin 2022 goes from 70 at development 1 to an ultimate of -30" in note


def test_standard_errors_give_quantiles():
    fit = from_increments(PAID, ONES, se=[[0, 3, 4]], total_se=[5])
    assert fit.to_frame()["se"].tolist() == [0, 3, 4]
    assert fit.quantile(0.975).iloc[0, 0] == pytest.approx(3 + 5 * 1.959964)
    assert fit.plot("distribution").axes
    without_total = from_increments(PAID, ONES, se=[[0, 3, 4]])
    assert "no standard error of the total" in without_total.reasons.item()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"increments": ONES[0]}, r"shape \(3, 3\), but must have \(1, 3, 3\).*add that axis"),
        ({"increments": ONES[:, :1]}, r"shape \(1, 1, 3\).*\(1, 3, 4\).*Nothing is broadcast"),
        ({"increments": np.ones((1, 3, 5))}, r"shape \(1, 3, 5\)"),
        ({"increments": 1.0}, r"shape \(\)"),
        ({"increments": [[[1, 2], [3]]]}, "rows of different lengths"),
        ({"increments": ONES.astype(str)}, "must hold real numbers"),
        ({"increments": ONES > 0}, "dtype bool"),
        ({"increments": ONES * 1j}, "dtype complex"),
        ({"increments": None}, "NoneType"),
        ({"increments": PAID}, "of type Triangle"),
        ({"data": PAID.arrays}, "must be a Triangle, not TriangleArrays"),
        ({"se": ONES}, r"se has shape \(1, 3, 3\), but must have \(1, 3\)"),
        ({"total_se": [-1]}, "total_se has the negative value -1"),
        ({"title": None}, "title must be"),
        ({"facts": ["a"]}, "facts must be a mapping"),
        ({"notes": [1]}, "notes must be sentences"),
    ],
)
def test_a_wrong_argument_is_refused(arguments, message):
    with pytest.raises(pc.PanelcredError, match=message):
        from_increments(**{"data": PAID, "increments": ONES} | arguments)


@pytest.mark.parametrize(
    ("method", "data", "message"),
    [
        (Additive(), pd.DataFrame(), "must be a Triangle, not DataFrame"),
        (Additive(), triangle(), "Additive needs each origin's exposure"),
        (Returning(None), PAID, "Returning.fit returned NoneType, not a ReserveResult"),
        (pc.CapeCod(pattern=Returning(ONES)), PAID, "returned ndarray"),
        (Returning(from_increments(PAID, ONES)), triangle(), "other segments or periods"),
    ],
)
def test_what_goes_into_fit_and_what_comes_out_are_checked(method, data, message):
    with pytest.raises(pc.PanelcredError, match=message):
        method.fit(data)


def test_the_error_for_residuals_suggests_a_fit_check_only_where_there_is_one():
    with pytest.raises(pc.PanelcredError, match=r"no residuals\. Use Mack or GLMReserve\.$"):
        Additive().fit(PAID).residuals()
    with pytest.raises(pc.PanelcredError, match=r"Use fit_check\(\), Mack or GLMReserve\.$"):
        pc.CapeCod().fit(PAID).residuals()


def test_a_fit_keeps_its_estimator_as_it_was():
    method = WithInit(2.0)
    fit = method.fit(PAID)
    method.load = 3.0
    assert reserves(fit.estimator.fit(PAID)) == reserves(fit)
    ours = pc.InflationAdjusted(pc.Mack(tail=1.1), past_inflation=0, future_inflation=0.1)
    assert repr(pickle.loads(pickle.dumps(ours.fit(PAID))).estimator) == repr(ours)
    for without in (pickle.loads(pickle.dumps(fit)), from_increments(PAID, ONES)):
        with pytest.raises(pc.PanelcredError, match="does not hold its estimator"):
            _ = without.estimator
