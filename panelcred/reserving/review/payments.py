"""When a selected reserve is paid.

A method on paid claims brings its own payments, times its weight. The rest of the reserve, which
comes from incurred claims or an override, is spread over what is left of the paid pattern.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Bools, Floats, divide, times, without_residue
from panelcred.core.errors import PanelcredError, show
from panelcred.reserving.base.payout import DEFAULT_DECAY, Payout
from panelcred.reserving.base.projection import add_increments
from panelcred.reserving.base.remarks import Remark, by_segment
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.chain_ladder.estimator import ChainLadder
from panelcred.reserving.review.record import Choice
from panelcred.triangle.triangle import Triangle

_LEAST_LEFT = 1e-9  # of the ultimate; a pattern with less left has ended
_MATERIAL = 0.01  # of the segment's reserves
_LADDER = "that of a plain chain ladder"


@dataclass(frozen=True, eq=False)
class Payments:
    """The paid triangle completed to the selected ultimates, and the paid pattern's shares."""

    cumulative: Floats
    payout: Payout | None
    developed: Floats
    facts: dict[str, str]
    remarks: list[Remark]


class _Tail(NamedTuple):
    """Amounts by segment, and their shares by segment and period after the last age."""

    amounts: Floats
    shares: Floats
    rule: str


def is_on_paid(fit: ReserveResult, paid: Triangle) -> bool:
    """Tell whether a fit projects the paid triangle, as one that is given the whole set may."""
    cells = fit.triangle.arrays.cumulative[..., : paid.shape[2]]
    return bool(np.allclose(cells, paid.arrays.cumulative, rtol=1e-9, atol=0, equal_nan=True))


def schedule(choice: Choice, paid: Triangle, decay: float | None) -> Payments:
    """Complete the paid triangle."""
    arrays, selected = paid.arrays, choice.selected
    future, last = arrays.future_and_tail, paid.shape[2]
    on_paid = {
        name: fit
        for name, fit in choice.fits.items()
        if choice.bases[name] != "incurred" and is_on_paid(fit, paid)
    }
    weights = dict(zip(choice.names, choice.used_weights * (arrays.latest_at >= 0), strict=True))
    increments, tails = np.zeros(future.shape), []
    for name, fit in on_paid.items():
        cells = times(weights[name][..., None], workings(fit).projection.future_increments)
        cells = np.where(np.isfinite(cells).all(axis=2, keepdims=True), cells, 0.0)
        increments += _folded(cells, last)
        tails.append(_tail_of(fit, cells, last))
    gross = abs(selected) + abs(arrays.latest)
    rest = np.nan_to_num(without_residue(selected - arrays.latest - increments.sum(axis=2), gross))

    sources, developed = _paid_pattern(on_paid, weights, paid)
    # Recoveries in a pattern say nothing of when an outstanding claim is paid.
    steps = np.where(future, np.maximum(np.diff(developed, prepend=0.0), 0), 0.0)
    has_pattern = np.isfinite(left := steps.sum(axis=2)) & (left > _LEAST_LEFT)
    spread = np.where(has_pattern[..., None], divide(steps, left[..., None]), 0.0) * rest[..., None]
    for fit, is_source in sources.values():
        tail = _tail_of(fit, np.nan_to_num(workings(fit).projection.future_increments), last)
        tails.append(_Tail(abs(spread[..., -1]).sum(axis=1) * is_source, tail.shares, tail.rule))

    unpatterned = np.where(has_pattern, 0.0, rest)
    decayed = unpatterned[..., None] * _decaying(paid, decay)
    run_off = Payout.decaying(decay, arrays.grid)
    tails.append(_Tail(abs(decayed[..., -1]).sum(axis=1), run_off.shares, run_off.rule))

    increments += spread + decayed
    cumulative = add_increments(paid, increments)
    # Where there is no tail, rounding must not make one.
    is_done = np.cumsum(abs(increments[..., ::-1]), axis=2)[..., ::-1] == 0
    is_done = np.concatenate([is_done[..., 1:], np.ones_like(is_done[..., :1])], axis=2)
    cumulative = np.where(future & is_done, selected[..., None], cumulative)

    facts = {}
    if rest.any():
        named = " or ".join(sources) or "none"
        facts["Paid pattern"] = f"{named}, for what the paid methods do not time themselves"
    size = np.nansum(abs(selected - arrays.latest), axis=1, keepdims=True)
    remark = Remark(
        "The paid pattern gives no payments for {}, where {amount} is still reserved. Cash flows "
        f"pay it from the next period on, {run_off.rule}. A tail on a paid method, or "
        "tail_decay, changes that.",
        (unpatterned != 0) & (abs(unpatterned).sum(axis=1, keepdims=True) > _MATERIAL * size),
        "origin",
        kind="pattern_ended",
        setting="tail_decay",
        figures=by_segment(amount=unpatterned.sum(axis=1)),
    )
    if unpatterned.any():
        facts["Beyond the pattern"] = f"paid from the next period on, {run_off.rule}"
    return Payments(cumulative, _mixed(tails, paid), developed, facts, [remark])


def _folded(cells: Floats, last: int) -> Floats:
    """Move into the tail the ages that a method adds after the triangle's last."""
    return np.concatenate([cells[..., :last], cells[..., last:].sum(axis=2, keepdims=True)], axis=2)


def _tail_of(fit: ReserveResult, cells: Floats, last: int) -> _Tail:
    """Say when a fit pays those of its `cells` that fall after the triangle's last age."""
    payout, sums = workings(fit).projection.payout, cells[..., last:].sum(axis=1)
    shares = np.ones((1, 1)) if payout is None else payout.of_average_origin()
    by_period = np.hstack([sums[:, :-1], sums[:, -1:] * shares])
    totals = by_period.sum(axis=1, keepdims=True)
    shares = np.where(totals != 0, divide(by_period, totals), np.arange(by_period.shape[1]) == 0)
    rule = "as the method pays it" if payout is None else payout.rule
    return _Tail(abs(totals[:, 0]), shares, rule)


def _mixed(tails: list[_Tail], paid: Triangle) -> Payout | None:
    """Give all origins of a segment one payout: that of its tails, weighted by their sizes."""
    tails = [tail for tail in tails if tail.amounts.any()]
    if not tails:
        return None
    amounts = np.zeros((paid.shape[0], max(tail.shares.shape[1] for tail in tails)))
    for tail in tails:
        amounts[:, : tail.shares.shape[1]] += tail.amounts[:, None] * tail.shares
    rule = ", and in part ".join(dict.fromkeys(tail.rule for tail in tails))
    return Payout.of(amounts, rule, paid.arrays.grid)


def _paid_pattern(
    fits: dict[str, ReserveResult], weights: dict[str, Floats], paid: Triangle
) -> tuple[dict[str, tuple[ReserveResult, Bools]], Floats]:
    """Take each segment's pattern from the paid method with most weight, or a chain ladder.

    Returns the fits that are used, each with its segments, and the shares developed.
    """
    fits, last = dict(fits), paid.shape[2]
    scores = [
        np.where(workings(fit).projection.failed, -np.inf, weights[name].sum(axis=1))
        for name, fit in fits.items()
    ]
    if not np.isfinite([np.full(paid.shape[0], -np.inf), *scores]).any(axis=0).all():
        with suppress(PanelcredError):  # there is then no pattern, and the summary says so
            ladder = fits[_LADDER] = ChainLadder().fit(paid)
            scores.append(np.where(workings(ladder).projection.failed, -np.inf, -1.0))
    developed, sources = np.full((paid.shape[0], 1, last + 1), np.nan), {}
    for at, (name, fit) in enumerate(fits.items()):
        if (is_source := (np.argmax(scores, axis=0) == at) & np.isfinite(scores[at])).any():
            shares = workings(fit).developed()
            shares = np.concatenate([shares[..., :last], shares[..., -1:]], axis=2)
            developed = np.where(is_source[:, None, None], shares, developed)
            sources[name if name == _LADDER else f"that of {show(name)}"] = fit, is_source
    return sources, developed


def _decaying(paid: Triangle, decay: float | None) -> Floats:
    """Give shares by cell that start in the next period and fall geometrically, tail included."""
    ratio, arrays = DEFAULT_DECAY if decay is None else decay, paid.arrays
    steps = np.maximum(np.arange(paid.shape[2] + 1) - arrays.latest_at[..., None] - 1, 0)
    unpaid = float(ratio) ** (steps / arrays.grid.steps_a_year)
    return np.where(arrays.future_and_tail, -np.diff(unpaid, append=0.0), 0.0)
