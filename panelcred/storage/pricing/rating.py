"""A saved rating GLM."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.errors import check_number
from panelcred.core.formulas.groupings import find_grouping
from panelcred.core.formulas.parsing import parse_formula
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import not_saved, only
from panelcred.core.storage.provenance import Provenance, read_provenance, write_provenance
from panelcred.core.summary import Summary
from panelcred.glm.families import DEFAULT_LINKS, LINKS, Family
from panelcred.rating.estimates import Estimates
from panelcred.rating.estimator import RatingGLM
from panelcred.rating.levels import Levels
from panelcred.rating.report import Account
from panelcred.rating.result import RatingResult, account_of, estimates_of
from panelcred.rating.tables import wald_columns
from panelcred.storage.pricing import reports
from panelcred.storage.pricing.designs import read_design, write_design
from panelcred.storage.pricing.matrices import read_finite, read_groups
from panelcred.storage.pricing.random_effects import interval_lacks, read_effects, write_effects

_INTERVAL = 0.95  # the default, at which tables are stored
_NUMBERS = ("dispersion", "deviance", "df_resid", "loglik", "aic")


@dataclass(frozen=True, eq=False, repr=False)
class LoadedRatingResult(RatingResult):
    """A rating GLM from a file, with its tables as they were saved."""

    _provenance: Provenance
    _n_rows: int
    _summary: Summary
    _relativities: pd.DataFrame
    _levels: dict[str, pd.DataFrame]
    _saved_account: Account

    @property
    def provenance(self) -> Provenance:
        """The estimator, a hash of the fitted rows, and the version that fitted them."""
        return self._provenance

    @property
    def n_rows(self) -> int:
        """The number of fitted rows."""
        return self._n_rows

    def to_frame(self, *, interval: float = _INTERVAL) -> pd.DataFrame:
        """Return the relativity table."""
        check_number("interval", interval, above=0, below=1)
        table = self._relativities.copy()
        if interval == _INTERVAL:
            return table
        effect, se = table["estimate"].to_numpy(), table["se"].to_numpy()
        return table.assign(**wald_columns(self._estimates, effect, se, interval))

    def credibility(self, level: str | None = None, *, interval: float = _INTERVAL) -> pd.DataFrame:
        """Return a row for each level of a grouping."""
        check_number("interval", interval, above=0, below=1)
        effects, names = self._estimates.effects, list(self._levels)
        if not names:
            return super().credibility(level)
        if effects is None:
            return self._levels[names[0 if level is None else find_grouping(level, names)]].copy()
        if interval != _INTERVAL:
            raise reports.only_default("interval", "a mixed model's table of levels")
        return self._levels[names[effects.find(level)]].copy()

    def deviance_table(self) -> pd.DataFrame:
        """Refuse, since the terms are tested by fitting the rows again."""
        raise not_saved()

    def summary(self, *, interval: float = _INTERVAL) -> Summary:
        """Report the fit as it was saved."""
        check_number("interval", interval, above=0, below=1)
        if interval != _INTERVAL:
            raise reports.only_default("interval", "its summary")
        lacks = interval_lacks(self._estimates.effects)
        return reports.as_loaded(self._summary, self._provenance, *lacks)

    def _account(self) -> Account:
        return self._saved_account


def write(result: RatingResult) -> dict[str, object]:
    """Give a rating GLM's tables, and what its predictions need."""
    fit, account = estimates_of(result), account_of(result)
    tables = {levels.name: result.credibility(levels.name) for levels in fit.groupings}
    summary = result._summary if isinstance(result, LoadedRatingResult) else result.summary()
    family = fit.family
    return {
        **write_provenance(result.provenance),
        **reports.write_summary(summary, tables),
        "account": {
            "facts": account.facts,
            "method": account.status,
            "cautions": list(account.cautions),
        },
        "method": result.method,
        "family": {
            "name": family.name,
            "link": family.link,
            "variance_power": family.power,
            "theta": family.theta,
        },
        **{name: float(getattr(result, name)) for name in _NUMBERS},
        "dispersion_from": fit.source,
        "n_rows": result.n_rows,
        "iterations": int(result.iterations),
        "converged": bool(result.converged),
        "singular": bool(result.singular),
        "relativities": result.to_frame(),
        "design": write_design(fit.experience.design),
        "params": fit.params,
        "params_cov_root": fit.root,
        "tariff_params": fit.tariff_params,
        "groupings": [
            {"levels": tables[levels.name], "fitted": levels.label_groups >= 0}
            for levels in fit.groupings
        ],
        "ohlsson": fit.factor and _write_ohlsson(fit),
        "random_effects": fit.effects and write_effects(fit.effects),
    }


def _write_ohlsson(fit: Estimates) -> dict[str, object]:
    assert fit.factor is not None
    blend = fit.factor.blend
    return {
        "within_variance": float(blend.within),
        "between_variance": float(blend.between),
        "mean_design_rows": fit.factor.mixes,
    }


def read(_: type, field: Field) -> RatingResult:
    """Build a rating GLM that predicts, but has no rows."""
    provenance = read_provenance(field)
    model: Any = provenance.estimator
    field["estimator"].check(isinstance(model, RatingGLM), "must be a RatingGLM")
    formula, design = parse_formula(model.formula), read_design(field["design"])
    width, family = len(design.names), _read_family(field["family"])
    params, root = (
        read_finite(field["params"], width),
        field["params_cov_root"].floats(width, width),
    )
    stored = field["groupings"].items()
    field["groupings"].check(len(stored) == len(formula.groupings), "must be the formula's")
    tables, groupings = {}, []
    for one, columns in zip(stored, formula.groupings, strict=True):
        table = reports.read_numeric_table(one["levels"], "exposure", "own", "z", "relativity")
        one["levels"].check(tuple(table.index.names) == columns, f"must be indexed by {columns}")
        groups = read_groups(one["fitted"], len(table))
        groupings.append(Levels(columns, table.index, groups, only(), int(groups.max()) + 1))
        tables[groupings[-1].name] = table
    fitted = [tables[levels.name][levels.label_groups >= 0] for levels in groupings]
    method = field["method"].choice("glm", "ohlsson", "ml")
    field["method"].check(method == "ml" or len(groupings) == (method == "ohlsson"), "is wrong")
    factor = effects = None
    if method == "ohlsson":
        factor = _read_ohlsson(field["ohlsson"], groupings[0], fitted[0], width)
    else:
        field["ohlsson"].choice(None)
    if method == "ml" and groupings:
        effects = read_effects(field["random_effects"], groupings, family, params, root)
    else:
        field["random_effects"].choice(None)
    estimates = only(
        settings=only(
            formula=model.formula, exposure=model.exposure, weights=model.weights, method=method
        ),
        experience=only(design=design, formula=formula),
        family=family,
        params=params,
        root=root,
        tariff_params=field["tariff_params"].floats(width),
        groupings=groupings,
        factor=factor,
        effects=effects,
        level_z=None if effects is None else fitted[effects.find(None)]["z"].to_numpy(),
        source=field["dispersion_from"].choice("Pearson", "counts", "supplied", "likelihood"),
        iterations=field["iterations"].integer(),
        converged=field["converged"].flag(),
        singular=field["singular"].flag(),
        **{name: field[name].number() for name in _NUMBERS},
    )
    account = field["account"]
    shown = ["exposure", "estimate", "se", "lower", "upper", "base"]
    relativities = field["relativities"].table(*shown, *["relativity"] * family.is_multiplicative)
    is_by_level = relativities.index.nlevels == 2 and relativities.index.is_unique
    field["relativities"].check(is_by_level, "must have one row for each term and level")
    return LoadedRatingResult(
        estimates,
        provenance,
        field["n_rows"].integer(1),
        reports.read_summary(field, tables),
        relativities,
        tables,
        Account(
            reports.read_facts(account["facts"]),
            account["method"].text(),
            account["cautions"].texts(),
        ),
    )


def _read_family(field: Field) -> Family:
    name = field["name"].choice(*DEFAULT_LINKS, "negative_binomial")
    power, theta = field["variance_power"].number(), field["theta"].number()
    return Family(name, field["link"].choice(*LINKS), power, theta)


def _read_ohlsson(field: Field, levels: Levels, fitted: pd.DataFrame, width: int) -> Any:
    blend = only(
        within=field["within_variance"].number(),
        between=field["between_variance"].number(),
        z=np.array(fitted["z"]),
        relativities=np.array(fitted["relativity"]),
    )
    return only(
        levels=levels, blend=blend, mixes=field["mean_design_rows"].floats(len(fitted), width)
    )
