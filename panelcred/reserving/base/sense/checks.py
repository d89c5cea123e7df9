"""The sense checks that every projection undergoes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.sense import data, ladder, reserves
from panelcred.reserving.base.sense.evidence import Evidence

_CHECKS = (
    data.negative_values,
    reserves.negative_reserve,
    reserves.tiny_share,
    reserves.beyond_exposure,
    reserves.beyond_to_date,
    reserves.heavy_tail,
    data.driving_link,
    data.odd_latest_value,
    data.odd_diagonal,
    data.thin_data,
)
_ON_CELLS = ("negative_cumulative", "driving_link", "odd_diagonal", "thin_data")
_WHY_FAR = ("odd_loss_ratio", "percentage", "bases_disagree")
# What a segment has, by the kind of its remark. The last few come from the methods that use them.
FINDINGS = {
    "negative_cumulative": "negative cumulative values",
    "negative_reserve": "a negative reserve or ultimate",
    "tiny_share": "a tiny share developed",
    "beyond_exposure": "an ultimate out of all proportion to exposure",
    "beyond_to_date": "a reserve out of all proportion to the amount to date",
    "heavy_tail": "a heavy tail",
    "driving_link": "a reserve that rests on one link ratio",
    "odd_latest_value": "a latest value far out of line",
    "odd_diagonal": "a latest diagonal far out of line",
    "thin_data": "thin data",
    "changed_pace": "a change in the pace of development",
    "wide_scatter": "widely scattered link ratios",
    "far_from_ladder": "a reserve far from the chain ladder's",
    "odd_exposure": "an exposure out of line with its losses",
    "odd_loss_ratio": "losses far from the given loss ratio",
    "negative_pattern": "a pattern fitted to negative cumulative values",
    "below_paid": "a selected ultimate below paid",
    "below_incurred": "a selected ultimate below incurred",
    "bases_disagree": "paid and incurred methods that disagree widely",
    "pattern_ended": "a reserve that outlasts the paid pattern",
    "errors_far": "errors taken from a reserve far from the selected one",
}


def sense_remarks(seen: Evidence, of_method: Sequence[Remark]) -> list[Remark]:
    """Run every check. `of_method` holds the remarks that the method has made itself."""
    with np.errstate(all="ignore"):  # a figure that is undefined fails each comparison
        found, own = [check(seen) for check in _CHECKS], ladder.own_ladder(seen)
        # A general finding adds nothing to one that names its cause.
        found += [
            _unless(ladder.changed_pace(seen), found, _ON_CELLS),
            _unless(ladder.wide_scatter(seen, own), found, _ON_CELLS),
            _unless(ladder.far_from_ladder(seen, own), of_method, _WHY_FAR),
        ]
    return [
        replace(remark, figures=partial(_without_repeats, found[:place], remark))
        for place, remark in enumerate(found)
    ]


def _unless(remark: Remark, others: Sequence[Remark], kinds: Sequence[str]) -> Remark:
    """Leave out of a remark the segments that have another of some kinds."""
    has_other = np.any([one.segments for one in others if one.kind in kinds], axis=0)
    return replace(remark, marks=remark.marks & ~has_other)


def _without_repeats(earlier: list[Remark], remark: Remark, at: int) -> dict[str, str]:
    """Give a remark's figures, less a cause that an earlier remark on the segment has cited."""
    words = remark.words(at)
    if "cause" in words and any(
        one.marks[at].any() and one.words(at).get("cause") == words["cause"] for one in earlier
    ):
        words["cause"] = ""
    return words
