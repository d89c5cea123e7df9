"""A saved tariff."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import only
from panelcred.core.storage.provenance import Provenance, read_provenance, write_provenance
from panelcred.core.summary import Summary
from panelcred.rating.data import Term
from panelcred.rating.estimates import Estimates
from panelcred.rating.result import RatingResult, estimates_of
from panelcred.rating.tariff.factors import ROLES, Effect, Factor
from panelcred.rating.tariff.report import Rates
from panelcred.rating.tariff.result import COLUMNS, Tariff, rates_of
from panelcred.storage.pricing import reports


@dataclass(frozen=True, eq=False, repr=False, init=False)
class LoadedTariff(Tariff):
    """A tariff from a file, with its tables as they were saved."""

    _provenance: Provenance
    _summary: Summary
    _base_rate: float
    _actual_over_expected: float

    def __init__(self, **stored: object) -> None:
        vars(self).update(stored)

    @property
    def provenance(self) -> Provenance:
        """The estimator, a hash of the fitted rows, and the version that fitted them."""
        return self._provenance

    @property
    def base_rate(self) -> float:
        """The pure premium for a unit of exposure at the base levels."""
        return self._base_rate

    @property
    def actual_over_expected(self) -> float:
        """The fitted policies' losses over their premiums; NaN where that was not known."""
        return self._actual_over_expected

    def summary(self) -> Summary:
        """Report the tariff as it was saved."""
        return reports.as_loaded(self._summary, self._provenance)


def write(tariff: Tariff) -> dict[str, object]:
    """Give a tariff's base rate and tables, and its two models."""
    summary = tariff._summary if isinstance(tariff, LoadedTariff) else tariff.summary()
    factors = [
        {
            "name": name,
            "relativities": factor.table,
            **{role: _write_effect(factor, role) for role in ROLES},
        }
        for name, factor in rates_of(tariff).factors.items()
    ]
    return {
        **write_provenance(tariff.provenance),
        **reports.write_summary(summary, tariff.tables),
        "base_rate": tariff.base_rate,
        "actual_over_expected": tariff.actual_over_expected,
        "factors": factors,
        "frequency": tariff.frequency,
        "severity": tariff.severity,
    }


def _write_effect(factor: Factor, role: str) -> dict[str, object] | None:
    if (effect := factor.effects.get(role)) is None:
        return None
    if effect.levels is None:
        spans = [[int(term.span.start), int(term.span.stop)] for term in effect.terms]
        return {"at_base": factor.at_base[role], "columns": spans}
    return {
        "at_base": factor.at_base[role],
        "grouping": effect.levels.name,
        "relativities": effect.table["relativity"].to_numpy(),
    }


def read(_: type, field: Field) -> Tariff:
    """Build a tariff that predicts, but has no rows."""
    results = {role: field[role].instance(RatingResult) for role in ROLES}
    fits = {role: estimates_of(result) for role, result in results.items()}
    factors = {one["name"].text(): _read_factor(one, fits) for one in field["factors"].items()}
    return LoadedTariff(
        **results,
        _rates=Rates(fits, factors),
        _rows=only(),
        _provenance=read_provenance(field),
        _summary=reports.read_summary(field, {name: one.table for name, one in factors.items()}),
        _base_rate=field["base_rate"].number(),
        _actual_over_expected=field["actual_over_expected"].number(),
    )


def _read_factor(field: Field, fits: dict[str, Estimates]) -> Factor:
    present = [role for role in ROLES if field[role].raw is not None]
    at_base = {role: field[role]["at_base"].number() for role in present}
    field.check(not any(one <= 0 for one in at_base.values()), "must be positive at its base")
    return Factor(
        field["relativities"].table(*COLUMNS),
        {role: _read_effect(field[role], fits[role]) for role in present},
        at_base,
    )


def _read_effect(field: Field, fit: Estimates) -> Effect:
    if "grouping" in field:
        groupings = {levels.name: levels for levels in fit.groupings}
        levels = groupings[field["grouping"].choice(*groupings)]
        table = pd.DataFrame({"relativity": field["relativities"].floats(len(levels.labels))})
        return Effect(table, True, levels=levels)
    terms = []
    for pair in field["columns"].items():
        start, stop = (end.integer(most=len(fit.params)) for end in pair.items())
        pair.check(start <= stop, "must be in rising order")
        terms.append(Term("", slice(start, stop), [], np.empty(0)))
    return Effect(only(), only(), terms=tuple(terms))
