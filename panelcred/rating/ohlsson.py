"""Ohlsson's (2008) credibility relativities for a factor with many levels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import PanelcredError, show, show_some
from panelcred.glm.families import Family
from panelcred.glm.fitting import MAX_DENSE_ENTRIES, fit_by_statsmodels
from panelcred.glm.problem import Problem, Solution, Solver
from panelcred.mixed.moments import unbiased_between
from panelcred.rating.data import Experience
from panelcred.rating.levels import Levels

MAX_ITERATIONS = 200
TOLERANCE = 1e-9
# The GLM is fitted again in each of about ten rounds, so statsmodels' limit is lower here.
MAX_REFITTED_ENTRIES = MAX_DENSE_ENTRIES // 20
# The number of earlier rounds that Anderson's acceleration uses.
_MEMORY = 5


class Blend(NamedTuple):
    """Bühlmann-Straub on the response over the tariff, in units where the collective is 1."""

    tariff: Floats
    weights: Floats
    own: Floats
    z: Floats
    within: float
    between: float
    half_weight: float  # the weight at which Z is 0.5

    @property
    def relativities(self) -> Floats:
        """Each level's credibility-weighted relativity."""
        return self.z * self.own + (1 - self.z)


@dataclass(frozen=True, eq=False)
class CredibleFactor:
    """The fitted ``(1 | factor)`` term.

    Attributes
    ----------
    mixes : ndarray
        Each level's weighted mean row of the design matrix.
    df : float
        What the term adds to the trace of the hat matrix.
    balance : float
        The base rate of the GLM with these relativities as offset, over the collective's.
    """

    levels: Levels
    blend: Blend
    mixes: Floats
    df: float
    balance: float

    def table(self, experience: Experience) -> pd.DataFrame:
        """Return a row for each label."""
        blend, sums, weights = self.blend, self.levels.sums, experience.weights
        columns = {
            "exposure": np.append(sums(weights), 0.0),
            "weight": np.append(blend.weights, 0.0),
            "own": np.append(blend.own, np.nan),
            "z": np.append(blend.z, 0.0),
            "relativity": np.append(blend.relativities, 1.0),
            "actual": np.append(sums(weights * experience.y), 0.0),
            "expected": np.append(sums(weights * blend.tariff[experience.cells]), 0.0),
        }
        return self.levels.table(columns)


class _Alternation:
    """Ohlsson's two alternating steps, credibility and the GLM, on sums by level and cell."""

    def __init__(
        self,
        experience: Experience,
        groups: Ints,
        family: Family,
        within: float | None,
        between: float | None,
    ) -> None:
        self.rows, self.groups, self.within, self.between = experience, groups, within, between
        self.family, self.power = family, family.power
        self.x = experience.x @ experience.basis
        places = groups, experience.cells
        self.weights = sparse.csr_array((experience.weights, places))
        self.totals = sparse.csr_array((experience.weights * experience.y, places))

    def blend(self, coefficients: Floats) -> Blend:
        """Apply Bühlmann-Straub to y / γ with weights w γ^(2 - p), for the tariff γ."""
        tariff, p, rows = np.exp(self.x @ coefficients + self.rows.offset), self.power, self.rows
        scaling = tariff ** (2 - p)
        weights = self.weights @ scaling
        own = self.totals @ (scaling / tariff) / weights
        within = self.within
        if within is None:
            squares = (rows.y / tariff[rows.cells] - own[self.groups]) ** 2
            within = (rows.weights * scaling[rows.cells]) @ squares / (len(squares) - len(own))
        else:
            within *= weights @ own / weights.sum()
        if self.between is None:
            between = max(unbiased_between(own, weights, within), 0.0)
        else:
            within, between = self._given_variances(own, weights, within, self.between)
        precisions = weights / (weights * between + within)
        mean = precisions @ own / precisions.sum()
        return Blend(
            tariff * mean,
            weights * mean ** (2 - p),
            own / mean,
            between * precisions,
            float(within / mean**p) if self.within is None else self.within,
            float(between / mean**2) if self.between is None else float(self.between),
            float(within / between * mean ** (2 - p)) if between else np.inf,
        )

    def _given_variances(
        self, own: Floats, weights: Floats, within: float, relative: float
    ) -> tuple[float, float]:
        """Scale given variances to the collective mean, which in turn depends on them."""
        mean = float(weights @ own / weights.sum())
        for _ in range(MAX_ITERATIONS):
            within = within if self.within is None else self.within * mean
            precisions = weights / (weights * relative * mean**2 + within)
            last, mean = mean, float(precisions @ own / precisions.sum())
            if abs(mean - last) <= 1e-14 * abs(mean):
                break
        return within, relative * mean**2

    def mixes(self, blend: Blend) -> Floats:
        """Return each level's weighted mean row of x."""
        sums = self.weights @ (self.x * blend.tariff[:, None] ** (2 - self.power))
        return np.asarray(sums / blend.weights[:, None])

    def information(self, blend: Blend, scaling: Floats) -> Floats:
        """Return the GLM's information, less the part that the levels' relativities absorb."""
        cells = blend.tariff ** (2 - self.power) * (self.weights.T @ scaling)
        mixes = self.mixes(blend)
        absorbed = (mixes.T * (blend.z * blend.weights * scaling)) @ mixes
        return np.asarray((self.x.T * cells) @ self.x - absorbed)

    def step(self, blend: Blend, solver: Solver) -> tuple[Floats, float, Solver]:
        """Return a step in the slopes, the balance of the GLM with offset log U, and its solver.

        statsmodels fits that GLM; failing that, one scoring step stands in for the fit. Plain
        alternation would move to the GLM's slopes, and gain only about 1 - Z of the distance left
        in each round. The move is therefore lengthened to allow for how U will respond.
        """
        u, p, tariff = blend.relativities, self.power, blend.tariff
        # With the offset, each cell still reduces to one total and one weight.
        totals, weights = self.totals.T @ u ** (1 - p), self.weights.T @ u ** (2 - p)
        actual, expected = tariff ** (1 - p) * totals, tariff ** (2 - p) * weights
        balance = actual.sum() / expected.sum()
        gaps = actual / balance - expected
        if solver is Solver.STATSMODELS:
            glm = Problem(totals / weights, self.x, self.family, weights, np.log(balance * tariff))
            if (change := fit_by_statsmodels(glm, np.zeros(self.x.shape[1]))) is None:
                solver = Solver.AFTER_FAILURE
            else:
                gaps = expected * (self.x @ change.params)
                gaps -= expected * gaps.sum() / expected.sum()
        step = np.linalg.solve(self.information(blend, u ** (2 - p)), gaps @ self.x)
        return step[1:], float(balance), solver


def fit_credible_factor(
    experience: Experience,
    family: Family,
    start: Floats,
    within: float | None,
    between: float | None,
) -> tuple[CredibleFactor, Solution, Floats]:
    """Return the factor, and the coefficients and their covariance in the experience's basis."""
    levels = Levels.read(experience, experience.formula.groupings[0])
    model = _Alternation(experience, levels.row_groups, family, within, between)
    name, labels = show(levels.name), levels.labels[levels.label_groups >= 0]
    _refuse_inestimable_variances(model, name)
    levels.refuse_if_fixed(experience)
    is_small = model.x.size <= MAX_REFITTED_ENTRIES
    with np.errstate(all="ignore"):
        for solver in [Solver.STATSMODELS, Solver.AFTER_FAILURE] if is_small else [Solver.FOR_SIZE]:
            solution, blend, balance = _iterate(model, start, solver, name, labels)
            if solution.converged:
                break

    inverse = np.linalg.inv(model.information(blend, np.ones(len(blend.z))))
    mixes = model.mixes(blend)
    overlap = (1 - blend.z) * blend.weights * ((mixes @ inverse) * mixes).sum(axis=1)
    df, mixes = float(blend.z @ (1 - overlap)), np.linalg.solve(experience.basis.T, mixes.T).T
    factor = CredibleFactor(levels, blend, mixes, df, balance)
    return factor, solution, blend.within * inverse


def _iterate(
    model: _Alternation, start: Floats, solver: Solver, name: str, labels: pd.Index
) -> tuple[Solution, Blend, float]:
    """Find the slopes at which both steps agree, with Anderson's (1965) acceleration."""
    slopes, history = start[1:], list[tuple[Floats, Floats]]()
    for rounds in range(1, MAX_ITERATIONS + 1):  # noqa: B007
        coefficients = np.r_[start[0], slopes]
        blend = model.blend(coefficients)
        _refuse_degenerate(blend, name, labels, is_estimated=model.within is None)
        step, balance, last_solver = model.step(blend, solver)
        length = np.linalg.norm(step)
        if converged := bool(length < TOLERANCE):
            break
        overshot = bool(history) and length > np.linalg.norm(history[-1][1])
        history = [*([] if overshot else history[-_MEMORY:]), (slopes + step, step)]
        targets, steps = (np.diff(part, axis=0).T for part in zip(*history, strict=True))
        move = step / (1 + overshot) - targets @ np.linalg.lstsq(steps, step, rcond=1e-8)[0]
        slopes = slopes + move / max(float(np.linalg.norm(move)), 1.0)
    linear = np.log(blend.tariff[0]) - model.rows.offset[0]
    coefficients[0] += (linear - model.x[0] @ coefficients) / model.x[0, 0]
    return Solution(coefficients, rounds, converged, last_solver), blend, balance


def _refuse_inestimable_variances(model: _Alternation, name: str) -> None:
    if model.rows.design.names[0] != "Intercept":
        raise PanelcredError(
            f"The relativities of {name} scatter round a base rate, so the formula needs its "
            "intercept. Remove the 0 or -1."
        )
    if model.within is None and model.weights.shape[0] == len(model.groups):
        raise PanelcredError(
            f"Every level of {name} is seen once, so the within variance cannot be told from the "
            "between variance. Give several rows for a level, or "
            f"{spelling.argument('dispersion', 1)} for Poisson counts."
        )


def _refuse_degenerate(blend: Blend, name: str, labels: pd.Index, *, is_estimated: bool) -> None:
    if is_estimated and not blend.within > 1e-13 * (blend.weights * blend.own**2).mean():
        raise PanelcredError(
            f"The response has no noise within any level of {name}, so each level's own "
            "relativity is exact. Check that the rows are not copies, or make it a fixed factor."
        )
    if (negative := blend.relativities <= 0).any():
        raise PanelcredError(
            f"The relativity of {name} is not positive at {show_some(labels[negative])}, which a "
            "log link cannot hold. Net the negative amounts, or use Credibility."
        )
