"""The random terms of a rating formula, gathered by grouping."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, show
from panelcred.core.formulas.design import Design
from panelcred.core.formulas.observations import refuse_collinear
from panelcred.glm.families import Family
from panelcred.mixed.columns import runs
from panelcred.mixed.generalised import Grouping
from panelcred.rating.data import Experience
from panelcred.rating.levels import Levels


@dataclass(frozen=True, eq=False)
class RandomFactor:
    """A grouping and its random terms.

    Attributes
    ----------
    designs : tuple of Design
        One for each ``( | )`` of the grouping. There is none for an intercept alone.
    fitted : Grouping
        The fitted rows, as the engine takes them.
    """

    levels: Levels
    designs: tuple[Design, ...]
    fitted: Grouping

    @property
    def terms(self) -> list[str]:
        """The names of the random terms."""
        return [name for design in self.designs for name in design.names] or ["Intercept"]

    def read(self, rows: pd.DataFrame) -> Grouping:
        """Return any rows as the engine takes them."""
        z = np.hstack([design.matrix(rows) for design in self.designs]) if self.designs else None
        return Grouping(self.levels.groups_of(rows), self.levels.n_groups, z)

    def mean_terms(self, weights: Floats) -> Floats:
        """Return each group's weighted mean z, and last that of all rows, for a new level."""
        if self.fitted.z is None:
            return np.ones((self.levels.n_groups + 1, 1))
        sums = np.array([self.levels.sums(weights * term) for term in self.fitted.z.T])
        return np.vstack([(sums / self.levels.sums(weights)).T, sums.sum(axis=1) / weights.sum()])


def read_factors(experience: Experience, family: Family) -> tuple[RandomFactor, ...]:
    """Read each grouping of the formula, and refuse those whose variance cannot be estimated."""
    factors = tuple(_read_factor(experience, columns) for columns in experience.formula.groupings)
    for one, other in combinations((factor.levels for factor in factors), 2):
        if one.n_groups == other.n_groups and one.parents_in(other) is not None:
            raise PanelcredError(
                f"{show(one.name)} and {show(other.name)} group the fitted rows in the same way, "
                "so their variances cannot be told apart. Keep one of them."
            )
    has_known_noise = family.name == "poisson" or (
        family.name == "binomial" and (experience.weights > 1.5).any()
    )
    for factor in factors:
        if factor.fitted.z is None:
            factor.levels.refuse_if_fixed(experience)
        if factor.levels.n_groups == len(experience.y) and not has_known_noise:
            raise PanelcredError(
                f"Every level of {show(factor.levels.name)} is seen once, so the between variance "
                f"cannot be told from the {family.name} family's own. Give several rows for a "
                f"level, or remove the term. For counts, {spelling.argument('family', 'poisson')} "
                "needs only one row."
            )
    return factors


def _read_factor(experience: Experience, columns: tuple[str, ...]) -> RandomFactor:
    levels = Levels.read(experience, columns)
    terms = [term for term in experience.formula.random if term.grouping == columns]
    if [term.terms for term in terms] == ["1"]:
        return RandomFactor(levels, (), Grouping(levels.row_groups, levels.n_groups))
    learnt = [Design.learn(term.terms, experience.observations.rows) for term in terms]
    designs, z = tuple(design for design, _ in learnt), np.hstack([z for _, z in learnt])
    if not all(design.names for design in designs):
        raise PanelcredError(
            f"A random term of {show(levels.name)} is empty. Write (1 | {levels.name})."
        )
    refuse_collinear(z, [name for design in designs for name in design.names], "random")
    sizes: list[int] = []
    for term, design in zip(terms, designs, strict=True):
        sizes += [len(design.names)] if term.correlated else [1] * len(design.names)
    fitted = Grouping(levels.row_groups, levels.n_groups, z, tuple(runs(sizes)))
    return RandomFactor(levels, designs, fitted)
