"""The development pattern that users hold."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcred.core.arrays import Floats, divide
from panelcred.core.contracts import Reported
from panelcred.core.errors import PanelcredError, check_number, count, plain, show
from panelcred.core.percentages import FACTOR, MULTIPLE, TAIL, percentage_notes
from panelcred.core.periods import GRAIN_NAMES
from panelcred.core.summary import Summary
from panelcred.reserving.base.remarks import on_settings
from panelcred.reserving.patterns import figures, plots
from panelcred.reserving.patterns.shares import Shares, factors_of
from panelcred.triangle.alignment import find_segment

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Pattern(Reported):
    """The share of an origin's ultimate that is developed at each age.

    Take one from a fit with ``fit.pattern``, or make one from figures. Give it to
    :class:`ChainLadder` as ``factors=``, or to a method that uses exposure as ``pattern=``, for a
    triangle of any valuation and grain. ``pattern[segment]`` picks one segment of a book's.

    Parameters
    ----------
    shares : dict, Series or DataFrame
        Cumulative shares of the whole origin's ultimate, by age in months from its start. A table
        has a column for each age, and a row for each segment. Incurred shares may pass 1.
    origin_months : {12, 6, 3, 1}
        The length of the origins that the shares describe.
    tail_decay : float, optional
        If the last share is not 1, what each later year develops, as a share of the year before.
        By default 0.5.

    Examples
    --------
    >>> import panelcred as pc
    >>> pc.Pattern({12: 0.4, 24: 0.8, 36: 1.0}).at([6, 12, 18]).round(2).tolist()
    [0.12, 0.4, 0.65]
    """

    _shares: Shares

    def __init__(
        self, shares: Any, *, origin_months: int = 12, tail_decay: float | None = None
    ) -> None:
        if not isinstance(shares, Shares):
            ages, values, segments = figures.read_figures(shares, "shares")
            check_number("A share developed, such as 0.4,", float(values.max()), above=0, below=5)
            for row in values:
                figures.check_cumulative(row.tolist())
            shares = figures.given_shares(ages, values, segments, origin_months, tail_decay)
            shares = _doubting(shares, percentage_notes("pattern", values, MULTIPLE))
        object.__setattr__(self, "_shares", shares)

    @staticmethod
    def from_factors(
        factors: Any, *, tail: float = 1.0, origin_months: int = 12, tail_decay: float | None = None
    ) -> Pattern:
        """Make a pattern from age-to-age factors, each under the age in months that it starts from.

        The last step is as long as the one before it, and `tail` runs from its end to ultimate.
        """
        ages, values, segments = figures.read_figures(factors, "factors")
        check_number("A factor", float(values.min()), above=0)
        check_number("tail", tail, above=0)
        step = ages[-1] - ages[-2] if len(ages) > 1 else origin_months
        with_tail = np.pad(values, [(0, 0), (0, 1)], constant_values=tail)
        developed = (1 / with_tail[:, ::-1]).cumprod(axis=1)[:, ::-1]
        shares = figures.given_shares(
            np.r_[ages, ages[-1] + step], developed, segments, origin_months, tail_decay
        )
        notes = [
            *percentage_notes("factors", values[:, ages >= 12], FACTOR, is_factor=True),
            *percentage_notes("tail", tail, TAIL, is_factor=True),
        ]
        return Pattern(_doubting(shares, notes))

    def at(self, ages: ArrayLike, *, origin_months: int | None = None, earned: bool = False) -> Any:
        """Return the shares developed at some ages, in months from the start of the origin.

        A lone pattern gives a Series, and a book's a table with a row for each segment. A single
        age gives a number, or a Series by segment.

        Parameters
        ----------
        origin_months : int, optional
            The length of the origin, if it is not the pattern's own: 3 for an accident quarter.
        earned : bool
            Give shares of the ultimate of the claims that have occurred by each age, and not of
            the whole origin's. They differ only before the origin has ended.
        """
        shares, listed = self._shares, np.ravel(np.asarray(ages, dtype=object)).tolist()
        for age in listed:
            check_number("An age, in months,", age, at_least=0)
        months = shares.origin_months if origin_months is None else origin_months
        check_number("origin_months", months, at_least=1, below=13, whole=True)
        wanted = np.array(listed, dtype=float)
        values = shares.at(wanted, months)
        if earned:
            values = divide(values, np.minimum(wanted / months, 1), 0.0)
        table = pd.DataFrame(values, shares.segments, pd.Index(listed, name="age"))
        found = table.iloc[0].rename("developed") if shares.segments is None else table
        if np.ndim(ages):
            return found
        return float(values[0, 0]) if shares.segments is None else table.iloc[:, 0]

    def extend(
        self, tail: float | Pattern, *, after: float | None = None, tail_decay: float | None = None
    ) -> Pattern:
        """Keep the age-to-age factors up to some age, and replace all that follows.

        Parameters
        ----------
        tail : float or Pattern
            The factor from that age to ultimate, or a benchmark whose factors take over there.
        after : float, optional
            The age in months. By default, the last before any tail that the pattern has.
        tail_decay : float, optional
            For a factor, what each year develops, as a share of the year before. By default 0.5.
        """
        own = self._shares
        age = own.last_age if after is None else after
        check_number("after", age, at_least=own.origin_months, below=own.ages[-1] + 1)
        ages = np.r_[own.ages[own.ages < age], age]
        if not isinstance(tail, Pattern):
            check_number("tail", tail, above=0)
            source = f"{own.source}, with a tail of {tail:g} after {age:g} months"
            values = _ending_at_one(own.at(ages)) / tail
            cut = replace(own, ages=ages, values=values, source=source, last_age=age)
            shares = figures.with_decaying_tail(
                replace(cut, tail_rule=None, growth=None), tail_decay
            )
            return Pattern(_doubting(shares, percentage_notes("tail", tail, TAIL, is_factor=True)))
        if tail_decay is not None:
            raise PanelcredError("A benchmark times its own tail. Leave tail_decay out.")
        own, other, months = *_on_same_segments(own, tail._shares), own.origin_months
        later = np.union1d(other.ages, other.end(months))
        later = np.r_[age, later[later > age]]
        theirs = other.at(later, months)
        joined = replace(
            own,
            ages=np.r_[ages, later[1:]],
            values=np.hstack([_ending_at_one(own.at(ages)) * theirs[:, :1], theirs[:, 1:]]),
            source=f"{own.source}, and after {age:g} months a benchmark ({other.source})",
            last_age=max(age, other.last_age),
            tail_rule=other.tail_rule,
            remarks=own.remarks + other.remarks,
            fitted_on=own.fitted_on + other.fitted_on,
            growth=None,
        )
        return Pattern(joined)

    def blend(self, benchmark: Pattern, weight: float) -> Pattern:
        """Average the shares at each age, with `weight` on the benchmark and the rest on these.

        A benchmark for origins of another length is first converted. Both should run to the same
        ultimate, so :meth:`extend` one that lacks a tail.
        """
        if not isinstance(benchmark, Pattern):
            raise PanelcredError(
                f"The benchmark must be a Pattern, such as fit.pattern, not {show(benchmark)}."
            )
        check_number("weight", weight, at_least=0)
        if weight > 1:
            raise PanelcredError(f"weight is the benchmark's share, from 0 to 1, not {weight}.")
        own, other = _on_same_segments(self._shares, benchmark._shares)
        months = own.origin_months
        ages = np.union1d(own.ages, np.r_[other.ages, other.end(months)])
        parts = (1 - weight, own), (weight, other)
        values = np.sum([part * shares.at(ages, months) for part, shares in parts if part], axis=0)
        blended = replace(
            own,
            ages=ages,
            values=values,
            source=f"{1 - weight:g} of ({own.source}) and {weight:g} of ({other.source})",
            last_age=max(own.last_age, other.last_age),
            tail_rule="as the blended tails are" if own.tail_rule or other.tail_rule else None,
            remarks=tuple(remark for part, shares in parts if part for remark in shares.remarks),
            fitted_on=own.fitted_on + other.fitted_on,
            growth=None,
        )
        return Pattern(blended)

    def to_frame(self) -> pd.DataFrame:
        """Return each age's share ``developed``, ``increment``, ``factor`` and ``to_ultimate``.

        The factor runs to the next age. The rows go on to the end of the tail.
        """
        shares = self._shares
        columns = {
            "developed": shares.values,
            "increment": np.diff(shares.values, prepend=0.0),
            "factor": factors_of(shares.values),
            "to_ultimate": divide(1, shares.values),
        }
        are_whole = (shares.ages % 1 == 0).all()
        index = pd.Index(shares.ages.astype(int if are_whole else float), name="age")
        if shares.segments is not None:
            keys = shares.segments.repeat(len(index))
            levels = [keys.get_level_values(level) for level in range(keys.nlevels)]
            ages = pd.Index(np.tile(index, len(shares.segments)), name="age")
            index = pd.MultiIndex.from_arrays([*levels, ages])
        return pd.DataFrame({name: part.flatten() for name, part in columns.items()}, index)

    def summary(self) -> Summary:
        """Report the shares and factors, and where they come from."""
        shares = self._shares
        facts = {"Source": shares.source, "Origins": f"by {GRAIN_NAMES[shares.origin_months]}"}
        if shares.tail_rule is not None:
            facts["Tail"] = f"after {shares.last_age:g} months, {shares.tail_rule}"
        notes = []
        for remark in shares.remarks:
            if len(marked := np.flatnonzero(remark.segments)):
                lead = ""
                if shares.segments is not None:
                    others = f" and {len(marked) - 1:,} more" * (len(marked) > 1)
                    lead = f"{plain(shares.segments[marked[0]])}{others}: "
                notes.append(lead + remark.worded(marked[0]))
        tables = {"By age in months": self.to_frame()}
        return Summary("Development pattern", facts, tables, list(dict.fromkeys(notes)))

    def plot(self, *, segment: Hashable = None) -> Figure:
        """Draw the shares by age: of one `segment`, or else of a book's first seven."""
        return plots.curves((self if segment is None else self[segment])._shares)

    def __getitem__(self, segment: Hashable) -> Pattern:
        shares = self._shares
        if shares.segments is None:
            raise PanelcredError(
                f"A lone pattern has no segment {show(segment)}. For the share at an age use at(), "
                "and for a table to_frame()."
            )
        at = find_segment(shares.segments, segment)
        return Pattern(replace(shares.for_segments(shares.segments[[at]]), segments=None))

    __iter__ = None

    def __repr__(self) -> str:
        shares = self._shares
        book = "" if shares.segments is None else f" of {count(len(shares.segments), 'segment')}"
        return f"<Pattern{book}: {shares.ages[0]:g} to {shares.ages[-1]:g} months>"


def shares_of(pattern: Pattern) -> Shares:
    """Open a pattern to the other parts of reserving."""
    return pattern._shares


def _doubting(shares: Shares, notes: Any) -> Shares:
    return replace(shares, remarks=(*shares.remarks, *on_settings(notes, len(shares.values))))


def _ending_at_one(values: Floats) -> Floats:
    return divide(values, values[:, -1:])


def _on_same_segments(own: Shares, other: Shares) -> tuple[Shares, Shares]:
    """Give both patterns the segments of the one that tells more apart."""
    levels = [0 if one.segments is None else one.segments.nlevels for one in (own, other)]
    segments = other.segments if levels[1] > levels[0] else own.segments
    return own.for_segments(segments), other.for_segments(segments)
