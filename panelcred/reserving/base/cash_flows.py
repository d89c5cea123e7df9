"""A projection's payments by future calendar period."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import PanelcredError, check_number, show
from panelcred.core.progress import Progress
from panelcred.reserving.base.payout import Payout, check_size
from panelcred.reserving.base.projection import Projection
from panelcred.reserving.base.risk.yield_curve import Discount, discount_factors, doubting_header
from panelcred.triangle.grid import Grid


def sum_by_period(cells: Floats, ahead: Ints) -> Floats:
    """Sum cells, on the last two axes, by the future period in which they are paid."""
    order = np.argsort(ahead, axis=None, kind="stable")
    periods, heads = np.unique(ahead.ravel()[order], return_index=True)
    sums = np.zeros((*cells.shape[:-2], periods[-1]))
    sums[..., periods - 1] = np.add.reduceat(
        cells.reshape(*cells.shape[:-2], -1)[..., order], heads, axis=-1
    )
    return sums


def count_periods(grid: Grid, payout: Payout | None) -> int:
    """Count the future periods in which a cell or the tail could be paid."""
    return int((grid.periods_ahead if payout is None else payout.periods(grid)).max())


def payments(increments: Floats, grid: Grid, payout: Payout | None) -> Floats:
    """Sum future increments by segment and future period, with the tail spread by its payout."""
    if payout is None:
        return sum_by_period(increments, grid.periods_ahead)
    check_size(len(increments), count_periods(grid, payout))
    sums = np.zeros((len(increments), count_periods(grid, payout)))
    within = sum_by_period(increments[..., :-1], grid.periods_ahead[:, :-1])
    sums[:, : within.shape[1]] = within
    for origin, periods in enumerate(payout.periods(grid)):
        paid = increments[:, origin, -1:] * payout.of_origin(origin)
        n_first = max(np.count_nonzero(periods == 1), 1)
        sums[:, periods[0] - 1] += paid[:, :n_first].sum(axis=1)
        sums[:, periods[0] : periods[-1]] += paid[:, n_first:]
    return sums


def for_each_period(
    projection: Projection,
    of_cells: Callable[[Floats], Floats],
    of_tails: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """Work out a figure, such as an error, for the payments of each segment and future period.

    `of_cells` is given the share of each cell and of the tail that falls in the period. A long
    tail leaves many periods with nothing else, and for those `of_tails` is given its shares alone.
    """
    grid, payout = projection.axes.grid, projection.payout
    ahead, figures = grid.periods_ahead, []
    periods = count_periods(grid, payout)
    with Progress("Future periods", periods) as bar:
        for period in range(1, periods + 1):
            if payout is None:
                figures.append(of_cells(1.0 * (ahead == period)))
            elif of_tails is not None and period >= ahead[-1, -1] > 1:
                figures.append(of_tails(payout.in_period(period, grid)))
            else:
                tails = payout.in_period(period, grid)
                figures.append(of_cells(beside_tails(1.0 * (ahead == period), tails)))
            bar.advance()
    return np.column_stack(figures)


def beside_tails(cells: Floats, tails: Floats) -> Floats:
    """Repeat values by origin and development for each row of `tails`, their new last column."""
    joined = np.repeat(cells[None], len(tails), axis=0)
    joined[..., -1] = tails
    return joined


def by_period(
    projection: Projection,
    errors: Callable[[], Floats | None],
    discount: Discount | None,
    timing: float,
) -> pd.DataFrame:
    """Build the table of cash flows, up to the last period in which anything can be paid."""
    check_timing(timing)
    triangle, increments = projection.triangle, projection.future_increments
    grid = triangle.arrays.grid
    is_due = np.array(triangle.arrays.future_and_tail.any(axis=0))
    is_due[:, -1] &= np.nan_to_num(increments[..., -1]).any()
    ahead, payout = grid.periods_ahead, projection.payout
    if payout is not None:
        ahead[:, -1] = payout.periods(grid)[:, -1]
    periods = np.arange(1, ahead[is_due].max(initial=0) + 1)
    columns = {"payment": payments(increments, grid, payout)}
    if (se := errors()) is not None:
        columns["se"] = se
    # If some payments have no dates, the others would pass for the whole reserve.
    is_undated = projection.failed | np.isnan(columns["payment"]).any(axis=1)
    columns = {
        name: np.where(is_undated[:, None], np.nan, part[:, : len(periods)])
        for name, part in columns.items()
    }
    if discount is not None:
        factors = period_factors(discount, len(periods), timing, grid)
        columns |= {"discount_factor": factors, "present_value": factors * columns["payment"]}
    labels = grid.calendar_labels(grid.valuation + grid.dev_months * periods)
    return triangle.arrays.axes.along(labels, columns).rename_axis(
        columns=doubting_header(discount)
    )


def check_paid(projection: Projection) -> None:
    """Refuse a fit whose future increments are not payments."""
    if projection.paid is not None or projection.triangle.is_incurred:
        raise PanelcredError(
            "An incurred triangle shows when claims are reported, not when they are paid. "
            "Fit the paid triangle for cash flows, or both in a Review."
        )


def check_timing(timing: float) -> None:
    """Refuse a `timing` that is not a share of a period."""
    check_number("timing", timing, at_least=0)
    if timing > 1:
        raise PanelcredError(f"timing is a share of the period, from 0 to 1, not {show(timing)}.")


def period_factors(discount: Discount, n_periods: int, timing: float, grid: Grid) -> Floats:
    """Give the discount factor of each future period's payments."""
    before = np.arange(n_periods)
    years = (before + timing) / grid.steps_a_year
    return discount_factors(discount, years, before // grid.steps_a_year)


def cell_weights(by_period: Floats, projection: Projection) -> Floats:
    """Give each cell the weight of its period, and each tail the mean weight of its payments."""
    grid, payout = projection.axes.grid, projection.payout
    if payout is None:
        return np.asarray(by_period[grid.periods_ahead - 1][None])
    tails = [
        payout.of_origin(origin) @ by_period[periods - 1]
        for origin, periods in enumerate(payout.periods(grid))
    ]
    return beside_tails(by_period[grid.periods_ahead - 1], np.column_stack(tails))
