"""What a review says of its methods and of its selection."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.errors import PanelcredError, show
from panelcred.reserving.base.method import inner_remarks
from panelcred.reserving.base.projection import EARNED_PART, unfinished
from panelcred.reserving.base.remarks import Level, Remark, by_segment
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.base.sense.checks import FINDINGS
from panelcred.reserving.review.record import Choice
from panelcred.triangle.axes import Axes
from panelcred.triangle.triangle import Triangle

METHOD_NOTE = "method_note"
_MOST_METHOD_NOTES = 4
_MATERIAL = 0.02  # of the segment's reserves, without their signs
_WIDE_GAP, _WIDE_GAP_OF_ULTIMATE = 1 / 3, 0.05  # of the larger reserve, and of its ultimate


def quoted(remark: Remark, axes: Axes, lead: str, segments: Bools, level: Level) -> Remark:
    """Repeat a method's remark for some of its segments. Its own axes may run to later ages."""
    figures = partial(_quotation, remark, axes, lead)
    marks = remark.segments & segments
    kind = METHOD_NOTE if level == "note" else remark.kind
    return Remark(
        "{quotation}", marks, level=level, kind=kind, setting=remark.setting, figures=figures
    )


def _quotation(remark: Remark, axes: Axes, lead: str, at: int) -> Mapping[str, str]:
    return {"quotation": lead + remark.sentence(axes, at)}


def in_brief(remarks: Sequence[Remark]) -> tuple[Remark, ...]:
    """Put one line in the place of many remarks from the methods, for a book's summary."""
    passed_on = [remark.segments for remark in remarks if remark.kind == METHOD_NOTE]
    if len(passed_on) <= _MOST_METHOD_NOTES:
        return tuple(remarks)
    brief = Remark("Methods that have weight make remarks of their own.", np.any(passed_on, axis=0))
    return (*(remark for remark in remarks if remark.kind != METHOD_NOTE), brief)


def on_methods(choice: Choice, paid: Triangle) -> list[Remark]:
    """Withhold a segment where a method with weight has no ultimate, and pass on its remarks."""
    has_latest, remarks = paid.arrays.latest_at >= 0, []
    for name, ultimates, weights in zip(
        choice.names, choice.ultimates, choice.used_weights, strict=True
    ):
        if name not in choice.fits:
            continue
        inner, is_needed = workings(choice.fits[name]).projection, (weights > 0) & has_latest
        counts, method = np.asarray(is_needed.any(axis=1)), f"Method {show(name)}"
        for remark in inner_remarks(inner, paid):
            if remark.level == "no reserve":
                lead = f"{method} has weight but no ultimate; mend it, or give it no weight. "
                remarks.append(quoted(remark, inner.axes, lead, counts, "no reserve"))
            elif remark.level == "note" and remark.kind != EARNED_PART:
                remarks.append(quoted(remark, inner.axes, f"{method}: ", counts, "note"))
        remarks += [
            Remark(
                f"{method} has weight but no ultimate for {{}}. Mend the data, or give it no "
                "weight there.",
                is_needed & np.isnan(ultimates),
                "origin",
                "no reserve",
                setting="weights",
            ),
            Remark(
                f"{method} could not be fitted, and has no weight there.",
                inner.failed & ~counts,
                kind="unweighted_failure",
            ),
        ]
        # The review's own checks see only the paid triangle.
        if choice.bases[name] == "incurred" and counts.any():
            remarks.append(_findings(name, choice.fits[name], counts))
    unweighted = Remark(
        "No method has weight for {}. Give it a weight or an override.",
        has_latest & ~choice.weights.any(axis=0) & ~choice.is_overridden,
        "origin",
        "no reserve",
        kind="no_weight",
        setting="weights",
    )
    return [unweighted, *remarks]


def _findings(name: str, fit: ReserveResult, counts: Bools) -> Remark:
    found = [one for one in workings(fit).projection.all_remarks() if one.kind in FINDINGS]
    return Remark(
        f"Method {show(name)} has weight, but its own checks raise doubts: see "
        f"fits[{show(name)}].notes.",
        np.any([np.zeros_like(counts), *(one.segments for one in found)], axis=0) & counts,
        kind=METHOD_NOTE,
    )


def on_earned_part(choice: Choice, paid: Triangle, has_errors: bool) -> Remark | None:
    """Remark on an unfinished origin if its methods leave out the claims that are yet to occur."""
    marks = unfinished(paid)
    names: dict[bool, list[str]] = {True: [], False: []}
    for name, weights in zip(choice.names, choice.weights, strict=True):
        if name in choice.fits and weights[marks].any():
            names[workings(choice.fits[name]).projection.is_earned_part].append(name)
    if not names[True]:
        return None
    if names[False]:
        raise PanelcredError(
            f"The last origin has not ended. {show(names[True][0])} gives its earned part and "
            f"{show(names[False][0])} the whole period, so they cannot be averaged. Use EarnedPart "
            "for every method that has weight there, or for none.",
            setting="methods",
        )
    text = (
        "The ultimate of {} is only for the claims that have occurred. Its loss ratio needs the "
        "exposure earned to date."
    )
    if has_errors:
        text += " The errors are for the whole period."
    return Remark(text, marks, "origin", kind=EARNED_PART)


def on_data(choice: Choice, paid: Triangle, incurred: Triangle | None) -> list[Remark]:
    """Remark on origins whose paid and incurred values do not line up."""
    is_unpaid = paid.arrays.latest_at < 0
    remarks = []
    is_lost = choice.is_overridden
    if incurred is not None:
        is_lost = is_lost | (np.nan_to_num(incurred.arrays.latest) != 0)
        remarks.append(
            Remark(
                "The latest paid and incurred values of {} are not of one age, so the split "
                "between case and IBNR is unsure there.",
                (paid.arrays.latest_at != incurred.arrays.latest_at) & ~is_unpaid,
                "origin",
            )
        )
    text = (
        "No paid value is known for {}, so its incurred claims or override would be left out. "
        "Give zero if nothing has been paid."
    )
    return [Remark(text, is_unpaid & is_lost, "origin", "no reserve"), *remarks]


def on_selection(choice: Choice, paid: Triangle, incurred: Triangle | None) -> list[Remark]:
    """Remark on ultimates below the amounts to date, and on bases that disagree."""
    selected, to_date = choice.selected, paid.arrays.latest
    size = np.nansum(abs(selected - to_date), axis=1, keepdims=True)
    least = np.maximum(_MATERIAL * size, 1e-9 * abs(selected))

    def below(text: str, kind: str, floor: Floats, unless: Bools | bool = False) -> Remark:
        marks = (floor - selected > least) & ~np.asarray(unless)
        figures = by_segment(amount=np.where(marks, floor - selected, 0.0).sum(axis=1))
        return Remark(text, marks, "origin", kind=kind, figures=figures)

    text = "The selected ultimate of {} is below paid by {amount}, so it counts on recoveries."
    remarks = [below(text, "below_paid", to_date)]
    if incurred is not None:
        text = (
            "The selected ultimate of {} is below incurred by {amount}, so it counts on savings "
            "in the case reserves. Origins with small shortfalls are not counted."
        )
        remarks.append(below(text, "below_incurred", incurred.arrays.latest, remarks[0].marks))
    if {"paid", "incurred"} <= set(choice.bases.values()):
        remarks.append(_disagreement(choice, paid))
    return remarks


def _disagreement(choice: Choice, paid: Triangle) -> Remark:
    has_latest = paid.arrays.latest_at >= 0
    to_date = np.nansum(paid.arrays.latest, axis=1)
    on_paid, on_incurred = (
        np.where(has_latest, _of_basis(choice, basis), 0.0).sum(axis=1) - to_date
        for basis in ("paid", "incurred")
    )
    larger = np.maximum(abs(on_paid), abs(on_incurred))
    least = np.maximum(_WIDE_GAP * larger, _WIDE_GAP_OF_ULTIMATE * (abs(to_date) + larger))
    return Remark(
        "The methods disagree widely: those on paid give a reserve of {paid}, and those on "
        "incurred {incurred}. Look for a change in case reserving or in the pace of settlement, "
        "or a missing tail.",
        abs(on_paid - on_incurred) > least,
        kind="bases_disagree",
        figures=by_segment(paid=on_paid, incurred=on_incurred),
    )


def _of_basis(choice: Choice, basis: str) -> Floats:
    """Average the ultimates of one basis by their weights, or equally where they have none."""
    kept = [own == basis for own in choice.bases.values()]
    ultimates, weights = choice.ultimates[kept], choice.weights[kept]
    weights = np.where(weights.any(axis=0), weights, 1.0) * ~np.isnan(ultimates)
    return divide(np.nansum(weights * ultimates, axis=0), weights.sum(axis=0))
