"""The transformation of the rows that defines each panel model, and the effects it implies."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Floats, Ints
from panelcred.core.progress import Progress
from panelcred.panel.absorbing import Absorber
from panelcred.panel.data import Grouping, Panel
from panelcred.panel.solving import Problem


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects of a fit, by the name of their grouping.

    Attributes
    ----------
    level : float
        The constant that a within fit's effects are measured from.
    parts : list of ndarray of int
        If two-way fixed effects fall into unlinked parts, the part of each entity and period.
    """

    values: dict[str, Floats]
    level: float = 0.0
    parts: tuple[Ints, ...] = ()


@dataclass(frozen=True, eq=False)
class Components:
    """The residual variance, and each grouping's estimated variance, which may be negative."""

    residual: float
    estimates: dict[str, float]

    def penalised(self, panel: Panel) -> dict[Grouping, float]:
        """Give the ratio of residual to effect variance, for groupings with a positive one."""
        pairs = zip(panel.groupings, self.estimates.values(), strict=True)
        return {grouping: self.residual / variance for grouping, variance in pairs if variance > 0}


@dataclass(frozen=True)
class NoComponents:
    """Why the variances cannot be estimated. A fit raises this, and a test notes the cause."""

    cause: str
    remedy: str


def pooled(panel: Panel) -> Problem:
    """Take the rows as they are."""
    return Problem(panel.columns, panel.weights, panel.lengths)


def between(panel: Panel, grouping: Grouping, *, weighted: bool) -> Problem:
    """Take each group's means, counted at the group's total weight or equally."""
    means = grouping.means(panel.columns, panel.weights)
    weights = grouping.sums(panel.weights) if weighted else np.ones(len(means))
    return Problem(means, weights, panel.lengths * np.sqrt(weights.sum() / panel.weights.sum()))


def fixed_absorber(panel: Panel) -> Absorber:
    """Prepare to remove the panel's effects in full."""
    return Absorber([grouping.codes for grouping in panel.groupings], panel.weights)


def within(panel: Panel, absorber: Absorber) -> Problem:
    """Take the rows net of their fixed effects."""
    rest = np.zeros_like(panel.columns)
    with Progress("Removing the effects", rest.shape[1]) as bar:
        for at, column in enumerate(panel.columns.T):
            if np.ptp(column):
                # Centre first, so that a column with a large mean loses no digits in the sums.
                rest[:, at], _ = absorber.split(column - column.mean())
            bar.advance()
    return Problem(rest, panel.weights, panel.lengths, absorber.rank)


def fixed_effects(panel: Panel, absorber: Absorber, params: Floats) -> Effects:
    """Recover the effects, each grouping's summing to zero; periods' do so in every part."""
    _, values = absorber.split(panel.columns @ np.append(-params, 1))
    parts: tuple[Ints, ...] = ()
    if len(values) == 2:
        of_entity, of_period = absorber.parts
        shifts = np.bincount(of_period, values[1]) / np.bincount(of_period)
        values = [values[0] + shifts[of_entity], values[1] - shifts[of_period]]
        parts = (of_entity, of_period) if len(shifts) > 1 else ()
    level = float(values[0].mean())
    values[0] = values[0] - level
    names = [grouping.name for grouping in panel.groupings]
    return Effects(dict(zip(names, values, strict=True)), level, parts)


def swamy_arora(panel: Panel, demeaned: Problem) -> Components | NoComponents:
    """Equate the within and between sums of squares to their expectations.

    This is Baltagi and Chang's (1994) form for unbalanced panels, with weights for counts.
    """
    if demeaned.df < 1 or demeaned.is_exact:
        return NoComponents(
            "Random effects need a residual variance, but fixed effects and the terms fit every "
            "row exactly.",
            "Add periods, remove terms, or use model='pooled'.",
        )
    excess, multipliers = [], []
    for grouping in panel.groupings:
        means = between(panel, grouping, weighted=True)
        if means.df < 1:
            return NoComponents(
                f"The variance of the {grouping.name} effects cannot be estimated: the terms fit "
                f"the means of all {len(grouping.labels)} group(s) exactly.",
                "Remove terms, or use model='within'.",
            )
        excess.append(means.sum_of_squares - means.df * demeaned.variance)
        multipliers.append([_multiplier(panel, means, grouping, g) for g in panel.groupings])
    estimates = np.linalg.lstsq(np.array(multipliers), np.array(excess), rcond=None)[0]
    names = [grouping.name for grouping in panel.groupings]
    return Components(demeaned.variance, dict(zip(names, estimates.tolist(), strict=True)))


def _multiplier(panel: Panel, means: Problem, grouping: Grouping, source: Grouping) -> float:
    """Find what a unit variance of `source` adds to the sum of squares between `grouping`."""
    roots = np.sqrt(means.weights)
    shares = panel.weights / roots[grouping.codes]
    loadings = sparse.csr_matrix((shares, (source.codes, grouping.codes)))
    basis = roots[:, None] * means.columns[:, means.kept] @ means.root
    return float((loadings.data**2).sum() - ((loadings @ basis) ** 2).sum())


def generalised(panel: Panel, components: Components) -> Problem:
    """Take rows whose least squares are the generalised least squares of random effects."""
    penalised, weights = components.penalised(panel), panel.weights
    if not penalised:
        return pooled(panel)
    if len(penalised) == 1:
        ((grouping, penalty),) = penalised.items()
        theta = 1 - np.sqrt(penalty / (penalty + grouping.sums(weights)))
        shrunk = theta[:, None] * grouping.means(panel.columns, weights)
        return Problem(panel.columns - shrunk[grouping.codes], weights, panel.lengths)
    # No share of the means whitens an unbalanced two-way panel. Henderson's equations do it with
    # one more row for each effect, weighted by its penalty.
    absorber = _random_absorber(panel, penalised)
    splits = map(absorber.split, panel.columns.T)
    columns = np.array([np.concatenate([rest, *effects]) for rest, effects in splits]).T
    extra = np.repeat(list(penalised.values()), [len(grouping.labels) for grouping in penalised])
    return Problem(columns, np.append(weights, extra), panel.lengths, len(extra))


def random_effects(panel: Panel, components: Components, params: Floats) -> Effects:
    """Return the best linear predictors of the effects."""
    values: dict[str, Floats] = {g.name: np.zeros(len(g.labels)) for g in panel.groupings}
    if penalised := components.penalised(panel):
        _, found = _random_absorber(panel, penalised).split(panel.columns @ np.append(-params, 1))
        values |= {grouping.name: each for grouping, each in zip(penalised, found, strict=True)}
    return Effects(values)


def _random_absorber(panel: Panel, penalised: dict[Grouping, float]) -> Absorber:
    codes = [grouping.codes for grouping in penalised]
    return Absorber(codes, panel.weights, list(penalised.values()))
