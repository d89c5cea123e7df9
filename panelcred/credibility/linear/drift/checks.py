"""The models and data for which drift cannot be fitted."""

import numpy as np

from panelcred.core import limits, spelling
from panelcred.core.arrays import Floats, Ints
from panelcred.core.columns import as_numbers, name_rows
from panelcred.core.errors import PanelcredError, show
from panelcred.credibility.linear.groupings import Groupings
from panelcred.credibility.linear.portfolio import Portfolio
from panelcred.credibility.linear.settings import Settings
from panelcred.mixed.reduction import Rows

_MOST_PERIODS = 400

_FIXED_SETTINGS = (
    "errors",
    "between",
    "within",
    "collective",
    "engine",
    "optimizer",
    "start",
    "positive_definite",
)


def refuse_unread_settings(settings: Settings) -> None:
    """Refuse the settings that a fit with drift would ignore."""
    drift = spelling.keyword("drift")
    if settings.method not in ("reml", "ml"):
        raise PanelcredError(
            f"{spelling.argument('method', settings.method)} cannot estimate drift. Use "
            f"{spelling.argument('method', 'reml')}, or leave {drift} out.",
            setting="method",
        )
    for name in _FIXED_SETTINGS:
        if repr(getattr(settings, name)) != repr(getattr(Settings, name)):
            raise PanelcredError(
                f"{spelling.keyword(name)} cannot be set for a model with {drift}. Leave one of "
                "them out; holdout_test can choose between the two models.",
                setting=name,
            )


def only_portfolio(groupings: Groupings) -> Portfolio:
    """Return the one grouping, whose only random term must be its level."""
    portfolio = groupings.portfolios[groupings.risk]
    if len(groupings.portfolios) > 1 or portfolio.random_names != ["Intercept"]:
        raise PanelcredError(
            f"{spelling.keyword('drift')} moves one level for each risk, so the formula's only "
            f"random term must be (1 | {portfolio.grouping}). Make other groupings and trends "
            "fixed terms. The periods need none, since the collective drifts too.",
            setting="drift",
        )
    return portfolio


def checked_times(portfolio: Portfolio, rows: Rows) -> Floats:
    """Return each fitted row's time, if the periods can tell drift from noise."""
    table, time, drift = portfolio.observations.rows, str(portfolio.time), spelling.keyword("drift")
    times = as_numbers(table[time])
    if (infinite := np.isinf(times)).any():
        raise PanelcredError(
            f"{show(time)} is infinite in {name_rows(table.index, infinite)}. Correct it.",
            kind="bad_rows",
        )
    periods, places = np.unique(times, return_inverse=True)
    if len(periods) > _MOST_PERIODS:
        raise PanelcredError(
            f"{show(time)} has {len(periods):,} values, and {drift} follows at most "
            f"{_MOST_PERIODS} periods. Round it to longer periods; a risk may have several rows "
            "in one.",
            kind="too_large",
            setting="time",
        )
    limits.refuse_over(
        limits.DRIFT_ENTRIES,
        max(len(times), portfolio.n_groups * len(periods)) * (len(periods) + rows.x.shape[1]),
        f"The arrays that follow {portfolio.n_groups:,} risks over {len(periods):,} periods",
        "Use longer periods, drop the oldest, or fit parts of the book apart.",
        setting="drift",
    )
    cells = np.unique(rows.groups * len(periods) + places)
    if np.bincount(cells // len(periods)).max() < 3:
        raise PanelcredError(
            f"No {show(portfolio.grouping)} has three periods, so drift cannot be told from "
            f"noise. Add periods, or leave {drift} out.",
            setting="drift",
        )
    _check_fixed_terms(rows.x, places, periods, time)
    return times


def _check_fixed_terms(x: Floats, places: Ints, periods: Floats, time: str) -> None:
    basis, drift = np.linalg.qr(x / np.linalg.norm(x, axis=0))[0], spelling.keyword("drift")
    # What X leaves unexplained of each period's indicator, as cross-products.
    sums = np.array([np.bincount(places, column) for column in basis.T])
    left = (np.diag(np.bincount(places)) - sums.T @ sums) / len(x)
    if left.sum() > 1e-9:
        raise PanelcredError(
            f"With {drift} the collective has a level that moves, so the formula needs an "
            "intercept. Remove its '0 +' or '- 1'.",
            setting="drift",
        )
    if left.trace() < 1e-9:
        raise PanelcredError(
            f"The fixed terms already give each {show(time)} its own level, which leaves the "
            f"collective no drift to follow. Remove those terms: {drift} takes their place.",
            setting="drift",
        )
