"""Spot rates by term, and the reading of whatever is given as ``discount=``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcred.core import percentages
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_choice, check_number, show, show_some
from panelcred.core.notes import Note

_LONGEST_TERM = 150
_MOST_TERMS_SHOWN = 6


@dataclass(frozen=True, repr=False)
class YieldCurve:
    """Effective yearly spot rates by term in years, for any ``discount=``.

    Parameters
    ----------
    rates : mapping or Series
        The rate of each term, as in ``{1: 0.04, 5: 0.045, 10: 0.05}``. The first rate holds before
        its term, and the last beyond its term.
    interpolation : {"spot", "forward"}
        Between two terms, the spot rate is a straight line, or the forward rate is constant.
    percent : bool, optional
        Whether 4 stands for 4%. It must be given if a rate is 0.25 or more, which could be either.

    Examples
    --------
    >>> import panelcred as pc
    >>> pc.YieldCurve({1: 0.04, 5: 0.05}).at([0.5, 3, 8]).round(4)
           spot  discount_factor
    term
    0.5   0.040           0.9806
    3.0   0.045           0.8763
    8.0   0.050           0.6768
    """

    rates: Mapping[float, float] | pd.Series
    _: KW_ONLY
    interpolation: Literal["spot", "forward"] = "spot"
    percent: bool | None = None

    def __post_init__(self) -> None:
        check_choice("interpolation", self.interpolation, ["spot", "forward"])
        check_choice("percent", self.percent, [None, True, False])
        if not isinstance(self.rates, Mapping | pd.Series) or not len(self.rates):
            raise PanelcredError(
                "A yield curve needs a rate for each of some terms in years, as a dict or a "
                f"Series such as {{1: 0.04, 5: 0.045}}, not {show(self.rates)}.",
                setting="rates",
            )
        rates: dict[float, float] = {}
        given: Any = self.rates
        for term, rate in given.items():
            check_number("A term, in years,", term, at_least=0, below=_LONGEST_TERM + 1)
            self._check_rate(term, rate)
            if term in rates:
                raise PanelcredError(f"The term {term:g} has two rates. Keep one.", setting="rates")
            rates[float(term)] = float(rate)
        if len(rates) > 1 and max(rates) >= 24 and not any(term % 3 for term in rates):
            raise PanelcredError(
                f"The terms {show_some(given.keys())} look like months, but a curve takes years. "
                "Divide them by 12. If they are years, add the rate for one year.",
                setting="rates",
            )
        object.__setattr__(self, "rates", dict(sorted(rates.items())))

    def _check_rate(self, term: float, rate: float) -> None:
        name, unit = f"The rate for term {term:g}", 100 if self.percent else 1
        check_number(name, rate)
        if self.percent is None and abs(rate) >= percentages.YEARLY_RATE:
            is_possible = abs(rate) < 1
            raise PanelcredError(
                f"{name} is {rate:g}, which is {100 * rate:,.10g}%. If the rates are percentages, "
                f"add percent=True{'; if not, add percent=False' if is_possible else ''}.",
                kind="percentage",
                setting="percent",
                remedies=[{"percent": True}, {"percent": False}][: 1 + is_possible],
            )
        check_number(name, rate, above=-unit, below=unit)

    def at(self, terms: ArrayLike) -> pd.DataFrame:
        """Return the ``spot`` rate and the ``discount_factor`` at some terms in years."""
        listed = np.ravel(np.asarray(terms, dtype=object))
        for term in listed:
            check_number("A term, in years,", term, at_least=0)
        years = listed.astype(float)
        known, rates = np.array(list(self.rates.items())).T
        rates = rates / (100 if self.percent else 1)
        spot = np.interp(years, known, rates)
        if self.interpolation == "forward":
            inside = (years > known[0]) & (years < known[-1])
            growth = np.interp(years[inside], known, known * np.log1p(rates))
            spot[inside] = np.expm1(growth / years[inside])
        columns = {"spot": spot, "discount_factor": (1 + spot) ** -years}
        return pd.DataFrame(columns, pd.Index(years, name="term"))

    def __repr__(self) -> str:
        return f"YieldCurve({describe(self)})"


Discount: TypeAlias = YieldCurve | ArrayLike


def discount_factors(discount: Discount, years: Floats, paid_in_year: ArrayLike) -> Floats:
    """Discount over some numbers of years.

    A list has a rate for each whole year, so it needs the year, from 0, that each payment is in.
    """
    if isinstance(discount, YieldCurve):
        return np.array(discount.at(years)["discount_factor"], dtype=float)
    rates = _listed_rates(discount)
    return np.asarray((1 + rates[np.minimum(paid_in_year, len(rates) - 1)]) ** -years)


def describe(discount: Discount) -> str:
    """Word the rates for a summary."""
    if isinstance(discount, YieldCurve):
        spot = discount.at(list(discount.rates.keys()))["spot"]
        points = [f"{100 * rate:.6g}% at {term:g}" for term, rate in spot.items()]
        between = {"spot": "linear", "forward": "constant forward rates"}[discount.interpolation]
        rule = f" years; {between} between the terms, and flat beyond"
    else:
        points = [f"{100 * rate:.6g}%" for rate in _listed_rates(discount)]
        rule = " for payments in years 1, 2, ...; the last holds beyond"
    if len(points) == 1:
        return f"{points[0].split()[0]} a year"
    if len(points) > _MOST_TERMS_SHOWN:
        points[_MOST_TERMS_SHOWN - 2 : -1] = ["..."]
    return f"spot rates of {', '.join(points)}{rule}"


def doubts(discount: Discount | None) -> list[Note]:
    """Query a plain rate that looks like a percentage. A curve has settled that already."""
    if discount is None or isinstance(discount, YieldCurve):
        return []
    return percentages.percentage_notes(
        "discount", _listed_rates(discount), percentages.YEARLY_RATE
    )


def doubting_header(discount: Discount | None) -> str | None:
    """Put that query in few words, for a table that has no notes. So high a rate may be right."""
    if discount is None or isinstance(discount, YieldCurve):
        return None
    doubtful = (rate for rate in _listed_rates(discount) if abs(rate) >= percentages.YEARLY_RATE)
    return next((f"at {100 * rate:g}%: was {rate:g}% meant?" for rate in doubtful), None)


def _listed_rates(discount: ArrayLike) -> Floats:
    """Refuse a curve that would be misread as one rate for each of the terms 1, 2, 3 and so on."""
    is_misread = np.asarray(discount, dtype=object).ndim > 1 or isinstance(discount, Mapping)
    if isinstance(discount, pd.Series):
        terms = discount.index
        is_misread = not pd.api.types.is_numeric_dtype(terms) or (np.diff(terms) != 1).any()
    if is_misread:
        raise PanelcredError(
            "discount must be one rate, or a list with a spot rate for each of the terms 1, 2, 3, "
            "... years. For other terms, pass a curve such as YieldCurve({1: 0.04, 5: 0.045})."
        )
    rates = np.ravel(np.asarray(discount, dtype=object))
    for rate in rates if len(rates) else [None]:
        check_number("A discount rate, such as 0.03 for 3%,", rate, above=-1, below=1)
    return rates.astype(float)
