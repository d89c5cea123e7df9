"""The risk adjustment of a total reserve, by confidence level or by cost of capital."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core import percentages
from panelcred.core.arrays import Floats, divide
from panelcred.core.contracts import Reported
from panelcred.core.errors import PanelcredError, check_choice, check_number, show_some
from panelcred.core.formatting import format_rounded
from panelcred.core.summary import Summary
from panelcred.reserving.base.risk import plots
from panelcred.reserving.base.risk.correlation import contributions
from panelcred.reserving.base.risk.record import RunOff, Total

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AMOUNTS = ("reserve", "alone", "risk_adjustment", "liability", "capital", "cost", "present_value")
_LAST_YEARS_SHARE = 0.01  # a summary joins the last years, which make up this much of the margin


@dataclass(frozen=True, eq=False, repr=False)
class RiskAdjustment(Reported):
    """A margin over the expected reserve, and its allocation to segments."""

    _total: Total
    _allocated: Floats
    _alone: Floats
    _facts: Mapping[str, str]
    _notes: tuple[str, ...] = ()
    _capital: pd.DataFrame | None = None

    @property
    def amount(self) -> float:
        """The risk adjustment of the total."""
        return float(self._allocated.sum())

    @property
    def confidence(self) -> float:
        """The probability that the total reserve and this margin will be enough."""
        return confidence_level(self._total, self.amount)

    @property
    def capital(self) -> pd.DataFrame:
        """Each future year's ``capital``, its ``cost``, and the ``present_value`` of that."""
        if self._capital is None:
            raise PanelcredError(
                "A risk adjustment by confidence level holds no capital. Use cost_of_capital=."
            )
        return self._capital.copy(deep=True)

    def to_frame(self) -> pd.DataFrame:
        """Return each segment's ``reserve``, allocated ``risk_adjustment`` and ``liability``.

        ``share`` is the adjustment over the reserve. In a book, ``alone`` is what the segment would
        need with no diversification, and its total is the sum of those.
        """
        mean, allocated = self._total.mean, np.append(self._allocated, self.amount)
        columns: dict[object, Floats] = {"reserve": mean}
        if self._total.segments is not None:
            columns["alone"] = np.append(self._alone, self._alone.sum())
        columns |= {
            "risk_adjustment": allocated,
            "liability": mean + allocated,
            "share": divide(allocated, np.where(mean > 0, mean, np.nan)),
        }
        return self._total.table(columns, diversification=False)

    def summary(self) -> Summary:
        """Report the adjustment, the confidence level that it implies, and what it assumes."""
        facts = {"Risk adjustment": format_rounded(self.amount)}
        facts["Confidence level"] = "beyond the draws"
        with suppress(PanelcredError):
            facts["Confidence level"] = f"{100 * self.confidence:.4g}%"
        facts |= self._facts
        notes, segments = list(self._notes), self._total.segments
        if self.amount < 0:
            notes.append("The adjustment is negative: that quantile lies below the reserve.")
        elif segments is not None and (is_hedge := self._allocated < 0).any():
            notes.append(
                f"The allocation to {show_some(segments[is_hedge])} is negative, for a reserve "
                "that moves against the total."
            )
        if len(self._allocated) > 1:
            facts["Allocation"] = "by each segment's covariance with the total"
        facts["Share"] = "the risk adjustment over the reserve"
        tables = {"Risk adjustment": self.to_frame()}
        if self._capital is not None:
            tables["Capital"] = _with_last_years_joined(self._capital)
        facts, notes = {**facts, **self._total.facts}, [*notes, *self._total.notes]
        notes.append(
            "The confidence level is the model's own. Real outcomes vary more, as inflation and "
            "claims handling change, so check it with a backtest."
        )
        return Summary("Risk adjustment", facts, tables, notes, alike=_AMOUNTS)

    def plot(self) -> Figure:
        """Draw the distribution of the total, with the margin marked on it."""
        return plots.total(
            self._total, {"with risk adjustment": self._total.mean[-1] + self.amount}
        )

    def _full_summary(self) -> Summary:
        summary = self.summary()
        if self._capital is None:
            return summary
        return replace(summary, tables={**summary.tables, "Capital": self.capital})


def _with_last_years_joined(capital: pd.DataFrame) -> pd.DataFrame:
    """Give one row to the years of a long tail, so that the costs still add up."""
    sizes = capital["present_value"].abs()
    last = capital[sizes[::-1].cumsum()[::-1] < _LAST_YEARS_SHARE * sizes.sum()]
    if len(last) < 4:
        return capital.copy(deep=True)
    joined = last[["cost", "present_value"]].sum().to_frame(f"{last.index[0]} to {last.index[-1]}")
    return pd.concat([capital.drop(last.index), joined.T]).rename_axis("year")


def confidence_level(total: Total, margin: float) -> float:
    """Return the probability that the total is within a margin above its reserve."""
    if total.se[-1] == 0:
        return float(margin >= 0)
    return total.law.level_of(total.mean[-1] + margin)


def _margins(total: Total, level: float) -> Floats:
    return np.asarray(total.law.quantiles(np.array([level]))[:, 0] - total.mean)


def by_confidence(total: Total, level: float) -> RiskAdjustment:
    """Take a quantile less the reserve."""
    check_number("confidence", level, above=0, below=1)
    margins = _margins(total, level)
    shares = divide(contributions(total.se[:-1], total.correlation), total.se[-1], 0.0)
    facts = {"Basis": f"the {100 * level:g}% quantile of the total, less its reserve"}
    return RiskAdjustment(total, margins[-1] * shares, margins[:-1], facts)


def by_cost_of_capital(
    total: Total, rate: float, capital: str | None, level: float
) -> RiskAdjustment:
    """Take the present value of a yearly charge on the capital, paid at the end of each year."""
    check_number("cost_of_capital", rate, at_least=0, below=1)
    check_number("capital_level", level, above=0.5, below=1)
    check_choice("capital", capital, [None, "one-year", "proportional"])
    if (run_off := total.run_off) is None or np.isnan(run_off.unpaid).any():
        raise PanelcredError(
            "The cost of capital needs the dates of payments, which this fit does not give. "
            "Use a fit to the paid triangle that has cash flows, a Review, or confidence=.",
            setting="cost_of_capital",
        )
    notes: list[str] = [
        *percentages.percentage_notes("cost_of_capital", rate, percentages.YEARLY_RATE)
    ]
    multiples = divide(_margins(total, level), total.se, 0.0)
    if capital == "one-year" or (capital is None and run_off.errors is not None):
        errors = _one_year_errors(total, run_off)
        facts = {
            "Capital": f"one-year: the {100 * level:g}% value at risk of each year's development "
            f"result, taken as {multiples[-1]:.3f} standard errors",
            "Capital runs off": "as Mack's error does (Merz and Wüthrich 2014), discounted as the "
            "unpaid claims are",
        }
    else:
        errors = _proportional_errors(total, run_off)
        facts = {
            "Capital": f"proportional: at first the {100 * level:g}% quantile less the reserve",
            "Capital runs off": "in proportion to the value of each segment's unpaid claims",
        }
        notes.append(
            "Proportional capital covers the distribution's whole risk in every year. Unless that "
            "is a one-year risk, it usually costs more than one-year capital."
        )
    years = max(np.flatnonzero(errors.any(axis=0)), default=0) + 1
    errors, factors = errors[:, :years], run_off.factors[1 : years + 1]
    held = multiples[-1] * contributions(errors, total.correlation)
    cost = rate * held.sum(axis=0)
    columns = {"capital": held.sum(axis=0), "cost": cost, "discount_factor": factors}
    table = pd.DataFrame(columns, pd.RangeIndex(1, years + 1, name="year"))
    return RiskAdjustment(
        total,
        rate * held @ factors,
        rate * multiples[:-1] * (errors @ factors),
        {"Basis": f"a cost of capital of {100 * rate:g}%, paid at the end of each year", **facts},
        tuple(notes),
        table.assign(present_value=cost * factors),
    )


def _one_year_errors(total: Total, run_off: RunOff) -> Floats:
    """Give the error of each year's development result, in the money of that year's start."""
    if run_off.errors is None:
        raise PanelcredError(
            "One-year capital needs the run-off of Mack's error. Use Mack for every fit, or "
            "capital='proportional'.",
            setting="capital",
        )
    if (is_lost := np.isnan(run_off.errors).any(axis=1)).any():
        place = "" if total.segments is None else f" for {show_some(total.segments[is_lost])}"
        raise PanelcredError(
            f"Mack's error cannot be split by year{place}. Use capital='proportional'.",
            setting="capital",
            remedies=[{"capital": "proportional"}],
        )
    value = run_off.unpaid_value / run_off.factors[:-1]
    return run_off.errors * divide(value, run_off.unpaid, 1.0)


def _proportional_errors(total: Total, run_off: RunOff) -> Floats:
    """Shrink today's error with the unpaid claims. With none expected, it lasts one year."""
    value = run_off.unpaid_value / run_off.factors[:-1]
    shares = divide(value, value[:, :1], 0.0)
    shares[:, 0] = 1
    return total.se[:-1, None] * shares
