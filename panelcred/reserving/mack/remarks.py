"""Why one of Mack's errors is undefined, and what a reader should know of the others."""

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools, any_along, segments_adjacent
from panelcred.reserving.base.projection import Column, with_tail_column
from panelcred.reserving.base.remarks import Remark, marked
from panelcred.reserving.chain_ladder.development import Development
from panelcred.reserving.mack.errors import MackModel


def error_reasons(development: Development, model: MackModel, se: Column) -> list[Remark]:
    """Give a reason for each segment whose total error is undefined."""
    is_undefined = np.isnan(se.total)
    reasons = _unknown_variances(development, model) if is_undefined.any() else []
    overflow = Remark(
        "The error is too large to compute. Look for extreme values or settings.",
        is_undefined & ~marked(reasons, "no error", len(is_undefined)),
        level="no error",
    )
    return [*reasons, overflow]


def _tail_error_keywords() -> str:
    return f"{spelling.keyword('tail_sigma')} and {spelling.keyword('tail_se')}"


def _unknown_variances(development: Development, model: MackModel) -> list[Remark]:
    inside = development.before_tail
    unknown = model.needed & np.isnan(model.sigma2 + model.factor_variance)
    has_no_data = with_tail_column(development.links.volume) == 0
    return [
        Remark(
            "The error is undefined: no link ratio shows how precise the factor for {} is. Use a "
            "method that borrows from other triangles.",
            unknown & inside & has_no_data,
            "step",
            "no error",
        ),
        Remark(
            "The error is undefined: too few link ratios give a sigma for {}, and too few other "
            f"steps have one to extend. Give {spelling.keyword('last_sigma')} as a number.",
            unknown & inside & ~has_no_data,
            "step",
            "no error",
        ),
        Remark(
            "The error is undefined: the tail's can be extrapolated only for a tail above 1, from "
            f"falling factors and two sigmas above zero. Give {_tail_error_keywords()}.",
            any_along(unknown & ~inside, 1),
            level="no error",
        ),
        Remark(
            "The error is undefined: the projection is zero before {}, but what it may differ by "
            "would grow by that step's factor, which is undefined. Set it with "
            f"{spelling.keyword('factors')}.",
            model.reached & ~model.needed & np.isnan(model.factors),
            "step",
            "no error",
        ),
    ]


def error_notes(development: Development, model: MackModel, se: Column) -> list[Remark]:
    """Say what the errors assume, and where they may mislead."""
    links, inside = development.links, development.before_tail
    is_extended = (with_tail_column(links.counts) < 2) & model.needed & ~np.isnan(model.sigma2)
    averaging = development.averaging
    assert averaging is not None
    drops_extremes = any_along(averaging.drop_highest + averaging.drop_lowest > 0, 1)
    is_step = segments_adjacent(inside | (model.factors != 1))
    has_steps_left = any_along(model.ahead & is_step[:, None], 2)
    return [
        Remark(
            "With fewer than two link ratios, {} also has its sigma from "
            f"{spelling.setting('last_sigma')}.",
            is_extended & (development.steps < development.last[:, None] - 1),
            "step",
        ),
        Remark(
            "The error of {} is zero only because the latest value is zero, or every sigma ahead "
            "is. That does not make the ultimate certain.",
            (se.by_origin == 0) & has_steps_left,
            "origin",
            kind="zero_error",
        ),
        Remark(
            "The link from zero at {} is left out of sigma.",
            links.from_zero & links.outside_sigma,
            "link",
        ),
        Remark(
            "The error takes your factor for {} to be unbiased and as precise as the average, "
            "with the sigma of the link ratios about that average.",
            development.picked,
            "step",
        ),
        Remark(
            "The weights are taken to divide the variance: a link ratio of low weight is more "
            "variable, and every future one is as steady as the best. If they only favour some "
            "ratios, such as recent ones, the error is too small. Use "
            f"{spelling.argument('weighting', 'average')} then.",
            links.has_unequal_weights & (not links.weights_only_average),
            kind="weights_divide_variance",
            setting="weighting",
        ),
        Remark(
            "The error takes the curve's factor for {} to be unbiased and as precise as the "
            "average, with the sigma of the link ratios about that average.",
            development.replaced,
            "step",
        ),
        Remark(
            "The geometric or medial average for {} runs below the mean ratio if ratios are skewed "
            "upwards. Sigma is that of all the ratios about their simple average, and the factor's "
            "error includes the gap between the two averages.",
            ~development.is_linear & model.needed[:, :-1],
            "step",
        ),
        Remark(
            "The extremes are left out of sigma too, so the error is too small unless such ratios "
            "cannot recur.",
            (se.total > 0) & drops_extremes,
        ),
    ]


def tail_sigma_note(development: Development, model: MackModel, is_extrapolated: Bools) -> Remark:
    """Warn of a tail whose extrapolated sigma is the largest."""
    like_tail = development.before_tail & (model.powers == model.powers[:, -1:])
    largest = model.sigma2.max(axis=1, where=like_tail & (model.sigma2 > 0), initial=0)
    return Remark(
        "The tail's sigma is extrapolated above that of every step. Check it, or give "
        f"{_tail_error_keywords()}.",
        (model.sigma2[development.at_tail] > largest) & is_extrapolated,
    )
