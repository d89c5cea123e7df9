"""The Munich chain ladder."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats, divide, without_residue
from panelcred.core.errors import PanelcredError, check_choice, check_number
from panelcred.reserving.base import report
from panelcred.reserving.base.method import ReserveEstimator, as_set
from panelcred.reserving.base.projection import Column, summed
from panelcred.reserving.base.remarks import Remark, by_segment
from panelcred.reserving.base.result import workings
from panelcred.reserving.chain_ladder.estimator import (
    ChainLadder,
    ChainLadderResult,
    development_of,
)
from panelcred.reserving.paid_incurred import munich_plots
from panelcred.reserving.paid_incurred.correction import Correction, estimate
from panelcred.reserving.paid_incurred.result import PaidIncurredResult, is_material, project_pair
from panelcred.reserving.paid_incurred.steps import BASES, Steps
from panelcred.triangle import drawing
from panelcred.triangle.triangle_set import TriangleSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ["reserves", "development", "residuals", "ratios"]
_LEAST_POINTS = 10
_MOST_CHANGE = 0.5  # of the larger of the separate chain ladders' reserves


@dataclass(frozen=True, eq=False, repr=False)
class MunichChainLadderResult(PaidIncurredResult):
    """Paid and incurred ultimates, each corrected for the ratio of paid to incurred.

    ``ultimate`` is the paid one, and ``reserve`` is counted from paid, so it is ``case`` plus
    ``ibnr``. ``ultimate_incurred`` also holds the case reserves still open at the end.
    """

    _ladders: dict[str, ChainLadderResult]
    _correction: Correction

    @property
    def chain_ladders(self) -> dict[str, ChainLadderResult]:
        """The separate chain ladders, under ``"paid"`` and ``"incurred"``."""
        return dict(self._ladders)

    @property
    def lambdas(self) -> pd.DataFrame:
        """Each segment's lambdas, and the number of pairs of residuals behind each estimate."""
        correction = self._correction
        columns = {"lambda": correction.lambdas, "points": correction.points}
        return self._axes.by_segment(_by_basis(columns))

    @property
    def ratios(self) -> pd.DataFrame:
        """Paid over incurred: the ``latest``, and at ultimate by ``separate`` and ``munich``."""
        return self._axes.by_origin({name: one.by_origin for name, one in self._ratios().items()})

    @property
    def factors(self) -> pd.DataFrame:
        """By development: the usual ratio ``q``, and each triangle's factor, sigma and rho.

        ``pull`` is the share of an origin's departure from ``q`` that the step moves, undamped.
        """
        correction, steps = self._correction, self._steps
        own = {"factor": steps.factors, "sigma": correction.sigmas, "rho": correction.rhos}
        columns = {"q": steps.usual_ratios, **_by_basis(own), "pull": correction.pull}
        return self._axes.along(self._axes.grid.devs, columns)

    def residuals(self) -> pd.DataFrame:
        """Return the residuals behind the lambdas, under the development that a link starts from.

        ``ratio_paid`` is that of incurred over paid, and ``ratio_incurred`` that of its inverse.
        """
        links, ratios = self._correction.link_residuals, self._correction.ratio_residuals
        kept = np.asarray(~np.isnan(links).all(axis=0))
        return self._axes.by_cell(_by_basis({"ratio": ratios, "link": links}), kept)

    def plot(self, kind: str = "reserves", *, segment: Hashable = None) -> Figure:
        """Draw the result. In a book, name the `segment`; without one, reserves shows the largest.

        Parameters
        ----------
        kind : str
            ``"reserves"``; known and projected paid ``"development"``; the ``"residuals"`` with
            the lambdas as slopes; or the ultimate ``"ratios"`` of paid to incurred.
        """
        check_choice("kind", kind, _KINDS)
        if kind in ("reserves", "development"):
            return super().plot(kind, segment=segment)
        at = drawing.segment_at(self._axes, segment)
        self._projection.raise_reason(at, "no reserve")
        if kind == "residuals":
            return munich_plots.residuals(self._correction, self._axes, at)
        separate, munich = (self._ratios()[name].by_origin[at] for name in ("separate", "munich"))
        return munich_plots.ratios(separate, munich, self._axes, at)

    def _page_kinds(self) -> list[str]:
        return ["reserves", "ratios", "development", "residuals"]

    def _columns(self) -> dict[str, Column]:
        return super()._columns() | {"ultimate_incurred": self._incurred.all_columns()["ultimate"]}

    def _ratios(self) -> dict[str, Column]:
        ladders = [workings(fit).projection.all_columns() for fit in self._ladders.values()]
        ours = self._columns()
        pairs = {
            "latest": [one["latest"] for one in ladders],
            "separate": [one["ultimate"] for one in ladders],
            "munich": [ours["ultimate"], ours["ultimate_incurred"]],
        }
        return {name: Column(*map(divide, *pair)) for name, pair in pairs.items()}

    def _tables(self) -> dict[str, pd.DataFrame]:
        ratios = self.ratios
        if self._axes.segments is None:
            totals = {name: one.total for name, one in self._ratios().items()}
            ratios = report.with_total(ratios, self._axes.by_segment(totals))
        return {
            "Lambdas": self.lambdas,
            "Paid over incurred": ratios.rename(columns={"latest": "to date"}),
            "Factors": self.factors,
        }


def _by_basis(columns: dict[str, Floats]) -> dict[str, Floats]:
    return {
        f"{name}_{basis}": values[at]
        for name, values in columns.items()
        for at, basis in enumerate(BASES)
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MunichChainLadder(ReserveEstimator):
    r"""Develop paid and incurred together, as in Quarg and Mack (2004).

    An origin that has paid little of its incurred gets a higher paid factor, and a lower incurred
    one, as far as such origins have in the past.

    Parameters
    ----------
    paid, incurred : ChainLadder, optional
        Each triangle's selection of factors, and its tail. A tail is not corrected. Link ratios
        that a selection leaves out count in neither the sigmas nor the lambda.
    lambda_paid, lambda_incurred : float, optional
        Your own, between -1 and 1. With 0 a triangle keeps its chain ladder.
    last_sigma : {"mack", "log-linear"}
        The sigma of a step with fewer than two link ratios, as in :class:`Mack`.
    damp : bool
        Whether to scale down a correction that would move more than the whole of an origin's
        departure from the usual ratio, as a tiny rho makes it do. The paper does not.

    Notes
    -----
    With :math:`q_j` the usual ratio of paid to incurred at an age, the factors are

    .. math:: f^P_j + \lambda^P \frac{\sigma^P_j}{\rho^P_j} \Big(\frac{I}{P} - \frac{1}{q_j}\Big),
        \qquad f^I_j + \lambda^I \frac{\sigma^I_j}{\rho^I_j} \Big(\frac{P}{I} - q_j\Big).

    The sigmas measure the scatter of the link ratios, and the rhos that of the ratios in brackets,
    both about volume-weighted averages.
    """

    takes_set = True
    max_cells = 5_000_000

    paid: ChainLadder | None = None
    incurred: ChainLadder | None = None
    lambda_paid: float | None = None
    lambda_incurred: float | None = None
    last_sigma: Literal["mack", "log-linear"] = "mack"
    damp: bool = True

    def __post_init__(self) -> None:
        for basis in BASES:
            if not isinstance(ladder := getattr(self, basis), ChainLadder | None):
                raise PanelcredError(
                    f"{basis} must be a ChainLadder that is not yet fitted, as in "
                    f"{basis}=pc.ChainLadder(tail=1.05), not {type(ladder).__name__}. The "
                    "triangles go to fit, in a TriangleSet.",
                    setting=basis,
                )
            if (given := getattr(self, f"lambda_{basis}")) is not None:
                check_number(f"lambda_{basis}", given, above=-1, below=1)
        check_choice("last_sigma", self.last_sigma, ["mack", "log-linear"])
        check_choice("damp", self.damp, [True, False])

    def fit(self, data: TriangleSet) -> MunichChainLadderResult:
        """Estimate the reserves of a set with ``paid`` and ``incurred``, or of each segment."""
        claims = as_set(data, BASES, "MunichChainLadder")
        ladders = {basis: self._ladder(claims, basis) for basis in BASES}
        developments = [development_of(fit) for fit in ladders.values()]
        given = np.array([self.lambda_paid, self.lambda_incurred], dtype=float)
        known = np.stack([claims[basis].arrays.cumulative for basis in BASES])
        correction, steps = estimate(known, developments, given, self.last_sigma, self.damp)
        cells = steps.complete(claims)
        remarks = _on_ladders(claims, ladders, steps, cells)
        for at in np.flatnonzero(np.isnan(given)):
            remarks += _on_lambda(BASES[at], correction.estimates[at], correction.points[at])
        remarks += _on_steps(claims, correction, steps, cells, self.damp)
        remarks += _on_ultimates(claims, ladders, cells)
        payouts, facts = [one.payout for one in developments], self._facts(ladders)
        paid, incurred = project_pair(claims, "Munich chain ladder", facts, cells, remarks, payouts)
        return MunichChainLadderResult(paid, incurred, steps, ladders, correction)

    def _ladder(self, claims: TriangleSet, basis: str) -> ChainLadderResult:
        try:
            return (getattr(self, basis) or ChainLadder()).fit(claims[basis])
        except PanelcredError as error:
            text = f"{_lead(basis)}{error}"
            raise PanelcredError(text, kind=error.kind, setting=basis) from None

    def _facts(self, ladders: dict[str, ChainLadderResult]) -> dict[str, str]:
        facts = {}
        for basis, fit in ladders.items():
            own, given = workings(fit).projection.facts, getattr(self, f"lambda_{basis}")
            parts = [f"{key.lower()}: {text}" for key, text in own.items() if key != "Tail paid"]
            parts.append("lambda: estimated" if given is None else f"lambda: {given:g}, given")
            facts[basis.capitalize()] = "; ".join(parts)
        return facts | {
            "Last sigma": "Mack's rule" if self.last_sigma == "mack" else self.last_sigma,
            "Corrections": "damped where they would overshoot" if self.damp else "not damped",
            "Reserve": "paid ultimate less paid, which is case reserves plus ibnr",
        }


def _lead(basis: str) -> str:
    return f"In the {basis} chain ladder: "


def _on_ladders(
    claims: TriangleSet, ladders: dict[str, ChainLadderResult], steps: Steps, cells: Floats
) -> list[Remark]:
    """Pass on what is said of the factors. A correction can make an origin need one more."""
    found = []
    for at, (basis, fit) in enumerate(ladders.items()):
        is_needed = claims[basis].arrays.future_and_tail[..., 1:] & (abs(cells[at, ..., :-1]) > 0)
        undefined = Remark(
            "The factor for {} is undefined: no link ratio is in use there, or their earlier "
            f"values sum to zero. Set it with {basis}=ChainLadder(factors=...).",
            is_needed.any(axis=1) & np.isnan(steps.factors[at]),
            "step",
            "no reserve",
            kind="factor_undefined",
        )
        remarks = [*development_of(fit).remarks, undefined]
        found += [replace(one, text=_lead(basis) + one.text, setting=basis) for one in remarks]
    return found


def _on_lambda(basis: str, slope: Floats, points: Floats) -> list[Remark]:
    setting = f"lambda_{basis}"
    remedy = f"Set it with {setting}=; 0 keeps the chain ladder."
    found = [
        Remark(
            f"The {basis} lambda cannot be estimated, since the link ratios or the ratios of paid "
            f"to incurred are too few or do not vary. So {basis} follows its chain ladder.",
            np.isnan(slope),
            kind="lambda_undefined",
        ),
        Remark(
            f"The {basis} lambda is negative, {{slope}}, so it drives paid and incurred further "
            f"apart. {remedy}",
            slope < 0,
            kind="lambda_negative",
        ),
        Remark(
            f"The {basis} lambda is {{slope}}, but stands for a correlation, from -1 to 1. Look "
            f"for an outlier in plot('residuals'). {remedy}",
            abs(slope) > 1 + 1e-9,
            kind="lambda_wild",
        ),
        Remark(
            f"The {basis} lambda rests on only {{points}} link ratios. {remedy}",
            (points < _LEAST_POINTS) & ~np.isnan(slope),
            kind="lambda_thin",
        ),
    ]
    figures = by_segment(slope=slope, points=points)
    return [replace(remark, setting=setting, figures=figures) for remark in found]


def _on_steps(
    claims: TriangleSet, correction: Correction, steps: Steps, cells: Floats, damp: bool
) -> list[Remark]:
    """Remark on the steps that an origin enters with a ratio other than the usual one."""
    with np.errstate(over="ignore", invalid="ignore"):
        gaps = np.stack([steps.gaps(cells, at) for at in range(cells.shape[-1] - 1)], axis=2)
    matters = (claims["paid"].arrays.future_and_tail[..., 1:] & (abs(gaps) > 0)).any(axis=1)
    outcome = (
        f"It is scaled down to the whole; {spelling.argument('damp', False)} gives the published "
        "formula."
        if damp
        else (
            f"That can make the ultimates swing wildly; {spelling.argument('damp', True)} scales "
            "it down."
        )
    )
    return [
        Remark(
            "The correction at {} would move up to {pull} times an origin's departure from the "
            f"usual ratio of paid to incurred, as those ratios have varied so little. {outcome}",
            matters & (correction.pull > 1),
            "step",
            kind="overshoot",
            setting="damp",
            figures=by_segment(pull=(correction.pull * matters).max(axis=1)),
        ),
        Remark(
            "The factors for {} are not both corrected: there are too few link ratios for a "
            "sigma, or the ratio of paid to incurred does not vary or is not above zero.",
            np.asarray(matters & correction.lacks_scale.any(axis=0)),
            "step",
            kind="not_corrected",
        ),
    ]


def _on_ultimates(
    claims: TriangleSet, ladders: dict[str, ChainLadderResult], cells: Floats
) -> list[Remark]:
    paid = claims["paid"]
    ours = cells[..., -1]
    theirs = np.stack([workings(fit).projection.cumulative[..., -1] for fit in ladders.values()])
    with np.errstate(over="ignore", invalid="ignore"):
        left = without_residue(ours[1] - ours[0], abs(ours[0]))
        total_left = summed(left, paid).total
        reserve, *separate = (
            summed(one - paid.arrays.latest, paid).total for one in (ours[0], *theirs)
        )
        outside = np.maximum(np.min(separate, axis=0) - reserve, reserve - np.max(separate, axis=0))
    is_left = is_material(total_left[:, None], cells, claims)
    figures = by_segment(
        left=abs(total_left), reserve=reserve, paid=separate[0], incurred=separate[1]
    )
    return [
        Remark(
            "The incurred ultimate is {left} above the paid one. The reserve of {reserve} leaves "
            "out those case reserves, still open at the end. To pay them, give a tail, as in "
            + spelling.phrase("paid_tail", "paid=ChainLadder(tail=...)."),
            is_left & (total_left > 0),
            kind="open_case",
            setting="paid",
            figures=figures,
        ),
        Remark(
            "The paid ultimate is {left} above the incurred one, so the two projections have not "
            "met. Check the ratios, and any tails, before relying on the reserve of {reserve}.",
            is_left & (total_left < 0),
            kind="paid_above_incurred",
            figures=figures,
        ),
        Remark(
            "The reserve of {reserve} lies far outside those of the separate chain ladders, "
            "{paid} on paid and {incurred} on incurred. Check the lambdas and the ratios.",
            outside > _MOST_CHANGE * np.abs(separate).max(axis=0) + 1e-9 * abs(reserve),
            kind="outside_ladders",
            figures=figures,
        ),
        Remark(
            "Nothing is paid on {}, and the correction does not change that, so its case reserve "
            "is left out of the reserve. A method that uses incurred or exposure would hold it.",
            (ours[0] == 0) & (paid.arrays.latest == 0) & (claims["incurred"].arrays.latest > 0),
            "origin",
            kind="nothing_paid",
        ),
    ]
