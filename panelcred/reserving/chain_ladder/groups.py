"""Groups of segments that were developed with their own settings, joined into one book again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelcred.core.arrays import Floats, Ints
from panelcred.reserving.base.payout import Payout, check_size
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.chain_ladder.tails import Tail


def gather(
    rows: Sequence[Ints], parts: Sequence[Any], shape: tuple[int, ...] | None = None
) -> NDArray[Any]:
    """Join the groups' arrays by segment. Given a segment's `shape`, each is first spread to it."""
    if shape is not None:
        parts = [
            np.broadcast_to(part, (len(at), *shape)) for at, part in zip(rows, parts, strict=True)
        ]
    if len(parts) == 1:
        return np.asarray(parts[0])
    return np.ascontiguousarray(np.concatenate(parts)[np.concatenate(rows).argsort()])


def join_links(rows: Sequence[Ints], parts: Sequence[Links]) -> Links:
    """Join the groups' links, each with its own variance power."""

    def joined(name: str, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
        return gather(rows, [getattr(part, name) for part in parts], shape)

    return Links(
        joined("earlier"),
        joined("later"),
        joined("weights"),
        joined("power", (1, parts[0].weights.shape[2])),
        joined("unit", (1, 1)),
        joined("out_of_range", ()),
        None if parts[0].fitted is None else joined("fitted"),
    )


def join_remarks(rows: Sequence[Ints], parts: Sequence[Sequence[Remark]]) -> tuple[Remark, ...]:
    """Make one remark of those that say the same in several groups."""
    n_segments, joined = sum(map(len, rows)), dict[object, Remark]()
    for group, (at, remarks) in enumerate(zip(rows, parts, strict=True)):
        within = np.zeros(n_segments, dtype=int)
        within[at] = np.arange(len(at))
        for remark in (remark for remark in remarks if remark.marks.any()):
            # Figures are looked up within a group, so a remark that has them stays apart.
            key = remark.text, remark.level, None if remark.figures is None else group
            if key not in joined:
                spread = remark.take(within)
                joined[key] = replace(spread, marks=np.zeros_like(spread.marks))
            joined[key].marks[at] |= remark.marks
    return tuple(joined.values())


def join_tails(
    rows: Sequence[Ints], tails: Sequence[Tail | None], factors: Floats, last: Ints
) -> Tail | None:
    """Join the groups' tails, given the book's `factors`. A group without one has a tail of 1."""
    if all(tail is None for tail in tails):
        return None
    groups, n_devs = tuple(zip(rows, tails, strict=True)), factors.shape[1]
    estimates = np.where(np.arange(n_devs) < last[:, None], factors, np.nan)
    factor, replaced = np.ones(len(last)), np.zeros(factors.shape, dtype=bool)
    reached, ends_early = 1.0 * (np.arange(n_devs + 1) > last[:, None]), False
    for at, tail in groups:
        if tail is not None:
            factor[at], estimates[at], replaced[at] = tail.factor, tail.estimates, tail.replaced
            if tail.reached is not None:
                reached[at], ends_early = tail.reached, True
    payout = _join_payouts([(at, t.payout) for at, t in groups if t and t.payout], len(last))
    return Tail(
        factor, estimates, replaced, None, 0, reached if ends_early else None, payout, groups
    )


def _join_payouts(payouts: Sequence[tuple[Ints, Payout]], n_segments: int) -> Payout | None:
    if not payouts:
        return None
    length = max(payout.length for _, payout in payouts)
    check_size(n_segments, length)
    shares = np.zeros((n_segments, length))
    shares[:, 0] = 1
    for at, payout in payouts:
        shares[at, : payout.length] = payout.shares
    rules = list(dict.fromkeys(payout.rule for _, payout in payouts))
    return Payout(shares, rules[0] if len(rules) == 1 else "by segment, " + " or ".join(rules))
