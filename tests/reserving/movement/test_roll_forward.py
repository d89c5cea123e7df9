"""The bridge between two valuations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_triangles import SMALL, book, schedule_p, table, triangle
from support.valuations import NEXT, carried, random_claims

NO_FACTOR = [[0, 0, 0, 0], [0, 0, 0], [0, 0], [5]]
PATTERN = pc.Pattern({12: 0.3, 24: 0.6, 36: 0.8, 48: 0.9})
HELD = {
    "ladder": pc.ChainLadder(factors=PATTERN),
    "bf": pc.BornhuetterFerguson(0.8, pattern=PATTERN),
    "elr": pc.ExpectedLossRatio(0.9, pattern=PATTERN),
}


def bridge(earlier=None, later=None, method=None):
    method = method or pc.ChainLadder()
    return pc.roll_forward(method.fit(earlier or triangle()), method.fit(later or triangle(NEXT)))


def notes(result):
    return " ".join(result.summary().notes)


def assert_adds_up(found):
    for parts in (found.to_frame().dropna(), found.totals.dropna(), found.ultimates.dropna()):
        gaps = parts.drop(columns="closing").sum(axis=1) - parts["closing"]
        assert (gaps.abs() <= 1e-9 * (1 + parts.abs().sum(axis=1))).all()


def test_a_chain_ladder_by_hand():
    found = bridge()
    parts, later = found.to_frame(), pc.ChainLadder().fit(triangle(NEXT)).to_frame()
    names = ["expected_payments", "experience", "changed_assumptions", "new_origins"]
    assert list(parts) == ["opening", *names, "closing"]
    assert_allclose(parts["opening"], [0, 9.8, 37.4, 97.4, 0])
    assert_allclose(parts["expected_payments"], [0, -9.8, -28, -60, 0])
    assert_allclose(parts["experience"], [0, 0, -8 * 0.05, 20 * (1.175 * 1.05 - 1), 0])
    assert_allclose(parts["new_origins"], [0, 0, 0, 0, later.loc[2024, "reserve"]])
    assert_allclose(parts["closing"], later["reserve"])
    assert_allclose(found.ultimates["experience"], [1, 4.2, -8.4, 20 * 1.175 * 1.05, 0])
    assert_allclose(found.predict(), [0, 0, 9.4, 37.4, 0], atol=1e-12)
    assert_adds_up(found)


@pytest.mark.parametrize("name", HELD)
@pytest.mark.parametrize("months", [3, 6, 12, 30])
def test_a_refit_under_the_same_assumptions_is_all_experience(name, months):
    earlier = triangle(exposure=[300] * 4)
    found = bridge(earlier, carried(earlier, [3, -2, 40, 25], months), HELD[name])
    assert_allclose(found.to_frame()["changed_assumptions"], 0, atol=1e-9)
    assert found.ultimates["experience"].any() == (name != "elr")
    assert found.to_frame()["experience"].any() == (name != "bf")


@pytest.mark.parametrize("name", ["ladder", "bf"])
@pytest.mark.parametrize("as_review", [False, True])
def test_one_pattern_from_march_to_june_is_no_changed_assumption(name, as_review):
    sets = [
        pc.TriangleSet(paid=carried(triangle(exposure=[300] * 4), [9 * n] * 4, 3 * n))
        for n in (1, 2)
    ]
    review = pc.Review({name: ("paid", HELD[name])})
    fits = [review.fit(one) if as_review else HELD[name].fit(one["paid"]) for one in sets]
    assert_allclose(pc.roll_forward(*fits).to_frame()["changed_assumptions"], 0, atol=1e-9)


def test_benktander_answers_a_surprise_as_a_refit_does():
    earlier, method = (
        triangle(exposure=[300] * 4),
        pc.Benktander(0.8, pattern=PATTERN, iterations=3),
    )
    low, high = (bridge(earlier, carried(earlier, [size] * 4), method).ultimates for size in (0, 9))
    assert_allclose((high - low)["experience"], (high - low)["closing"])


def test_the_london_chain_carries_a_surprise_by_its_slopes():
    data = random_claims(1)["paid"]
    fit = pc.LondonChain().fit(data.as_at(2024))
    found = pc.roll_forward(fit, pc.LondonChain().fit(data.as_at(2025)))
    value = data.as_at(2025).latest_diagonal()[2024]
    for intercept, slope, _ in fit.lines.to_numpy()[1:]:
        value = intercept + slope * value
    assert found.ultimates.loc[2024, ["opening", "experience"]].sum() == pytest.approx(value)


def test_inflation_carries_a_surprise_at_later_prices():
    method = pc.InflationAdjusted(HELD["ladder"], past_inflation=0.1, future_inflation=0.1)
    found = bridge(method=method)
    assert_allclose(found.to_frame()["changed_assumptions"].loc[2021:], 0, atol=1e-9)


def test_new_selections_are_changed_assumptions():
    earlier = HELD["ladder"].fit(triangle())
    found = pc.roll_forward(earlier, pc.ChainLadder(tail=1.2).fit(triangle(NEXT))).to_frame()
    held = bridge(method=HELD["ladder"]).to_frame()
    assert_allclose(found["experience"], held["experience"])
    assert_allclose(found["changed_assumptions"][:4], (found - held)["closing"][:4])


def random_review(seed):
    methods = {
        "paid": ("paid", pc.ChainLadder(tail=1.03)),
        "incurred": ("incurred", pc.ChainLadder()),
        "cape cod": ("incurred", pc.CapeCod()),
        "benktander": ("paid", pc.Benktander(0.7)),
        "plan": ("paid", pc.ExpectedLossRatio(0.8)),
    }
    weights = np.random.default_rng(seed).dirichlet([0.5] * 5, 5)
    override = pc.Override(origin=2020 + seed % 5, ultimate=1700, reason="A large claim")
    weights = pd.DataFrame(weights, range(2020, 2025), list(methods))
    return pc.Review(methods, weights=weights, overrides=[override])


@pytest.mark.parametrize(("seed", "months"), [*enumerate([3, 6, 12, 12, 18, 36])])
def test_data_as_a_blend_expects_leaves_no_experience(seed, months):
    claims = random_claims(seed).as_at(2024)
    review = random_review(seed).fit(claims)

    def later(paid, incurred):
        return pc.TriangleSet(
            paid=carried(claims["paid"], paid, months),
            incurred=carried(claims["incurred"], incurred, months),
        )

    expected = review.actual_vs_expected(later(np.ones(5), np.ones(5))).to_frame()
    as_expected = later(expected["expected"], expected["expected_incurred"])
    refit = pc.Review({"plan": ("paid", HELD["elr"])}).fit(as_expected)
    found = pc.roll_forward(review, refit)
    assert not found.to_frame()["experience"].any()
    assert not found.ultimates["experience"].any()
    assert_allclose(found.to_frame()["expected_payments"], -expected["expected"])
    assert_adds_up(found)


def test_a_blend_answers_by_its_weights_and_an_override_not_at_all():
    claims = random_claims(4)
    methods = {
        "a": ("paid", HELD["ladder"]),
        "b": ("incurred", HELD["bf"]),
        "c": ("paid", HELD["elr"]),
    }
    override = pc.Override(origin=2022, ultimate=1700, reason="A large claim")
    method = pc.Review(methods, weights={"a": 5, "b": 3, "c": 2}, overrides=[override])
    earlier = method.fit(claims.as_at(2024))
    found = pc.roll_forward(earlier, method.fit(claims.as_at(2025)))
    gaps = earlier.actual_vs_expected(claims.as_at(2025)).to_frame().loc[2024]
    moved = 0.5 * gaps["difference"] / 0.6 + 0.3 * gaps["difference_incurred"]
    assert_allclose(found.ultimates.loc[[2022, 2024], "experience"], [0, moved])
    # No assumption changed, so all that is left is the methods' coming together.
    drift = found.totals["changed_assumptions"].item()
    assert f"Of the changed assumptions, {drift:.0f}" in notes(found)


def test_restated_history_has_a_part_of_its_own():
    found = bridge(later=triangle([*NEXT[:3], [110, 190], NEXT[4]]), method=HELD["ladder"])
    assert_allclose(found.to_frame()["restated"], [0, 0, 0, 10 / 0.6 - 10, 0])
    assert_allclose(found.to_frame()["changed_assumptions"], 0, atol=1e-9)
    assert "restates the history at origin 2023" in notes(found)


def test_a_changed_exposure_is_a_changed_assumption_with_a_note():
    later = triangle(NEXT, exposure=[300, 300, 300, 350, 300])
    found = bridge(triangle(exposure=[300] * 4), later, HELD["bf"])
    assert_allclose(found.to_frame()["changed_assumptions"], [0, 0, 0, 50 * 0.8 * 0.4, 0])
    assert "exposure of origin 2023 has changed" in notes(found)


def test_origins_that_vanish_or_appear_are_shown():
    method = HELD["ladder"]
    dropped = bridge(later=triangle(NEXT[1:], first_origin=2021), method=method)
    assert_allclose(dropped.to_frame()["dropped_origins"], [-21, 0, 0, 0, 0])
    assert "no value for origin 2020" in notes(dropped)
    added = bridge(triangle(SMALL[1:], first_origin=2021), method=method)
    assert added.to_frame()["new_origins"].to_numpy().nonzero()[0].tolist() == [0, 4]
    assert "Only the later valuation has a value for origin 2020" in notes(added)
    assert_adds_up(dropped)
    assert_adds_up(added)


@pytest.mark.parametrize("name", ["ladder", "bf"])
@pytest.mark.parametrize("as_review", [False, True])
def test_claims_that_occur_in_an_unfinished_origin_are_new(name, as_review):
    earlier = triangle(exposure=[300] * 4)
    method = pc.EarnedPart(HELD[name], exposure_is="whole")
    fits = []
    for months, emerged in [(3, 5), (6, 40)]:
        cells = carried(earlier, [emerged] * 4, months).to_frame()
        cells.loc[2024, months] = emerged
        data = pc.Triangle.from_wide(cells, cumulative=True, exposure=[300] * 5)
        review = pc.Review({name: ("paid", method)})
        fits.append(review.fit(pc.TriangleSet(paid=data)) if as_review else method.fit(data))
        if months == 3:
            whole = HELD[name].fit(data)
    found = pc.roll_forward(*fits).to_frame().loc[2024]
    assert found["new_origins"] == pytest.approx(
        whole.fit_check()["fitted"][2024].item() / PATTERN.at([3]).item() / 4
    )
    expected = whole.actual_vs_expected(data).predict()[2024]
    assert found["expected_payments"] == pytest.approx(-expected)
    assert found["changed_assumptions"] == pytest.approx(0, abs=1e-9)


def test_incurred_fits_over_paid_show_the_actual_payments():
    claims, method = random_claims(5), HELD["ladder"]
    sets = claims.as_at(2024), claims.as_at(2025)
    fits = [method.fit(one["incurred"]).over_paid(one["paid"]) for one in sets]
    found = pc.roll_forward(*fits)
    paid = sets[0]["paid"].latest_diagonal() - sets[1]["paid"].latest_diagonal()
    assert_allclose(found.to_frame()["actual_payments"], paid.fillna(0))
    assert_allclose(found.to_frame()["changed_assumptions"], 0, atol=1e-9)
    with pytest.raises(pc.PanelcredError, match="on both, or on neither"):
        pc.roll_forward(fits[0], method.fit(sets[1]["incurred"]))


def test_a_failed_segment_gets_its_reason_and_the_others_go_on(tmp_path):
    found = bridge(book(a=SMALL, b=NO_FACTOR), book(b=NEXT, a=NEXT))
    found = pickle.loads(pickle.dumps(found))
    assert_allclose(found.to_frame().loc["a"], bridge().to_frame())
    assert found.totals.loc["b"].isna().tolist() == [True] * 4 + [False] * 2
    assert "The earlier fit has no reserve. The factor" in found.notes.loc["b", "note"].iloc[0]
    panel = found.plot().axes[0]
    assert "sum of 1 of 2 segments" in panel.get_title("left")
    assert_allclose([bar.get_height() for bar in panel.patches], found.totals.loc["a"])
    assert panel.patches[-2].get_y() == pytest.approx(found.totals.loc["a"].iloc[:4].sum())
    with pytest.raises(pc.PanelcredError, match=r"no whole bridge.*earlier fit"):
        found.plot(segment="b")
    found.to_excel(tmp_path / "bridge.xlsx")
    assert "Ultimates by origin" in pd.read_excel(tmp_path / "bridge.xlsx", None, engine="openpyxl")


def test_fits_that_cannot_be_bridged_are_refused():
    claims, ladder = random_claims(6), pc.ChainLadder()
    earlier, later = claims.as_at(2024), claims.as_at(2025)
    review = pc.Review({"incurred": ("incurred", ladder)})
    quarters = table(NEXT).set_axis(pd.period_range("2023Q1", periods=5, freq="Q"))
    for first, second, message in [
        (ladder.fit(triangle(NEXT)), ladder.fit(triangle()), "wrong order"),
        (ladder.fit(triangle()), triangle(NEXT), "later must be a reserving result"),
        (ladder.fit(book(a=SMALL)), ladder.fit(book(a=NEXT, b=NEXT)), "later.*lacks: 'b'"),
        (ladder.fit(book(a=SMALL, b=SMALL)), ladder.fit(book(a=NEXT)), "earlier.*lacks: 'b'"),
        (
            ladder.fit(triangle()),
            ladder.fit(pc.Triangle.from_wide(quarters, cumulative=True)),
            "do not match",
        ),
        (review.fit(earlier), ladder.fit(later["paid"]), "rests on incurred"),
        (ladder.fit(earlier["incurred"]), review.fit(later), "earlier fit is to incurred"),
    ]:
        with pytest.raises(pc.PanelcredError, match=message):
            pc.roll_forward(first, second)


def test_every_schedule_p_segment_adds_up_or_has_a_reason():
    found = bridge(schedule_p(as_at=2005), schedule_p(), pc.Mack())
    assert_adds_up(found)
    blank = found.totals.index[found.totals.isna().any(axis=1)]
    assert len(found.totals) == 772
    assert set(blank) == set(found.notes.query("level == 'no reserve'").index)


def test_two_valuations_are_compared_on_all_their_origins():
    fits = {"2023": pc.Mack().fit(triangle()), "2024": pc.Mack().fit(triangle(NEXT))}
    both, parts = pc.compare(fits), pc.roll_forward(*fits.values())
    moved = parts.to_frame()["closing"] - parts.to_frame()["opening"]
    assert_allclose(both.to_frame()["difference", "2024"], moved)
    assert np.isnan(both.to_frame().loc[2024, ("reserve", "2023")])
    change = parts.ultimates[["experience", "changed_assumptions"]].to_numpy().sum()
    assert both.totals["ultimate_change", "2024"].item() == pytest.approx(change)
    assert "roll_forward" in notes(both)
    backwards = pc.compare(dict(reversed(fits.items())))
    assert_allclose(backwards.to_frame()["difference", "2023"], -moved)
    assert len(both.plot().axes[0].lines[-1].get_ydata()) == 5


def test_a_credible_reserve_multiplies_the_share_z_of_a_surprise():
    earlier, later = (schedule_p(as_at=year).select(line="medmal") for year in (2006, 2007))
    fit = pc.CredibleReserve().fit(earlier)
    gaps = fit.actual_vs_expected(later).to_frame().xs(2006, level="origin")["difference"].dropna()
    z = fit.to_frame()["z"].xs(2006, level="origin")
    factor = fit.factors["to_ultimate"].xs(2, level=-1)
    moved = pc.roll_forward(fit, pc.ChainLadder().fit(later)).ultimates.xs(2006, level="origin")
    assert len(gaps) > 20
    assert_allclose(moved["experience"][gaps.index], (gaps * (z * factor + 1 - z))[gaps.index])


@pytest.mark.parametrize(("formula", "share"), [("C(origin) + C(dev)", 1), ("C(dev)", 0)])
def test_a_glm_multiplies_a_surprise_only_if_origins_have_their_own_levels(formula, share):
    found = bridge(method=pc.GLMReserve(formula=formula)).to_frame()
    assert_allclose(found["experience"], share * bridge().to_frame()["experience"], atol=1e-6)


def test_no_inflation_leaves_the_bridge_of_a_method_that_answers_by_origin():
    book = schedule_p().select(line="medmal")
    plain = pc.CredibleReserve()
    inflated = pc.InflationAdjusted(plain, past_inflation=0.0, future_inflation=0.0)
    found, expected = (
        pc.roll_forward(method.fit(book.as_at(2006)), method.fit(book)).totals["experience"]
        for method in (inflated, plain)
    )
    assert expected.abs().max() > 0
    assert_allclose(found, expected, atol=1e-6)
