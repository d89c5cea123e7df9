"""Saved Bayesian and limited-fluctuation results, which rest on each risk's totals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from panelcred.core.arrays import Floats
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import only
from panelcred.core.storage.provenance import Provenance, read_provenance, write_provenance
from panelcred.core.summary import Summary
from panelcred.credibility.account import Account
from panelcred.credibility.bayes.estimator import BayesianCredibility, bayesian_fit
from panelcred.credibility.bayes.result import BayesianResult
from panelcred.credibility.experience import (
    ComparedTotals,
    Experience,
    ExperienceResult,
    experience_of,
)
from panelcred.credibility.limited_fluctuation import LimitedFluctuation, LimitedFluctuationResult
from panelcred.storage.pricing import reports
from panelcred.storage.pricing.credibility import PREMIUM_COLUMNS, read_account, write_account


@dataclass(frozen=True, eq=False)
class _LoadedExperience(Experience):
    """Each risk's totals, and what the result said when it was saved."""

    sums_by_risk: tuple[Floats, Floats]
    provenance: Provenance
    summary: Summary
    account: Account

    @property
    def weight(self) -> Floats:
        return self.sums_by_risk[0]

    @property
    def total(self) -> Floats:
        return self.sums_by_risk[1]


class _Loaded(ExperienceResult):
    _experience: _LoadedExperience

    @property
    def provenance(self) -> Provenance:
        """The estimator, a hash of the fitted rows, and the version that fitted them."""
        return self._experience.provenance

    def summary(self) -> Summary:
        """Report the fit as it was saved."""
        return reports.as_loaded(self._experience.summary, self.provenance)

    def _account(self) -> Account:
        return self._experience.account


class LoadedBayesianResult(_Loaded, BayesianResult):
    """A Bayesian result from a file, with its tables as they were saved."""

    def _page_plots(self) -> Plots:
        return plots_of(self.plot, "posterior")


class LoadedLimitedFluctuationResult(_Loaded, LimitedFluctuationResult):
    """A limited-fluctuation result from a file, with its tables as they were saved."""


def write(result: BayesianResult | LimitedFluctuationResult) -> dict[str, object]:
    """Give the premium table and each risk's total."""
    experience, premiums = experience_of(result), result.to_frame()
    summary = experience.summary if isinstance(experience, _LoadedExperience) else result.summary()
    return {
        **write_provenance(result.provenance),
        **reports.write_summary(summary, {"premiums": premiums}),
        "account": write_account(ComparedTotals(result).account(None)),
        "premiums": premiums,
        "totals": experience.total,
    }


def read(cls: type, field: Field) -> ExperienceResult:
    """Build a result that predicts, but has no rows."""
    provenance, is_bayesian = read_provenance(field), cls is BayesianResult
    model: Any = provenance.estimator
    wanted = BayesianCredibility if is_bayesian else LimitedFluctuation
    field["estimator"].check(isinstance(model, wanted), f"must be a {wanted.__name__}")
    needed = PREMIUM_COLUMNS if is_bayesian else (*PREMIUM_COLUMNS, "claims")
    premiums: pd.DataFrame = reports.read_numeric_table(field["premiums"], *needed)
    field["premiums"].check(len(premiums), "must have a risk")
    experience = _LoadedExperience(
        model.response,
        model.risk,
        model.weights,
        only(),
        premiums.index,
        only(),
        (premiums["weight"].to_numpy(), field["totals"].floats(len(premiums))),
        provenance,
        reports.read_summary(field, {"premiums": premiums}),
        read_account(field["account"]),
    )
    if is_bayesian:
        return LoadedBayesianResult(experience, premiums, bayesian_fit(model, experience, None, ()))
    return LoadedLimitedFluctuationResult(experience, premiums, model, ())
