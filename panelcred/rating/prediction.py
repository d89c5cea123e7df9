"""The expected response of any rows, and its interval."""

from typing import Any

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints
from panelcred.core.columns import as_weights, name_rows, take_columns
from panelcred.core.errors import PanelcredError, check_number, show
from panelcred.core.formulas.design import columns_and_labels
from panelcred.core.formulas.size import refuse_large_prediction
from panelcred.rating.estimates import Estimates
from panelcred.rating.mixed.effects import RandomEffects
from panelcred.rating.tables import critical_value

_SCALED = ("mean", "se", "lower", "upper")  # the columns that grow with exposure


def predict(
    fit: Estimates,
    rows: pd.DataFrame | None,
    interval: float | None,
    *,
    per_unit: bool,
    at_modes: bool,
) -> pd.Series | pd.DataFrame:
    """Return the means of some rows, or a table if an interval is asked for."""
    design = fit.experience.design
    if per_unit and design.has_offset and fit.settings.exposure is None:
        raise PanelcredError(
            f"{spelling.argument('per_unit', True)} leaves out {spelling.keyword('exposure')}, "
            "but this model has only an offset, which stays in every prediction. Predict rows "
            f"whose exposure is 1, or fit with {spelling.keyword('exposure')} in place of the "
            "offset."
        )
    if at_modes and interval is not None:
        raise PanelcredError(
            f"An interval goes with the mean. Remove {spelling.argument('effects', 'mode')}, or "
            f"{spelling.keyword('interval')}."
        )
    data = fit.experience.observations.rows if rows is None else rows
    table = take_columns(data, formula_columns(fit))
    x, amounts = (
        design.matrix(table),
        1.0 if per_unit else read_exposures(data, fit.settings.exposure),
    )
    linear = x @ fit.params + design.offset(table)
    if interval is not None:
        check_number("interval", interval, above=0, below=1)
        refuse_large_prediction(len(x), x.shape[1], copies=3)
    if at_modes:
        effects = mixed_effects(fit)
        linear += effects.at_modes([factor.read(table) for factor in effects.factors])
        columns = {"mean": fit.family.mean(linear)}
    elif fit.effects is None:
        columns = _from_tariff(fit, table, x, linear, interval)
    else:
        columns = _from_posterior(fit, table, x, linear, interval)
    if (outside := ~fit.family.allows(columns["mean"])).any():
        raise PanelcredError(
            f"The mean of {name_rows(table.index, outside)} lies outside the range of the "
            f"model ({fit.family}). Keep the covariates near those fitted, or use another link."
        )
    if interval is None:
        return pd.Series(columns["mean"] * amounts, index=table.index, name="mean")
    with np.errstate(invalid="ignore"):
        totals = {name: np.where(amounts, columns[name] * amounts, 0.0) for name in _SCALED}
    return pd.DataFrame(columns | totals, index=table.index)


def formula_columns(fit: Estimates) -> dict[str, pd.Index | None]:
    """Give each column that a prediction's terms read its fitted labels, or None for a number."""
    designs = [fit.experience.design]
    if fit.effects is not None:
        designs += [design for factor in fit.effects.factors for design in factor.designs]
    return columns_and_labels(designs, [levels.labels for levels in fit.groupings])


def mixed_effects(fit: Estimates) -> RandomEffects:
    """Return the random effects, for something that only a mixed model has."""
    if fit.effects is None:
        raise PanelcredError(
            "Only a mixed model has conditional modes. Fit a formula that has a random term with "
            f"{spelling.argument('method', 'ml')}.",
            setting="method",
        )
    return fit.effects


def _from_tariff(
    fit: Estimates, table: pd.DataFrame, x: Floats, linear: Floats, interval: float | None
) -> dict[str, Any]:
    factor, family = fit.factor, fit.family
    groups = np.full(len(x), -1) if factor is None else factor.levels.groups_of(table)
    if factor is not None:
        linear = linear + np.append(np.log(factor.blend.relativities), 0.0)[groups]
    means = family.mean(linear)
    if interval is None or not family.allows(means).all():
        return {"mean": means}
    se = _linear_errors(fit, x, groups)
    lower, upper = family.interval(linear, se * critical_value(fit, interval))
    slope = np.abs(family.slope(means)[0])
    columns = {"mean": means, "se": se * slope, "lower": lower, "upper": upper}
    if factor is None:
        return columns
    return {**columns, "z": np.append(factor.blend.z, 0.0)[groups], "new": groups < 0}


def _linear_errors(fit: Estimates, x: Floats, groups: Ints) -> Floats:
    root, factor = fit.root, fit.factor
    if factor is None:
        return np.asarray(np.linalg.norm(x @ root, axis=1))
    blend = factor.blend
    # A level's own experience offsets part of an error in the tariff.
    offsets = np.vstack([factor.mixes * blend.z[:, None], np.zeros(len(root))])
    unknown = np.append((1 - blend.z) * blend.relativities ** (fit.family.power - 2), 1.0)
    of_tariff = (((x - offsets[groups]) @ root) ** 2).sum(axis=1)
    return np.asarray(np.sqrt(of_tariff + blend.between * unknown[groups]))


def _from_posterior(
    fit: Estimates, table: pd.DataFrame, x: Floats, linear: Floats, interval: float | None
) -> dict[str, Any]:
    effects = mixed_effects(fit)
    family, groupings = effects.fit.family, [factor.read(table) for factor in effects.factors]
    means = effects.price(linear, groupings)
    if interval is None or not family.allows(means).all():
        return {"mean": means}
    bounds, at = effects.bounds(x, groupings, interval), effects.find(None)
    with np.errstate(over="ignore"):
        variance = np.expm1(bounds.variance) if family.link == "log" else bounds.variance
    return {
        "mean": means,
        "se": np.sqrt(variance) * family.slope(means)[0],
        "lower": family.mean(linear + bounds.lower),
        "upper": family.mean(linear + bounds.upper),
        "z": np.append(fit.level_z, 0.0)[groupings[at].codes],
        "new": np.any([rows.codes < 0 for rows in groupings], axis=0),
    }


def read_exposures(data: pd.DataFrame, name: str | None) -> Floats | float:
    """Read the exposures of rows to predict, or give 1 if the model has none."""
    if name is None:
        return 1.0
    remedy = f"Give it for a total, or pass {spelling.argument('per_unit', True)} for a rate."
    if name not in data.columns and name not in data.index.names:
        raise PanelcredError(f"The rows have no exposure {show(name)}. {remedy}")
    amounts = as_weights(take_columns(data, [name])[name])
    if (missing := np.isnan(amounts)).any():
        where = name_rows(data.index, missing)
        raise PanelcredError(f"The exposure {show(name)} is missing in {where}. {remedy}")
    return amounts
