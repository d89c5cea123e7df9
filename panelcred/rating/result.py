"""A fitted rating GLM, in actuaries' terms and the user's labels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd

from panelcred.core.coefficients import Coefficients, HasCoefficients
from panelcred.core.contracts import Result
from panelcred.core.errors import PanelcredError, check_choice
from panelcred.core.formulas.groupings import ByGrouping
from panelcred.core.formulas.size import refuse_large_prediction
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.storage.partial import Partial
from panelcred.core.storage.provenance import Provenance, data_hash
from panelcred.core.summary import Summary
from panelcred.glm.families import Family
from panelcred.rating import plots, prediction, tables
from panelcred.rating.data import Experience
from panelcred.rating.estimates import Estimates
from panelcred.rating.report import Account, account, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class RatingResult(HasCoefficients, Result):
    """Relativities, their errors, and the tests and residuals of a rating GLM.

    The coefficients are on the scale of the link. With a credibility term, the errors allow for
    the variance between its levels. In a mixed model the intercept is that of the median level, as
    in lme4, while `to_frame` gives the base rate, which is the mean over levels.
    """

    _estimates: Estimates

    @property
    def formula(self) -> str:
        """The fitted formula."""
        return self._estimates.settings.formula

    @property
    def provenance(self) -> Provenance:
        """The estimator, a hash of the fitted rows, and the version that fitted them."""
        seen = self._experience.observations
        digest = data_hash(seen.rows, seen.response, seen.weights)
        return Provenance(self._estimates.settings.estimator, digest)

    def _coefficients(self) -> Coefficients:
        found = self._estimates
        return Coefficients(self._experience.design.names, found.params, found.root @ found.root.T)

    @property
    def dispersion(self) -> float:
        """The φ in the variance φ V(μ) / w, in the units of the response and the weights."""
        return self._estimates.dispersion

    @property
    def theta(self) -> float:
        """The θ in the variance m + m² / θ of a negative binomial count; otherwise NaN."""
        return self._family.theta if self._family.name == "negative_binomial" else np.nan

    @property
    def variance_power(self) -> float:
        """The p in the variance φ μ^p / w, given or estimated; NaN if the family has none."""
        return np.nan if self._family.name.endswith("binomial") else self._family.power

    @property
    def method(self) -> str:
        """How it was fitted: "ml", "ohlsson", or "glm" for a plain GLM."""
        return self._estimates.settings.method

    @property
    def deviance(self) -> float:
        """The residual deviance at the predicted means, not divided by the dispersion."""
        return self._estimates.deviance

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom. A level with credibility Z uses about Z of one."""
        return self._estimates.df_resid

    @property
    def n_rows(self) -> int:
        """The number of fitted rows."""
        return len(self._experience.y)

    @property
    def loglik(self) -> float:
        """The log-likelihood with all constants, or NaN for a quasi-likelihood or Ohlsson's fit.

        A plain GLM has that of R's ``glm``, which gives a Tweedie none.
        """
        return self._estimates.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts every estimated parameter of the likelihood."""
        return self._estimates.aic

    @property
    def converged(self) -> bool:
        """Whether the estimates have settled. A plain GLM that has not raises an error."""
        return self._estimates.converged

    @property
    def iterations(self) -> int:
        """The rounds of Ohlsson's iteration, or a plain GLM's Newton steps; 0 under "ml"."""
        return self._estimates.iterations

    @property
    def singular(self) -> bool:
        """Whether the fit lies on the boundary: a variance of zero, or a correlation of ±1."""
        return self._estimates.singular

    @property
    def within_variance(self) -> float:
        """In Ohlsson's method, the variance of the response over the tariff at a weight of 1."""
        factor = self._estimates.factor
        return np.nan if factor is None else factor.blend.within

    @property
    def between_variance(self) -> dict[str, pd.DataFrame]:
        """The covariance of each grouping's random terms, under any name that `level` takes.

        It is on the scale of the link, but in Ohlsson's method on that of the relativities.
        """
        tables, factor, effects = ByGrouping(), self._estimates.factor, self._estimates.effects
        if factor is not None:
            terms = ["Intercept"]
            tables[factor.levels.name] = pd.DataFrame(factor.blend.between, terms, terms)
        if effects is not None:
            for one, covariance in zip(effects.factors, effects.fit.covariances, strict=True):
                tables[one.levels.name] = pd.DataFrame(covariance, one.terms, one.terms, copy=True)
        return tables

    @property
    def required_columns(self) -> dict[str, pd.Index | None]:
        """Each column that :meth:`predict` reads, with its fitted labels, or None for a number."""
        columns = prediction.formula_columns(self._estimates)
        if (exposure := self._estimates.settings.exposure) is not None:
            columns.setdefault(exposure, None)
        return columns

    @property
    def left_out(self) -> pd.Series:
        """The reason for each row that was not fitted, under its label."""
        return self._experience.observations.left_out.copy()

    def to_frame(self, *, interval: float = 0.95) -> pd.DataFrame:
        """Return the relativity table, with a row for each term and level.

        Returns
        -------
        DataFrame
            ``exposure``, the level's total weight; ``estimate`` and ``se``, on the scale of the
            link; ``relativity``, with the ``lower`` and ``upper`` ends of its Wald interval; and
            ``base``, which marks base levels. Under the logit link a relativity is an odds ratio.
            The identity and inverse links have none, and the interval is the estimate's.
            In a mixed model the intercept is the mean over new levels, so under a log link it
            has half of each between variance added.
        """
        return tables.relativity_table(self._estimates, interval)

    def credibility(self, level: str | None = None, *, interval: float = 0.95) -> pd.DataFrame:
        """Return a row for each level of a grouping.

        Parameters
        ----------
        level : str, optional
            The grouping. By default it is the first that has no other nested in it.
        interval : float
            The probability of a mixed model's intervals.

        Returns
        -------
        DataFrame
            ``exposure``; the ``actual`` total, and the total ``expected`` if the level were new;
            ``own``, the level's experience over the tariff; ``z``; and ``relativity``.

            In a mixed model the relativity is a posterior mean, near ``z * own + 1 - z``, and has
            the bounds ``lower`` and ``upper``. In Ohlsson's method it is exactly that, and
            ``weight`` is the sum of w γ^(2 - p) for the tariff γ.
        """
        return tables.level_table(self._estimates, level, interval)

    def conditional_modes(self, level: str | None = None) -> pd.DataFrame:
        """Return a grouping's conditional modes by level and term, as lme4's ``ranef`` does."""
        effects = prediction.mixed_effects(self._estimates)
        factor, modes = effects.factors[at := effects.find(level)], effects.fit.modes[at]
        return factor.levels.table(dict(zip(factor.terms, modes.T, strict=True)))

    def deviance_table(self) -> pd.DataFrame:
        """Add the terms one at a time, as R's ``anova`` does, and test each.

        Returns
        -------
        DataFrame
            ``df_resid`` and ``deviance`` once the term is in; its own ``df`` and ``reduction`` in
            deviance; ``p_chi2``, ``f`` and ``p_f``. Both tests use the whole model's dispersion,
            and they agree if that is not estimated. Theta and the power stay at its estimates.
        """
        if self._estimates.groupings:
            raise PanelcredError(
                "Deviance tests do not hold beside a credibility term, whose relativities move "
                "with the other terms. Use the intervals of to_frame(), or likelihood_ratio_test "
                "between fits with method='ml'."
            )
        return tables.deviance_table(self._estimates)

    def residuals(self) -> pd.DataFrame:
        """Return each fitted row's residuals, under its label.

        Returns
        -------
        DataFrame
            ``weight``; ``observed`` and ``fitted``, in the units of the response; and the
            ``pearson`` and ``deviance`` residuals which, as in R, are not scaled by the dispersion.
        """
        found, rows, means = self._estimates, self._experience, self._estimates.means
        table = {
            "weight": rows.weights,
            "observed": rows.observations.response,
            "fitted": means * rows.exposure,
            "pearson": found.pearson_residuals,
            "deviance": np.sign(rows.y - means) * np.sqrt(found.deviances(means)),
        }
        return pd.DataFrame(table, index=rows.observations.rows.index.copy(), copy=True)

    @overload
    def predict(
        self,
        rows: pd.DataFrame | None = None,
        *,
        per_unit: bool = False,
        effects: Literal["mean", "mode"] = "mean",
    ) -> pd.Series: ...

    @overload
    def predict(
        self, rows: pd.DataFrame | None = None, *, interval: float, per_unit: bool = False
    ) -> pd.DataFrame: ...

    def predict(
        self,
        rows: pd.DataFrame | None = None,
        *,
        interval: float | None = None,
        per_unit: bool = False,
        effects: Literal["mean", "mode"] = "mean",
    ) -> pd.Series | pd.DataFrame:
        """Return each row's expected response. A new level of a grouping has the relativity 1.

        Parameters
        ----------
        rows : DataFrame, optional
            By default, the fitted rows.
        interval : float, optional
            The probability of an interval for the mean, such as 0.95. It is not for the outcome.
        per_unit : bool
            Whether to give the rate for a unit of exposure, rather than the row's total.
        effects : {"mean", "mode"}
            A mixed model prices with the posterior mean. "mode" puts the random effects at their
            conditional modes, as lme4 does, which undercharges where claims are few.

        Returns
        -------
        Series or DataFrame
            The means. With `interval`, a table of ``mean``, ``se``, ``lower`` and ``upper``; a
            credibility term adds the ``z`` of ``credibility()``, and ``new`` for a row with a
            level that was not fitted.
        """
        check_choice("effects", effects, ["mean", "mode"])
        return prediction.predict(
            self._estimates, rows, interval, per_unit=per_unit, at_modes=effects == "mode"
        )

    def to_statsmodels(self) -> Any:
        """Return statsmodels' ``GLMResults`` on the fitted rows, at these estimates.

        Its response is per unit of exposure, with variance weights, except that a Poisson total
        under a log link stays a total, and a negative binomial has counts. Credibility terms
        become an offset, with a mixed model's effects at their modes. So statsmodels' errors take
        the relativities and theta as known, and are too small.
        """
        from panelcred.glm.bridge import results_at

        rows, factor, family = self._experience, self._estimates.factor, self._family
        y, columns = rows.y, {"var_weights": rows.weights}
        if self._estimates.settings.exposure is not None and (family.name, family.link) == (
            "poisson",
            "log",
        ):
            y = rows.observations.response
            columns = {"var_weights": rows.weights / rows.exposure, "exposure": rows.exposure}
        if family.name == "negative_binomial":
            y, columns = np.round(rows.y * rows.weights), {"exposure": rows.weights}
            family = family if family.theta < np.inf else Family.of_power(1.0)
        if rows.design.has_offset:
            columns["offset"] = rows.offset[rows.cells]
        if factor is not None:
            offsets = np.log(factor.balance * factor.blend.relativities)
            columns["offset"] = offsets[factor.levels.row_groups] + rows.offset[rows.cells]
        if (effects := self._estimates.effects) is not None:
            columns["offset"] = effects.at_modes(effects.fitted) + rows.offset[rows.cells]
        index = rows.observations.rows.index.copy()
        response = pd.Series(y, index, name=rows.formula.response, copy=True)
        refuse_large_prediction(len(y), rows.x.shape[1])
        x = pd.DataFrame(rows.x[rows.cells], index, rows.design.names)
        copies = {name: values.copy() for name, values in columns.items()}
        return results_at(response, x, family, self.params.to_numpy(), self.dispersion, **copies)

    def summary(self, *, interval: float = 0.95) -> Summary:
        """Report the fit and its relativities."""
        return summarise(self._estimates, self.to_frame(interval=interval), interval)

    def plot(
        self,
        kind: Literal["relativities", "residuals", "credibility"] = "relativities",
        *,
        level: str | None = None,
    ) -> Figure:
        """Draw the relativities, the residuals, or the credibility of the grouping `level`."""
        check_choice("kind", kind, ["relativities", "residuals", "credibility"])
        if kind == "residuals":
            response = self._experience.formula.response
            return plots.residuals(self.residuals(), self.dispersion, response)
        if kind == "credibility":
            return plots.credibility(self.credibility(level))
        return plots.relativities({"": self.to_frame()}, self._family)

    def _page_plots(self) -> Plots:
        levels = {
            f"Credibility of {name}": partial(self.plot, "credibility", level=name)
            for name in self.between_variance
        }
        has_rows = not isinstance(self._experience, Partial)
        return {**plots_of(self.plot, "relativities", *["residuals"] * has_rows), **levels}

    def _account(self) -> Account:
        return account(self._estimates)

    @property
    def _family(self) -> Family:
        return self._estimates.family

    @property
    def _experience(self) -> Experience:
        return self._estimates.experience


def estimates_of(result: RatingResult) -> Estimates:
    """Return the record behind a result, for the package's own tests and comparisons of fits."""
    return result._estimates


def account_of(result: RatingResult) -> Account:
    """Return what a comparison says of a fit."""
    return result._account()
