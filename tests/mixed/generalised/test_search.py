"""The search reaches the peak on awkward panels, whatever the units, or says why it cannot."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from panelcred.core.errors import PanelcredError
from panelcred.glm.families import Family
from panelcred.mixed.generalised import Grouping, fit_generalised
from support.slow_glmm import AWKWARD, FAMILIES, awkward_panel, simulate


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize(
    ("family", "structure"),
    [("poisson", "one"), ("poisson", "crossed"), ("negative_binomial", "one")],
)
def test_awkward_panel_reaches_the_slow_optimum(kind, family, structure):
    panel = awkward_panel(kind, family, structure)
    fit = panel.fit(estimate_shape=True)
    assert fit.converged
    slow = replace(panel, family=fit.family).laplace(fit.params, fit.covariances)
    assert fit.loglik == pytest.approx(slow, abs=1e-5)
    start = np.log(panel.weights @ panel.y / panel.weights.sum()), 0.1
    theta = 1.0 if family == "negative_binomial" else None
    assert fit.loglik > panel.best_laplace(start, np.ones(len(panel.groupings)), theta) - 1e-4


def test_peak_whose_modes_cannot_be_found_from_zero():
    """One huge count drives the slope past 100, and the effects into the hundreds."""
    fit = awkward_panel("huge_count", seed=5).fit()
    assert fit.converged
    assert abs(fit.modes[0]).max() > 200


@pytest.mark.parametrize("nodes", [1, 9])
def test_levels_that_are_alike_have_exactly_no_variance(nodes):
    y, codes = np.tile([1.0, 2, 3], 6), np.arange(6).repeat(3)
    family, groupings = FAMILIES["negative_binomial"], [Grouping(codes, 6)]
    fit = fit_generalised(y, np.ones((18, 1)), groupings, family, nodes=nodes, estimate_shape=True)
    assert (fit.converged, fit.singular, fit.n_params) == (True, True, 3)
    assert fit.covariances[0] == 0
    assert fit.family.theta == np.inf
    assert np.isnan(fit.shape_error)
    assert fit.covariance.item() == pytest.approx(1 / 36, rel=1e-4)
    assert fit.predict(np.ones((18, 1)), groupings) == pytest.approx(2)
    assert fit.mean_exp(0) == pytest.approx(1)
    assert not fit.quantiles(0, [0.1, 0.9]).any()


@pytest.mark.parametrize(("structure", "nodes"), [("one", 1), ("one", 15), ("three", 1)])
def test_cutting_poisson_rows_in_two_changes_nothing(structure, nodes):
    panel = simulate("poisson", structure)
    rows, rng = np.tile(np.arange(120), 2), np.random.default_rng(0)
    counts = np.round(panel.y * panel.weights).astype(int)
    first, share = rng.integers(counts + 1), rng.uniform(0.1, 0.9, 120)
    weights = np.append(share, 1 - share) * panel.weights[rows]
    groupings = [replace(g, codes=g.codes[rows], z=g.terms.T[rows]) for g in panel.groupings]
    columns = {"weights": weights, "offset": panel.offset[rows], "design_rows": rows}
    y = np.append(first, counts - first) / weights
    cut = fit_generalised(y, panel.x, groupings, panel.family, nodes=nodes, **columns)
    whole = panel.fit(nodes=nodes)
    assert cut.params == pytest.approx(whole.params, abs=1e-6)
    for at in range(len(groupings)):
        assert cut.mean_exp(at) == pytest.approx(whole.mean_exp(at), rel=1e-6)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_weight_of_a_count_is_an_offset(family):
    panel = simulate(family, "one")
    offset = panel.offset + np.log(panel.weights)
    other = replace(panel, y=panel.y * panel.weights, weights=np.ones(120), offset=offset)
    one, two = panel.fit(estimate_shape=True), other.fit(estimate_shape=True)
    assert [one.loglik, *one.params] == pytest.approx([two.loglik, *two.params], abs=1e-6)


@pytest.mark.parametrize("spread", [0.0, 1.5])
@pytest.mark.parametrize("family", ["gamma", "tweedie", "normal"])
def test_units_and_the_origin_of_a_slope_do_not_matter(family, spread):
    panel = simulate(family, "correlated", spread=spread)
    (grouping,), to_years = panel.groupings, np.array([[1, 2020], [0, 3]])
    other = replace(
        panel,
        y=1e7 * panel.y,
        x=panel.x * [1, 1e-6],
        weights=1e5 * panel.weights,
        offset=panel.offset * (1e7 if family == "normal" else 1),
        groupings=[replace(grouping, z=grouping.z @ to_years)],
    )
    one, two = panel.fit(estimate_shape=True), other.fit(estimate_shape=True)
    assert (two.converged, two.singular) == (True, one.singular)
    assert one.singular == (spread == 0)
    assert two.loglik == pytest.approx(one.loglik - np.count_nonzero(panel.y) * np.log(1e7))
    means = two.predict(other.x, other.groupings, other.offset) / 1e7
    assert means == pytest.approx(one.predict(panel.x, panel.groupings, panel.offset), abs=1e-5)


def test_power_stops_at_its_bound_when_there_are_no_zeros():
    panel = simulate("gamma", "one")
    panel.y = np.exp(np.random.default_rng(0).normal(0, 6, 120))
    fit = replace(panel, family=FAMILIES["tweedie"]).fit(estimate_shape=True)
    assert fit.converged
    assert fit.family.power == pytest.approx(1.99)
    assert np.isnan(fit.shape_error)


@pytest.mark.parametrize("step", [0, 1])
@pytest.mark.parametrize("family", ["gamma", "tweedie", "normal"])
def test_response_with_no_noise_is_refused(family, step):
    panel = simulate(family, "one")
    exact = replace(panel, y=3.0 + step * panel.groupings[0].codes, offset=np.zeros(120))
    with pytest.raises(PanelcredError, match=r"exactly|not vary"):
        exact.fit()


def test_model_with_no_fixed_terms():
    panel = simulate("poisson", "one")
    panel.x = panel.x[:, :0]
    assert panel.fit().loglik == pytest.approx(panel.best_laplace([], [1.0]), abs=1e-3)


def test_progress_adds_up_to_less_than_one_and_the_fit_pickles():
    panel, shares = simulate("poisson", "one"), []
    fit = panel.fit(callback=shares.append)
    assert 0.5 < sum(shares) < 1
    assert pickle.loads(pickle.dumps(fit)).mean_exp(0) == pytest.approx(fit.mean_exp(0))


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"family": Family("poisson", "identity", 1.0)}, {}, "log link only"),
        ({"family": Family.of_power(2.5)}, {}, "at most 2, not 2.5"),
        ({}, {"nodes": 5}, "one grouping with one random term"),
        ({"y": np.zeros(120)}, {}, "no finite value"),
    ],
)
def test_refusals_name_their_remedy(changes, settings, message):
    with pytest.raises(PanelcredError, match=message):
        replace(simulate("poisson", "crossed"), **changes).fit(**settings)


@pytest.mark.parametrize("exposure", [1e5, 1e7])
@pytest.mark.parametrize("is_nested", [False, True])
def test_huge_counts_give_the_error_of_a_mean_of_known_levels(exposure, is_nested):
    rng, towns = np.random.default_rng(0), np.arange(300) // 6
    logs = rng.normal(0, 0.5, 50) + rng.normal(0, 0.5, 10).repeat(5)
    weights = np.full(300, exposure)
    y = rng.poisson(weights * np.exp(logs[towns])) / weights
    groupings = [Grouping(towns, 50), Grouping(towns // 5, 10)][: 1 + is_nested]
    fit = fit_generalised(y, np.ones((300, 1)), groupings, Family.of_power(1.0), weights=weights)
    means = logs.reshape(10, 5).mean(axis=1) if is_nested else logs
    assert fit.converged
    assert fit.covariance.item() == pytest.approx(means.var() / len(means), rel=5e-3)


def test_a_hierarchy_with_many_levels_in_each_tier_recovers_its_variances():
    rng, levels = np.random.default_rng(0), np.arange(28_000)
    groupings = [Grouping(levels // size, len(levels) // size) for size in (1, 4, 40)]
    logs = sum(rng.normal(0, 0.3, one.n_levels)[one.codes] for one in groupings)
    y = rng.poisson(30 * np.exp(logs)).astype(float)
    fit = fit_generalised(y, np.ones((len(y), 1)), groupings, Family.of_power(1.0))
    # Each is within about three of its standard errors.
    for found, error in zip(fit.covariances, (0.004, 0.007, 0.016), strict=True):
        assert found.item() == pytest.approx(0.09, abs=error)


def test_a_crossing_that_fills_in_is_refused_before_any_search():
    first, second = np.random.default_rng(0).integers(12_000, size=(2, 150_000))
    groupings, steps = [Grouping(first, 12_000), Grouping(second, 12_000)], []
    y, x = 1.0 * (first % 3), np.ones((len(first), 1))
    with pytest.raises(PanelcredError, match=r"limit is 6,000.*coarser level") as refusal:
        fit_generalised(y, x, groupings, Family.of_power(1.0), callback=steps.append)
    assert refusal.value.kind == "too_large"
    assert steps == []
