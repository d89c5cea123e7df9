"""Reserves from a generalised linear model of the increments."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats, times
from panelcred.core.errors import PanelcredError, check_choice, check_number, count, show
from panelcred.core.formatting import format_number
from panelcred.core.progress import Progress
from panelcred.glm.families import Family
from panelcred.glm.problem import Solver
from panelcred.reserving.base.emergence.outlook import ADDS, MULTIPLIES, Response
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.projection import (
    Column,
    add_increments,
    as_triangle,
    error_columns,
    project,
    with_tail_column,
)
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.glm.cells import Cells
from panelcred.reserving.glm.design import CellDesign, check_formula
from panelcred.reserving.glm.fitting import Estimates, Segment, estimate
from panelcred.reserving.glm.windows import window_variances
from panelcred.triangle.alignment import find_segment
from panelcred.triangle.triangle import Triangle

_FAMILIES = {"odp": "over-dispersed Poisson", "gamma": "gamma", "tweedie": "Tweedie"}


@dataclass(frozen=True, eq=False, repr=False)
class GLMReserveResult(ReserveResult):
    """GLM reserves with ``se``, ``process_se`` and ``parameter_se``.

    :meth:`residuals` are Pearson's, standardised by the dispersion and each cell's leverage.
    """

    _estimator: GLMReserve
    _names: pd.Index
    _estimates: Estimates

    @property
    def params(self) -> pd.Series:
        """The coefficients on the log scale, by term; in a book, by segment and term.

        One that covers only zeros, or no cell at all, is NaN.
        """
        return self._axes.along(self._names, {"estimate": self._estimates.params})["estimate"]

    @property
    def params_se(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return self._axes.along(self._names, {"se": self._estimates.errors})["se"]

    @property
    def dispersion(self) -> pd.Series:
        """Pearson's statistic over its degrees of freedom, for each segment."""
        return self._axes.by_segment({"dispersion": self._estimates.dispersion})["dispersion"]

    def to_statsmodels(self, segment: Hashable = None) -> Any:
        """Return statsmodels' own ``GLMResults`` for one segment, at these estimates.

        It leaves out the cells whose mean is zero, and their coefficients, but its ``scale`` is
        :attr:`dispersion`. Its deviance and likelihood mean nothing if an increment is negative.
        """
        from panelcred.glm.bridge import results_at

        at, found, power = self._position(segment), self._estimates, self._estimator._power
        triangle = self.triangle if self._axes.segments is None else self.triangle[segment]
        design, cells = self._estimator._prepare(triangle)
        part, kept = Segment(cells, design, power, 0), found.estimated[at]
        y = triangle.arrays.axes.by_cell({"increment": cells.amounts}, part.fitted[None])[
            "increment"
        ]
        X = pd.DataFrame(design.matrix[part.fitted][:, kept], y.index, list(self._names[kept]))
        params, scale = found.params[at, kept], float(found.dispersion[at])
        offset = part.offsets[part.fitted]
        return results_at(y, X, Family.of_power(power), params, scale, offset=offset)

    def _position(self, segment: Hashable) -> int:
        """Find a segment that has a model."""
        segments, at = self._axes.segments, 0
        if segments is None and segment not in (None, "total"):
            raise PanelcredError(f"A lone triangle has no segment {show(segment)}. Leave it out.")
        if segments is not None:
            if segment is None:
                example = spelling.argument("segment", segments[0])
                raise PanelcredError(
                    f"Each segment has its own model. Name one, as in {example}.", setting="segment"
                )
            at = find_segment(segments, segment)
        if self._projection.failed[at]:
            reason = next(remark for remark in self._projection.remarks if remark.segments[at])
            raise PanelcredError(
                f"Segment {show(segment)} has no fit. {reason.sentence(self._axes, at)}"
            )
        if not self._estimates.estimated[at].any():
            raise PanelcredError("Every increment is zero, so statsmodels has nothing to fit.")
        return at

    def _window_errors(self, shares: Floats) -> Column:
        return self._errors_of(shares, are_weights=False)

    def _errors_of(self, shares: Floats, *, are_weights: bool) -> Column:
        found, power = self._estimates, self._estimator._power
        design, cells = self._estimator._prepare(self.triangle)
        variances = np.full((len(shares), shares.shape[1] + 1), np.nan)
        fitted = np.flatnonzero(~self._projection.failed)
        with Progress("Errors by segment", len(fitted)) as bar:
            for at in fitted:
                part = Segment(cells, design, power, int(at))
                wanted = shares[at, :, :-1] * part.wanted
                variances[at] = window_variances(
                    design.matrix, found.means[at], part.fitted, wanted, power, are_weights
                )
                bar.advance()
        errors = np.sqrt(times(variances, found.dispersion[:, None]))
        return Column(errors[:, :-1], errors[:, -1])

    def _response(self) -> Response:
        # With a coefficient to itself, an origin's level is its own experience.
        design = CellDesign.of(self._estimator.formula, self._axes.grid)
        return MULTIPLIES if design.free_origins.all() else ADDS

    def _weighted_errors(self, weights: Floats) -> Floats:
        weights = np.broadcast_to(weights, self._projection.cumulative.shape)
        return self._errors_of(weights, are_weights=True).total

    def _period_errors(self) -> Floats:
        variances = self._estimates.process + self._estimates.parameter
        return np.sqrt(variances[:, self.triangle.shape[1] : -1])

    def _developed(self) -> Floats:
        shares = self._estimates.shares
        if np.allclose(shares, shares[:, :1], rtol=1e-9, atol=0, equal_nan=True):
            shares = shares[:, :1]
        # Counting back from the end makes a finished origin exactly 1.
        to_come = shares[..., :0:-1].cumsum(axis=2)[..., ::-1]
        reached = shares.cumsum(axis=2)
        return with_tail_column(reached / (reached + with_tail_column(to_come, 0.0)), 1.0)

    def _fitted_increments(self) -> Floats:
        return self._estimates.means

    def _residuals(self) -> Floats:
        return self._estimates.residuals

    def _tables(self) -> dict[str, pd.DataFrame]:
        table = pd.DataFrame({"estimate": self.params, "se": self.params_se})
        return {"Coefficients, on the log scale": table}


@dataclass(frozen=True, eq=False, repr=False)
class GLMReserve(ReserveEstimator):
    r"""A log-link GLM of the increments, with analytic prediction errors.

    The default gives the chain ladder's reserves. Nothing is projected beyond the last age.

    Parameters
    ----------
    family : {"odp", "gamma", "tweedie"}
        The over-dispersed Poisson takes any increments, Tweedie none that is negative, and gamma
        only positive ones.
    variance_power : float, optional
        Tweedie's :math:`p`, from 1 to 2. The other two families are those ends.
    formula : str
        A right-hand side over ``origin``, ``dev`` and ``calendar``. Each is a number that counts
        periods from 1, and ``C(...)`` makes it a factor. ``"C(origin) + dev + log(dev)"`` is a
        Hoerl curve, and ``"C(dev) + calendar"`` has a calendar trend.
    offset : {"exposure"}, optional
        Make the means proportional to the triangle's exposure.

    Notes
    -----
    An increment has mean :math:`\mu = \exp(x'\beta)` and variance :math:`\phi \mu^p`. A sum of
    future cells has the mean squared error

    .. math:: \phi \sum \mu^p + g' \mathrm{Cov}(\hat\beta) g, \qquad g = \sum \mu x

    with Pearson's estimate of :math:`\phi`.

    References
    ----------
    England and Verrall (2002), Stochastic claims reserving in general insurance.

    Examples
    --------
    >>> import panelcred as pc
    >>> pc.GLMReserve().fit(pc.datasets.load("taylor_ashe")).totals[["reserve", "se"]].round()
              reserve         se
    total  18680856.0  2945646.0
    """

    max_cells = 20_000_000

    family: Literal["odp", "gamma", "tweedie"] = "odp"
    _: KW_ONLY
    variance_power: float | None = None
    formula: str = "C(origin) + C(dev)"
    offset: Literal["exposure"] | None = None

    def __post_init__(self) -> None:
        check_choice("family", self.family, list(_FAMILIES))
        check_choice("offset", self.offset, [None, "exposure"])
        check_formula(self.formula)
        tweedie, power = spelling.argument("family", "tweedie"), spelling.setting("variance_power")
        if self.variance_power is None:
            if self.family == "tweedie":
                raise PanelcredError(
                    f"{tweedie} needs its power. Give {spelling.keyword('variance_power')} from 1 "
                    "to 2.",
                    setting="variance_power",
                )
            return
        if self.family != "tweedie":
            raise PanelcredError(
                f"{spelling.argument('family', self.family)} fixes the variance power. Leave out "
                f"{power}, or use {tweedie}.",
                setting="variance_power",
            )
        check_number("variance_power", self.variance_power)
        if not 1 <= self.variance_power <= 2:
            raise PanelcredError(
                f"{power} must be from 1 to 2, not {show(self.variance_power)}. Beyond that range "
                "the fit may have several peaks.",
                setting="variance_power",
            )

    def fit(self, data: Triangle) -> GLMReserveResult:
        """Estimate the reserves of a triangle, or of each segment of a book, with their errors."""
        triangle = as_triangle(data)
        design, cells = self._prepare(triangle)
        found, remarks = estimate(
            cells, design, self._power, triangle.arrays.grid.periods_ahead[:, :-1]
        )
        increments = np.where(cells.wanted, found.means, cells.amounts)
        process, parameter = (
            Column(part[:, : triangle.shape[1]], part[:, -1])
            for part in (found.process, found.parameter)
        )
        projection = project(
            triangle,
            f"GLM reserve, {_FAMILIES[self.family]}",
            self._facts(found, is_book=triangle.arrays.axes.segments is not None),
            add_increments(triangle, with_tail_column(increments, 0.0)),
            error_columns(process, parameter),
            [*cells.remarks, *remarks],
        )
        return GLMReserveResult(projection, self, design.names, found)

    @property
    def _power(self) -> float:
        return float(self.variance_power or {"odp": 1, "gamma": 2}[self.family])

    def _prepare(self, triangle: Triangle) -> tuple[CellDesign, Cells]:
        design = CellDesign.of(self.formula, triangle.arrays.grid)
        return design, Cells.of(triangle, design, self._power, self.offset is not None)

    def _facts(self, found: Estimates, *, is_book: bool) -> dict[str, str]:
        dispersion = "Pearson's, for each segment"
        if not is_book:
            dispersion = (
                f"{format_number(found.dispersion[0])} (Pearson's; "
                f"degrees of freedom: {found.df_resid[0]:,.0f})"
            )
        return {
            "Log of the mean": self.formula + (", offset by log(exposure)" if self.offset else ""),
            "Variables": "origin, dev and calendar count periods from 1",
            "Variance power": f"{self._power:g}",
            "Dispersion": dispersion,
            "Error": "process and parameter, by the delta method",
            "Tail": "none",
            "Solver": _name_solvers(found.solvers, is_book),
        }


def _name_solvers(solvers: list[Solver | None], is_book: bool) -> str:
    """Say what fitted the triangle or, in a book, how many segments each solver fitted."""
    counts = Counter(solvers)
    names = [
        f"{solver} for {count(counts[solver], 'segment')}" if is_book else solver.value
        for solver in Solver
        if counts[solver]
    ]
    return "; ".join(names) or "none"
