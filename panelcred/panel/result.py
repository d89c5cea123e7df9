"""A fitted panel regression, under the user's labels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core.arrays import Ints, divide
from panelcred.core.coefficients import Coefficients, HasCoefficients
from panelcred.core.columns import encode_labels, match_labels, name_rows, take_columns
from panelcred.core.contracts import Result
from panelcred.core.errors import PanelcredError, check_choice, check_number, show, show_some
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.summary import Summary
from panelcred.panel import plots
from panelcred.panel.choice import specification_tests
from panelcred.panel.data import Grouping
from panelcred.panel.fitting import Estimates
from panelcred.panel.report import summarise
from panelcred.panel.solving import as_statsmodels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PanelRegressionResult(HasCoefficients, Result):
    """Coefficients, their errors, the effects, and tests of the choice of model.

    A within model's constant is not among :attr:`params`: see :attr:`intercept`.
    """

    _estimates: Estimates

    @property
    def formula(self) -> str:
        """The fitted formula."""
        return self._estimates.settings.formula

    def _coefficients(self) -> Coefficients:
        found = self._estimates
        return Coefficients(self._names, found.params[found.problem.kept], found.covariance)

    @property
    def intercept(self) -> float:
        """The constant. In a within model, the level about which the effects sum to zero."""
        return float(self.params.get("Intercept", self._estimates.effects.level))

    @property
    def residual_variance(self) -> float:
        """The variance of a row of unit weight; in a between model, of a group's mean."""
        return self._estimates.residual_variance

    @property
    def effect_variances(self) -> dict[str, float]:
        """The variance of the random effects, by grouping. Other models have none."""
        return self._estimates.effect_variances

    @property
    def n_rows(self) -> int:
        """The number of fitted rows."""
        return len(self._estimates.panel.columns)

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom, net of fixed effects."""
        return self._estimates.problem.df

    @property
    def left_out(self) -> pd.Series:
        """The reason for each row that was not fitted, under its label."""
        return self._estimates.panel.observations.left_out.copy()

    def to_frame(self, *, interval: float = 0.95) -> pd.DataFrame:
        """Return ``estimate``, ``se``, ``t``, ``p_value``, ``lower`` and ``upper`` by term.

        Student's t has the residual degrees of freedom, or one fewer than there are clusters.
        """
        check_number("interval", interval, above=0, below=1)
        estimate, se = self.params.to_numpy(), self.params_se.to_numpy()
        t, df = divide(estimate, se), self._estimates.inference_df
        margin = se * special.stdtrit(df, (1 + interval) / 2)
        table = {
            "estimate": estimate,
            "se": se,
            "t": t,
            "p_value": 2 * special.stdtr(df, -abs(t)),
            "lower": estimate - margin,
            "upper": estimate + margin,
        }
        return pd.DataFrame(table, index=self.params.index)

    def effects(self, of: Literal["entity", "time"] | None = None) -> pd.Series:
        """Return the effect of each entity or period; by default, of entities if they have any.

        Fixed effects sum to zero, each counted once whatever its weight. Random effects are best
        linear predictors, and sum to zero if the formula has a constant. Periods that are
        numbers or dates come in order of time.
        """
        check_choice("of", of, ["entity", "time", None])
        panel, values = self._estimates.panel, self._estimates.effects.values
        grouping = {"entity": panel.entity, "time": panel.time, None: panel.groupings[0]}[of]
        if grouping is None or grouping.name not in values:
            settings = self._estimates.settings
            kind = of or settings.effects
            raise PanelcredError(
                f"This {settings.model} fit has no {kind} effects. Fit model='within' or "
                f"'random' with effects={show(kind)}."
            )
        return pd.Series(values[grouping.name], grouping.labels.copy(), name="effect", copy=True)

    def tests(self) -> pd.DataFrame:
        """Test the effects, whichever model was fitted. All three tests assume classical errors.

        Returns
        -------
        DataFrame
            Rows ``F`` (pooled against within), ``Breusch-Pagan`` (pooled against random) and
            ``Hausman`` (random against within). Columns ``statistic``, ``df``, ``df_resid``
            (for F), ``p_value`` and ``note``, which says why a test is missing or took another
            form. A small p-value speaks against the first model of the pair.
        """
        return self._tests.copy()

    def predict(self, rows: pd.DataFrame | None = None, *, parts: bool = False) -> Any:
        """Return the expected response of each row, with its effects.

        A new entity gets an effect of zero, as does a new period under random effects. A new
        period under fixed time effects is refused.

        Parameters
        ----------
        rows : DataFrame, optional
            The covariates of each row, and the labels that have effects. By default, those fitted.
        parts : bool
            Whether to return a table of ``regression`` (with any offset), ``effect``, their sum
            ``prediction``, and ``new``, which marks a row whose entity or period was not fitted.
        """
        panel, effects = self._estimates.panel, self._estimates.effects
        rows = panel.observations.rows if rows is None else rows
        rows = take_columns(rows, dict.fromkeys([*effects.values, *panel.design.levels]))
        regression = effects.level + panel.design.matrix(rows) @ self._estimates.params
        regression += panel.design.offset(rows)
        places = {g.name: self._locate(g, rows) for g in panel.groupings if effects.values}
        self._refuse_unlinked(rows.index, list(places.values()))
        effect, new = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
        for name, at in places.items():
            effect += np.append(effects.values[name], 0)[at]
            new |= at < 0
        columns = {"regression": regression, "effect": effect, "prediction": regression + effect}
        table = pd.DataFrame(columns | {"new": new}, index=rows.index)
        return table if parts else table["prediction"]

    def residuals(self) -> pd.DataFrame:
        """Return each fitted row's ``weight``, ``observed``, ``fitted`` and ``residual``."""
        seen, fitted = self._estimates.panel.observations, self.predict().to_numpy()
        table = {
            "weight": seen.weights,
            "observed": seen.response,
            "fitted": fitted,
            "residual": seen.response - fitted,
        }
        return pd.DataFrame(table, index=seen.rows.index.copy())

    def to_statsmodels(self) -> Any:
        """Return statsmodels' ``WLS`` results, with these coefficients, errors and p-values.

        Its rows are the transformed ones, so its fitted values and likelihood are not those of
        the response. Under two-way random effects it has one more row for each effect.
        """
        if not self._names:
            raise PanelcredError(
                "The fit has only effects, so statsmodels has nothing to hold. Add a term."
            )
        found = self._estimates
        return as_statsmodels(
            found.problem, found.clusters, found.panel.design.names, found.panel.explained
        )

    def summary(self) -> Summary:
        """Report the coefficients, the tests and the effects."""
        return summarise(self._estimates, self.to_frame(), self.tests(), self.predict())

    def plot(self, kind: Literal["effects", "slopes"] = "effects") -> Figure:
        """Draw the effects and residuals, or the evidence for each of the first 12 slopes."""
        check_choice("kind", kind, ["effects", "slopes"])
        if kind == "slopes":
            return plots.slopes(self._estimates, self.params)
        return plots.effects(self._estimates, self.residuals())

    def _page_plots(self) -> Plots:
        return plots_of(self.plot, "effects", "slopes")

    @property
    def _names(self) -> list[str]:
        names = self._estimates.panel.design.names
        return [names[at] for at in self._estimates.problem.kept]

    @cached_property
    def _tests(self) -> pd.DataFrame:
        return specification_tests(self._estimates.panel)

    def _locate(self, grouping: Grouping, rows: pd.DataFrame) -> Ints:
        """Find each row's group among the fitted ones, or give -1."""
        codes, labels = encode_labels(rows, [grouping.name])
        if (codes < 0).any():
            raise PanelcredError(
                f"{show(grouping.name)} is missing in {name_rows(rows.index, codes < 0)}. Fill it "
                "in, or drop those rows."
            )
        at = match_labels(grouping.labels, labels)
        is_fixed = self._estimates.settings.model == "within"
        if is_fixed and grouping is self._estimates.panel.time and (at < 0).any():
            raise PanelcredError(
                f"No row was fitted for {grouping.name} {show_some(labels[at < 0])}, and fixed "
                "time effects say nothing of a new period. Predict at a fitted period, or use "
                "effects='entity' with a trend in the formula."
            )
        return at[codes]

    def _refuse_unlinked(self, index: pd.Index, places: list[Ints]) -> None:
        if not (parts := self._estimates.effects.parts):
            return
        entity, period = (np.append(part, -1)[at] for part, at in zip(parts, places, strict=True))
        if (apart := entity != period).any():
            raise PanelcredError(
                f"No chain of fitted rows links the entity and the period of "
                f"{name_rows(index, apart)}, so the sum of their effects is unknown. Predict "
                "within one part of the panel, or fit that part alone."
            )
