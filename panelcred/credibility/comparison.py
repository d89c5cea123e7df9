"""Credibility fits side by side, whether linear, Bayesian or by limited fluctuation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, combinations_with_replacement
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelcred.core.columns import match_labels
from panelcred.core.comparison import Comparison, pooled_notes, shared_facts
from panelcred.core.errors import PanelcredError, check_choice, show, show_some
from panelcred.core.summary import Summary
from panelcred.credibility.account import Account, Compared, Parameter, Role, Scope
from panelcred.credibility.experience import ComparedTotals, ExperienceResult
from panelcred.credibility.linear import plots
from panelcred.credibility.linear.result import CredibilityResult, account_of, record_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class _ComparedLinear:
    """A :class:`CredibilityResult` as a comparison reads it."""

    fit: CredibilityResult

    def scope(self) -> Scope:
        portfolio = record_of(self.fit).portfolio
        return Scope(portfolio.grouping, portfolio.risks, portfolio.covariates)

    def parameters(self) -> Mapping[Parameter, float]:
        fit = self.fit
        values = {Parameter.collective(name): value for name, value in fit.params.items()}
        groupings = fit.between_variance
        for grouping, between in groupings.items():
            where = f" | {grouping}" if len(groupings) > 1 else ""
            for first, second in combinations_with_replacement(between.index, 2):
                name = first if first == second else f"{first}, {second}"
                values[Parameter.between(f"{name}{where}")] = between.loc[first, second]
        if record_of(fit).estimator.drift:
            for whose, variance in fit.drift_variance.items():
                values[Parameter.between(f"drift of {whose}")] = variance
        values[Parameter.within()] = fit.within_variance
        if fit.rho is not None:
            values[Parameter(Role.CORRELATION, "rho")] = fit.rho
        likelihood = "full" if fit.method == "ml" else "restricted"
        values[Parameter(Role.LIKELIHOOD, f"log-likelihood, {likelihood}")] = fit.loglik
        return values

    def premiums(self, at: Mapping[str, Any] | None) -> pd.DataFrame:
        return self.fit.to_frame(at=at)

    def account(self, at: Mapping[str, Any] | None) -> Account:
        return account_of(self.fit, at)


@dataclass(frozen=True, eq=False, repr=False)
class CredibilityComparison(Comparison[Any], accepts=[CredibilityResult, ExperienceResult]):
    """Structural parameters, Z and premiums of several fits to the same risks."""

    def __post_init__(self) -> None:
        first, *others = scopes = [fit.scope() for fit in self._fits.values()]
        if len(groupings := dict.fromkeys(scope.grouping for scope in scopes)) > 1:
            raise PanelcredError(
                f"The fits price different groupings: {show_some(groupings)}. Compare fits whose "
                "risks are the same."
            )
        for other in others:
            match_labels(first.risks, other.risks)  # refuses labels that differ only in type

    @property
    def _fits(self) -> dict[str, Compared]:
        return {
            name: _ComparedLinear(fit)
            if isinstance(fit, CredibilityResult)
            else ComparedTotals(fit)
            for name, fit in self._results.items()
        }

    @property
    def params(self) -> pd.DataFrame:
        """The structural parameters and log-likelihood, a column for each fit."""
        return _parameter_table(self._parameters())

    def _parameters(self) -> dict[str, Mapping[Parameter, float]]:
        return {name: fit.parameters() for name, fit in self._fits.items()}

    def to_frame(self, *, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return ``z``, ``premium``, ``rmse`` and ``difference`` from the first fit's premium.

        Columns are indexed by quantity and then by fit. `at` is as in a single result, and each
        fit reads from it the covariates that it has.
        """
        tables = {name: fit.premiums(self._point(fit, at)) for name, fit in self._fits.items()}
        table = pd.concat(tables, axis=1, sort=False)
        parts = {name: table.xs(name, axis=1, level=1) for name in ("z", "premium", "rmse")}
        premiums = parts["premium"]
        parts["difference"] = premiums.iloc[:, 1:].sub(premiums.iloc[:, 0], axis=0)
        return pd.concat(parts, axis=1)

    def summary(self, *, at: Mapping[str, Any] | None = None) -> Summary:
        """Report the fits side by side."""
        table, parameters = self.to_frame(at=at), self._parameters()
        accounts = {name: fit.account(self._point(fit, at)) for name, fit in self._fits.items()}
        notes = pooled_notes({name: account.cautions for name, account in accounts.items()})
        captions = {name: account.caption for name, account in accounts.items()}
        shared = next(iter(captions.values())) if len(set(captions.values())) == 1 else ""
        if not shared:
            notes += [f"{name}: Premiums are{text}." for name, text in captions.items() if text]
        if any(one.role is Role.LIKELIHOOD for own in parameters.values() for one in own):
            notes.append(
                "A restricted log-likelihood compares only with another on the same rows and fixed "
                "terms. For a fit other than REML or ML it is taken at that fit's variances."
            )
        tables = {
            "Structural parameters": _parameter_table(parameters),
            "Credibility z": table["z"],
            f"Premiums{shared}": table["premium"],
        }
        if len(accounts) > 1:
            tables[f"Premium less that of {next(iter(accounts))}"] = table["difference"]
        facts = _facts(accounts)
        return Summary("Credibility fits compared", facts, tables, notes, ["Structural parameters"])

    def plot(self, kind: str = "premiums") -> Figure:
        """Draw each risk's premium, with its error, under each fit."""
        check_choice("kind", kind, ["premiums"])
        return plots.compared_premiums(self.to_frame().replace([np.inf, -np.inf], np.nan))

    def _point(self, fit: Compared, at: Mapping[str, Any] | None) -> Any:
        """Drop from `at` what only other fits read; the fit itself refuses what none reads."""
        if not isinstance(at, Mapping):
            return at
        read = {name for other in self._fits.values() for name in other.scope().covariates}
        return {n: v for n, v in at.items() if n in fit.scope().covariates or n not in read}


def _parameter_table(fits: Mapping[str, Mapping[Parameter, float]]) -> pd.DataFrame:
    """List every fit's parameters by role, and within a role in order of first appearance."""
    rows = sorted(dict.fromkeys(chain(*fits.values())), key=lambda parameter: parameter.role)
    columns = {
        name: pd.Series([own.get(row, np.nan) for row in rows], [row.label for row in rows], float)
        for name, own in fits.items()
    }
    return pd.concat(columns, axis=1)


def _facts(accounts: Mapping[str, Account]) -> dict[str, str]:
    """State once what all fits share, and then what is each one's own."""
    facts = shared_facts(account.facts for account in accounts.values())
    for name, account in accounts.items():
        own = [f"{key.lower()} {text}" for key, text in account.facts.items() if key not in facts]
        facts[f"Fit {show(name)}"] = "; ".join([*own, account.method])
    return facts
