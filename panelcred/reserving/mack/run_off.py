"""How Mack's error runs off over the future years (Merz and Wüthrich 2014).

The one-year formula, given all the steps of the next t years, is the variance of the change in the
estimated ultimates over those years. It ends at Mack's, and each year's error is the root of what
that year adds.
"""

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_choice, count, show_some
from panelcred.reserving.base.projection import Column, Projection, with_tail_column
from panelcred.reserving.chain_ladder.development import Development
from panelcred.reserving.mack.errors import MackModel
from panelcred.triangle.grid import Grid

_ROUNDING = 1e-10  # as a share of Mack's variance


def variances_within(
    years: int, model: MackModel, development: Development, grid: Grid
) -> tuple[Column, Column]:
    """Return the process and parameter variance of the change in the ultimates over some years."""
    volume = with_tail_column(development.links.volume_to_join)
    is_seen = grid.periods_ahead[:, 1:] <= years * grid.steps_a_year
    return model.of_revision(is_seen, np.where(development.before_tail, volume, np.inf))


def yearly_errors(projection: Projection, model: MackModel, development: Development) -> Floats:
    """Return the errors by segment, origin and future year, with the total as one more origin.

    A row is NaN if its error is undefined, or if some year would take variance away.
    """
    grid = projection.axes.grid
    is_step = development.before_tail | (model.sigma2 + model.factor_variance > 0)
    periods = grid.periods_ahead[:, 1:][(model.ahead & is_step[:, None]).any(axis=0)].max(initial=1)
    reached = np.stack(
        [
            sum(map(np.column_stack, variances_within(years, model, development, grid)))
            for years in range(1, -(-periods // grid.steps_a_year) + 1)
        ],
        axis=-1,
    )
    is_defined = np.isfinite(np.column_stack(projection.columns["se"]))
    is_defined &= np.isfinite(reached).all(axis=2)
    reached[~is_defined] = np.nan
    added = np.diff(reached, prepend=0.0)
    added[abs(added) <= _ROUNDING * reached[..., -1:]] = 0
    added[(added < 0).any(axis=2)] = np.nan
    return np.asarray(np.sqrt(added))


def _check_split(projection: Projection, errors: Floats) -> None:
    """Refuse a row that has Mack's error but no run-off, since the fit gives no reason for it."""
    has_error = np.isfinite(np.column_stack(projection.columns["se"]))
    if not (is_lost := (has_error & np.isnan(errors[..., 0])).any(axis=1)).any():
        return
    place = ""
    if (segments := projection.axes.segments) is not None:
        place = f" in {count(is_lost.sum(), 'segment')} ({show_some(segments[is_lost])})"
    raise PanelcredError(
        f"Mack's error cannot be split by year{place}: the new link ratios would move the factors "
        "so far that later years undo it. Look for negative cumulative values, or for "
        f"{spelling.setting('weights')} that rest on very few link ratios. To see the other rows, "
        "with NaN in these, add skip_failed=True.",
        kind="no_run_off",
        setting="skip_failed",
        remedies=[{"skip_failed": True}],
    )


def table(
    projection: Projection, model: MackModel, development: Development, skip_failed: bool
) -> pd.DataFrame:
    """Label the errors, or raise the reason why some are missing."""
    check_choice("skip_failed", skip_failed, [False, True])
    axes, grid = projection.axes, projection.axes.grid
    errors = yearly_errors(projection, model, development)
    if not skip_failed:
        if axes.segments is None and np.isnan(errors[0, -1, 0]):
            projection.raise_reason(0, "no error")
        _check_split(projection, errors)
    rows = pd.Index([*grid.origins, "total"], dtype=object, name=grid.origins.name)
    years = grid.calendar_labels(grid.valuation + 12 * np.arange(1, errors.shape[2] + 1))
    frame = axes.along(rows, {str(at): errors[..., at] for at in range(len(years))})
    return frame.set_axis(years if grid.steps_a_year == 1 else years.rename("year to"), axis=1)
