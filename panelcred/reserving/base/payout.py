"""When a tail is paid. A projection holds it in one column, and a payout spreads that over time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints, divide
from panelcred.core.errors import PanelcredError, check_number, count
from panelcred.triangle.grid import Grid

DEFAULT_DECAY = 0.5
TAIL_REFUSED = "tail_refused"  # the kind of every reason why a curve gives no tail
_NEGLIGIBLE = 1e-4  # once less than this share of a tail is left, it is paid with the period before
_MOST_YEARS = 100
_MOST_VALUES = 25_000_000  # segments times periods, of which several arrays are held at once


def check_decay(decay: object, *, has_tail: bool = True) -> None:
    """Refuse a `tail_decay` that is not a yearly ratio, or that has no tail to act on."""
    if decay is None:
        return
    check_number("tail_decay", decay, at_least=0, below=1)
    if not has_tail:
        raise PanelcredError(
            f"{spelling.setting('tail_decay')} needs a tail. Add {spelling.keyword('tail')}.",
            setting="tail_decay",
        )


def check_size(segments: int, periods: int) -> None:
    """Refuse to follow so many tails so far that they would not fit in memory."""
    if segments * periods > _MOST_VALUES:
        raise PanelcredError(
            f"{count(segments, 'segment')} over {count(periods, 'future period')} make more than "
            f"{_MOST_VALUES:,} values. Shorten the tail with {spelling.setting('tail_years')} or "
            f"{spelling.setting('tail_decay')}, or fit the book in parts.",
            kind="too_large",
            setting="tail_years",
        )


@dataclass(frozen=True, eq=False)
class Payout:
    """The share of a tail that is paid in each development period after the last age.

    Attributes
    ----------
    shares : ndarray
        By segment and period. Each row sums to 1, and a single row serves every segment.
    rule : str
        Where the shares come from, for the summary.
    prices : ndarray, optional
        By origin and period, if inflation weights the shares. They are kept apart, since an array
        by segment, origin and period could be a hundred times the size of the book.
    """

    shares: Floats
    rule: str
    prices: Floats | None = None

    @classmethod
    def of(cls, amounts: Floats, rule: str, grid: Grid) -> Payout:
        """Pay in proportion to some amounts, until what is left is negligible."""
        return cls._cut_short(amounts, rule, grid.steps_a_year)

    @classmethod
    def _cut_short(cls, amounts: Floats, rule: str, steps_a_year: int) -> Payout:
        shares, periods = _as_shares(amounts), np.arange(amounts.shape[1])
        is_kept = _unpaid(abs(shares)) >= _NEGLIGIBLE
        lengths = np.minimum(is_kept.sum(axis=1), _MOST_YEARS * steps_a_year)[:, None]
        shares = np.select([periods < lengths - 1, periods < lengths], [shares, _unpaid(shares)])
        return cls(shares[:, : lengths.max()].copy(), rule)

    @classmethod
    def decaying(cls, decay: float | None, grid: Grid) -> Payout:
        """Pay in each year `decay` times what was paid in the year before."""
        return cls.by_decay(decay, grid.steps_a_year)

    @classmethod
    def by_decay(cls, decay: float | None, steps_a_year: int) -> Payout:
        """Do the same for periods of some length, with no triangle."""
        if decay == 0:
            return cls(np.ones((1, 1)), "in one sum, in the period after the last age")
        ratio = DEFAULT_DECAY if decay is None else float(decay)
        years = np.arange(_MOST_YEARS * steps_a_year + 1) / steps_a_year
        amounts = -np.diff(ratio**years, append=0.0)
        source = "by default" if decay is None else "given"
        rule = f"each year {ratio:g} times the year before ({source})"
        return cls._cut_short(amounts[None], rule, steps_a_year)

    @classmethod
    def if_given(cls, decay: float | None, grid: Grid) -> Payout | None:
        """Pay by the user's decay, if there is one."""
        return None if decay is None else cls.decaying(decay, grid)

    def describe(self, grid: Grid) -> str:
        """Word it for a summary."""
        if (periods := self.shares.shape[1]) == 1:
            return self.rule
        years = count(-(-periods // grid.steps_a_year), "year")
        return f"{self.rule}, for up to {years}; the last period takes what is left"

    def periods(self, grid: Grid) -> Ints:
        """Give the future period, from 1, of each origin's payments. Overdue ones fall in 1."""
        due = _periods_to_last_age(grid)[:, None] + 1 + np.arange(self.length)
        return np.asarray(np.maximum(due, 1))

    @property
    def length(self) -> int:
        """The number of development periods over which the longest tail is paid."""
        return int(self.shares.shape[1])

    @property
    def unpaid(self) -> Floats:
        """The share that is still to be paid at the start of each period."""
        return _unpaid(self.shares)

    def of_origin(self, at: int) -> Floats:
        """Give the shares of the origin at a position."""
        return self.shares if self.prices is None else _as_shares(self.shares * self.prices[at])

    def of_average_origin(self) -> Floats:
        """Give shares that serve all origins. They are exact if inflation has one rate."""
        if self.prices is None:
            return self.shares
        return _as_shares(self.shares * (self.prices / self.prices[:, :1]).mean(axis=0))

    def in_period(self, period: int, grid: Grid) -> Floats:
        """Give the share, before any inflation, of each segment and origin in a future period."""
        at = period - 1 - _periods_to_last_age(grid)
        if period == 1:
            return np.asarray(self.shares @ (np.arange(self.length)[:, None] <= at))
        return np.where((at >= 0) & (at < self.length), self.shares.take(at, 1, mode="clip"), 0.0)

    def inflated(self, prices: Floats) -> tuple[Payout, Floats]:
        """Apply prices by origin and period, and give the mean price of each segment and origin."""
        before = np.ones_like(prices) if self.prices is None else self.prices
        rise = divide(self.shares @ (before * (prices - 1)).T, self.shares @ before.T)
        return replace(self, prices=before * prices), 1 + rise

    def from_ages(self, last: Ints, n_devs: int) -> tuple[Floats | None, Payout]:
        """Start each segment's tail after its own `last` age, which may be before the book's.

        Returns the share of the tail that is paid by each age and by the end, or None if no segment
        ends early, and the payout of what is left after the book's last age.
        """
        if (last == n_devs - 1).all():
            return None, self
        check_size(len(last), self.length)
        rows = np.arange(len(last))[:, None] % len(self.shares)
        since = np.arange(n_devs) - last[:, None]
        shares, unpaid = (np.pad(part, [(0, 0), (0, 1)]) for part in (self.shares, self.unpaid))
        reached = np.where(since > 0, 1 - unpaid[rows, since.clip(0, self.length)], 0.0)
        later = shares[rows, np.minimum(since[:, -1:] + np.arange(self.length), self.length)]
        return np.column_stack([reached, np.ones(len(last))]), Payout(_as_shares(later), self.rule)


def _as_shares(amounts: Floats) -> Floats:
    """Scale each row to sum to 1. One that cannot be has no tail to time, and is paid at once."""
    with np.errstate(over="ignore", invalid="ignore"):
        shares = divide(amounts, amounts.sum(axis=1, keepdims=True))
    is_timed = np.isfinite(shares).all(axis=1, keepdims=True) & shares.any(axis=1, keepdims=True)
    return np.where(is_timed, shares, np.arange(amounts.shape[1]) == 0)


def _unpaid(shares: Floats) -> Floats:
    return shares[:, ::-1].cumsum(axis=1)[:, ::-1]


def _periods_to_last_age(grid: Grid) -> Ints:
    """Count from the valuation to each origin's last age, which may be past."""
    return np.asarray((grid.starts + grid.ages[-1] - grid.valuation) // grid.dev_months)
