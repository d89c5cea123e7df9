"""A fitted credibility model, in actuaries' terms and the user's labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.coefficients import Coefficients, HasCoefficients
from panelcred.core.contracts import Result
from panelcred.core.errors import PanelcredError, check_choice, check_number
from panelcred.core.formulas.design import columns_and_labels
from panelcred.core.formulas.groupings import ByGrouping
from panelcred.core.formulas.size import refuse_large_prediction
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.storage.provenance import Provenance, data_hash
from panelcred.core.summary import Summary
from panelcred.credibility.account import Account
from panelcred.credibility.linear import plots
from panelcred.credibility.linear.drift.posterior import DriftPosterior
from panelcred.credibility.linear.drift.pricing import DriftPricing, drifting
from panelcred.credibility.linear.error_matrices import error_matrices
from panelcred.credibility.linear.record import LinearFit
from panelcred.credibility.linear.report import Tables, account, summarise
from panelcred.credibility.linear.robust.report import limited_rows
from panelcred.credibility.linear.row_sums import RowSums
from panelcred.credibility.linear.uncertainty.posterior import Posterior
from panelcred.mixed.likelihood import Likelihood
from panelcred.mixed.mixedlm import as_mixedlm_results
from panelcred.mixed.profile import profile_intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CredibilityResult(HasCoefficients, Result):
    """Premiums, credibility factors and their errors.

    ``rmse`` includes the error in the collective. It takes the variances as known, unless the
    method is ``"integrated"``. :meth:`predict` has intervals that allow for their error.

    Attributes
    ----------
    method : {"reml", "ml", "integrated", "classical", "swamy", "supplied"}
        Where the structural parameters came from.
    collective : {"credibility", "volume", "supplied"}
        How the collective mean was found.
    """

    method: str
    collective: str
    _record: LinearFit

    @property
    def groupings(self) -> list[str]:
        """The names of the groupings."""
        return self._record.pricing.groupings.names

    def level(self, grouping: str) -> CredibilityResult:
        """Return the same fit, with its tables and plots for the units of another grouping.

        By default they are for the first grouping in the formula that has none nested in it.
        `grouping` is its name, as in ``"region:agent"``, those columns in any order, or the last.
        """
        found = self._record.pricing.groupings.find(grouping)
        return replace(self, _record=replace(self._record, grouping=found))

    @property
    def rho(self) -> float | None:
        """The correlation of a risk's errors one period apart, if they follow an AR(1) process."""
        return self._record.structure.rho

    @property
    def formula(self) -> str:
        """The fitted formula."""
        return self._record.portfolio.text

    @property
    def provenance(self) -> Provenance:
        """The estimator, a hash of the fitted rows, and the version that fitted them.

        A fit to a Dask DataFrame keeps no rows, so its hash is of their sums by risk.
        """
        portfolio, parts = self._record.portfolio, list[object]()
        if isinstance(seen := portfolio.source, RowSums):
            panel = self._single_grouping_likelihood.panel
            parts += [portfolio.risks, seen.totals, panel.z, panel.xy]
        else:
            parts += [seen.rows, seen.response, seen.weights]
        return Provenance(self._record.estimator, data_hash(*parts))

    def _coefficients(self) -> Coefficients:
        root, names = self._record.effects.fixed_root, self._record.portfolio.fixed.names
        covariance = root @ root.T
        if (excess := self._record.pricing.excess) is not None:
            covariance += excess.load_variance * np.diag([name == "Intercept" for name in names])
        return Coefficients(names, self._record.effects.fixed, covariance)

    @property
    def within_variance(self) -> float:
        """The variance of a row of unit weight about its risk's mean."""
        return float(self._record.structure.within)

    @property
    def between_variance(self) -> dict[str, pd.DataFrame]:
        """The covariance of the random effects, by grouping, under any name `level` takes."""
        return ByGrouping((one.portfolio.grouping, one.between) for one in self._record.levels)

    @property
    def converged(self) -> bool:
        """Whether the estimates have settled. Units have no bearing on it."""
        return self._record.structure.converged

    @property
    def singular(self) -> bool:
        """Whether the fit lies on the boundary: a variance of zero, or a correlation of ±1."""
        return self._record.singular

    @property
    def loglik(self) -> float:
        """The log-likelihood as lme4 defines it: full for ML, and otherwise restricted.

        A robust fit has none, so this and the criteria are NaN.
        """
        return self._record.structure.loglik if self._record.pricing.excess is None else np.nan

    @property
    def n_rows(self) -> int:
        """The number of fitted rows."""
        return self._record.portfolio.row_count.n_fitted

    @property
    def aic(self) -> float:
        """Akaike's criterion; NaN unless the likelihood was maximised."""
        return self._record.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion; NaN unless the likelihood was maximised."""
        return self._record.bic

    @property
    def required_columns(self) -> dict[str, pd.Index | None]:
        """Each column that :meth:`predict` reads, with its fitted labels, or None for a number."""
        pricing = self._record.pricing
        portfolios = pricing.groupings.portfolios
        designs = [design for one in portfolios for design in (one.fixed, *one.random)]
        columns = columns_and_labels(designs, [one.risks for one in portfolios])
        if pricing.time is not None:
            columns.setdefault(pricing.time, None)
        return columns

    @property
    def left_out(self) -> pd.Series:
        """The reason for each row that was not fitted, under its label."""
        return self._record.portfolio.row_count.left_out.copy()

    @property
    def limited_rows(self) -> pd.DataFrame:
        """The rows that ``robust=True`` limited, under their labels, the costliest first.

        Columns are ``risk``, ``period`` if there is a time column, ``weight``, ``observed``,
        ``limited``, and ``excess``, their difference.
        """
        return limited_rows(self._record)

    @property
    def excess_load(self) -> float:
        """The limited rows' excess for each unit of weight, which every premium includes."""
        excess = self._record.pricing.excess
        return 0.0 if excess is None else excess.load

    @property
    def drift_variance(self) -> pd.Series:
        """What a ``risk``'s level and the ``collective`` gain in variance in a unit of time.

        For a positive response, the collective's is that of its logarithm.
        """
        return drifting(self._record.pricing).drift_variance()

    def period_weights(self) -> pd.DataFrame:
        """Return the weight of each past period in each risk's premium, under ``drift=True``.

        A risk's weights add up to its ``z``. The collective has the rest.
        """
        return drifting(self._record.pricing).period_weights()

    def to_frame(self, *, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return the premium table, with a row for each risk.

        Parameters
        ----------
        at : mapping, optional
            Covariate values to quote the premiums at. By default, time is the period after the
            last, and each other covariate is at the risk's own weighted mix. So is an
            offset, which ``own``, ``collective`` and ``premium`` all include.

        Returns
        -------
        DataFrame
            ``weight``; ``own``, from the risk's data alone; ``collective``; ``z``; ``premium``;
            and ``rmse``, the premium's root mean squared error. With one random term, the premium
            is ``z * own + (1 - z) * collective``. With several, see
            :meth:`credibility_matrices`; ``z`` is then the share of the variance between risks
            that the premium captures. In a nesting, ``collective`` is the parent's premium. With
            AR(1) errors, the premium also has what is ``carried`` from the risk's last error.
        """
        portfolio, groups = self._record.portfolio, self._record.portfolio.risk_groups
        estimates, forecast = self._record.pricing.estimates(
            self._record.grouping, portfolio.pricing_point(at)
        )
        table = {
            "weight": np.append(portfolio.group_weights, 0)[groups],
            **estimates,
            "premium": forecast.premium,
            "rmse": forecast.rmse,
        }
        if self._record.structure.relative_within is not None:
            table["within_variance"] = self._record.pricing.within_variances(groups)
        return pd.DataFrame(table, index=portfolio.risks.copy())

    def coefficients(self) -> pd.DataFrame:
        """Return each risk's ``own`` and ``credible`` coefficients of the random terms."""
        portfolio, predictor = self._record.portfolio, self._record.effects
        names, groupings = portfolio.random_names, self._record.pricing.groupings
        above = self.params.reindex(names, fill_value=0.0).to_numpy()
        for parent, groups in groupings.parents[self._record.grouping].items():
            inherited = pd.DataFrame(
                self._record.pricing.effects(parent).effects.T[groups],
                columns=groupings.portfolios[parent].random_names,
            )
            above = above + inherited.reindex(columns=names, fill_value=0.0).to_numpy()
        parts = {
            name: pd.DataFrame(
                above + effects.T[portfolio.risk_groups], portfolio.risks.copy(), names
            )
            for name, effects in [("own", predictor.own_effects), ("credible", predictor.effects)]
        }
        return pd.concat(parts, axis=1)

    def credibility_matrices(self) -> pd.DataFrame:
        """Return each risk's matrix Z, so that credible = collective + Z (own - collective).

        ``.loc[risk]`` picks one matrix. An integrated fit averages Z and the collective apart, so
        its blend is only approximate.
        """
        gain = np.moveaxis(self._record.effects.gain, 2, 0)
        return self._by_risk_and_term(gain[self._record.portfolio.risk_groups])

    def error_matrices(
        self, *, collective: Literal["estimated", "known"] = "estimated"
    ) -> pd.DataFrame:
        """Return the mean squared error matrix of each risk's ``credible`` :meth:`coefficients`.

        ``.loc[risk]`` picks one matrix. Like ``rmse``, it includes the error in the collective.
        With ``collective="known"`` it leaves that out, and is (I - Z) A for a single grouping
        with the between covariance A (Bühlmann and Gisler, 2005).
        """
        check_choice("collective", collective, ["estimated", "known"])
        if self._record.estimator.drift:
            raise PanelcredError(
                "A drifting risk has no fixed coefficients, and so no error matrix. Read its "
                f"premium's rmse in to_frame(), or leave {spelling.keyword('drift')} out.",
                setting="drift",
            )
        if collective == "known" and self.method == "integrated":
            raise PanelcredError(
                "An integrated fit's errors always include the collective's. Leave "
                f"{spelling.keyword('collective')} out, or fit with "
                f"{spelling.argument('method', 'reml')}.",
                setting="collective",
            )
        pricing, at, is_known = self._record.pricing, self._record.grouping, collective == "known"
        return self._by_risk_and_term(error_matrices(pricing, at, is_collective_known=is_known))

    def _by_risk_and_term(self, matrices: Floats) -> pd.DataFrame:
        portfolio, names = self._record.portfolio, self._record.portfolio.random_names
        table = pd.DataFrame(matrices.reshape(-1, len(names)), columns=names)
        table.index = portfolio.risks.repeat(len(names))
        terms = pd.Index(names * len(portfolio.risks), name="term")
        return table.set_index(terms, append=True)

    @overload
    def predict(self, rows: pd.DataFrame | None = None) -> pd.Series: ...

    @overload
    def predict(
        self,
        rows: pd.DataFrame | None = None,
        *,
        interval: float,
        outcome: bool = False,
        variances: Literal["estimated", "known"] | None = None,
    ) -> pd.DataFrame: ...

    def predict(
        self,
        rows: pd.DataFrame | None = None,
        *,
        interval: float | None = None,
        outcome: bool = False,
        variances: Literal["estimated", "known"] | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Return the premium of each row. A new risk gets the collective, or its parent's premium.

        With AR(1) errors, a row is forecast from its risk's latest earlier fitted row. If it has
        no weight, it is taken to have the same as that one.

        Parameters
        ----------
        rows : DataFrame, optional
            The risk and covariates of each row. By default, the fitted rows.
        interval : float, optional
            The probability of an interval, such as 0.9.
        outcome : bool
            Whether the error and interval are for the row's observed value, at its weight,
            rather than for its mean.
        variances : {"estimated", "known"}, optional
            Whether the bounds allow for the error in the variances, or are the premium ± a normal
            quantile times ``rmse``. By default they allow for it after a likelihood fit. Moment
            estimators and supplied variances have only ``"known"``. If ten risks or fewer were
            fitted and Z is high, either interval is too narrow for a new risk.

        Returns
        -------
        Series or DataFrame
            The premiums. With `interval`, a table of ``z``, ``premium``, ``rmse``, ``lower``,
            ``upper`` and ``new``, which marks a risk with no fitted rows.
        """
        pricing = self._record.pricing
        rows = self._record.portfolio.observations.rows if rows is None else rows
        index, x, parts = pricing.groupings.new_rows(rows)
        if outcome and interval is None:
            raise PanelcredError(
                f"{spelling.argument('outcome', True)} widens an interval. Give "
                f"{spelling.keyword('interval')} too."
            )
        if variances is not None and interval is None:
            raise PanelcredError(
                f"{spelling.keyword('variances')} sets the width of an interval. Give "
                f"{spelling.keyword('interval')} too."
            )
        terms = pricing.groupings.terms(x, parts)
        forecast = pricing.of_rows(rows, terms, needs_weights=outcome)
        if interval is None:
            return pd.Series(forecast.premium, index=index, name="premium")
        check_number("interval", interval, above=0, below=1)
        refuse_large_prediction(x.shape[0], x.shape[1], copies=3)
        z, groups = parts[self._record.grouping]
        columns = {
            "z": pricing.reliability(self._record.grouping, z, groups),
            "premium": forecast.premium,
            "rmse": forecast.rmse,
        }
        if outcome:
            columns["rmse"] = np.sqrt(columns["rmse"] ** 2 + pricing.noise(forecast))
        premium = columns["premium"]
        if (posterior := self._posterior(variances)) is None:
            margin = columns["rmse"] * special.ndtri((1 + interval) / 2)
            lower, upper = premium - margin, premium + margin
        else:
            of_rows = methodcaller("of_rows", rows, terms, needs_weights=outcome)
            lower, upper = posterior.bounds(of_rows, interval, outcome=outcome)
            # The bounds lie about the averaged premium, so a narrow pair could miss this one.
            lower, upper = np.minimum(lower, premium), np.maximum(upper, premium)
        return pd.DataFrame({**columns, "lower": lower, "upper": upper, "new": groups < 0}, index)

    def _posterior(self, variances: str | None) -> Posterior | DriftPosterior | None:
        """Return the distribution of the variances, or None if they are to be taken as known."""
        check_choice("variances", variances, [None, "estimated", "known"])
        reml = spelling.argument("method", "reml")
        if variances == "known" and self.method == "integrated":
            raise PanelcredError(
                "These premiums are averaged over the variances, so there are none to take as "
                f"known. Leave {spelling.keyword('variances')} out, or fit with {reml}.",
                setting="variances",
            )
        if variances == "estimated" and not self._record.has_posterior:
            raise PanelcredError(
                "This fit's intervals take its variances as known. Leave "
                f"{spelling.keyword('variances')} out, or estimate them with {reml}.",
                setting="variances",
            )
        return None if variances == "known" else self._record.posterior

    def residuals(self) -> pd.DataFrame:
        """Return the residual and influence of each fitted row, under its label.

        Returns
        -------
        DataFrame
            ``risk``, ``weight``, ``observed``, ``fitted`` and ``residual``; ``standardised``,
            the residual over its standard deviation; ``leverage``, the row's share in its own
            fitted value; and ``influence``, Cook's distance for the fixed and random effects
            together, with the variances held fixed and the total leverage as divisor.
            The last three are those of the best linear predictor at these variances, and in a
            robust fit, of the limited rows.
        """
        portfolio = self._record.portfolio
        table = {
            "risk": portfolio.fitted_risks.to_flat_index()[portfolio.row_groups],
            "weight": portfolio.observations.weights,
            **self._record.pricing.residuals(),
        }
        return pd.DataFrame(table, index=portfolio.observations.rows.index.copy())

    def influential(self, n: int = 5) -> pd.DataFrame:
        """Return the `n` rows of :meth:`residuals` that move the premiums most."""
        check_number("n", n, at_least=1, whole=True)
        return self.residuals().nlargest(n, "influence")

    def variance_intervals(self, interval: float = 0.95) -> pd.DataFrame:
        """Return profile-likelihood intervals for the within and between variance.

        The model must have one random term, and be fitted by REML or ML, whose likelihood is
        the one profiled. `interval` is the probability of each. Columns are ``estimate``,
        ``lower`` and ``upper``.
        """
        check_number("interval", interval, above=0, below=1)
        structure = self._record.structure
        if self.method not in ("reml", "ml") or len(structure.factor) > 1 or self.rho is not None:
            raise PanelcredError(
                "Profile intervals need a likelihood fit with one grouping, one random term and "
                "independent errors. Fit a model such as 'y ~ 1 + (1 | risk)' with "
                f"{spelling.argument('method', 'reml')} or 'ml'.",
                setting="method",
            )
        bounds = profile_intervals(self._single_grouping_likelihood, structure.factor, interval)
        estimates = [self.within_variance, self._record.effects.between_root[0, 0] ** 2]
        return pd.DataFrame(
            np.column_stack([estimates, bounds]),
            index=["within", "between"],
            columns=["estimate", "lower", "upper"],
        )

    def to_statsmodels(self) -> Any:
        """Return statsmodels' ``MixedLMResults`` at these estimates.

        Its rows are scaled by the root of their weights, so its fitted values are too, and its
        ``llf`` is :attr:`loglik` less half the sum of the log weights. MixedLM cannot hold a
        singular covariance, so a direction with no variance gets enough for a Z of 1e-8.
        It has no offset either, so its response is net of any.
        """
        if self.method == "integrated":
            raise PanelcredError(
                "MixedLM holds one set of variances, and these premiums are averaged over many. "
                f"Fit with {spelling.argument('method', 'reml')}.",
                setting="method",
            )
        portfolio = self._record.portfolio
        response = portfolio.formula.response + " - offset" * portfolio.fixed.has_offset
        return as_mixedlm_results(
            self._record.pricing.fitted_rows(),
            self._single_grouping_likelihood,
            self._record.effects,
            self.within_variance,
            converged=self.converged,
            names=(response, portfolio.fixed.names, portfolio.random_names),
            labels=portfolio.fitted_risks,
        )

    def summary(self, *, at: Mapping[str, Any] | None = None) -> Summary:
        """Report the fit, with premiums quoted as in :meth:`to_frame`."""
        portfolio = self._record.portfolio
        tables = Tables(
            collective=pd.concat([self.params, self.params_se], axis=1),
            premiums=[self.level(name).to_frame(at=at) for name in self.groupings],
            matrices=self.credibility_matrices() if len(portfolio.random_names) > 1 else None,
            residuals=None if isinstance(portfolio.source, RowSums) else self.residuals(),
        )
        return summarise(self._record, tables, at)

    def plot(
        self,
        kind: Literal["shrinkage", "credibility", "trend", "residuals", "periods"] = "shrinkage",
    ) -> Figure:
        """Draw shrinkage, Z against weight, trends, residuals, or the weights of past periods."""
        check_choice("kind", kind, list(plots.KINDS))
        table = self.residuals() if kind == "residuals" else self.to_frame()
        return plots.KINDS[kind](self._record, table)

    def _account(self, at: Mapping[str, Any] | None) -> Account:
        return account(self._record, self.to_frame(at=at)["premium"], at)

    def _page_plots(self) -> Plots:
        record = self._record
        kinds = ["shrinkage", "credibility", *["trend"] * (record.portfolio.time is not None)]
        kinds += ["periods"] * isinstance(record.pricing, DriftPricing)
        return plots_of(self.plot, *kinds, "residuals")

    @property
    def _single_grouping_likelihood(self) -> Likelihood:
        if self._record.pricing.excess is not None:
            raise PanelcredError(
                "This needs the likelihood of the rows, and a robust fit has none. Fit without "
                f"{spelling.keyword('robust')}.",
                setting="robust",
            )
        if self._record.estimator.drift:
            raise PanelcredError(
                f"This needs levels that stay put. Fit without {spelling.keyword('drift')}, or "
                "read the estimates from drift_variance and between_variance.",
                setting="drift",
            )
        if not isinstance(likelihood := self._record.structure.likelihood, Likelihood):
            raise PanelcredError(
                "statsmodels' MixedLM holds one grouping, and this fit has several. Read the "
                "estimates from params, between_variance and coefficients()."
            )
        return likelihood


def record_of(fit: CredibilityResult) -> LinearFit:
    """Give the package's own code, such as comparisons and tests, the record behind a result."""
    return fit._record


def account_of(fit: CredibilityResult, at: Mapping[str, Any] | None) -> Account:
    """Return what a comparison says of a fit, whose premiums are quoted at `at`."""
    return fit._account(at)
