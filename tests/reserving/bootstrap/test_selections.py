"""The bootstrap with selected factors and a tail, against GLMs, formulas and a known model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from panelcred.reserving.base.result import workings
from support.small_triangles import book, triangle

FIVE = [[100, 150, 180, 189, 191], [100, 170, 196, 208], [100, 160, 184], [100, 140], [100]]
TAYLOR_ASHE = pc.datasets.load("taylor_ashe")


def fit(data, draws=2000, **settings):
    return pc.ODPBootstrap(draws=draws, seed=1, **settings).fit(data)


def total(result):
    return result.totals.iloc[0]


def notes(result):
    return " ".join(result.notes["note"])


def test_a_released_call_keeps_its_draws():
    # From the first release.
    draws = fit(TAYLOR_ASHE, 10).draws()["total"]
    assert_allclose(draws.iloc[[0, 9]], [21889477.700614028, 13805787.344193717], rtol=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        {"latest": 5, "tail": 1.05},
        {"average": {1: "medial", 2: "geometric", 3: "regression"}, "latest": {1: 6}},
        {"average": "simple", "weights": range(1, 11), "drop_diagonals": [2006]},
        {"drop_highest": 2, "factors": {9: 1.0, 8: 1.1}},
        {"tail": "exponential", "tail_attach_at": 7, "drop": [(2001, 9)]},
    ],
    ids=str,
)
def test_the_mean_is_the_selected_chain_ladder(settings):
    result, ladder = fit(TAYLOR_ASHE, **settings), pc.ChainLadder(**settings).fit(TAYLOR_ASHE)
    origins, flows = result.to_frame(), result.cash_flows()
    assert_allclose(origins["chain_ladder"], ladder.to_frame()["reserve"])
    assert abs(total(result).reserve - total(ladder).reserve) < 0.05 * total(result).se
    assert (abs(origins["reserve"] - origins["chain_ladder"]) <= 0.1 * origins["se"]).all()
    assert (abs(flows["payment"] - ladder.cash_flows()["payment"]) <= 0.1 * flows["se"]).all()
    assert_allclose(result.draws("origin").sum(axis=1), result.draws()["total"])


def test_the_dispersion_is_that_of_a_glm_of_what_is_kept():
    import statsmodels.formula.api as smf
    from statsmodels.genmod.families import Poisson

    # The latest 4 ratios use 5 diagonals, and each origin's first value on them is one observation.
    cells, rows = TAYLOR_ASHE.to_numpy()[0] / 1000, []
    for origin in range(9):
        first = max(5 - origin, 0)
        rows += [
            (origin, dev, cells[origin, dev - 1 : dev + 1]) for dev in range(first + 1, 10 - origin)
        ]
    # Given the later value, the earlier is binomial, so each link may have a level of its own.
    table = pd.DataFrame(
        [
            (f"{i}-{j}", j * new, np.diff(pair, prepend=0)[new])
            for i, j, pair in rows
            for new in (0, 1)
        ],
        columns=["link", "step", "amount"],
    )
    glm = smf.glm("amount ~ C(link) + C(step)", table, family=Poisson()).fit(scale="X2")
    result = fit(TAYLOR_ASHE, 10, latest=4)
    assert result.summary().facts["Dispersion"].endswith(f"n - p = {glm.df_resid:.0f}")
    # The two Pearson sums are of unlike cells, and agree to first order.
    assert result.dispersion.item() / 1000 == pytest.approx(glm.scale, rel=0.05)


def test_a_ratio_that_is_left_out_reaches_no_residual():
    exact = [[100, 200, 220, 231], [50, 150, 165], [80, 160], [90]]
    assert total(fit(triangle(exact), 50)).se > 10
    result = fit(triangle(exact), 50, drop=[(triangle(exact).origins[1], 1)])
    assert result.dispersion.item() == 0
    assert_allclose(result.draws(), 8.25 + 24.8 + 117.9)


def test_extremes_stay_in_the_dispersion():
    trimmed, whole = fit(TAYLOR_ASHE, drop_highest=1, drop_lowest=1), fit(TAYLOR_ASHE)
    assert trimmed.dispersion.item() == whole.dispersion.item()
    assert "biases" not in notes(trimmed)
    assert "biases" in notes(fit(TAYLOR_ASHE, 10, drop_highest=1))


@pytest.mark.parametrize("settings", [{"latest": 2}, {"average": "medial"}], ids=str)
def test_the_error_is_that_of_the_selection_on_a_known_model(settings):
    rng = np.random.default_rng(5)
    means = np.outer([500, 3000, 1000, 4000, 800, 2000], [0.4, 0.25, 0.15, 0.1, 0.06, 0.04])
    squares = rng.poisson(means, (4000, 6, 6)).cumsum(axis=2).astype(float)
    known = np.where(np.add.outer(range(6), range(6)) < 6, squares, np.nan)
    index = pd.MultiIndex.from_product([range(4000), range(2018, 2024)], names=["run", "origin"])
    data = pc.Triangle.from_wide(pd.DataFrame(known.reshape(-1, 6), index), cumulative=True)
    errors = pc.ChainLadder(**settings).fit(data).totals["ultimate"] - squares[..., -1].sum(axis=1)
    result = fit(data.select(list(range(100))), 200, **settings)
    # The variance over the dispersion is far less noisy, and the model's dispersion is 1.
    stated = (result.totals["se"] ** 2 / result.dispersion).mean() ** 0.5
    assert stated == pytest.approx(errors.std(), rel=0.05)
    assert result.dispersion.mean() == pytest.approx(1, abs=0.2)


def test_a_factor_of_ones_own_keeps_the_parameter_error():
    # The second origin has one step to go, whose factor rests on the first origin alone.
    plain = fit(TAYLOR_ASHE, 4000).to_frame().iloc[1]
    for factor in (1.0, 1.005):
        own = fit(TAYLOR_ASHE, 4000, factors={9: factor}).to_frame().iloc[1]
        assert own.parameter_se == pytest.approx(plain.parameter_se, rel=0.07)
    larger = fit(TAYLOR_ASHE, 4000, factors={9: 1.07}).to_frame().iloc[1]
    assert larger.parameter_se > 1.8 * plain.parameter_se


def test_a_factor_without_link_ratios_says_where_its_error_is_from():
    dropped = {"drop": [(2001, 9)]}
    result = fit(TAYLOR_ASHE, **dropped, factors={9: 1.02})
    assert "one origin of average size" in notes(result)
    assert result.to_frame()["parameter_se"].iloc[1] > 50_000
    assert "adds no error" in notes(fit(TAYLOR_ASHE, 10, **dropped, factors={9: 1.0}))


@pytest.mark.parametrize("tail_se", [None, 0.0, 0.01])
def test_the_tail_has_the_stated_errors(tail_se):
    result = fit(TAYLOR_ASHE, 10_000, tail=1.05, tail_se=tail_se)
    oldest, dispersion = result.to_frame().iloc[0], result.dispersion.item()
    average = pc.ChainLadder().fit(TAYLOR_ASHE).to_frame()["ultimate"].mean()
    of_factor = dispersion * 0.05 / average if tail_se is None else tail_se**2
    of_latest = dispersion * oldest.latest
    variance = (oldest.latest**2 + of_latest) * of_factor + 0.05**2 * of_latest
    assert oldest.parameter_se == pytest.approx(variance**0.5, rel=0.04)
    assert oldest.process_se == pytest.approx((0.05 * of_latest) ** 0.5, rel=0.04)


def test_the_tail_is_paid_and_discounted_by_period():
    result = fit(triangle(FIVE), tail=1.1, tail_se=0, tail_decay=0.6)
    flows = result.cash_flows(discount=0.05)
    draws = workings(result).weighted_draws(flows["discount_factor"].to_numpy())
    assert draws.mean() == pytest.approx(flows["present_value"].sum())
    # Late periods hold so little that process noise is all of their error.
    late = flows.iloc[12:]
    assert_allclose(late["se"] ** 2, result.dispersion.item() * late["payment"], rtol=0.05)


def test_a_segment_with_its_own_settings_is_the_same_as_alone():
    doubled = [[2 * value for value in row] for row in FIVE]
    own = {"latest": 3, "tail": 1.05, "tail_se": 0.02}
    draws = fit(book(a=FIVE, b=doubled), 100, by_segment={"b": own}).draws()
    assert draws["a"].tolist() == fit(triangle(FIVE), 100).draws()["total"].tolist()
    assert_allclose(draws["b"], fit(triangle(doubled), 100, **own).draws()["total"])


def test_the_tail_of_a_segment_that_ends_early_has_its_whole_error():
    short = [[], [], *(row[:3] for row in FIVE[1:4])]
    short[3], short[4] = short[3][:2], short[4][:1]
    settings = {"tail": 1.2, "tail_se": 0.05}
    in_book = fit(book(long=FIVE, short=short), 10_000, **settings).totals.loc["short"]
    alone = total(fit(triangle(short[2:]), 10_000, **settings))
    assert_allclose(in_book, alone, rtol=0.04)


def test_too_few_ratios_give_a_reason_or_a_note():
    result = fit(TAYLOR_ASHE, 10, latest=1)
    assert "too few to estimate the dispersion" in result.reasons.item()
    assert total(result).reserve == total(pc.ChainLadder(latest=1).fit(TAYLOR_ASHE)).reserve
    assert "degrees of freedom" in notes(fit(triangle(FIVE), 10, latest=3))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tail_se": 0.01}, "needs a tail"),
        ({"tail": 1.0, "tail_se": 0.01}, "other than 1"),
        ({"tail": 1.1, "tail_se": -1}, "tail_se must be"),
        ({"latest": 0}, "latest must be"),
        ({"together": "yes"}, "together='yes'"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(pc.PanelcredError, match=message):
        fit(triangle(FIVE), 10, **settings)


def test_a_tail_far_smaller_than_the_dispersion_still_varies():
    wild = triangle([[10, 90, 90], [50, 52], [0]])
    result = fit(wild, tail=1.00001)
    # One origin of the average size 71 would estimate it, and two of that size are to pay it.
    variance = result.dispersion.item() * 1e-5 / 71 * 142**2
    assert result.draws().std().item() ** 2 > variance / 2


@pytest.mark.parametrize(("tail_se", "is_queried"), [(5, True), (0.05, False)])
def test_a_tail_error_in_percent_is_queried(tail_se, is_queried):
    method = pc.ODPBootstrap(draws=100, seed=1, tail=1.05, tail_se=tail_se)
    notes = method.fit(pc.datasets.load("taylor_ashe")).summary().notes
    assert any("for 5%, give 0.05" in note for note in notes) == is_queried
