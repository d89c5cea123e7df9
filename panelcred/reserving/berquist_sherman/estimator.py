"""Restates a set's past for changes in claims handling, and fits a method to it."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_choice, check_number
from panelcred.core.percentages import YEARLY_RATE, percentage_notes
from panelcred.reserving.base.method import ReserveEstimator, as_set, check_method, inner_remarks
from panelcred.reserving.base.payout import check_decay
from panelcred.reserving.base.projection import (
    Projection,
    as_triangle,
    project,
    summed,
    with_tail_column,
)
from panelcred.reserving.base.remarks import Remark, marked, on_settings, summary_notes
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.base.sense.checks import FINDINGS
from panelcred.reserving.berquist_sherman.restating import at_latest_speed, at_latest_strength
from panelcred.reserving.berquist_sherman.result import BerquistShermanResult
from panelcred.reserving.berquist_sherman.trends import severity_trends
from panelcred.reserving.chain_ladder.estimator import ChainLadder
from panelcred.reserving.review.payments import schedule
from panelcred.reserving.review.record import Choice
from panelcred.triangle.triangle import Triangle, with_arrays
from panelcred.triangle.triangle_set import TriangleSet

_MEMBERS = ("paid", "reported", "closed", "incurred")


class _Adjustment(NamedTuple):
    claims: TriangleSet
    ultimate_counts: Floats | None
    facts: dict[str, str]
    remarks: list[Remark]


@dataclass(frozen=True, eq=False, repr=False)
class BerquistSherman(ReserveEstimator):
    """Restate the past at the latest speed of settlement or strength of case reserves, and fit.

    It takes a :class:`TriangleSet` with ``paid`` and the counts ``reported`` and ``closed``, and
    for case adequacy ``incurred``. Each origin's latest values are not changed.

    Parameters
    ----------
    method : reserving estimator
        By default ``ChainLadder()``. It is fitted to adjusted incurred if there is a
        `severity_trend`, and else to adjusted paid. One that takes a set gets the adjusted set.
    settlement : {"exponential", "linear"} or None
        The curve of paid against closed counts, between the two ages that bracket an adjusted
        count. None leaves the speed of settlement as it was.
    severity_trend : float, optional
        Give it to adjust for case adequacy. Each age's latest average case reserve is deflated by
        this yearly rate to the earlier origins. See :meth:`severity_trends`.
    count_method : reserving estimator
        Projects the reported counts, for the disposal rates. By default ``ChainLadder()``.
    tail_decay : float, optional
        For a reserve that outlasts the paid pattern, as in :class:`Review`.

    References
    ----------
    Berquist and Sherman (1977), Loss reserve adequacy testing: a comprehensive, systematic
    approach.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> def triangle(first, second):
    ...     table = pd.DataFrame({1: first, 2: [second, None]}, index=[2022, 2023])
    ...     return pc.Triangle.from_wide(table, cumulative=True)
    >>> counts = {"reported": triangle([10, 10], 10), "closed": triangle([4, 7], 10)}
    >>> claims = pc.TriangleSet(paid=triangle([40, 70], 100), **counts)
    >>> BerquistSherman(settlement="linear").fit(claims).to_frame()["ultimate"].round(1).tolist()
    [100.0, 100.0]
    """

    takes_set = True
    max_cells = 5_000_000

    method: ReserveEstimator = field(default=ChainLadder())
    _: KW_ONLY
    settlement: Literal["exponential", "linear"] | None = "exponential"
    severity_trend: float | None = None
    count_method: ReserveEstimator = field(default=ChainLadder())
    tail_decay: float | None = None

    def __post_init__(self) -> None:
        check_method("method", self.method)
        check_method("count_method", self.count_method)
        check_choice("settlement", self.settlement, ["exponential", "linear", None])
        check_decay(self.tail_decay)
        if self.severity_trend is not None:
            check_number(
                f"{spelling.setting('severity_trend')}, such as 0.05 for 5%,",
                self.severity_trend,
                above=-1,
                below=1,
            )
        elif self.settlement is None:
            raise PanelcredError(
                f"With {spelling.argument('settlement', None)} there is nothing to adjust. Give a "
                f"{spelling.setting('severity_trend')}, to adjust for case adequacy.",
                setting="severity_trend",
            )

    @staticmethod
    def severity_trends(data: TriangleSet) -> pd.DataFrame:
        """Return the yearly growth of average amounts down the origins, by age and for ``"all"``.

        ``case_trend`` is that of an open claim's case reserve. ``paid_trend`` is that of a period's
        payments over the claims closed in it. Each is a least-squares exponential curve through the
        positive averages, which the ``points`` count. Case reserves that outgrow payments suggest a
        strengthening, and the paid trend is then the usual guide to `severity_trend`. A change of
        speed distorts it, so then read it from ``BerquistSherman().adjust(data)``.
        """
        return severity_trends(_checked(data, _MEMBERS))

    def adjust(self, data: TriangleSet) -> TriangleSet:
        """Return the adjusted triangles, with no fit. Their notes say how they were made.

        In a book, a segment that cannot be adjusted keeps only its latest values.
        """
        return self._adjust(data).claims

    def fit(self, data: TriangleSet) -> BerquistShermanResult:
        """Estimate the reserves of a set of triangles, or of each segment of a book."""
        adjusted, ultimate_counts, facts, remarks = self._adjust(data)
        paid, on_case = data["paid"], self.severity_trend is not None
        basis = None if self.method.takes_set else "incurred" if on_case else "paid"
        what = f"Adjusted {basis or 'set'}"
        fit = _fit(self.method, adjusted if basis is None else adjusted[basis], what)
        inner = workings(fit).projection
        # As in a review of this one method, the paid pattern times what the method does not.
        ultimates, name = inner.cumulative[..., -1], inner.title
        choice = Choice(
            {name: basis}, {name: fit}, ultimates[None], np.ones_like(ultimates[None]), ()
        )
        payments = schedule(choice, adjusted["paid"], self.tail_decay)
        known = with_tail_column(paid.arrays.cumulative)
        cumulative = np.where(paid.arrays.future_and_tail, payments.cumulative, known)
        columns = {}
        if on_case:
            incurred = data["incurred"].arrays.latest
            columns["case"] = summed(incurred - paid.arrays.latest, paid)
            columns["ibnr"] = summed(ultimates - incurred, paid)
        remarks += [
            *_carried(inner, paid, what),
            *([_findings(inner)] if basis == "incurred" else []),
            *payments.remarks,
            Remark(
                "The method's standard errors take adjusted values for data, and are left out. "
                "See .adjusted_fit.",
                np.full(paid.shape[0], "se" in inner.columns),
            ),
        ]
        facts |= {"Method": f"{inner.title} on {what.lower()}", **inner.facts, **payments.facts}
        if "Paid pattern" in payments.facts:
            facts["Paid pattern"] += "; fitted to paid as adjusted" * bool(self.settlement)
        projection = project(
            paid, "Berquist-Sherman", facts, cumulative, columns, remarks, payments.payout
        )
        return BerquistShermanResult(
            projection, data, adjusted, choice, payments.developed, ultimate_counts
        )

    @np.errstate(over="ignore", invalid="ignore")  # a cell that is not finite is left missing
    def _adjust(self, data: TriangleSet) -> _Adjustment:
        names = _MEMBERS[:3] if self.severity_trend is None else _MEMBERS
        arrays = _checked(data, names)["paid"].arrays
        given = {name: data[name].arrays.cumulative for name in names}
        kept = np.arange(arrays.shape[2]) == arrays.latest_at[..., None]
        remarks, ultimates, new = _data_remarks(data, names), None, {}
        _raise_if_lone(remarks, data["paid"])
        facts = {"Settlement rate": "not adjusted", "Case adequacy": "not adjusted"}
        if self.settlement is not None:
            counts = workings(_fit(self.count_method, data["reported"], "Counts")).projection
            ultimates = counts.cumulative[..., -1]
            new["paid"], new["closed"], found = at_latest_speed(
                given["paid"], given["closed"], ultimates, kept, self.settlement
            )
            remarks += [*_carried(counts, data["paid"], "Counts"), *found]
            facts["Settlement rate"] = f"the latest disposal rates, by {self.settlement} curves"
            settings = (f"{name.lower()}: {text}" for name, text in counts.facts.items())
            facts["Ultimate counts"] = "; ".join([f"{counts.title} on reported", *settings])
        now = given | new
        if (trend := self.severity_trend) is not None:
            were_open, now_open = (given["reported"] - one["closed"] for one in (given, now))
            case, found = at_latest_strength(
                given["incurred"] - given["paid"], were_open, now_open, kept, trend, arrays.grid
            )
            new["incurred"] = np.where(kept, given["incurred"], now["paid"] + case)
            doubts = percentage_notes("severity_trend", trend, YEARLY_RATE)
            remarks += [*found, *on_settings(doubts, arrays.shape[0])]
            facts["Case adequacy"] = f"the latest averages, deflated by {100 * trend:g}% a year"
        is_lost = np.any([~np.isnan(given[name]) & ~np.isfinite(new[name]) for name in new], axis=0)
        remarks += [
            Remark(
                "More claims are closed than reported at {}, and so none counts as open.",
                now["closed"] > given["reported"] * (1 + 1e-9),
                "cell",
                kind="closed_over_reported",
            ),
            Remark(
                "For want of counts or amounts, {} cannot be adjusted, and is left missing.",
                is_lost,
                "cell",
                kind="not_adjusted",
            ),
        ]
        is_blank = marked(remarks, "no reserve", arrays.shape[0])[:, None, None]
        made = "; ".join(f"{name.lower()}: {text}" for name, text in facts.items())
        notes = (f"Berquist-Sherman, {made}.", *summary_notes(remarks, arrays.axes))
        members = {}
        for name, cells in new.items():
            is_latest = np.arange(arrays.shape[2]) == data[name].arrays.latest_at[..., None]
            past = np.where(is_blank | ~np.isfinite(cells), np.nan, cells)
            values = np.where(is_latest, given[name], past)
            one = with_arrays(data[name].cumulative(), values=values, holds_cumulative=True)
            members[name] = replace(one, notes=(*one.notes, *notes))
        return _Adjustment(data.assign(**members), ultimates, facts, remarks)


def _checked(data: object, names: tuple[str, ...]) -> TriangleSet:
    claims = as_set(data, names, "BerquistSherman")
    for name in names:
        as_triangle(claims[name], repr(name))
    return claims


def _data_remarks(claims: TriangleSet, names: tuple[str, ...]) -> list[Remark]:
    latest_at = claims["paid"].arrays.latest_at
    unlike = [
        Remark(
            f"For {{}}, {name} and paid do not end at the same age. Give both up to the valuation.",
            claims[name].arrays.latest_at != latest_at,
            "origin",
            "no reserve",
        )
        for name in names[1:]
    ]
    reported, closed = (claims[name].arrays.cumulative for name in ("reported", "closed"))
    return [
        *unlike,
        Remark(
            "The cumulative count at {} is negative. Correct it.",
            (reported < 0) | (closed < 0),
            "cell",
            "no reserve",
        ),
        Remark(
            "There are payments but no reported claims. Give the counts, or fit the amounts alone.",
            np.asarray(
                (abs(claims["paid"].arrays.latest) > 0).any(axis=1)
                & ~(reported > 0).any(axis=(1, 2))
            ),
            level="no reserve",
        ),
        Remark(
            "More claims are closed than reported in most cells. Check that reported counts all "
            "claims, not just open ones, and that the two are not swapped.",
            (closed > reported).sum(axis=(1, 2)) > (closed < reported).sum(axis=(1, 2)),
            level="no reserve",
        ),
    ]


def _raise_if_lone(remarks: list[Remark], triangle: Triangle) -> None:
    for remark in remarks:
        if triangle.arrays.axes.segments is None and remark.segments[0]:
            raise remark.error(triangle.arrays.axes, 0)


def _fit(method: ReserveEstimator, data: Triangle | TriangleSet, what: str) -> ReserveResult:
    try:
        return method.fit(data)
    except PanelcredError as error:
        raise PanelcredError(f"{what}: {error}", kind=error.kind, setting=error.setting) from error


def _findings(inner: Projection) -> Remark:
    """Point to the checks of adjusted incurred, since the result's own see only actual paid."""
    found = [one.segments for one in inner.all_remarks() if one.kind in FINDINGS]
    return Remark(
        "The checks of the fit to adjusted incurred raise doubts: see adjusted_fit.notes.",
        np.any([np.zeros_like(inner.failed), *found], axis=0),
        kind="doubts_on_adjusted",
    )


def _carried(inner: Projection, paid: Triangle, what: str) -> list[Remark]:
    """Give an inner fit's remarks, less those on errors, and on the ages that paid has."""
    remarks = []
    for remark in inner_remarks(inner, inner.triangle, f"{what}: "):
        if inner.triangle.shape != paid.shape and remark.place not in ("segment", "origin"):
            text = remark.text.replace("{}", "some ages")
            remarks.append(replace(remark, text=text, marks=remark.segments, place="segment"))
        else:
            remarks.append(remark)
    return [remark for remark in remarks if remark.level != "no error"]
