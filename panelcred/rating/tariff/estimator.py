"""A frequency and a severity model, fitted to one table of policies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.columns import as_frame, as_numbers, holds_numbers, name_rows, take_columns
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError, show
from panelcred.core.formulas.observations import read_observations
from panelcred.core.formulas.parsing import Formula, parse_formula
from panelcred.core.formulas.terms import columns_read
from panelcred.glm.families import DEFAULT_LINKS
from panelcred.rating.estimator import RatingGLM
from panelcred.rating.tariff.checks import check_model
from panelcred.rating.tariff.result import Tariff, made_by


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FrequencySeverity(Estimator):
    """A :class:`Tariff` from a table with each policy's exposure, claims and their cost.

    Parameters
    ----------
    frequency : RatingGLM
        The model of claim counts, which is fitted to all rows.
    severity : RatingGLM
        The model of their cost, which is fitted to the rows with claims. Give it the number of
        claims as `exposure` if its response is a total, or as `weights` if it is an average.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> policies = pd.DataFrame({"years": [1, 2, 2], "claims": [0, 1, 2], "cost": [0, 400, 600]})
    >>> model = FrequencySeverity(
    ...     frequency=pc.RatingGLM("claims ~ 1", family="poisson", exposure="years"),
    ...     severity=pc.RatingGLM("cost ~ 1", family="gamma", exposure="claims"),
    ... )
    >>> model.fit(policies).predict().round(2).tolist()
    [200.0, 400.0, 400.0]
    """

    frequency: RatingGLM
    severity: RatingGLM

    def __post_init__(self) -> None:
        for role, model in ("frequency", self.frequency), ("severity", self.severity):
            if not isinstance(model, RatingGLM):
                raise PanelcredError(
                    f"{role}= is a {type(model).__name__}, not a RatingGLM that is yet to be "
                    "fitted. Combine two fits with Tariff(frequency, severity).",
                    setting=role,
                )
            link = model.link or DEFAULT_LINKS.get(model.family, "log")
            check_model(role, model.formula, model.family, link, [model.weights, model.exposure])

    @property
    def exposure(self) -> str | None:
        """The column that the premium is per unit of."""
        return self.frequency.exposure or self.frequency.weights

    def fit(self, data: pd.DataFrame) -> Tariff:
        """Fit a table with a row for each policy or tariff cell."""
        table = as_frame(data)
        frequency = self.frequency.fit(table)
        claims = _totals(self.frequency, table)
        self._check_claims(table, claims)
        tariff = Tariff(frequency, self.severity.fit(table[claims > 0]), policies=table)
        return made_by(self, tariff)

    def _check_claims(self, table: pd.DataFrame, claims: Floats) -> None:
        """Refuse a severity model that counts claims otherwise than the frequency model does."""
        volume = self.severity.exposure or self.severity.weights
        counted = 1.0 if volume is None else as_numbers(take_columns(table, [volume])[volume])
        if (differs := (claims > 0) & (np.abs(counted - claims) > 0.5)).any():
            how = "one claim" if volume is None else f"{show(volume)} claims"
            raise PanelcredError(
                f"The severity model counts {how} in {name_rows(table.index, differs)}, where the "
                "frequency model has another number. Give it the number of claims: as "
                f"{spelling.keyword('exposure')} for a total cost, or as "
                f"{spelling.keyword('weights')} for an average.",
                setting="severity",
            )
        response = parse_formula(self.severity.formula).response
        costs = take_columns(table, columns_read(f"I({response})"))
        amounts = [as_numbers(costs[n]) for n in costs if n != volume and holds_numbers(costs[n])]
        has_cost = np.any(np.nan_to_num(amounts) != 0, axis=0) & (len(amounts) == 1)
        if (lost := (claims == 0) & has_cost).any():
            raise PanelcredError(
                f"{show(response)} shows losses in {name_rows(table.index, lost)}, with no claims. "
                "Leaving them out would understate the premiums. Correct the counts, or drop "
                "those rows yourself."
            )


def losses_of(model: FrequencySeverity, data: pd.DataFrame) -> Floats:
    """Return each row's actual losses, before any cap. They are 0 where it has no claims."""
    table = as_frame(data)
    claims = _totals(model.frequency, table)
    model._check_claims(table, claims)
    losses = np.where(claims == 0, 0.0, np.nan)
    losses[claims > 0] = _totals(model.severity, table[claims > 0])
    return losses


def _totals(model: RatingGLM, table: pd.DataFrame) -> Floats:
    """Return each row's response as a total, or NaN where it is not known."""
    formula = Formula(parse_formula(model.formula).response, "1", ())
    seen = read_observations(table, formula, model.weights)
    totals = np.full(len(table), np.nan)
    totals[seen.used] = seen.response * seen.weights
    return totals
