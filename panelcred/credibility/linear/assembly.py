"""From the rows of a model to its `Pricing`, by the best linear predictor."""

from collections.abc import Sequence

from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.fitting import Structure, build_predictor, estimate_structure
from panelcred.credibility.linear.groupings import Groupings
from panelcred.credibility.linear.joint_fitting import estimate_jointly
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.settings import Settings
from panelcred.credibility.linear.within_covariance import WithinCovariance
from panelcred.mixed.joint import JointLikelihood
from panelcred.mixed.joint.predictor import JointPredictor, joint_predictor
from panelcred.mixed.predictor import Predictor
from panelcred.mixed.reduction import Rows


def price_rows(groupings: Groupings, rows: Sequence[Rows], settings: Settings) -> Pricing:
    """Estimate the structural parameters, and predict. `rows` has an entry for each grouping."""
    portfolio = groupings.portfolios[groupings.risk]
    autocorrelation: Autocorrelation | WithinCovariance | None = None
    if settings.errors == "ar1":
        autocorrelation = Autocorrelation.of(portfolio)
    elif settings.within_covariance is not None:
        autocorrelation = WithinCovariance.of(portfolio, settings.within_covariance)
    if settings.errors != "ar1" and len(rows) == 1:
        alone = rows[0] if autocorrelation is None else autocorrelation.decorrelate(rows[0], None)
        structure = estimate_structure(portfolio, alone, settings)
    else:
        structure = estimate_jointly(groupings, rows, settings, autocorrelation, settings.rho)
    predictor = predictor_at(groupings, structure, settings)
    return Pricing(groupings, structure, predictor, autocorrelation)


def predictor_at(
    groupings: Groupings, structure: Structure, settings: Settings
) -> Predictor | JointPredictor:
    """Build the predictor for some structural parameters."""
    if isinstance(likelihood := structure.likelihood, JointLikelihood):
        return joint_predictor(likelihood, structure.factor, structure.within, groupings.inside)
    return build_predictor(groupings.portfolios[groupings.risk], structure, settings)
