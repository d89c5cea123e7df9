"""Reading a pattern from the user's own shares or factors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_choice, check_number, show, show_some
from panelcred.core.periods import MAX_YEARS
from panelcred.reserving.base.payout import Payout, check_decay
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.patterns.shares import Shares

_MOST_YEARS = 50  # more ages than these are unlikely to count years
_MOST_OF_EARNED = 1.5  # an incurred share may pass 1, but hardly this within the origin itself


def read_figures(given: Any, name: str) -> tuple[Floats, Floats, pd.Index | None]:
    """Give the ages in order, the figures by segment and age, and any segments."""
    if isinstance(given, pd.DataFrame):
        if "factor" in given.columns:
            raise PanelcredError(
                f"A table of {name} needs a column for each age. For a fit's own factors use "
                "fit.pattern, and for edited ones ChainLadder(factors=table).fit(triangle).pattern."
            )
        ages, rows, segments = list(given.columns), given.to_numpy(object), given.index.copy()
        if None in segments.names or not segments.is_unique:
            raise PanelcredError(
                f"A table of {name} needs a column for each age and one row for each segment, "
                "in an index that is named as the book's by columns are. For a single pattern, "
                "give a dict or a Series."
            )
    elif isinstance(given, Mapping | pd.Series):
        ages, segments = [age for age, _ in given.items()], None
        rows = np.fromiter((figure for _, figure in given.items()), dtype=object)[None]
    else:
        raise PanelcredError(
            f"{name} must be a dict or Series by age in months, or a table with a column for each "
            f"age, not a {type(given).__name__}. A fit gives its own with fit.to_pattern()."
        )
    if not rows.size:
        raise PanelcredError(f"{name} is empty. Give a figure for at least one age.")
    ages = [int(age) if isinstance(age, str) and age.isdecimal() else age for age in ages]
    for age, column in zip(ages, rows.T, strict=True):
        check_number("An age, in months,", age, above=0, below=12 * MAX_YEARS)
        for figure in column:
            check_number(f"The figure at age {age} in {name}", figure, at_least=0)
    if len(set(ages)) < len(ages):
        raise PanelcredError(f"{name} has the age {max(ages, key=ages.count)} twice. Keep one.")
    order = np.argsort(ages)
    return np.array(ages, dtype=float)[order], rows.astype(float)[:, order], segments


def check_cumulative(shares: Sequence[float]) -> None:
    """Refuse increments or factors that are given as shares of the ultimate."""
    # An incurred pattern may fall a little, or rise to a peak and come back to 1.
    comes_back = shares[0] < max(shares) and shares[0] < 1 and shares[-1] > 0.9
    if shares[-1] < 0.8 * max(shares) and not comes_back:
        raise PanelcredError(
            f"The pattern {show_some(shares)} does not rise towards 1. Give cumulative shares of "
            "the ultimate, not increments or factors; factors go in ChainLadder(factors=...) or "
            "Pattern.from_factors."
        )


def given_shares(
    ages: Floats, values: Floats, segments: pd.Index | None, months: int, decay: float | None
) -> Shares:
    """Check that the ages are months of such an origin, and time what the last share leaves."""
    check_choice("origin_months", months, [12, 6, 3, 1])
    is_early = (ages < months) & (values > _MOST_OF_EARNED * ages / months)
    if ages[-1] < months or is_early.any():
        raise PanelcredError(
            f"At the ages {show_some([f'{age:g}' for age in ages])} the pattern develops before "
            f"the claims of an origin of {months} months have occurred. Count the ages in months, "
            "as in 12, 24, 36, give shares of the whole origin's ultimate, and set origin_months "
            "if the origins are not years."
        )
    remarks = []
    if months > 1 and len(ages) <= _MOST_YEARS and (ages == np.arange(1, len(ages) + 1)).all():
        text = "The pattern's ages 1, 2, 3 are read as months. If they are years, give 12, 24, 36."
        remarks.append(Remark(text, np.ones(len(values), dtype=bool), kind="pattern_ages"))
    last_age = float(ages[-1])
    shares = Shares(ages, values, int(months), segments, "given", last_age, None, tuple(remarks))
    return with_decaying_tail(shares, decay)


def with_decaying_tail(shares: Shares, decay: float | None) -> Shares:
    """Pay what the last share leaves, each year `decay` times the year before."""
    check_decay(decay)
    if (abs(shares.values[:, -1] - 1) > 1e-12).any():
        return shares.with_tail(Payout.by_decay(decay, 1), 12)
    if decay is not None:
        raise PanelcredError(
            f"tail_decay is {show(decay)}, but the pattern ends at 1 and has no tail to time. "
            "Leave it out.",
            setting="tail_decay",
        )
    return shares
