"""The relativity table and the analysis of deviance."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core.arrays import Floats, divide, sum_by, triangular_factor
from panelcred.core.errors import PanelcredError, check_number, show
from panelcred.core.formulas.groupings import find_grouping
from panelcred.glm.families import Family
from panelcred.glm.fitting import fit
from panelcred.glm.problem import Problem
from panelcred.mixed.generalised import fit_generalised
from panelcred.rating.data import Experience
from panelcred.rating.estimates import Estimates
from panelcred.rating.fitting import rough_start
from panelcred.rating.mixed import relativities


def critical_value(estimates: Estimates, interval: float) -> float:
    """Return the half-width of an interval, in standard errors (t if φ is estimated)."""
    check_number("interval", interval, above=0, below=1)
    if estimates.source == "Pearson":
        return float(special.stdtrit(estimates.df_resid or np.nan, (1 + interval) / 2))
    return float(special.ndtri((1 + interval) / 2))


def relativity_table(estimates: Estimates, interval: float) -> pd.DataFrame:
    """Return a row for each level of a lone factor, and for each other coefficient."""
    terms, levels, exposures, codings = zip(*_table_rows(estimates.experience), strict=True)
    coding = np.array(codings)
    effect = coding @ estimates.tariff_params
    se = np.linalg.norm(coding @ estimates.root, axis=1)
    shown = wald_columns(estimates, effect, se, interval)
    table = {"exposure": exposures, "estimate": effect, "se": se, **shown}
    codes, labels = zip(
        *(pd.factorize(pd.Index(p, dtype=object)) for p in (terms, levels)), strict=True
    )
    index = pd.MultiIndex(labels, codes, names=["term", "level"])
    return pd.DataFrame({**table, "base": ~coding.any(axis=1)}, index=index)


def wald_columns(
    estimates: Estimates, effect: Floats, se: Floats, interval: float
) -> dict[str, Floats]:
    """Return the bounds of some effects, with their relativities if the link gives any."""
    margin = critical_value(estimates, interval) * se
    bounds = {"lower": effect - margin, "upper": effect + margin}
    if not estimates.family.is_multiplicative:
        return bounds
    with np.errstate(over="ignore"):
        return {name: np.exp(at) for name, at in {"relativity": effect, **bounds}.items()}


def all_levels(tables: Iterable[pd.DataFrame]) -> pd.MultiIndex:
    """Gather the terms and levels of several relativity tables, with each term's together."""
    rows = list(dict.fromkeys(row for table in tables for row in table.index))
    terms = list(dict.fromkeys(term for term, _ in rows))
    rows.sort(key=lambda row: terms.index(row[0]))
    return pd.MultiIndex.from_tuples(rows, names=["term", "level"])


def _table_rows(experience: Experience) -> Iterator[tuple[str, object, float, Floats]]:
    x, names = experience.x, experience.design.names
    weights, identity = experience.cell_sums(experience.weights), np.eye(len(names))
    for term in experience.terms:
        if term.levels:
            sums = sum_by(term.level_of(x), weights, len(term.levels))
            for level, total, coding in zip(term.levels, sums, term.coding, strict=True):
                # In one index, True would be taken for another factor's level 1.
                label = str(level) if isinstance(level, bool | np.bool_) else level
                yield term.name, label, total, coding @ identity[term.span]
            continue
        for at in range(term.span.start, term.span.stop):
            total = float(weights @ x[:, at]) if np.isin(x[:, at], (0, 1)).all() else np.nan
            yield term.name, "" if names[at] == term.name else names[at], total, identity[at]


def deviance_table(estimates: Estimates) -> pd.DataFrame:
    """Add the terms one at a time, and test each fall in deviance."""
    experience, family = estimates.experience, estimates.family
    terms, columns, rows = experience.terms, list[int](), {}

    def deviance(means: Floats) -> float:
        return float(estimates.deviances(means).sum())

    if terms[0].name != "Intercept":
        nothing = family.mean(experience.offset[experience.cells])
        rows["(no terms)"] = (
            len(nothing),
            deviance(nothing) if family.allows(nothing).all() else np.nan,
        )
    for term in terms[:-1]:
        columns += range(term.span.start, term.span.stop)
        if (means := _fit_columns(experience, family, columns)) is None:
            raise PanelcredError(
                f"The model with the terms up to {show(term.name)} did not converge. Put the "
                "terms in another order, or use the family's default link."
            )
        rows[term.name] = len(means) - len(columns), deviance(means)
    rows[terms[-1].name] = int(estimates.df_resid), estimates.deviance
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["df_resid", "deviance"])
    falls = -table.diff().to_numpy(float)
    return table.assign(**deviance_tests(falls[:, 0], falls[:, 1], estimates)).rename_axis("term")


def _fit_columns(experience: Experience, family: Family, columns: list[int]) -> Floats | None:
    """Return the rows' means under some columns of the design, or None if the fit fails."""
    x, cells, (y, weights) = experience.x[:, columns], experience.cells, experience.cell_means()
    if family.name == "negative_binomial":  # its rows cannot be summed into cells
        y, weights, offset = experience.y, experience.weights, experience.offset[cells]
        found = fit_generalised(y, x, [], family, weights=weights, offset=offset, design_rows=cells)
        return found.predict(x, [], experience.offset)[cells] if found.converged else None
    x = x @ np.linalg.inv(triangular_factor(x * np.sqrt(weights / weights.sum())[:, None]))
    problem = Problem(y, x, family, weights, experience.offset)
    solution = fit(problem, rough_start(problem))
    return problem.mean(solution.params)[cells] if solution.converged else None


def level_table(estimates: Estimates, level: str | None, interval: float) -> pd.DataFrame:
    """Return a row for each level of a grouping that has credibility."""
    check_number("interval", interval, above=0, below=1)
    if estimates.effects is not None:
        return relativities.level_table(estimates.effects, estimates.effects.find(level), interval)
    if estimates.factor is None:
        raise PanelcredError(
            f"{show(estimates.settings.formula)} has no credibility term. Add one, as in "
            "(1 | postcode)."
        )
    if level is not None:
        find_grouping(level, [estimates.factor.levels.name])
    return estimates.factor.table(estimates.experience)


def deviance_tests(df: Floats, fall: Floats, larger: Estimates) -> dict[str, Floats]:
    """Test falls in deviance at the dispersion of the larger model."""
    fall = np.maximum(fall, 0.0)
    scaled = divide(fall, larger.dispersion)
    f, p_chi2 = divide(scaled, df), np.where(df == 0, np.nan, special.chdtrc(df, scaled))
    is_estimated = larger.source in ("Pearson", "likelihood") and larger.df_resid > 0
    p_f = special.fdtrc(df, larger.df_resid, f) if is_estimated else p_chi2
    return {"df": df, "reduction": fall, "p_chi2": p_chi2, "f": f, "p_f": p_f}
