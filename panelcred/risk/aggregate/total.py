"""What compound losses and sums share: exact moments, and a distribution worked out on demand."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcred.core import limits
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_choice, check_number
from panelcred.core.export.saving import FilePath
from panelcred.core.summary import Summary, write_html
from panelcred.risk.aggregate import report
from panelcred.risk.aggregate.approximation_table import ApproximationTable, tabulate
from panelcred.risk.aggregate.approximations import approximate
from panelcred.risk.aggregate.claim_numbers import PanjerCount
from panelcred.risk.aggregate.curves import trace_curves
from panelcred.risk.aggregate.sampling import Sample
from panelcred.risk.aggregate.solver import Solver
from panelcred.risk.loss.base import (
    Loss,
    at_levels,
    elementwise,
    ground_up_notes,
)
from panelcred.risk.loss.transforms import Composite, compose, cover_doubts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = (0.5, 0.75, 0.9, 0.95, 0.99, 0.995, 0.999)
_DRAWS = 100_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Total(Composite):
    """A sum of independent amounts. See :class:`Compound` for the settings."""

    method: str = "fft"
    step: float | None = None
    draws: int | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("fft", "panjer", "simulation"))
        for name in ("step",) if self.method == "simulation" else ("draws", "seed"):
            if getattr(self, name) is not None:
                raise PanelcredError(f"method={self.method!r} takes no {name}. Leave it out.")
        if self.step is not None:
            check_number("step", self.step, above=0)
        if self.method == "simulation":
            # A seed is drawn now if none is given, so that the summary can state it.
            fresh = int(np.random.default_rng().integers(2**31))
            object.__setattr__(self, "seed", fresh if self.seed is None else self.seed)
            object.__setattr__(self, "draws", _DRAWS if self.draws is None else self.draws)
            check_number("draws", self.draws, at_least=100, whole=True)
            limits.refuse_over(
                limits.SIMULATED_TOTALS,
                self.draws or 0,
                f"{self.draws:,} draws",
                "Draw fewer, or use method='fft'.",
                setting="draws",
            )
            check_number("seed", self.seed, at_least=0, whole=True)
        if self.method == "panjer" and not self._recursion:
            raise PanelcredError(
                "Panjer's recursion needs one Poisson, binomial or negative binomial count. Use "
                "method='fft'."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    def cumulant(self, order: int) -> float:
        """Return a cumulant: the second and third are the central moments."""
        check_number("order", order, at_least=1, below=21, whole=True)
        return (
            np.inf if order >= self._tail.moment_limit else float(self._cumulants(order, 0.0)[-1])
        )

    def mgf(self, t: ArrayLike) -> Any:
        """Return E[exp(t S)], which is ``inf`` where the tail is too heavy."""

        def values(ts: Floats) -> Floats:
            logs = np.array([self._cumulants(0, t)[0] for t in ts])
            if (is_huge := np.isfinite(logs) & (logs > 709)).any():
                raise PanelcredError(
                    f"At t = {ts[is_huge][0]:g} the generating function is finite, but at "
                    f"exp({logs[is_huge][0]:g}) too large to hold. Take a smaller t."
                )
            return np.asarray(np.exp(logs))

        return elementwise(values, t, "t")

    def pmf(self, x: ArrayLike) -> Any:
        """Return P(S = x), which is zero except at point masses."""

        def masses(points: Floats) -> Floats:
            amounts, probabilities = self._atoms()
            at = np.searchsorted(amounts, points * (1 - 1e-12))
            is_hit = np.r_[amounts, np.inf][at] <= points * (1 + 1e-12)
            return np.where(is_hit, np.r_[probabilities, 0][at], 0)

        if isinstance(self._solver, Solver) and not self._solver.knows_atoms():
            raise PanelcredError(
                "The claim amounts share no unit that is large enough for a grid, so the point "
                "masses are not known. Round the amounts, or fix a step."
            )
        return elementwise(masses, x, "An amount")

    def tail_value_at_risk(self, level: ArrayLike) -> Any:
        """Return the mean of the worst outcomes that together have the probability 1 - `level`."""
        chances = 1 - _read_levels(level)
        if ((chances > 0) & (chances < 0.99e-6)).any():
            raise PanelcredError(
                "A tail value at risk past the level 0.999999 is beyond what the grid supports. "
                "Ask for a lower level."
            )
        return super().tail_value_at_risk(level)

    def quantile_error(self, level: ArrayLike) -> Any:
        """Estimate the numerical error of ``ppf(level)``; by simulation, its standard error."""

        def errors(levels: Floats) -> Floats:
            found, own = self._quantiles(1 - levels)
            if self.step is None:
                return own
            refined: Floats = replace(self, step=None, method="fft").ppf(levels)
            return np.abs(found - refined)

        return at_levels(errors, level)

    def to_frame(self, levels: ArrayLike = LEVELS) -> pd.DataFrame:
        """Return the quantile, its error, and the tail's mean and premium at some levels."""
        levels = _read_levels(levels)
        quantiles = self.ppf(levels)
        columns = {
            "quantile": quantiles,
            "error": self.quantile_error(levels),
            "tail_value_at_risk": self.tail_value_at_risk(levels),
            "stop_loss": self.stop_loss(quantiles),
        }
        return pd.DataFrame(columns, pd.Index(levels, name="level"))

    def to_excel(self, path: FilePath) -> None:
        """Write the summary as a workbook."""
        self.summary().to_excel(path)

    def to_html(self, path: FilePath) -> None:
        """Write the summary and the plot as one self-contained web page."""
        write_html(self.summary(), path, {"": self.plot})

    def summary(self) -> Summary:
        """Report the moments, the tail, and how they were found."""
        mean, std = self.mean(), self.std()
        skewness = self.skewness() if 0 < std < np.inf else None
        moments = report.Moments(mean, std, skewness, self.cdf(0))
        rows, left_out = [], {}
        for level in LEVELS:
            try:
                rows.append(self.to_frame([level]))
            except PanelcredError as error:
                left_out[level] = str(error)
        tail = pd.concat(rows) if rows else None
        return report.summarise(self._calculation(), moments, tail, left_out)

    def plot(self) -> Figure:
        """Draw the distribution function and the tail."""
        return report.plot(trace_curves(self, self.draws))

    def approximate(self, name: str) -> Any:
        """Return an approximation with ``cdf``, ``sf`` and ``ppf``: a scipy one where possible.

        The names are ``"normal"``, ``"translated gamma"``, ``"shifted lognormal"``,
        ``"normal power"``, ``"Gram-Charlier"``, ``"Edgeworth"`` and ``"Esscher"``.
        """
        return approximate(self, name)

    def approximations(self, levels: ArrayLike = (0.9, 0.95, 0.99, 0.995)) -> ApproximationTable:
        """Set the quantiles of all seven approximations against this distribution's."""
        return tabulate(self, _read_levels(levels), self._calculation())

    def _calculation(self) -> report.Calculation:
        return report.Calculation(
            facts=self._facts,
            method=self.method,
            step=self.step,
            draws=self.draws,
            seed=self.seed,
            rounds_claims=isinstance(self._solver, Solver) and not self._solver.is_exact(),
            cautions=cover_doubts(self) + ground_up_notes(self),
        )

    @property
    def _recursion(self) -> tuple[PanjerCount, Loss] | None:
        """The count and the severity, if Panjer's recursion can take them."""
        return None

    @property
    def _facts(self) -> dict[str, str]:
        return {"Loss": repr(self)}

    @cached_property
    def _solver(self) -> Solver | Sample:
        if not self.support()[1]:
            return Sample(np.zeros(1))
        if self.draws:
            return Sample(self._rvs(self.draws, np.random.default_rng(self.seed)))
        return Solver(self, self.step, self._recursion if self.method == "panjer" else None)

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """The support, which rounding to a fixed step may widen."""
        return self.support() if self.step is None else (0.0, np.inf)

    def _sf(self, x: Floats) -> Floats:
        low, high = self._bounds
        found = (x < high).astype(float)
        if (inside := (x >= low * (1 - 1e-13)) & (x < high)).any():
            found[inside] = self._solver.sf(x[inside])
        return found

    def _isf(self, levels: Floats) -> Floats:
        return self._quantiles(levels)[0]

    def _quantiles(self, levels: Floats) -> tuple[Floats, Floats]:
        low, high = self.support()
        found, errors = np.where(levels > 0, low, high).astype(float), np.zeros(len(levels))
        if low == high or not (inside := (levels > 0) & (levels < 1)).any():
            return found, errors
        if (is_extreme := inside & ((levels < 0.99e-10) | (1 - levels < 0.99e-8))).any():
            raise PanelcredError(
                f"The level {1 - levels[is_extreme][0]:.15g} is beyond what the grid supports. Ask "
                "for one from 1e-8 to 1 - 1e-10."
            )
        found[inside], errors[inside] = self._solver.isf(levels[inside])
        return found.clip(*self._bounds), errors

    def _atoms(self) -> tuple[Floats, Floats]:
        return self._solver.atoms()

    def _layer_means(self, edges: Floats) -> Floats:
        if len(edges) < 2 or np.isfinite(edges[-1]):
            return self._solver.areas(edges)
        is_exact = edges[-2] == 0 or self._tail.moment_limit <= 1
        last = self.mean() if is_exact else self._solver.stop_loss(edges[-2])
        return np.append(self._solver.areas(edges[:-1]), last)

    def stop_loss(self, retention: ArrayLike) -> Any:
        """Return E[max(S - retention, 0)]."""

        def premium(point: float) -> float:
            if point <= 0:
                return self.mean() - point
            return (
                0 if point >= self._bounds[1] else self._layer_means(np.array([point, np.inf]))[0]
            )

        return elementwise(
            lambda points: np.array([premium(point) for point in points], dtype=float),
            retention,
            "A retention",
        )

    def _layer(self, low: float, high: float, order: int, tilt: float) -> float:
        if min(high, self._bounds[1]) <= low or order == tilt == 0:
            return 0.0
        with np.errstate(all="ignore"):
            if low == 0 and high >= self._bounds[1]:
                return self._moment_about(0.0, order, tilt)
            if np.isfinite(high := min(high, self._bounds[1])):
                return self._integral(low, high, low, order, tilt)
            if order == 1 and tilt == 0:
                return float(self.stop_loss(low))
            return self._unlimited_layer(low, order, tilt)

    def _moment_about(self, origin: float, order: int, tilt: float) -> float:
        """Give E[h(S - origin) - h(0)] from the cumulants, for the h of `layer_moment`."""
        if tilt == 0 and order >= self._tail.moment_limit:
            return np.inf
        level, *cumulants = self._cumulants(order, tilt)
        if not order or level == np.inf:
            return float(np.expm1(level - tilt * origin))
        cumulants[0] -= origin
        return float(compose([np.exp(level - tilt * origin)] * (order + 1), [0, *cumulants])[-1])

    def _integral(self, low: float, high: float, origin: float, order: int, tilt: float) -> float:
        """Integrate h'(x - origin) P(S > x), on cells that are fine where the total lies."""
        body = self._isf(np.array([0.9, 0.1]))
        near = body.mean() + (np.ptp(body) or body[0]) * np.sinh(np.linspace(-4, 4, 4000))
        spaced = low + (high - low) * np.r_[np.linspace(0, 1, 4000), np.geomspace(1e-9, 1, 8000)]
        edges = np.unique(np.r_[near, spaced].clip(low, high))
        x = (edges[1:] + edges[:-1])[:, None] / 2 - origin
        x = x + np.diff(edges)[:, None] * np.array([-1, 1]) / math.sqrt(12)
        slopes = (tilt * x**order + order * x ** max(order - 1, 0)) * np.exp(tilt * x)
        areas = self._solver.areas(edges)
        return float(slopes.mean(axis=1)[areas > 0] @ areas[areas > 0])

    def _unlimited_layer(self, low: float, order: int, tilt: float) -> float:
        def h(paid: float) -> float:
            return float(np.float64(paid) ** order * np.exp(tilt * paid) - (order == 0))

        if np.isinf(whole := self._moment_about(low, order, tilt)):
            return np.inf
        if self.draws:
            return self._integral(low, max(self._atoms()[0][-1], 2 * low), low, order, tilt)
        # The exact moment about the retention, less the share of the outcomes below it.
        below = h(-low) + self._integral(0.0, low, low, order, tilt)
        if abs(whole - below) > 0.01 * abs(below):
            return whole - below
        # That subtraction cancels most of its digits, so integrate the tail instead.
        far = max(low, self.isf(1e-8))
        near, full = (self._integral(low, k * far, low, order, tilt) for k in (1e3, 1e4))
        if abs(full - near) > 1e-3 * abs(full) or abs(whole - below - full) > 1e-4 * abs(below):
            raise PanelcredError(
                f"That moment of the excess over {low:g} rests on outcomes beyond the grid. Give "
                "the cover a limit."
            )
        return full


def chosen_settings(total: Total) -> dict[str, Any]:
    """Return the settings of a total that are not the defaults."""
    given = {name: getattr(total, name) for name in ("method", "step", "draws", "seed")}
    return {name: value for name, value in given.items() if value not in (None, "fft")}


def _read_levels(levels: ArrayLike) -> Floats:
    return np.ravel(at_levels(lambda given: given, levels))
