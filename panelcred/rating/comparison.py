"""Rating GLMs side by side."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core.comparison import Comparison, pooled_notes, shared_facts
from panelcred.core.errors import PanelcredError, check_choice, show, show_some
from panelcred.core.storage.partial import Partial
from panelcred.core.summary import Summary
from panelcred.rating import plots
from panelcred.rating.estimates import Estimates
from panelcred.rating.result import RatingResult, account_of, estimates_of
from panelcred.rating.tables import all_levels, deviance_tests

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_STATISTICS = ("deviance", "df_resid", "dispersion", "loglik", "aic")


@dataclass(frozen=True, eq=False, repr=False)
class RatingComparison(Comparison[RatingResult], accepts=[RatingResult]):
    """The relativities and deviances of several rating GLMs, with tests of nested ones."""

    @property
    def statistics(self) -> pd.DataFrame:
        """The deviance, degrees of freedom, dispersion, log-likelihood and AIC of each fit."""
        return self._side_by_side(
            lambda fit: pd.Series({name: getattr(fit, name) for name in _STATISTICS}, dtype=float)
        )

    def deviance_table(self) -> pd.DataFrame:
        """Test each fit against the one before it, where one is nested in the other.

        Each test uses the dispersion of the larger of the two. Other pairs have no row.
        """
        rows, fits = {}, self._fits
        for pair in pairwise(fits):
            names = sorted(pair, key=lambda name: -fits[name].df_resid)
            smaller, larger = (fits[name] for name in names)
            if _is_nested(smaller, larger):
                df, fall = smaller.df_resid - larger.df_resid, smaller.deviance - larger.deviance
                tests = deviance_tests(np.array([df]), np.array([fall]), larger)
                rows[tuple(names)] = [values[0] for values in tests.values()]
        index = pd.MultiIndex.from_tuples(list(rows), names=["smaller", "larger"])
        columns = ["df", "reduction", "p_chi2", "f", "p_f"]
        return pd.DataFrame(list(rows.values()), index, columns, dtype=float)

    def to_frame(self, *, interval: float = 0.95) -> pd.DataFrame:
        """Return the fits' relativity tables, with columns by quantity and then by fit."""
        tables = {name: fit.to_frame(interval=interval) for name, fit in self._results.items()}
        index = all_levels(tables.values())
        columns = {
            (quantity, name): table[quantity].reindex(index)
            for quantity in ("exposure", "estimate", "se", "relativity", "lower", "upper")
            for name, table in tables.items()
            if quantity in table
        }
        return pd.DataFrame(columns, index=index)

    def summary(self) -> Summary:
        """Report the fits side by side."""
        fits = self._fits
        accounts = {name: account_of(result) for name, result in self._results.items()}
        settings = {name: account.facts for name, account in accounts.items()}
        facts, credible = shared_facts(settings.values()), dict[str, dict[str, pd.Series]]()
        for name, fit in fits.items():
            own = [f"{key.lower()} {at}" for key, at in settings[name].items() if key not in facts]
            facts[f"Fit {show(name)}"] = "; ".join([*own, accounts[name].status])
            for levels in fit.groupings:
                table = self._results[name].credibility(levels.name)
                credible.setdefault(levels.name, {})[name] = table["relativity"]
        notes = pooled_notes({name: account.cautions for name, account in accounts.items()})
        tables = {"Statistics": self.statistics}
        if not self._loaded and len(tests := self.deviance_table()):
            tables["Tests of nested fits"] = tests
        if self._links == {"log"} or self._links == {"logit"}:
            tables["Relativities"] = self.to_frame()["relativity"]
        else:
            tables["Estimates, each on the scale of its link"] = self.to_frame()["estimate"]
        for factor, columns in credible.items():
            tables[f"Credibility relativities of {factor}"] = pd.concat(columns, axis=1, sort=False)
        return Summary(
            "Rating GLMs compared",
            facts,
            tables,
            notes + self._comparability_notes(),
            ["Statistics"],
        )

    def plot(self, kind: str = "relativities") -> Figure:
        """Draw each fit's relativities with their intervals."""
        check_choice("kind", kind, ["relativities"])
        if len(self._links) > 1:
            raise PanelcredError(
                "The fits have different links, so their effects share no scale. Plot each fit, "
                "or compare their predict(...)."
            )
        tables = {name: fit.to_frame() for name, fit in self._results.items()}
        return plots.relativities(tables, next(iter(self._fits.values())).family)

    @property
    def _fits(self) -> dict[str, Estimates]:
        return {name: estimates_of(result) for name, result in self._results.items()}

    @property
    def _links(self) -> set[str]:
        return {fit.family.link for fit in self._fits.values()}

    @property
    def _loaded(self) -> list[str]:
        return [name for name, fit in self._fits.items() if isinstance(fit.experience, Partial)]

    def _comparability_notes(self) -> list[str]:
        if self._loaded:
            text = (
                f"A fit that is loaded from a file has no rows ({show_some(self._loaded)}), so "
                "nested fits are not tested. Deviance and AIC compare only between fits of one "
                "family and method to the same rows."
            )
            return [text]
        first, *others = self._fits.values()
        if not all(_share_rows(first, other) for other in others):
            return [
                "The fits differ in rows, response or weights: deviance and AIC do not compare."
            ]
        fits, notes = [first, *others], []
        if len({(fit.family.name, fit.family.power, fit.family.theta) for fit in fits}) > 1:
            if any(fit.maximum is not None for fit in fits):
                notes.append(
                    "The families differ, or their theta or power, so deviances do not compare. "
                    "AIC compares a Poisson with a negative binomial, and fits by maximum "
                    "likelihood to amounts with each other."
                )
            else:
                notes.append(
                    "The families differ, so deviances do not compare. AIC compares only normal "
                    "with gamma, and only without weights."
                )
        return notes + _likelihood_notes(fits)


def _likelihood_notes(fits: list[Estimates]) -> list[str]:
    if all(fit.maximum is None for fit in fits):
        return []
    notes = []
    if any(fit.groupings for fit in fits):
        notes.append(
            "A deviance is measured at the fitted relativities, so it favours the fit with more "
            "credibility. Choose by AIC, likelihood_ratio_test or holdout_test."
        )
    if any(fit.factor is not None for fit in fits):
        notes.append("Ohlsson's method has no likelihood, so only holdout_test can judge it.")
    if any(fit.settings.method == "glm" and fit.family.name == "gamma" for fit in fits):
        notes.append(
            "A plain gamma GLM has R's likelihood, whose AIC does not compare with the others. "
            "Fit it with method='ml'."
        )
    if len({fit.effects.fit.nodes for fit in fits if fit.effects is not None}) > 1:
        notes.append(
            "The likelihoods are approximated in different ways, which alone can move AIC. Give "
            "the mixed models the same quadrature=."
        )
    return notes


def _share_rows(one: Estimates, other: Estimates) -> bool:
    first, second = one.experience, other.experience
    return (
        first.observations.rows.index.equals(second.observations.rows.index)
        and np.allclose(first.y, second.y, rtol=1e-12, atol=0)
        and np.allclose(first.weights, second.weights, rtol=1e-12, atol=0)
    )


def _is_nested(smaller: Estimates, larger: Estimates) -> bool:
    if smaller.groupings or larger.groupings or smaller.family != larger.family:
        return False
    if smaller.df_resid == larger.df_resid or not _share_rows(smaller, larger):
        return False
    few, many = smaller.experience, larger.experience
    pairs = np.divmod(np.unique(few.cells * len(many.x) + many.cells), len(many.x))
    inner, outer = few.x[pairs[0]] @ few.basis, many.x[pairs[1]] @ many.basis
    # A term of the larger model may stand in for the smaller one's offset.
    gap = few.offset[pairs[0]] - many.offset[pairs[1]]
    if (size := np.abs(gap).max()) > 1e-12 * np.abs(few.offset).max():
        inner = np.column_stack([inner, gap / size])
    rest = inner - outer @ np.linalg.lstsq(outer, inner, rcond=None)[0]
    return bool(np.abs(rest).max() < 1e-7 * np.abs(inner).max())
