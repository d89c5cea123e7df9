"""Another fit's errors, carried over to the selected reserve.

The distribution keeps its width and shape, and is moved to the selected ultimate. Keeping the
coefficient of variation instead would give wild errors wherever that fit's reserve is near zero.
"""

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats
from panelcred.core.errors import PanelcredError
from panelcred.reserving.base.cash_flows import count_periods, payments
from panelcred.reserving.base.projection import Column, Projection, summed
from panelcred.reserving.base.remarks import Remark, by_segment
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.bootstrap.result import BootstrapResult
from panelcred.reserving.review.remarks import quoted
from panelcred.triangle.triangle import Triangle

_FAR = 0.25  # of the larger reserve
_MATERIAL = 0.01  # of the segment's reserves


@dataclass(frozen=True, eq=False)
class CarriedErrors:
    """The fit that gives a review its errors. Only one `on_paid` has errors by period."""

    fit: ReserveResult
    on_paid: bool

    def __post_init__(self) -> None:
        if "se" not in self._inner.columns:
            raise PanelcredError(
                f"errors needs a method with a standard error, and {self._inner.title} has none. "
                "Use Mack, GLMReserve or ODPBootstrap.",
                setting="errors",
            )

    @property
    def _inner(self) -> Projection:
        return workings(self.fit).projection

    @property
    def se(self) -> Column:
        """The standard errors, which are that fit's own."""
        return self._inner.columns["se"]

    def describe(self) -> str:
        """Word it for a summary."""
        return (
            f"those of {self._inner.title} on {'paid' if self.on_paid else 'incurred'}, moved to "
            "the selected reserve and not rescaled"
        )

    def remarks(self, selected: Floats, tails: Floats, paid: Triangle) -> list[Remark]:
        """Say where there is no error, or it is that of quite another reserve, or lacks the tail.

        `tails` is what the review has after the last age of that fit's triangle, by origin.
        """
        inner, to_date = self._inner, summed(paid.arrays.latest, paid).total
        ours = summed(selected, paid).total - to_date
        theirs = inner.all_columns()["ultimate"].total - to_date
        everywhere, lead = np.ones(len(ours), dtype=bool), f"The errors come from {inner.title}. "
        far = Remark(
            "The errors are those of a reserve of {theirs}, far from the selected {ours}, so they "
            "may not suit it.",
            abs(ours - theirs) > np.maximum(_FAR * np.maximum(abs(ours), abs(theirs)), self.se[1]),
            kind="errors_far",
            setting="errors",
            figures=by_segment(ours=ours, theirs=theirs),
        )
        tail, size = np.nansum(tails, axis=1), np.nansum(abs(selected - paid.arrays.latest), axis=1)
        has_tail = np.nan_to_num(inner.future_increments[..., paid.shape[2] :]).any(axis=(1, 2))
        untailed = Remark(
            "Of the reserve, {tail} falls after the last age. The errors allow nothing for that, "
            "as their method has no tail. Give it one.",
            (abs(tail) > _MATERIAL * size) & ~has_tail & ~np.isnan(self.se.total),
            kind="errors_lack_tail",
            setting="errors",
            figures=by_segment(tail=tail),
        )
        grave = [remark for remark in inner.remarks if remark.level != "note"]
        lost = (quoted(one, inner.axes, lead, everywhere, "no error") for one in grave)
        return [*lost, far, untailed]

    def of_sum(self, segments: Bools) -> float | None:
        """Give the error of the sum of some segments, if they were drawn together."""
        fit = self.fit
        if not (isinstance(fit, BootstrapResult) and workings(fit).drawn_together):
            return None
        if np.isnan(self.se.total[segments]).any():
            return None
        return float(fit.draws().to_numpy().sum(axis=1, where=segments).std(ddof=1))

    def shift(self, review: Projection) -> Floats:
        """Give each segment's selected reserve less that fit's."""
        ours, theirs = (one.all_columns()["reserve"].total for one in (review, self._inner))
        return np.asarray(ours - theirs)

    def window_quantiles(self, window: Bools, levels: Floats) -> Floats | None:
        """Give quantiles of the error in the sum of some future payments."""
        if not self.on_paid or window.shape != self._inner.cumulative.shape:
            return None
        return workings(self.fit).window_quantiles(window, levels)

    def weighted_errors(self, weights: Floats) -> Floats | None:
        """Give the error of a weighted sum of the future payments."""
        if not self.on_paid or weights.shape[-1] != self._inner.cumulative.shape[-1]:
            return None
        return workings(self.fit).weighted_errors(weights)

    def period_errors(self, review: Projection) -> Floats | None:
        """Give the errors of the payments. Periods that the fit does not reach add no error."""
        errors = workings(self.fit).period_errors() if self.on_paid else None
        if errors is None:
            return None
        lacking = max(count_periods(review.axes.grid, review.payout) - errors.shape[1], 0)
        padded = np.pad(errors, [(0, 0), (0, lacking)])
        return np.where(np.isnan(self.se.total)[:, None], np.nan, padded)

    def weighted_draws(self, review: Projection, weights: Floats) -> Floats | None:
        """Give weighted sums of simulated payments, each period's moved to the selected one."""
        draws = workings(self.fit).weighted_draws(weights) if self.on_paid else None
        if draws is None:
            return None
        shift = _weighted_payments(review, weights) - _weighted_payments(self._inner, weights)
        return np.asarray(draws + shift[:, None])


def _weighted_payments(projection: Projection, weights: Floats) -> Floats:
    paid = payments(projection.future_increments, projection.axes.grid, projection.payout)
    return np.asarray(paid @ weights.take(np.arange(paid.shape[1]), mode="clip"))
