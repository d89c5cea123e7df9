"""A saved linear credibility model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats
from panelcred.core.formulas.design import Design
from panelcred.core.formulas.parsing import Formula
from panelcred.core.notes import without
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import Partial, not_saved, only
from panelcred.core.storage.provenance import Provenance, read_provenance, write_provenance
from panelcred.core.summary import Summary
from panelcred.credibility.account import Account
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.drift.pricing import DriftPricing
from panelcred.credibility.linear.groupings import Groupings
from panelcred.credibility.linear.portfolio import Portfolio, parse_credibility_formula
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.record import LinearFit
from panelcred.credibility.linear.report import INFLUENTIAL_ROWS
from panelcred.credibility.linear.result import CredibilityResult, account_of, record_of
from panelcred.credibility.linear.robust.excess import Excess
from panelcred.credibility.linear.robust.report import LIMITED_ROWS
from panelcred.credibility.linear.settings import Settings
from panelcred.credibility.linear.uncertainty.integrated import IntegratedPricing
from panelcred.credibility.linear.within_covariance import WithinCovariance
from panelcred.mixed.wide import WidePredictor
from panelcred.storage.pricing import reports, time_series, variances
from panelcred.storage.pricing.designs import read_design, write_design
from panelcred.storage.pricing.matrices import read_groups
from panelcred.storage.pricing.predictors import Sizes, read_predictor, write_predictor

PREMIUM_COLUMNS = ("weight", "own", "collective", "z", "premium", "rmse")
_METHODS = ("reml", "ml", "integrated", "classical", "swamy", "supplied")
_CRITERIA = ("loglik", "aic", "bic")


class _Level(NamedTuple):
    """What a fit showed for one of its groupings."""

    premiums: pd.DataFrame
    summary: Summary
    account: Account


@dataclass(frozen=True, eq=False, kw_only=True)
class _LoadedPortfolio(Portfolio):
    totals: Floats

    @property
    def group_weights(self) -> Floats:
        return self.totals


@dataclass(frozen=True, eq=False)
class _LoadedExcess(Excess):
    stored: dict[str, float]
    has_t_errors: bool

    @property
    def load(self) -> float:
        return self.stored["load"]

    @property
    def load_variance(self) -> float:
        return self.stored["load_variance"]

    @property
    def row_variance(self) -> float:
        return self.stored["row_variance"]


@dataclass(frozen=True, eq=False)
class _LoadedFit(LinearFit):
    stored_posterior: Any
    is_singular: bool

    @property
    def posterior(self) -> Any:
        return self.stored_posterior if self.has_posterior else None

    @property
    def singular(self) -> bool:
        return self.is_singular


@dataclass(frozen=True, eq=False, repr=False)
class LoadedCredibilityResult(CredibilityResult):
    """A credibility model from a file, with its tables as they were saved."""

    _provenance: Provenance
    _criteria: dict[str, float]
    _levels: list[_Level]

    @property
    def provenance(self) -> Provenance:
        """The estimator, a hash of the fitted rows, and the version that fitted them."""
        return self._provenance

    @property
    def loglik(self) -> float:
        """The log-likelihood."""
        return self._criteria["loglik"]

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return self._criteria["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return self._criteria["bic"]

    def to_frame(self, *, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return the premium table as it was saved, or at a value of every covariate."""
        if self._is_default(at):
            return self._levels[self._record.grouping].premiums.copy()
        portfolio = self._record.portfolio
        if set(portfolio.covariates) - set(portfolio.pricing_point(at)):
            raise not_saved(
                "This premium table needs each risk's past rows, and a model that is loaded from "
                "a file has none. Use predict(rows)."
            )
        return super().to_frame(at=at)

    def summary(self, *, at: Mapping[str, Any] | None = None) -> Summary:
        """Report the fit as it was saved."""
        if not self._is_default(at):
            raise reports.only_default("at", "its summary")
        record, lacks = self._record, []
        if record.pricing.excess is not None:
            lacks.append("The limited rows are not listed.")
        if isinstance(record.pricing.autocorrelation, WithinCovariance):
            lacks.append("Only periods after the fitted ones can be priced.")
        elif record.pricing.autocorrelation is not None:
            lacks.append(
                "The file does hold each risk's last row, whose error is carried on, and only "
                "later periods can be priced."
            )
        if self._has_drift:
            lacks.append("Only the last fitted period and later ones can be priced.")
        if isinstance(record.posterior, Partial):
            lacks.append(variances.too_large_note(self.method))
        return reports.as_loaded(self._levels[record.grouping].summary, self._provenance, *lacks)

    def variance_intervals(self, interval: float = 0.95) -> pd.DataFrame:
        """Refuse, since a profile needs the likelihood of the rows."""
        raise not_saved()

    def _page_plots(self) -> Plots:
        return plots_of(self.plot, "shrinkage", "credibility")

    @property
    def _has_drift(self) -> bool:
        return isinstance(self._record.pricing, DriftPricing)

    def _is_default(self, at: Mapping[str, Any] | None) -> bool:
        point, usual = map(self._record.portfolio.pricing_point, (at, None))
        return point == usual

    def _account(self, at: Mapping[str, Any] | None) -> Account:
        if not self._is_default(at):
            raise reports.only_default("at", "its summary")
        return self._levels[self._record.grouping].account


def write(result: CredibilityResult) -> dict[str, object]:
    """Give a credibility model's tables, and what its predictions need."""
    fit = record_of(result)
    pricing, groupings, portfolio = fit.pricing, fit.pricing.groupings, fit.portfolio
    autocorrelation, levels = time_series.write_autocorrelation(pricing), _levels(result)
    tables = {name: level.premiums for name, level in zip(groupings.names, levels, strict=True)}
    return {
        **write_provenance(result.provenance),
        "method": result.method,
        "collective": result.collective,
        "n_rows": int(result.n_rows),
        **{name: float(getattr(result, name)) for name in _CRITERIA},
        "converged": bool(result.converged),
        "singular": bool(result.singular),
        "within_variance": result.within_variance,
        "relative_within_variances": pricing.structure.relative_within,
        "rho": result.rho,
        "barycentre": pricing.structure.barycentre is not None,
        "design": write_design(portfolio.fixed),
        "covariates": list(portfolio.covariates),
        "next_period": float(portfolio.next_period),
        "groupings": [
            {
                "premiums": level.premiums,
                **reports.write_summary(level.summary, tables),
                "account": write_account(level.account),
                **_write_portfolio(one),
                "parents": {groupings.names[at]: own.astype(np.int64) for at, own in above.items()},
            }
            for level, one, above in zip(
                levels, groupings.portfolios, groupings.parents, strict=True
            )
        ],
        "shown_grouping": fit.grouping,
        "risk_grouping": groupings.risk,
        "leading_grouping": groupings.first,
        "predictor": write_predictor(pricing.predictor, has_z=True),
        "excess": pricing.excess and _write_excess(pricing.excess),
        "autocorrelation": autocorrelation,
        "drift": time_series.write_drift(pricing),
        "variance_nodes": variances.write_nodes(fit),
    }


def _levels(result: CredibilityResult) -> list[_Level]:
    if isinstance(result, LoadedCredibilityResult):
        return result._levels
    levels = []
    for one in map(result.level, result.groupings):
        summary = one.summary()
        tables = {name: table for name, table in summary.tables.items() if name != LIMITED_ROWS}
        summary = replace(summary, tables=tables, notes=[*without(summary.notes, INFLUENTIAL_ROWS)])
        levels.append(_Level(one.to_frame(), summary, account_of(one, None)))
    return levels


def write_account(account: Account) -> dict[str, object]:
    """Store what a comparison says of a fit."""
    return {
        "facts": account.facts,
        "method": account.method,
        "cautions": list(account.cautions),
        "caption": account.caption,
    }


def read_account(field: Field) -> Account:
    """Read what `write_account` stores."""
    facts, method = reports.read_facts(field["facts"]), field["method"].text()
    return Account(facts, method, field["cautions"].texts(), field["caption"].text())


def _write_portfolio(portfolio: Portfolio) -> dict[str, object]:
    return {
        "fitted": portfolio.risk_groups >= 0,
        "time": portfolio.time,
        "designs": [
            None if one is portfolio.fixed else write_design(one) for one in portfolio.random
        ],
    }


def _write_excess(excess: Excess) -> dict[str, object]:
    return {
        "load": float(excess.load),
        "load_variance": float(excess.load_variance),
        "row_variance": float(excess.row_variance),
        "t_errors": bool(getattr(excess, "has_t_errors", False)),
    }


def read(_: type, field: Field) -> CredibilityResult:
    """Build a credibility model that predicts, but has no rows."""
    provenance, method = read_provenance(field), field["method"].choice(*_METHODS)
    model: Any = provenance.estimator
    field["estimator"].check(isinstance(model, Settings), "must be a credibility model")
    stored = field["groupings"].items()
    premiums = [reports.read_numeric_table(one["premiums"], *PREMIUM_COLUMNS) for one in stored]
    groupings = _read_groupings(field, model, stored, premiums)
    pricing = _read_pricing(field, groupings)
    has_drift = isinstance(pricing, DriftPricing)
    field["drift"].check(has_drift == bool(model.drift), "must go with the setting drift")
    field["method"].check(not has_drift or method in ("reml", "ml"), "cannot go with drift")
    posterior = variances.read_nodes(field["variance_nodes"], pricing, method)
    if method == "integrated":
        parts = {one.name: getattr(pricing, one.name) for one in fields(Pricing)}
        pricing = IntegratedPricing(**parts, posterior=posterior)
    collective = field["collective"].choice("credibility", "volume", "supplied")
    shown = field["shown_grouping"].integer(most=len(stored) - 1)
    singular = field["singular"].flag()
    tables = dict(zip(groupings.names, premiums, strict=True))
    return LoadedCredibilityResult(
        method,
        collective,
        _LoadedFit(model, method, collective, pricing, shown, posterior, singular),
        provenance,
        {name: field[name].number() for name in _CRITERIA},
        [
            _Level(table, reports.read_summary(one, tables), read_account(one["account"]))
            for one, table in zip(stored, premiums, strict=True)
        ],
    )


def _read_groupings(
    field: Field, model: Any, stored: list[Field], premiums: list[pd.DataFrame]
) -> Groupings:
    formula, fixed = parse_credibility_formula(model.formula), read_design(field["design"])
    field["groupings"].check(len(stored) == len(formula.groupings), "must be the formula's")
    shared = {
        "text": model.formula,
        "weights": getattr(model, "weights", None),
        "source": only(n_fitted=field["n_rows"].integer(1)),
        "row_groups": only(),
        "covariates": list(field["covariates"].texts()),
        "next_period": field["next_period"].number(),
    }
    portfolios = tuple(
        _read_portfolio(one, table, _of_grouping(formula, columns), fixed, shared)
        for one, table, columns in zip(stored, premiums, formula.groupings, strict=True)
    )
    places = {one.grouping: at for at, one in enumerate(portfolios)}
    parents = []
    for one, table in zip(stored, premiums, strict=True):
        named = one["parents"].entries()
        one["parents"].check(named.keys() <= places.keys(), "must be groupings")
        parents.append(
            {
                places[name]: own.ints(
                    len(table), within=range(-1, portfolios[places[name]].n_groups)
                )
                for name, own in named.items()
            }
        )
    risk, first = (
        field[f"{role}_grouping"].integer(most=len(stored) - 1) for role in ("risk", "leading")
    )
    return Groupings(portfolios, tuple(parents), risk, first)


def _of_grouping(formula: Formula, columns: tuple[str, ...]) -> Formula:
    return replace(formula, random=tuple(one for one in formula.random if one.grouping == columns))


def _read_portfolio(
    field: Field, premiums: pd.DataFrame, formula: Formula, fixed: Design, shared: dict[str, Any]
) -> Portfolio:
    columns = formula.groupings[0]
    field["premiums"].check(tuple(premiums.index.names) == columns, f"must be indexed by {columns}")
    random = tuple(one.optional(read_design) or fixed for one in field["designs"].items())
    field["designs"].check(len(random) == len(formula.random), "must be the formula's")
    read = {name for design in (fixed, *random) for name in design.levels}
    field.check(read <= set(shared["covariates"]), "reads a column that is not a covariate")
    groups = read_groups(field["fitted"], len(premiums))
    return _LoadedPortfolio(
        **shared,
        formula=formula,
        fixed=fixed,
        random=random,
        risks=premiums.index,
        risk_groups=groups,
        time=field["time"].optional(Field.text),
        totals=premiums["weight"].to_numpy()[groups >= 0],
    )


def _read_pricing(field: Field, groupings: Groupings) -> Pricing:
    sizes = Sizes.of(groupings)
    serial = field["autocorrelation"].optional(
        lambda one: time_series.read_autocorrelation(one, sizes)
    )
    structure = only(
        within=reports.read_variance(field["within_variance"]),
        rho=reports.read_rho(field["rho"], has_rho=isinstance(serial, Autocorrelation)),
        relative_within=field["relative_within_variances"].optional(
            lambda one: one.floats(sizes.shapes[0].groups)
        ),
        likelihood=only(),
        converged=field["converged"].flag(),
        barycentre=only() if field["barycentre"].flag() else None,
    )
    predictor = read_predictor(field["predictor"], sizes, has_z=True)
    if isinstance(predictor, WidePredictor):
        groupings = replace(groupings, portfolios=(_with_sparse_rows(groupings.portfolios[0]),))
    excess = field["excess"].optional(_read_excess)
    pricing = Pricing(groupings, structure, predictor, serial, excess)
    return field["drift"].optional(lambda one: time_series.read_drift(one, pricing)) or pricing


def _with_sparse_rows(portfolio: Portfolio) -> Portfolio:
    fixed = portfolio.fixed
    return replace(portfolio, fixed=replace(fixed, is_sparse=not fixed.has_interactions))


def _read_excess(field: Field) -> Excess:
    stored = {name: field[name].number() for name in ("load", "load_variance", "row_variance")}
    return _LoadedExcess(only(), only(), only(), only(), stored, field["t_errors"].flag())
