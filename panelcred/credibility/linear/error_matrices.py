"""The mean squared errors of each risk's credible coefficients, and their cross products."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from panelcred.core.arrays import Floats, divide
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.uncertainty.integrated import IntegratedPricing
from panelcred.mixed.joint.predictor import JointPredictor
from panelcred.mixed.predictor import Predictor


def error_matrices(pricing: Pricing, at: int, *, is_collective_known: bool) -> Floats:
    """Return a matrix for each risk of one grouping, with the risks along the first axis.

    A mix of a risk's coefficients is a premium, whose error the predictor knows. The errors of a
    sum and of a difference of two coefficients give their cross product.
    """
    predictor = _given_collective(pricing) if is_collective_known else pricing.predictor
    groupings, portfolio = pricing.groupings, pricing.groupings.portfolios[at]
    names, n_risks = portfolio.random_names, len(portfolio.risks)
    groups = {at: portfolio.risk_groups, **groupings.parents[at]}

    def error(mix: Floats) -> Floats:
        def on(terms: list[str]) -> Floats:
            is_same = np.array([[name == term for term in terms] for name in names], dtype=float)
            return np.asarray(mix @ is_same)

        parts = {
            one: (on(groupings.portfolios[one].random_names), own) for one, own in groups.items()
        }
        terms = groupings.terms(on(portfolio.fixed.names), parts)
        if isinstance(pricing, IntegratedPricing):
            return pricing.mean_squared_error(terms)
        return predictor.mean_squared_error(*terms)

    units = [np.tile(unit, (n_risks, 1)) for unit in np.eye(len(names))]
    deviations = np.sqrt([error(unit) for unit in units])
    matrices = deviations.T[:, :, None] * deviations.T[:, None]
    for first, second in combinations(range(len(names)), 2):
        # Each is scaled to an error of 1, or the smaller would be lost in the larger.
        one, other = (divide(units[k], deviations[k, :, None], 0.0) for k in (first, second))
        matrices[:, first, second] *= (error(one + other) - error(one - other)) / 4
        matrices[:, second, first] = matrices[:, first, second]
    if pricing.excess is not None and not is_collective_known:
        matrices += pricing.excess.load_variance * np.diag([name == "Intercept" for name in names])
    return np.asarray(matrices)


def _given_collective(pricing: Pricing) -> Predictor | JointPredictor:
    """Return a predictor whose errors are those left if the fixed coefficients are known."""
    predictor, structure = pricing.predictor, pricing.structure
    if isinstance(predictor, JointPredictor):
        return predictor.given_fixed()
    if structure.barycentre is not None:
        best = structure.best_predictor(predictor.fixed)
        return structure.barycentre.adjust(best, is_mean_known=True)
    return replace(predictor, fixed_root=np.zeros_like(predictor.fixed_root))
