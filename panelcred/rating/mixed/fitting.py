"""The call to the engine, after the checks that its likelihood needs."""

from collections.abc import Sequence

import numpy as np

from panelcred.core import spelling
from panelcred.core.columns import name_rows
from panelcred.core.errors import PanelcredError, show
from panelcred.core.progress import Progress
from panelcred.glm.families import Family
from panelcred.mixed.generalised import GeneralisedFit, fit_generalised
from panelcred.rating.data import Experience
from panelcred.rating.fitting import refuse_infinite_coefficients
from panelcred.rating.mixed.factors import RandomFactor
from panelcred.rating.settings import Settings

DEFAULT_NODES = 25


def maximise_likelihood(
    experience: Experience, factors: Sequence[RandomFactor], settings: Settings
) -> GeneralisedFit:
    """Fit the fixed terms, the variances and the family's own parameters."""
    family, groupings = settings.family, [factor.fitted for factor in factors]
    _refuse_fractions(experience, family)
    refuse_infinite_coefficients(experience, family)
    is_scalar = sum(grouping.n_terms for grouping in groupings) == 1
    with Progress("Fitting", total=1) as bar:
        return fit_generalised(
            experience.y,
            experience.x,
            groupings,
            family,
            weights=experience.weights,
            offset=experience.offset[experience.cells],
            design_rows=experience.cells,
            nodes=settings.quadrature or (DEFAULT_NODES if is_scalar else 1),
            estimate_shape=settings.estimates_shape,
            callback=bar.advance,
        )


def _refuse_fractions(experience: Experience, family: Family) -> None:
    y, weights = experience.y, experience.weights
    is_discrete = family.name in ("poisson", "negative_binomial", "binomial")
    if not is_discrete or family.holds_counts(y, weights):
        return
    gaps = np.abs(y * weights - np.round(y * weights))
    remedy = (
        f"Give counts with {spelling.keyword('exposure')}, or unrounded frequencies with the "
        f"exposure as {spelling.keyword('weights')}. For amounts, use "
        f"{spelling.argument('family', 'tweedie')}."
    )
    if family.name == "binomial":
        gaps = np.maximum(gaps, np.abs(weights - np.round(weights)))
        remedy = (
            f"Give whole counts with whole trials as {spelling.keyword('exposure')}, or use "
            f"{spelling.argument('family', 'poisson')}."
        )
    where = name_rows(experience.observations.rows.index, gaps >= min(gaps.max(), 1e-6))
    raise PanelcredError(
        f"The {family.name} likelihood is for counts, but {show(experience.formula.response)} "
        f"does not give a whole number in {where}. {remedy}",
        kind="not_counts",
    )
