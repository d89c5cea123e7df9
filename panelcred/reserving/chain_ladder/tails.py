"""The chain ladder's tail: its factor, when it is paid, and whether a fitted one is believable."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import ROUNDING, Bools, Floats, Ints
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.payout import TAIL_REFUSED, Payout, check_size
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.workings import TailSteps
from panelcred.reserving.chain_ladder.curves import BorrowedCurve, Curve
from panelcred.reserving.chain_ladder.picks import Picks
from panelcred.reserving.chain_ladder.selection import Selection
from panelcred.reserving.patterns.pattern import Pattern, shares_of
from panelcred.reserving.patterns.shares import Shares, factors_of
from panelcred.triangle.grid import Grid
from panelcred.triangle.triangle import Triangle, with_arrays

_ALWAYS_BELIEVED = 1.05
_NEVER_BELIEVED = 2.0
_WHOLE_TAIL = 100  # years


@dataclass(frozen=True, eq=False)
class Tail:
    """Each segment's tail.

    Attributes
    ----------
    factor : ndarray
        By segment. It is NaN where a curve is refused.
    estimates : ndarray
        By segment and step, the factors before the curve replaced any; NaN from the tail on.
    replaced : ndarray of bool
        The steps that take the curve's factor.
    reached, payout
        As from `Payout.from_ages`. Both are None if every tail is 1.
    periods : int
        How many steps the curve is carried.
    groups : tuple
        If settings differ by segment: the positions of each group, and its own tail or None.
    """

    factor: Floats
    estimates: Floats
    replaced: Bools
    curve: Curve | BorrowedCurve | None
    periods: int
    reached: Floats | None = None
    payout: Payout | None = None
    groups: tuple[tuple[Ints, Tail | None], ...] = ()

    def take(self, rows: slice) -> Tail:
        """Keep some segments."""
        payout = self.payout
        if payout is not None and len(payout.shares) > 1:
            payout = replace(payout, shares=payout.shares[rows])
        return Tail(
            self.factor[rows],
            self.estimates[rows],
            self.replaced[rows],
            None if self.curve is None else self.curve.take(rows),
            self.periods,
            None if self.reached is None else self.reached[rows],
            payout,
        )

    def holding(self, at: int) -> tuple[Tail | None, int]:
        """Give the tail of the group that holds a segment, and the segment's position in it."""
        for rows, tail in self.groups:
            if at in rows:
                return tail, int(np.searchsorted(rows, at))
        return self, at

    def steps(self, at: int, last: int) -> TailSteps:
        """Lay out the segment at a position, whose tail starts at step `last`."""
        own = self.take(slice(at, at + 1))
        estimates, replaced, factor = own.estimates[0, :last], own.replaced[0, :last], own.factor[0]
        if own.curve is not None:
            curve = 1 + own.curve.excess(np.arange(last + self.periods))[0]
            used = own.curve.used[0, :last]
            curve[: (used | replaced).argmax() if last else 0] = np.nan
            return TailSteps(estimates, used, replaced, curve, own.curve.name, factor)
        # A given tail has no curve, so take the factors that its decay implies.
        early = np.zeros(1) if own.reached is None else own.reached[0, last:-1]
        later = np.ones(1) if own.payout is None else own.payout.shares[0].cumsum()
        growth = 1 + (factor - 1) * np.r_[early, early[-1] + (1 - early[-1]) * later]
        curve = np.r_[np.full(last, np.nan), growth[1:] / growth[:-1]]
        return TailSteps(estimates, np.zeros(last, dtype=bool), replaced, curve, "given", factor)


def find_tail(
    estimates: Floats, picks: Picks, last: Ints, triangle: Triangle, selection: Selection
) -> tuple[Tail, list[Remark]]:
    """Take the given tail, or fit its curve to the `estimates`, which are NaN from `last` on."""
    grid, replaced, payout = triangle.arrays.grid, np.zeros(estimates.shape, dtype=bool), None
    curve: Curve | BorrowedCurve | None = None
    periods, remarks = selection.tail_years * grid.steps_a_year, list[Remark]()
    if isinstance(selection.tail, str | Pattern | ReserveEstimator):
        steps = np.arange(estimates.shape[1])
        start = _step_of("tail_attach_at", selection.tail_attach_at, grid, len(steps))
        if isinstance(selection.tail, str):
            offered = _offered(estimates, np.minimum(last, start), grid, selection)
            curve = Curve.fit(selection.tail, offered, grid.first_age / grid.dev_months)
            remarks = _curve_notes(curve, offered, grid, selection)
        else:
            shares = _borrowed_shares(selection.tail, triangle)
            curve, remarks = _borrow(shares, last, periods, grid), list(shares.remarks)
        factor, payments = _extend(curve, last, periods)
        refusals = _refusals(curve, factor, estimates, last, grid, selection)
        # A pattern's own reason says more than ours, so it comes first.
        remarks = [*refusals, *remarks] if isinstance(curve, Curve) else [*remarks, *refusals]
        for remark in remarks:
            if remark.level == "no reserve":
                factor = np.where(remark.marks, np.nan, factor)
        has_tail = np.isfinite(factor)[:, None]
        replaced = (steps >= start) & (steps < last[:, None]) & ~picks.is_set & has_tail
        remarks.append(
            Remark("The factor for {} is the tail curve's, not an estimate.", replaced, "step")
        )
        if selection.tail_decay is None:
            payout = Payout.of(np.where(has_tail, payments, np.nan), "along the curve", grid)
    else:
        given = picks.tail if selection.tail is None else selection.tail
        factor = np.full(len(last), given, dtype=float)
        if selection.tail is None and selection.tail_decay is None:
            payout = picks.payout
    if picks.tail is not None:
        remarks += _on_picked_tail(picks.tail, factor, selection)
    if (factor == 1).all():
        return Tail(factor, estimates, replaced, curve, periods), remarks
    payout = payout or Payout.decaying(selection.tail_decay, grid)
    timing = payout.from_ages(last, len(grid.devs))
    return Tail(factor, estimates, replaced, curve, periods, *timing), remarks


def _borrowed_shares(source: Pattern | ReserveEstimator, triangle: Triangle) -> Shares:
    """Give each segment the shares of a pattern, or of a method that is fitted to the triangle."""
    axes = triangle.arrays.axes
    if isinstance(source, Pattern):
        return shares_of(source).for_segments(axes.segments)
    # A lone triangle would raise the method's reason. As a book of one, it hands the reason on.
    book = with_arrays(triangle, axes=replace(axes, segments=triangle.segments))
    return shares_of(source.fit(book).to_pattern())


def _borrow(shares: Shares, last: Ints, periods: int, grid: Grid) -> BorrowedCurve:
    """Read a pattern's factors. A tail of 100 years or more ends with all that is left."""
    steps = np.arange(len(grid.devs) + periods + 1)
    check_size(len(last), len(steps))
    values = shares.at(grid.first_age + grid.dev_months * steps, grid.origin_months)
    if periods >= _WHOLE_TAIL * grid.steps_a_year:
        values = np.where(steps >= last[:, None] + periods, 1.0, values)
    return BorrowedCurve(factors_of(values) - 1, np.zeros((len(last), len(grid.devs)), dtype=bool))


def _on_picked_tail(picked: Floats, factor: Floats, selection: Selection) -> list[Remark]:
    among, keyword = f"The tail among your {spelling.setting('factors')}", spelling.keyword("tail")
    if selection.tail is None:
        text = f"{among} is missing, or not above zero. Fill it in, or give {keyword}."
        return [Remark(text, ~(picked > 0), level="no reserve", kind=TAIL_REFUSED, setting="tail")]
    differs = (picked != 1) & (abs(picked - factor) > ROUNDING)
    return [Remark(f"{among} is not used: {keyword} replaces it.", differs, setting="tail")]


def _step_of(setting: str, dev: object, grid: Grid, otherwise: int) -> int:
    return otherwise if dev is None else grid.dev_at(dev, setting)


def _offered(estimates: Floats, start: Ints, grid: Grid, selection: Selection) -> Floats:
    """Blank the factors that the curve is not to be fitted to. It takes over at step `start`."""
    steps = np.arange(estimates.shape[1])
    if selection.tail == "bondy" and selection.tail_fit_from is None:
        return np.where(steps == start[:, None] - 1, estimates, np.nan)
    first = _step_of("tail_fit_from", selection.tail_fit_from, grid, 0)
    return np.where(steps >= first, estimates, np.nan)


@np.errstate(over="ignore", invalid="ignore")
def _extend(curve: Curve | BorrowedCurve, last: Ints, periods: int) -> tuple[Floats, Floats]:
    """Carry a value of 1 along the curve. Return its ultimate, and what each period adds."""
    check_size(len(last), periods)
    excess = curve.excess(last[:, None] + np.arange(periods))
    growth = (1 + excess).cumprod(axis=1)
    excess[:, 1:] *= growth[:, :-1]
    return np.where(np.isfinite(growth[:, -1]), growth[:, -1], np.nan), excess


def _refusals(
    curve: Curve | BorrowedCurve,
    factor: Floats,
    estimates: Floats,
    last: Ints,
    grid: Grid,
    selection: Selection,
) -> list[Remark]:
    """Give the reasons why a curve has no tail. A tail that is forced keeps them as notes."""
    needs = "two factors above 1 that fall with age"
    if curve.name == "bondy":
        is_plain = selection.tail_fit_from is None
        needs = "a factor above zero to repeat" if is_plain else "factors that near 1 with age"
    cause = f"No {curve.name} tail can be fitted: it needs {needs}."
    if isinstance(curve, BorrowedCurve):
        cause = "The tail's pattern is undefined, or zero, at the last age."
    unfitted = Remark(
        f"{cause} Give the tail as a number.",
        ~(factor > 0),
        level="no reserve",
        kind=TAIL_REFUSED,
        setting="tail",
    )
    if isinstance(selection.tail, Pattern):  # it is given, and so is believed as a number is
        return [unfitted]
    remedy = "Check it, or give the tail as a number."
    if not selection.force_tail:
        remedy = (
            "Give the tail as a number, try another curve, or keep this one with "
            f"{spelling.argument('force_tail', True)}."
        )
    periods = selection.tail_years * grid.steps_a_year
    causes = _runaway(curve, factor, estimates, last, grid.first_age / grid.dev_months, periods)
    return [
        unfitted,
        *(
            Remark(
                f"{cause} {remedy}",
                marks,
                level="note" if selection.force_tail else "no reserve",
                kind=TAIL_REFUSED,
                setting="force_tail",
            )
            for cause, marks in causes.items()
        ),
    ]


def _runaway(
    curve: Curve | BorrowedCurve,
    factor: Floats,
    estimates: Floats,
    last: Ints,
    first_age: float,
    periods: int,
) -> dict[str, Bools]:
    """Mark the curves that run away, by cause. No test depends on the unit of time."""
    size = np.log(np.where(factor > 0, factor, np.nan))
    matters = abs(size) > np.log(_ALWAYS_BELIEVED)
    age = first_age + last
    at_end, at_twice = abs(curve.excess(np.column_stack([last, last + age]))).T
    is_late = np.arange(estimates.shape[1]) >= last[:, None] // 2
    seen = np.log(np.where(is_late & (estimates > 0), estimates, 1.0)).sum(axis=1)
    return {
        "The tail curve barely decays: at twice the last age it has not yet halved, so the tail "
        "depends on where it is cut off.": matters & (at_twice > at_end / 2) & (periods > age),
        f"The fitted tail is above {_NEVER_BELIEVED:g}, so most of each ultimate rests on the "
        "curve alone.": factor > _NEVER_BELIEVED,
        "The fitted tail is out of proportion to the development seen: it goes beyond the square "
        "of the growth over the later half of the ages.": matters
        & (abs(size) > 2 * seen * np.sign(size)),
    }


def _curve_notes(curve: Curve, offered: Floats, grid: Grid, selection: Selection) -> list[Remark]:
    is_bondy = curve.name == "bondy"
    return [
        Remark(
            f"The tail curve skips {{}}, where the factor is not above {0 if is_bondy else 1}.",
            ~np.isnan(offered) & ~curve.used,
            "step",
        ),
        Remark(
            "The inverse power curve falls too slowly to converge, so the tail grows with "
            f"{spelling.setting('tail_years')}.",
            (curve.slope >= -1) & (curve.name == "inverse_power"),
        ),
        Remark(
            "Bondy's tail repeats one factor, which here covers less than a year. To follow the "
            f"decay of several, give {spelling.keyword('tail_fit_from')}.",
            (curve.used.sum(axis=1) == 1) & (is_bondy and grid.steps_a_year > 1),
            setting="tail_fit_from",
        ),
    ]
