"""Reserves that borrow strength across triangles."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from panelcred.core.columns import as_names
from panelcred.core.errors import check_number
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.projection import (
    Column,
    add_increments,
    as_triangle,
    project,
)
from panelcred.reserving.base.sense.exposure import odd_exposure
from panelcred.reserving.chain_ladder.development import Development, complete
from panelcred.reserving.chain_ladder.estimator import ChainLadder
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.chain_ladder.selection import TailSetting
from panelcred.reserving.credible.calibration import Calibration
from panelcred.reserving.credible.factors import CredibleFactors
from panelcred.reserving.credible.model import (
    CredibleModel,
    credible_development,
    exposure_to_drift,
    learn_errors,
)
from panelcred.reserving.credible.pooling import Pooled, checked_pool, pool_segments
from panelcred.reserving.credible.remarks import for_pools, pool_remarks, reserve_remarks
from panelcred.reserving.credible.result import CredibleChainLadderResult, CredibleReserveResult
from panelcred.reserving.exposure.result import exposure_columns
from panelcred.reserving.mack.errors import MackModel
from panelcred.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Pooling(ReserveEstimator):
    pool: Hashable | Sequence[Hashable] | None = None
    benchmark: Triangle | None = None
    latest: int | None = None
    tail: TailSetting = None
    tail_decay: float | None = None
    force_tail: bool = False

    def __post_init__(self) -> None:
        if self.benchmark is not None:
            as_triangle(self.benchmark, "benchmark")
        object.__setattr__(self, "pool", checked_pool(self.pool))
        if self.latest is not None:
            check_number("latest", self.latest, at_least=1, whole=True)
        self._selection()

    def _selection(self) -> ChainLadder:
        return ChainLadder(
            latest=self.latest,
            tail=self.tail,
            tail_decay=self.tail_decay,
            force_tail=self.force_tail,
        )

    def _pooled(self, data: Triangle) -> Pooled:
        return pool_segments(as_triangle(data), as_names(self.pool), self.benchmark, self.max_cells)

    def _facts(self, pooled: Pooled) -> dict[str, str]:
        average = "volume-weighted, shrunk to the pool's by REML"
        return pooled.facts | self._selection()._facts() | {"Average": average}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CredibleChainLadder(_Pooling):
    r"""The chain ladder, with each segment's factors shrunk to those of its pool.

    Parameters
    ----------
    pool : column name or list of them, optional
        The `by` columns whose values make a pool. By default, all segments are one pool.
    benchmark : Triangle, optional
        An outside book whose segments join the pools. What it holds after the triangle's
        valuation is not used. If it has later ages, the triangle is projected to them.
    latest, tail, tail_decay, force_tail : optional
        As in :class:`ChainLadder`.

    Notes
    -----
    .. math:: f_{sj} = Z_{sj} \hat f_{sj} + (1 - Z_{sj}) \mu_j, \qquad
              Z_{sj} = \tau_j^2 / (\tau_j^2 + \sigma_{sj}^2 / W_{sj})

    for segment :math:`s` at step :math:`j`, with volume :math:`W`, after Gisler and Wüthrich
    (2008).

    Examples
    --------
    >>> import panelcred as pc
    >>> rows = pc.datasets.load("schedule_p").query("line == 'wkcomp'")
    >>> book = pc.Triangle.from_long(
    ...     rows, origin="origin", dev="dev", value="paid", cumulative=True, by="company"
    ... ).as_at(2007)
    >>> factors = pc.CredibleChainLadder().fit(book).factors
    >>> factors.loc[(38300, 1), ["own", "collective", "z", "factor"]].round(2).tolist()
    [3.16, 2.21, 0.29, 2.48]
    """

    max_cells = 20_000_000

    def fit(self, data: Triangle) -> CredibleChainLadderResult:
        """Estimate the reserves of each segment of a book, or of a triangle with a benchmark."""
        pooled = self._pooled(data)
        development, credible = _without_benchmark(
            pooled, *credible_development(pooled.book, pooled.pools, self._selection())
        )
        cumulative, remarks = complete(pooled.own, development.timed_factors)
        remarks = [*pool_remarks(pooled, development), *map(for_pools, remarks)]
        projection = project(
            pooled.own,
            "Credible chain ladder",
            self._facts(pooled),
            cumulative,
            remarks=remarks,
            payout=development.payout,
        )
        return CredibleChainLadderResult(projection, development, credible)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CredibleReserve(_Pooling):
    r"""Reserves from a credible pattern and credible loss ratios, with calibrated errors.

    The parameters are those of :class:`CredibleChainLadder`, whose reserves it gives for origins
    with no exposure.

    Notes
    -----
    .. math:: R_i = (1 - \beta_i) \left( Z_i C_i / \beta_i + (1 - Z_i)\, q E_i \right)

    with latest value :math:`C`, share developed :math:`\beta`, exposure :math:`E`, and the
    segment's loss ratio :math:`q`, itself shrunk to the pool's. The width and shape of the errors
    are learned by fitting the same book as it stood at three earlier valuations.
    """

    max_cells = 12_000_000

    def fit(self, data: Triangle) -> CredibleReserveResult:
        """Estimate the reserves of each segment of a book, or of a triangle with a benchmark."""
        pooled, selection = self._pooled(data), self._selection()
        triangle, own = pooled.own, pooled.own_part
        whole = CredibleModel.of(pooled.book, pooled.pools, selection)
        learned, ours = learn_errors(pooled.book, pooled.pools, selection), slice(triangle.shape[0])
        calibration = Calibration(learned.cases[ours], learned.params[:, ours])
        development, credible = _without_benchmark(pooled, whole.development, whole.credible)
        errors, increments = whole.errors(), own(whole.increments, by_origin=True)
        model = MackModel(
            own(errors.cumulative, by_origin=True),
            own(errors.ahead, by_origin=True),
            development.timed_factors,
            own(errors.sigma2),
            own(errors.factor_variance),
            1.0,
        )
        sizes = exposure_to_drift(increments, triangle.arrays.grid, development.payout)
        se = (
            calibration.law(np.sqrt(process + parameter).T, size.T).root_mean_square.T
            for process, parameter, size in zip(*model.of_reserves(), sizes, strict=True)
        )
        columns = {"se": Column(*se)}
        z, expected = own(whole.ratios.z, by_origin=True), own(whole.ratios.expected)
        if triangle.arrays.exposure is not None:
            ratios = np.broadcast_to(expected[:, None], z.shape)
            columns |= exposure_columns(
                triangle, triangle.arrays.exposure, ratios, own(whole.developed, by_origin=True)
            )
            columns["z"] = Column(z, np.full(len(z), np.nan))
        remarks = [
            *reserve_remarks(triangle, development, model, expected, columns["se"], calibration),
            *pool_remarks(pooled, development),
        ]
        if triangle.arrays.exposure is not None:
            remarks.append(odd_exposure(triangle.arrays, triangle.arrays.exposure))
        facts = self._facts(pooled) | {
            "Loss ratios": "none: no exposure"
            if triangle.arrays.exposure is None
            else "credible, by origin and segment",
            "Errors": f"learned from {calibration.outcomes:,} earlier outcomes",
        }
        projection = project(
            triangle,
            "Credible reserve",
            facts,
            add_increments(triangle, increments),
            columns,
            remarks,
            development.payout,
        )
        return CredibleReserveResult(projection, development, credible, model, calibration)


def _without_benchmark(
    pooled: Pooled, development: Development, credible: CredibleFactors
) -> tuple[Development, CredibleFactors]:
    """Keep the factors of the user's own segments, once the benchmark's have served."""
    own, links = pooled.own_part, development.links
    if pooled.book is pooled.own:
        return development, credible
    earlier, later, weights = (
        own(part, by_origin=True) for part in (links.earlier, links.later, links.weights)
    )
    return (
        Development(
            Links(earlier, later, weights, 1.0),
            own(development.factors),
            own(development.last),
            own(development.picked),
            tuple(replace(remark, marks=own(remark.marks)) for remark in development.remarks),
            development.tail and development.tail.take(slice(pooled.own.shape[0])),
        ),
        CredibleFactors(*(own(getattr(credible, part.name)) for part in fields(credible))),
    )
