"""The bridge from one valuation's reserve to a later one's."""

from dataclasses import replace
from functools import partial

import numpy as np

from panelcred.core.arrays import Bools, Floats, divide, times, without_residue
from panelcred.core.errors import PanelcredError
from panelcred.core.progress import watched
from panelcred.core.warning_filters import confining
from panelcred.reserving.base.emergence.matching import Match, shifted
from panelcred.reserving.base.emergence.outlook import OWN, Outlook
from panelcred.reserving.base.projection import Column, Projection, unfinished
from panelcred.reserving.base.remarks import Remark, by_segment
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.movement.changes import changes
from panelcred.reserving.movement.result import RollForward
from panelcred.triangle.axes import Axes

_WHERE_PRESENT = ("restated", "dropped_origins")


@watched
@confining
def roll_forward(earlier: ReserveResult, later: ReserveResult) -> RollForward:
    """Explain the change from one valuation's reserve to a later one's, with no refit.

    Parameters
    ----------
    earlier, later : ReserveResult
        Fits or reviews of the same segments. The methods may differ, and the later valuation may
        be any number of months on.

    Notes
    -----
    Experience is what the new data does under the earlier fit's own pattern, loss ratios and
    weights. It moves an ultimate by each method's weight, times its answer to a surprise, times
    actual less expected. Whatever else moves the ultimate is a changed assumption.

    Examples
    --------
    >>> import panelcred as pc
    >>> triangle = pc.datasets.load("taylor_ashe")
    >>> fits = [pc.ChainLadder().fit(triangle.as_at(year)) for year in (2009, 2010)]
    >>> pc.roll_forward(*fits).totals.loc["total", ["opening", "closing"]].round().tolist()
    [16663812.0, 18680856.0]
    """
    for name, fit in {"earlier": earlier, "later": later}.items():
        if not isinstance(fit, ReserveResult):
            raise PanelcredError(
                f"{name} must be a reserving result, not {type(fit).__name__}. Pass what "
                ".fit(data) returns; earlier.actual_vs_expected takes later data with no fit."
            )
    before, after = workings(earlier).projection, workings(later).projection
    outlook = workings(earlier).outlook()
    later_outlook = workings(later).outlook()
    matches = _matches(outlook, later_outlook)
    own = matches[OWN]
    _check_paid(before, after)
    moves, remarks = _moves(outlook, matches, before.failed)
    remarks.append(own.exposure_remark())
    for basis, match in matches.items():
        remarks += match.remarks(basis if outlook.is_named else "")

    axes, lead = _all_origins(own), max(-own.shift, 0)
    size = len(axes.grid.origins)

    def of_earlier(values: Floats | Bools) -> Floats:
        return np.asarray(shifted(values, lead, size, 0.0))

    def of_later(values: Floats | Bools) -> Floats:
        return np.asarray(shifted(values[own.segments], lead + own.shift, size, 0.0))

    had = of_earlier(before.triangle.arrays.latest_at >= 0) > 0
    has = of_later(after.triangle.arrays.latest_at >= 0) > 0
    on_ultimate, on_reserve = moves, _less_payments(moves, outlook, own, before, after)
    scale = abs(of_earlier(before.cumulative[..., -1])) + abs(of_later(after.cumulative[..., -1]))
    reserves, ultimates = (
        _bridge(
            of_earlier(before.all_columns()[quantity].by_origin),
            of_later(after.all_columns()[quantity].by_origin),
            {name: of_earlier(part) for name, part in parts.items()},
            had,
            has,
            scale,
        )
        for quantity, parts in (("reserve", on_reserve), ("ultimate", on_ultimate))
    )
    remarks = [
        *_reasons(before, "earlier"),
        *(one.take(own.segments) for one in _reasons(after, "later")),
        *(_moved(one, lead, size) for one in remarks),
        own.interpolation_remark(),
        Remark(
            "Only the later valuation has a value for {}, although that had begun by the earlier. "
            "It is counted among the new origins.",
            has & ~had & (axes.grid.starts < before.axes.grid.valuation),
            "origin",
            kind="new_origin",
        ),
        Remark(
            "The new {} has not ended. Its reserve is for the whole period, claims yet to occur "
            "included.",
            ~had & (of_later(unfinished(after.triangle) & (later_outlook.yet_to_occur == 0)) > 0),
            "origin",
            kind="unfinished_origin",
        ),
        Remark(
            "These are fits to incurred amounts, which expect no payments, so the actual ones are "
            "shown. A Review has both.",
            np.full(axes.n_segments, before.paid is not None),
        ),
    ]
    facts = _facts(before, after, own, outlook) | changes(earlier, later)
    return RollForward(axes, facts, reserves, ultimates, tuple(r for r in remarks if r.marks.any()))


def _matches(earlier: Outlook, later: Outlook) -> dict[str, Match]:
    """Line up the later fit's data with each triangle that the earlier ultimates rest on."""
    matches = {}
    for basis in dict.fromkeys([OWN, *(driver.basis for driver in earlier.drivers)]):
        if basis not in later.forecasts:
            raise PanelcredError(
                f"The earlier review rests on {basis} amounts, which the later fit does not hold, "
                "so their experience cannot be measured. Make the later fit a Review of the same "
                "triangles, or bridge one of the earlier review's fits."
            )
        matches[basis] = Match.of(
            earlier.forecasts[basis].triangle, later.forecasts[basis].triangle
        )
    if later.is_named and not earlier.is_named:
        for basis, forecast in later.forecasts.items():
            if Match.of(matches[OWN].earlier, forecast.triangle).agreement > matches[OWN].agreement:
                raise PanelcredError(
                    f"The earlier fit is to {basis} amounts, but a review's reserve counts from "
                    "those paid. Make the earlier one a Review too, or bridge to one of the later "
                    "review's fits."
                )
    return matches


def _check_paid(before: Projection, after: Projection) -> None:
    if (before.paid is None) != (after.paid is None):
        raise PanelcredError(
            "Only one of the fits counts its reserve from amounts given to over_paid. Use it on "
            "both, or on neither."
        )
    if any(one.paid is not None and np.isnan(one.paid.by_origin).all() for one in (before, after)):
        raise PanelcredError(
            "over_paid was given only a total, so the origins have no reserves to bridge. Give it "
            "the paid triangle."
        )


def _moves(
    outlook: Outlook, matches: dict[str, Match], failed: Bools
) -> tuple[dict[str, Floats], list[Remark]]:
    """Give what experience and restatement do to the ultimates, under the earlier assumptions."""
    expected = {name: outlook.forecasts[name].expected(one.ages) for name, one in matches.items()}
    stays = matches[OWN].stays & ~failed[:, None]
    experience, restated, drift = (np.zeros(stays.shape) for _ in range(3))
    is_added = np.zeros(stays.shape, dtype=bool)
    for driver in outlook.drivers:
        match, weights = matches[driver.basis], np.broadcast_to(driver.weights, stays.shape)
        surprise, leverage = match.actual - expected[driver.basis], driver.leverage(match.ages)
        is_undefined = ~np.isfinite(leverage)
        is_added |= is_undefined & (weights != 0) & (abs(surprise) + abs(match.restated) > 0)
        leverage = times(weights, np.where(is_undefined, 1.0, leverage))
        experience += times(leverage, surprise)
        restated += times(leverage, match.restated)
        drift += times(leverage, expected[driver.basis] - driver.expected(match.ages))
    gross = np.where(stays, abs(expected[OWN]), 0.0).sum(axis=1)
    total_drift = np.where(stays, drift, 0.0).sum(axis=1)
    occurred = _newly_occurred(outlook, matches[OWN])
    return {"experience": experience, "restated": restated, "new_origins": occurred}, [
        Remark(
            "The earlier reserve of {} was for its earned part. The claims expected to occur since "
            "count among the new origins, and what was to be paid on them among the payments.",
            stays & (occurred != 0),
            "origin",
            kind="earned_part",
        ),
        Remark(
            "The earlier fit has no pattern by which to expect anything of {}, so its change "
            "cannot be split.",
            stays & np.isnan(expected[OWN] + experience),
            "origin",
            kind="undated",
        ),
        Remark(
            "The earlier fit has no factor to ultimate for {}, so its surprise is added as it is.",
            stays & is_added,
            "origin",
            kind="factor_undefined",
        ),
        Remark(
            "Of the changed assumptions, {drift} arises only because the review's methods expected "
            "different amounts, so that each is surprised by what their blend expected.",
            abs(total_drift) > 1e-9 * gross,
            kind="methods_converge",
            figures=by_segment(drift=total_drift),
        ),
    ]


def _newly_occurred(outlook: Outlook, own: Match) -> Floats:
    """Give the claims that an earned part left out, and that were to occur by the later ages."""
    grid = own.earlier.arrays.grid
    passed = grid.valuation - grid.starts
    share = divide(own.ages - passed, np.maximum(grid.origin_months - passed, 0), 0.0)
    return times(share.clip(0, 1), outlook.yet_to_occur)


def _less_payments(
    moves: dict[str, Floats], outlook: Outlook, own: Match, before: Projection, after: Projection
) -> dict[str, Floats]:
    """Turn movements of the ultimate into those of the reserve."""
    if before.paid is not None and after.paid is not None:
        return {"actual_payments": before.paid.by_origin - own.take(after.paid.by_origin), **moves}
    expected = outlook.forecasts[OWN].expected(own.ages)
    return {
        "expected_payments": -expected,
        "experience": moves["experience"] - (own.actual - expected),
        "restated": moves["restated"] - own.restated,
        "new_origins": moves["new_origins"],
    }


def _bridge(
    opening: Floats,
    closing: Floats,
    parts: dict[str, Floats],
    had: Bools,
    has: Bools,
    scale: Floats,
) -> dict[str, Column]:
    """Complete the parts. `had` and `has` mark the origins of each valuation."""
    opening, closing = np.where(had, opening, 0.0), np.where(has, closing, 0.0)
    parts = {
        name: np.where(had & has, without_residue(part, scale) + 0 * opening, 0.0)
        for name, part in parts.items()
    }
    rest = without_residue(closing - opening - sum(parts.values()), scale)
    occurred = np.nan_to_num(parts.pop("new_origins"))
    columns = {
        "opening": opening,
        **parts,
        "changed_assumptions": np.where(had & has, rest, 0.0),
        "new_origins": np.where(had, occurred, closing),
        "dropped_origins": np.where(has, 0.0, -opening),
        "closing": closing,
    }
    return {
        name: Column(values + 0.0, values.sum(axis=1) + 0.0)  # so that no zero has a minus sign
        for name, values in columns.items()
        if name not in _WHERE_PRESENT or np.nan_to_num(values).any()
    }


def _all_origins(match: Match) -> Axes:
    """Give the earlier segments, with the origins of both valuations."""
    axes, theirs = match.earlier.arrays.axes, match.later.arrays.grid
    ours, lead = axes.grid, max(-match.shift, 0)
    added = theirs.origins[:lead], theirs.origins[len(ours.origins) - match.shift :]
    if (origins := ours.origins).dtype != theirs.origins.dtype:
        origins, added = origins.astype(object), (added[0].astype(object), added[1].astype(object))
    origins = added[0].append([origins, added[1]]).rename(ours.origins.name)
    return replace(axes, grid=replace(ours, origins=origins, start=min(ours.start, theirs.start)))


def _reasons(projection: Projection, which: str) -> list[Remark]:
    """Say why a fit has no reserve, worded on its own axes."""
    return [
        Remark(
            f"The {which} fit has no reserve. {{reason}}",
            remark.segments,
            level="no reserve",
            kind=remark.kind,
            figures=partial(_reason, remark, projection.axes),
        )
        for remark in projection.remarks
        if remark.level == "no reserve"
    ]


def _reason(remark: Remark, axes: Axes, segment: int) -> dict[str, str]:
    return {"reason": remark.sentence(axes, segment)}


def _moved(remark: Remark, shift: int, size: int) -> Remark:
    if remark.place == "segment":
        return remark
    return replace(remark, marks=shifted(remark.marks, shift, size, False))


def _facts(before: Projection, after: Projection, own: Match, outlook: Outlook) -> dict[str, str]:
    facts = {} if before.axes.segments is None else {"Segments": f"{before.axes.n_segments:,}"}
    facts |= {**own.facts(), "Earlier": before.title, "Later": after.title}
    rules = (
        f"{one.name if outlook.is_named else 'the earlier fit'} {one.rule}"
        for one in outlook.drivers
    )
    facts["Experience"] = "; ".join(dict.fromkeys(rules))
    return facts
