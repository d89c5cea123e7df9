"""Past cells as they would stand at the latest speed of settlement and strength of case reserves.

Arrays are cumulative, by segment, origin and development. `kept` marks each origin's latest cell.
"""

from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide, times
from panelcred.reserving.base.remarks import Remark
from panelcred.triangle.grid import Grid


class _Pairs(NamedTuple):
    """For each cell, the closed counts and paid amounts of two of its origin's ages."""

    closed: Floats
    next_closed: Floats
    paid: Floats
    next_paid: Floats


def at_latest_speed(
    paid: Floats, closed: Floats, ultimate_counts: Floats, kept: Bools, curve: str
) -> tuple[Floats, Floats, list[Remark]]:
    """Restate paid amounts and closed counts to the latest disposal rate of each age."""
    ultimates = ultimate_counts[..., None]
    rates, source = _latest_known(divide(closed, np.maximum(ultimates, 0)))
    counts = np.where(np.isnan(closed), np.nan, times(ultimates, rates))
    stays = kept | np.isclose(counts, closed, rtol=1e-9, atol=0)
    moves = ~stays & ~np.isnan(counts + paid)

    pairs = _brackets(counts, closed, paid)
    along = divide(counts - pairs.closed, pairs.next_closed - pairs.closed)
    amounts = pairs.paid + along * (pairs.next_paid - pairs.paid)
    is_positive = (pairs.paid > 0) & (pairs.next_paid > 0)
    if curve == "exponential":
        growth = np.where(is_positive, divide(pairs.next_paid, pairs.paid), 1.0)
        amounts = np.where(is_positive, pairs.paid * growth**along, amounts)
    beyond = np.maximum(-along, along - 1)
    is_outside = beyond > 1e-9
    is_scaled = np.isnan(along) | (is_outside & (amounts < 0))
    amounts = np.where(is_scaled, paid * divide(counts, closed), amounts)
    amounts = np.where(stays, paid, np.where(moves & np.isfinite(amounts), amounts, np.nan))

    on_curve = moves & ~is_scaled
    remarks = [
        Remark(
            "No two ages bracket the adjusted closed count at {}, so paid is extrapolated from "
            "the nearest two.",
            on_curve & is_outside,
            "cell",
            kind="extrapolated",
        ),
        Remark(
            "Paid is extrapolated far at {}: by more claims than closed between those two ages. "
            "Check the adjusted amounts, or leave their link ratios out.",
            on_curve & (beyond > 1),
            "cell",
            kind="extrapolated_far",
        ),
        Remark(
            "An exponential curve needs positive amounts, so paid is read off a line at {}.",
            on_curve & ~is_positive & (curve == "exponential"),
            "cell",
            kind="read_off_line",
        ),
        Remark(
            "There is no curve at {}, or it runs below zero, so paid is scaled by closed counts.",
            moves & is_scaled & ~np.isnan(amounts),
            "cell",
            kind="scaled_by_count",
        ),
        _older_source("disposal rate", source, closed),
        _kept_apart("closed count", kept, closed, counts),
    ]
    return amounts, np.where(stays, closed, counts), remarks


def at_latest_strength(
    case: Floats, open_counts: Floats, new_counts: Floats, kept: Bools, trend: float, grid: Grid
) -> tuple[Floats, list[Remark]]:
    """Give `new_counts` of open claims the latest average case reserve of each age, deflated."""
    averages, source = _latest_known(divide(case, np.maximum(open_counts, 0)))
    years = (grid.starts[:, None] - grid.starts[source]) / 12
    restated = times(np.maximum(new_counts, 0), averages * (1.0 + trend) ** years)
    has_no_claim = (open_counts <= 0) & (abs(case) > 0)
    stays = kept | has_no_claim | np.isnan(case)
    remarks = [
        Remark(
            "There is a case reserve but no open claim at {}, so it is not restated.",
            has_no_claim & ~kept,
            "cell",
            kind="case_without_claims",
        ),
        Remark(
            "The latest average case reserve is negative at {}, and so are the restated ones.",
            (averages < 0)[:, 0],
            "dev",
            kind="negative_case",
        ),
        _older_source("average case reserve", source, case),
        _kept_apart("case reserve", kept & ~has_no_claim, case, restated),
    ]
    return np.where(stays, case, restated), remarks


def _latest_known(cells: Floats) -> tuple[Floats, Ints]:
    """Give each age's value in the last origin that has one, and that origin's position or -1."""
    origins = np.arange(cells.shape[1])[:, None]
    source = np.where(np.isnan(cells), -1, origins).max(axis=1, keepdims=True)
    return np.take_along_axis(cells, source, axis=1), source


def _brackets(counts: Floats, closed: Floats, paid: Floats) -> _Pairs:
    """Find the successive known ages whose closed counts bracket each count, or come nearest.

    Where claims reopen, several pairs may do so. The one nearest to the cell's own age is taken.
    """
    found = _Pairs(*(np.full(counts.shape, np.nan) for _ in _Pairs._fields))
    least_gap, least_steps = np.full(counts.shape, np.inf), np.full(counts.shape, np.inf)
    count = amount = np.full((*counts.shape[:2], 1), np.nan)
    for at in range(counts.shape[2]):
        next_count, next_amount = closed[..., at, None], paid[..., at, None]
        is_known = ~np.isnan(next_count + next_amount)
        low, high = np.minimum(count, next_count), np.maximum(count, next_count)
        gap = np.maximum(np.maximum(low - counts, counts - high), 0)
        steps = abs(np.arange(counts.shape[2]) - at + 0.5)
        is_nearer = (gap < least_gap) | ((gap == least_gap) & (steps < least_steps))
        is_nearer &= is_known & (low < high)
        news = gap, steps, count, next_count, amount, next_amount
        for best, new in zip((least_gap, least_steps, *found), news, strict=True):
            np.copyto(best, new, where=is_nearer)
        count = np.where(is_known, next_count, count)
        amount = np.where(is_known, next_amount, amount)
    return found


def _older_source(what: str, source: Ints, cells: Floats) -> Remark:
    return Remark(
        f"The latest origin at {{}} has no {what}, so that of an earlier origin is used.",
        ((source >= 0) & (source < _latest_known(cells)[1]))[:, 0],
        "dev",
        kind="older_source",
    )


def _kept_apart(what: str, kept: Bools, actual: Floats, restated: Floats) -> Remark:
    """Remark on the latest values of origins that reached the last age some time ago."""
    return Remark(
        f"The latest {what} of {{}} is kept, though it is from an earlier diagonal. Its last link "
        "ratio runs from an adjusted value to one that is not.",
        np.asarray((kept & (abs(restated - actual) > 0.01 * abs(actual))).any(axis=2)),
        "origin",
        kind="kept_apart",
    )
