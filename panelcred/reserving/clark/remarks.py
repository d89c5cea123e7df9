"""Why a segment has no growth curve, and when the one that it has should be doubted."""

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints, divide
from panelcred.reserving.base.payout import TAIL_REFUSED
from panelcred.reserving.base.remarks import Remark, by_segment
from panelcred.reserving.clark.likelihood import Cells
from panelcred.reserving.clark.model import Model

_LARGEST_TAIL = 2.0
_LARGEST_MULTIPLE = 100  # times the sizes of all the amounts to date
_MISFIT = 1.5  # the ratio of fitted to observed late amounts, either way, that earns a note
_MATTERS = 0.01  # of the amounts to date
_FEW_CELLS = 15  # with fewer degrees of freedom, one cell often has half of Pearson's statistic


def curve_remarks(model: Model, cells: Cells) -> list[Remark]:
    """Give the reasons and notes on each segment's fit."""
    used, has_curve = cells.usable(), ~np.isnan(model.inverse[:, 0, 0])
    is_lost = ~has_curve & ~model.is_still
    last = (cells.known.any(axis=1) * np.arange(len(cells.grid.ages))).max(axis=1)
    others = f"Try the other {spelling.setting('curve')}, or borrow a pattern from other triangles."
    reasons = {
        "No curve can be fitted, since the amounts of the origins that it could use do not sum to "
        "more than zero. Check the data.": used.totals.sum(axis=1) <= 0,
        "A curve needs amounts at three ages or more. Use a finer grain, or borrow a pattern from "
        "other triangles.": ~used.has_enough_ages,
        "The curve's likelihood has no peak: the amounts fall at some ages, and the curve can only "
        f"rise. {others}": (used.amounts.sum(axis=1) < 0).any(axis=1),
        "The curve's likelihood has no peak: the amounts do not slow down with age, or they come "
        f"at too few ages to show a curve. {others}": is_lost,
    }
    squares = np.nan_to_num(model.pearson**2)
    is_dominant = squares > squares.sum(axis=(1, 2), keepdims=True) / 2
    has_noise = model.dispersion > 1e-12 * used.totals.sum(axis=1)
    return [
        *(
            Remark(text, marks & is_lost, level="no reserve", kind=TAIL_REFUSED)
            for text, marks in reasons.items()
        ),
        _on_tail(model, cells, last),
        Remark(
            "There are no more amounts than parameters, so the dispersion cannot be estimated. "
            "Errors need a larger triangle.",
            has_curve & (model.df <= 0),
            level="no error",
        ),
        Remark(
            "Nothing has moved after the first age, so there is no curve, and nothing is to come.",
            model.is_still,
        ),
        Remark(
            "The increment is negative at {}. The curve only rises, so it is fitted to the net "
            "amounts and projects no recoveries.",
            (used.amounts < 0) & has_curve[:, None, None],
            "cell",
        ),
        Remark(
            "Over half of the dispersion comes from {}, which is far from the curve. All the "
            "errors rest on it.",
            is_dominant & (has_noise & (model.df >= _FEW_CELLS))[:, None, None],
            "cell",
        ),
        _on_late_ages(model, used, last),
        *([] if cells.share_level else _on_levels(model, cells)),
    ]


def _on_tail(model: Model, cells: Cells, last: Ints) -> Remark:
    shares = model.growth.shares(cells.grid.ages, cells.grid.origin_months)
    tail = divide(1, shares[np.arange(len(last)), last])
    is_endless = np.isinf(model.growth.stop)
    remedy = "Check it against a benchmark."
    if is_endless:
        remedy = f"Say when development ends, with {spelling.keyword('truncate_at')}."
    return Remark(
        "The curve's tail factor is {tail}, so most of each ultimate rests on the curve "
        f"alone. {remedy}",
        tail > _LARGEST_TAIL,
        level="no reserve" if is_endless else "note",
        kind=TAIL_REFUSED,
        setting="truncate_at",
        figures=by_segment(tail=tail),
    )


def _on_late_ages(model: Model, used: Cells, last: Ints) -> Remark:
    """Set the last third of the ages beside the curve, since the tail is only as good as that."""
    n_devs = len(used.grid.ages)
    devs, n_own = np.arange(n_devs), last[:, None, None] + 1
    is_late = used.known & (used.since == devs) & (devs >= n_own - n_own // 3)
    means = model.increments(n_devs)
    tails = np.where(np.arange(n_devs + 1) >= n_own, means, 0.0).sum(axis=(1, 2))

    def late(amounts: Floats) -> Floats:
        return np.asarray(np.where(is_late, amounts, 0.0).sum(axis=(1, 2)))

    fitted, seen = late(means[..., :-1]), late(used.amounts)
    is_off = (fitted > _MISFIT * seen) | (seen > _MISFIT * fitted)
    at_stake = np.maximum(abs(fitted - seen), tails)
    return Remark(
        "The curve misses the late ages: over the last third of them it gives {fitted}, and its "
        "data has {seen}. The tail may be as far out, and no error allows for that.",
        is_off & (at_stake > _MATTERS * used.totals.sum(axis=1)),
        kind="curve_misfit",
        figures=by_segment(fitted=fitted, seen=seen),
    )


def _on_levels(model: Model, cells: Cells) -> list[Remark]:
    is_developed = cells.known.any(axis=2) & ~model.is_still[:, None]
    whole = abs(model.increments(cells.known.shape[2])).sum(axis=(1, 2))
    return [
        Remark(
            f"The curve gives over {_LARGEST_MULTIPLE} times the amounts to date, since it expects "
            "next to nothing at an age where an origin has losses. Use "
            f"{spelling.argument('form', 'cape_cod')}.",
            whole > _LARGEST_MULTIPLE * abs(cells.amounts).sum(axis=(1, 2)),
            level="no reserve",
            kind=TAIL_REFUSED,
            setting="form",
        ),
        Remark(
            "The amounts of {} sum to zero, so the curve gives no reserve there. "
            f"{spelling.argument('form', 'cape_cod')} would.",
            is_developed & (cells.totals == 0),
            "origin",
        ),
        Remark(
            "The amounts of {} sum to less than zero. They are developed by the curve, but are "
            "left out of its fit.",
            is_developed & (cells.totals < 0),
            "origin",
        ),
    ]
