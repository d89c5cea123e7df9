"""The Munich chain ladder, against R's ChainLadder 0.2.21 and the paper's formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.paid_incurred import cells_of, claims_of, kinds, published, schedule_p_claims

MCL = published("mcl")


def by_the_paper(paid, incurred):
    """Give both ultimates cell by cell, from Quarg and Mack's (2004) ratios."""
    n, models = len(paid), []
    for own, other in ((paid, incurred), (incurred, paid)):
        rows, xs, ys = [], [], []
        for j in range(n - 1):
            base, m = own[: n - j, j], n - j - 1
            q = other[: n - j, j].sum() / base.sum()
            x = (other[: n - j, j] / base - q) * np.sqrt(base)
            rho = np.sqrt((x**2).sum() / m)
            f = own[:m, j + 1].sum() / base[:m].sum()
            y = (own[:m, j + 1] / base[:m] - f) * np.sqrt(base[:m])
            if m > 1:
                sigma = np.sqrt((y**2).sum() / (m - 1))
                xs, ys = [*xs, *x[:m] / rho], [*ys, *y / sigma]
            else:
                sigma = min(rows[-1][2] ** 2 / rows[-2][2], rows[-1][2], rows[-2][2])
            rows.append((f, q, sigma, rho))
        models.append((np.dot(xs, ys) / np.dot(xs, xs), rows))
    ultimates = []
    for i in range(n):
        pair = [paid[i, n - 1 - i], incurred[i, n - 1 - i]]
        for j in range(n - 1 - i, n - 1):
            ahead = []
            for at, (slope, rows) in enumerate(models):
                f, q, sigma, rho = rows[j]
                ahead.append(pair[at] * (f + slope * sigma / rho * (pair[1 - at] / pair[at] - q)))
            pair = ahead
        ultimates.append(pair)
    return ultimates


def ultimates(fit):
    return fit.to_frame()[["ultimate", "ultimate_incurred"]].to_numpy()


def test_the_papers_example_matches_r():
    fit = pc.MunichChainLadder().fit(MCL)
    paid = [2131, 2384.842092, 4553.623621, 6069.509293, 4878.950383, 4598.995746, 7504.57586]
    incurred = [2174, 2443.2224, 4634.357895, 6182.347407, 4957.805406, 4672.401782, 7655.377611]
    assert_allclose(ultimates(fit).T, [paid, incurred], rtol=1e-9)
    assert_allclose(fit.lambdas.iloc[0], [0.6360214664, 0.436187132, 20, 20], rtol=1e-9)
    expected = {
        "q": [0.53258222, 0.84886214, 0.92759644, 0.94507354, 0.94917435, 0.95987921, 0.98022079],
        "rho_paid": [14.943013, 4.9899464, 2.1665565, 1.6186098, 1.7910011, 0.23597993, 0.19661886],
        "rho_incurred": [5.7107795, 3.819286, 1.9184007, 1.460663, 1.63704, 0.2219648, 0.2494577],
        "sigma_paid": [13.455931, 3.665642, 0.48195785, 0.21000289, 0.47873082, 0.21000289],
        "sigma_incurred": [9.727399, 2.5444838, 1.004057, 0.12009906, 0.86033402, 0.12009906],
    }
    for name, values in expected.items():
        assert_allclose(fit.factors[name].dropna(), values, rtol=2e-7)
    assert kinds(fit) == {"open_case"}
    assert "598 above the paid one" in str(fit.summary())


def test_a_log_linear_last_sigma_matches_chainladder():
    fit = pc.MunichChainLadder(last_sigma="log-linear").fit(MCL)  # its version 0.10.1
    paid = [2131, 2381.838566, 4609.623453, 6133.651649, 4954.310174, 4671.887771, 7561.219697]
    incurred = [2174, 2443.331419, 4632.325254, 6180.019215, 4955.070052, 4669.756001, 7653.321595]
    assert_allclose(ultimates(fit).T, [paid, incurred], rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_undamped_it_is_the_papers_formula(seed):
    rng = np.random.default_rng(seed)
    paid, incurred = cells_of(MCL)
    paid, incurred = paid * rng.uniform(0.9, 1, (7, 7)), incurred * rng.uniform(1, 1.1, (7, 7))
    fit = pc.MunichChainLadder(damp=False).fit(claims_of(paid, incurred))
    assert_allclose(ultimates(fit), by_the_paper(paid, incurred), rtol=1e-10)


def test_with_no_lambdas_it_is_the_selected_chain_ladders():
    ladders = {
        "paid": pc.ChainLadder(average="simple", factors={24: 1.2}, tail=1.03, tail_decay=0.2),
        "incurred": pc.ChainLadder(latest=3, tail=1.01),
    }
    fit = pc.MunichChainLadder(**ladders, lambda_paid=0, lambda_incurred=0).fit(MCL)
    paid, incurred = (ladder.fit(MCL[basis]) for basis, ladder in ladders.items())
    assert_allclose(fit.predict(), paid.predict())
    assert_allclose(fit.predict_incurred(), incurred.predict())
    assert_allclose(fit.cash_flows(), paid.cash_flows())
    assert_allclose(fit.ratios["munich"], fit.ratios["separate"])


def test_a_tail_is_not_corrected():
    fit = pc.MunichChainLadder(paid=pc.ChainLadder(tail=1.0186)).fit(MCL)
    assert_allclose(ultimates(fit), ultimates(pc.MunichChainLadder().fit(MCL)) * [1.0186, 1])
    assert "open_case" not in kinds(fit)


def test_the_residuals_are_those_behind_the_lambda():
    fit = pc.MunichChainLadder(paid=pc.ChainLadder(drop=[(2001, 12)])).fit(MCL)
    x, y = fit.residuals()[["ratio_paid", "link_paid"]].dropna().to_numpy().T
    assert_allclose(fit.lambdas.iloc[0], [x @ y / (x @ x), 0.436187132, 19, 20])
    assert np.isnan(fit.residuals().loc[(2001, 12), "link_paid"])
    assert_allclose(np.sort(fit.plot("residuals").axes[0].lines[2].get_ydata())[:19], np.sort(y))
    assert_allclose(fit.plot("ratios").axes[0].lines[2].get_ydata(), fit.ratios["munich"])


def test_a_tiny_rho_is_damped():
    paid, incurred = cells_of(MCL)
    incurred[1, 5] = paid[1, 5] * incurred[0, 5] / paid[0, 5] + 0.01
    claims = claims_of(paid, incurred)
    damped, raw = (pc.MunichChainLadder(damp=damp).fit(claims) for damp in (True, False))
    assert "overshoot" in kinds(damped) & kinds(raw)
    assert "outside_ladders" in kinds(raw) - kinds(damped)
    assert abs(raw.ratios["munich"] - 1).max() > 0.5
    assert_allclose(damped.ratios["munich"], paid[0, 6] / incurred[0, 6], atol=1e-3)


def test_paid_equal_to_incurred_gives_the_chain_ladder():
    fit = pc.MunichChainLadder().fit(MCL.assign(incurred=MCL["paid"]))
    assert_allclose(fit.predict(), pc.ChainLadder().fit(MCL["paid"]).predict())
    assert kinds(fit) == {"lambda_undefined"}


def test_an_origin_with_nothing_paid_starts_from_its_incurred():
    paid, incurred = cells_of(MCL)
    paid[6, 0] = 0
    fit = pc.MunichChainLadder().fit(claims_of(paid, incurred))
    own, slope = fit.factors.iloc[0], fit.lambdas["lambda_paid"].item()
    assert fit.predict().iloc[6, 1] == pytest.approx(slope * own.sigma_paid / own.rho_paid * 5022)
    assert "nothing_paid" in kinds(
        pc.MunichChainLadder(lambda_paid=0).fit(claims_of(paid, incurred))
    )


def test_odd_lambdas_are_noted():
    fit = pc.MunichChainLadder().fit(schedule_p_claims())
    lambdas = fit.lambdas[fit.totals["reserve"].notna()]
    for basis in ("paid", "incurred"):
        noted = fit.notes[fit.notes["note"].str.startswith(f"The {basis} lambda is negative")]
        assert set(noted.index) == set(lambdas.index[lambdas[f"lambda_{basis}"] < 0]) != set()
    assert "lambda_thin" in kinds(pc.MunichChainLadder().fit(MCL.as_at(2004)))


@pytest.mark.parametrize(
    "settings",
    [{"paid": MCL["paid"]}, {"incurred": pc.Mack()}, {"lambda_paid": 64}, {"last_sigma": 1}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(pc.PanelcredError, match=next(iter(settings))):
        pc.MunichChainLadder(**settings)
