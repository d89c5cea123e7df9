"""Reserves from paid and incurred together, by a mixed model of the whole triangle."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from panelcred.core import limits, spelling
from panelcred.core.columns import as_names
from panelcred.core.errors import PanelcredError, check_choice
from panelcred.reserving.base.method import ReserveEstimator, as_set
from panelcred.reserving.base.projection import add_increments, as_triangle, project
from panelcred.reserving.chain_ladder.curves import CURVES
from panelcred.reserving.chain_ladder.estimator import ChainLadder
from panelcred.reserving.chain_ladder.selection import TailSetting
from panelcred.reserving.credible.pooling import Pooled, checked_pool, pool_segments
from panelcred.reserving.mixed.errors import Errors
from panelcred.reserving.mixed.preparing import Book
from panelcred.reserving.mixed.priors import Priors, read_spreads
from panelcred.reserving.mixed.remarks import incurred_remarks, paid_remarks, pool_remarks
from panelcred.reserving.mixed.replays import learn
from panelcred.reserving.mixed.result import MixedReserveResult
from panelcred.reserving.mixed.routes import fit_routes
from panelcred.reserving.mixed.tails import OUTSTANDING, find_tails
from panelcred.reserving.mixed.years import Years
from panelcred.triangle.grid import Grid
from panelcred.triangle.triangle import Triangle, with_arrays
from panelcred.triangle.triangle_set import TriangleSet

_FEWEST_YEARS = 3
_MODELS = ("paid", "payout", "carry")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixedReserve(ReserveEstimator):
    r"""Reserves from a mixed model of a book's paid losses, and of its incurred if given.

    It fits a paid :class:`Triangle`, or a :class:`TriangleSet` with ``paid`` and ``incurred``. The
    incurred losses may or may not include IBNR, but should mean the same throughout a pool.

    Parameters
    ----------
    pool : column name or list of them, optional
        The `by` columns whose values make a pool. By default, all segments are one pool.
    benchmark : Triangle or TriangleSet, optional
        An outside book whose segments join the pools, as in :class:`CredibleChainLadder`. A lone
        triangle needs one. Its exposure must be of the same kind as the triangle's.
    tail : float or str, optional
        As in :class:`ChainLadder`, with any curve fitted to the model's pattern of payments. Or
        ``"outstanding"``: what incurred less paid is expected to be at the last age. By default the
        reserve stops at the last age.
    tail_decay, force_tail : optional
        As in :class:`ChainLadder`.
    paid_sd, payout_sd, carry_sd : mapping of str to float, optional
        Prior standard deviations to change, as in ``paid_sd={"level": 0.5}``. See the notes.

    Notes
    -----
    .. math:: E[Y] = V \exp(\alpha_{pj} + f_s(i, j)), \qquad \mathrm{Var}[Y] = \phi_s E[Y]

    for an amount :math:`Y` on a volume :math:`V`, in segment :math:`s` of pool :math:`p`, at origin
    year :math:`i` and age :math:`j`. The segment's effect :math:`f` is Gaussian. It is the sum of a
    ``level``; a pattern by ``age``; a level and a ``speed`` that change with the ``origin``; and a
    ``drift`` over calendar years. The model is fitted three times, with these standard deviations
    on the log scale. They were chosen on US Schedule P data as at 2007.

    ========= ============================== ===== ==== ====== ===== =====
    Setting   Amount on volume               level age  origin speed drift
    ========= ============================== ===== ==== ====== ===== =====
    paid_sd   Payment on premium             0.22  0.45 0.24   0.28  0.11
    payout_sd Payment on outstanding         0     0.20 0.26   0     0.30
    carry_sd  Next outstanding on the same   0     0.14 0.06   0     0.16
    ========= ============================== ===== ==== ====== ===== =====

    At a quarterly or monthly grain the effects stay yearly, and each year's amount is divided
    among its cells as the pool's are.

    Examples
    --------
    >>> import panelcred as pc
    >>> rows = pc.datasets.load("schedule_p").query("line == 'medmal'")
    >>> claims = pc.TriangleSet.from_long(
    ...     rows, origin="origin", dev="dev", values=["paid", "incurred"], cumulative=True,
    ...     by="company", exposure="premium",
    ... ).as_at(2007)
    >>> fit = pc.MixedReserve().fit(claims)
    >>> fit.routes().columns.tolist()
    ['by_payments', 'by_outstanding', 'outstanding_weight', 'reserve']
    """

    pool: Hashable | Sequence[Hashable] | None = None
    benchmark: Triangle | TriangleSet | None = None
    tail: TailSetting | Literal["outstanding"] = None
    tail_decay: float | None = None
    force_tail: bool = False
    paid_sd: Mapping[str, float] | None = None
    payout_sd: Mapping[str, float] | None = None
    carry_sd: Mapping[str, float] | None = None

    takes_set = True
    max_cells = 4_000_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "pool", checked_pool(self.pool))
        if self.benchmark is not None:
            _members(self.benchmark, "benchmark")
        if isinstance(self.tail, str):
            check_choice("tail", self.tail, [*CURVES, OUTSTANDING])
        self._selection()
        self._priors()
        for name in _MODELS:
            if (given := getattr(self, f"{name}_sd")) is not None:
                object.__setattr__(self, f"{name}_sd", dict(given))

    def fit(self, data: Triangle | TriangleSet) -> MixedReserveResult:
        """Estimate the reserves of each segment of a book, or of a triangle with a benchmark."""
        pooled, book, incurred = self._pooled(data)
        paid, priors = pooled.own, self._priors()
        _check_size(book.paid.grid)
        routes, (weight, calibration) = fit_routes(book, priors), learn(book, priors)
        routes = routes.own_part(pooled)
        tails, remarks = find_tails(
            paid, routes, self._selection(), is_outstanding=self._holds_outstanding
        )
        increments = routes.blend(weight)
        cumulative = add_increments(paid, tails.added(increments, routes.future))
        remarks = [*pool_remarks(pooled, book, routes), *remarks, *paid_remarks(paid, routes)]
        reserves = cumulative[..., -1] - paid.arrays.latest
        of_tail = np.where(np.isnan(reserves), np.nan, tails.amounts(increments, routes.future))
        if incurred is not None:
            remarks += incurred_remarks(paid.arrays, incurred.arrays, routes, reserves, of_tail)
        errors = Errors(routes, weight, calibration)
        remarks += errors.remarks(of_tail)
        facts, columns = self._facts(pooled, book) | errors.facts, {"se": errors.column()}
        projection = project(
            paid, "Mixed reserve", facts, cumulative, columns, remarks, tails.payout
        )
        return MixedReserveResult(projection, routes, weight, errors, tails, incurred)

    @property
    def _holds_outstanding(self) -> bool:
        return isinstance(self.tail, str) and self.tail == OUTSTANDING

    def _selection(self) -> ChainLadder:
        tail: Any = 1.0 if self._holds_outstanding else self.tail
        return ChainLadder(tail=tail, tail_decay=self.tail_decay, force_tail=self.force_tail)

    def _priors(self) -> Priors:
        return Priors(
            *(
                read_spreads(f"{name}_sd", getattr(self, f"{name}_sd"), getattr(Priors, name))
                for name in _MODELS
            )
        )

    def _pooled(self, data: Triangle | TriangleSet) -> tuple[Pooled, Book, Triangle | None]:
        """Join any benchmark to the book. Also give the user's incurred, on the paid's ages."""
        paid, incurred = _members(data, "The data")
        if incurred is None and self._holds_outstanding:
            raise PanelcredError(
                f"{spelling.argument('tail', OUTSTANDING)} needs incurred losses. Fit a "
                "TriangleSet of paid and incurred, or give another tail.",
                kind="needs_set",
                setting="tail",
            )
        by, their_paid, their_incurred = as_names(self.pool), None, None
        if self.benchmark is not None:
            their_paid, their_incurred = _members(self.benchmark, "benchmark")
            if their_incurred is None:
                their_incurred = with_arrays(their_paid, values=np.full(their_paid.shape, np.nan))
        pooled = pool_segments(paid, by, their_paid, self.max_cells)
        book = Book(pooled.book.arrays, None, pooled.pools)
        if incurred is None:
            return pooled, book, None
        joined = pool_segments(incurred, by, their_incurred, self.max_cells)
        return pooled, replace(book, incurred=joined.book.arrays), joined.own

    def _facts(self, pooled: Pooled, book: Book) -> dict[str, str]:
        priors, tail = self._priors(), self._selection()._facts()["Tail"]
        models = ["paid"] if book.incurred is None else list(_MODELS)
        facts = pooled.facts | {
            "Losses": "paid" if book.incurred is None else "paid and incurred",
            "Tail": "what is outstanding at the last age" if self._holds_outstanding else tail,
            **{f"Prior sd, {name}": getattr(priors, name).describe() for name in models},
        }
        if pooled.own.arrays.exposure is None:
            facts["Exposure"] = "none: each origin's level comes from the payments"
        if book.paid.grid.steps_a_year > 1:
            facts["Effects"] = "yearly, counted back from the valuation"
        return facts


def _members(data: object, what: str) -> tuple[Triangle, Triangle | None]:
    """Give the paid triangle, and any incurred."""
    if isinstance(data, TriangleSet):
        paid = as_triangle(as_set(data, ["paid"], "MixedReserve")["paid"], what)
        return paid, as_triangle(data["incurred"], what) if "incurred" in data else None
    if (paid := as_triangle(data, what)).is_incurred:
        raise PanelcredError(
            f"{what} is an incurred triangle, but {spelling.method('MixedReserve')} models "
            "payments. Give the whole TriangleSet of paid and incurred.",
            kind="needs_set",
        )
    return paid, None


def _check_size(grid: Grid) -> None:
    """Refuse too few years to tell the effects apart, or too many to hold their covariances."""
    years = Years.of(grid)
    if years.columns[-1] + 1 < _FEWEST_YEARS:
        raise PanelcredError(
            f"{spelling.method('MixedReserve')} needs development into a third year, since its "
            f"effects are yearly. Use {spelling.method('CredibleReserve')}, or a longer "
            f"{spelling.setting('benchmark')}.",
            kind="too_short",
        )
    limits.refuse_over(
        limits.FIELD_POINTS,
        years.n_points,
        f"The {years.n_points:,} effects of {years.rows[-1] + 1:,} years of origin by "
        f"{len(years.ages):,} years of development",
        f"Drop the oldest origins, or use {spelling.method('CredibleReserve')}.",
    )
