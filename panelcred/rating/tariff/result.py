"""A frequency and a severity fit as one pure-premium tariff."""

from __future__ import annotations

from dataclasses import KW_ONLY, InitVar, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.columns import as_frame, take_columns
from panelcred.core.contracts import Estimator, Result
from panelcred.core.errors import PanelcredError, check_choice
from panelcred.core.notes import Note
from panelcred.core.storage.provenance import Provenance, data_hash
from panelcred.core.summary import Summary
from panelcred.rating.prediction import formula_columns, read_exposures
from panelcred.rating.result import RatingResult
from panelcred.rating.tariff import plots, report
from panelcred.rating.tariff.checks import check_fits
from panelcred.rating.tariff.factors import ROLES, combine
from panelcred.rating.tariff.report import Rates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["exposure", "claims", *ROLES, "relativity", "base"]


@dataclass(frozen=True, eq=False, repr=False)
class Tariff(Result):
    """A base rate and relativities for the pure premium, which is frequency times severity.

    Parameters
    ----------
    frequency : RatingResult
        A Poisson or negative binomial fit of claim counts, with a log link.
    severity : RatingResult
        A fit of the cost of a claim, with a log link. Any weights or exposure count its claims.
    policies : DataFrame, optional
        The table that `frequency` was fitted to. Actual over expected needs it if the severity
        model reads columns that the frequency model does not.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> cells = pd.DataFrame(
    ...     {"area": ["A", "B"], "years": [100, 50], "claims": [10, 10], "cost": [2000, 3000]}
    ... )
    >>> counts = pc.RatingGLM("claims ~ area", family="poisson", exposure="years").fit(cells)
    >>> costs = pc.RatingGLM("cost ~ area", family="gamma", exposure="claims").fit(cells)
    >>> tariff = Tariff(counts, costs)
    >>> round(tariff.base_rate, 2), tariff.to_frame()["relativity"].round(2).tolist()
    (20.0, [1.0, 3.0])
    """

    frequency: RatingResult
    severity: RatingResult
    _: KW_ONLY
    policies: InitVar[pd.DataFrame | None] = None
    _rates: Rates = field(init=False)
    _rows: pd.DataFrame = field(init=False)
    _estimator: Estimator | None = field(init=False, default=None)

    def __post_init__(self, policies: pd.DataFrame | None) -> None:
        fits = {}
        for role, result in zip(ROLES, (self.frequency, self.severity), strict=True):
            if not isinstance(result, RatingResult):
                raise PanelcredError(
                    f"{role}= is a {type(result).__name__}, not a fitted rating model. Pass what "
                    "RatingGLM(...).fit(data) returns, or fit both with FrequencySeverity.",
                    setting=role,
                )
            fits[role] = result._estimates
        check_fits(*fits.values())
        counts, costs = (fit.experience.observations for fit in fits.values())
        rows = counts.rows
        if policies is not None:
            table = as_frame(policies)
            if not table.index.equals(counts.table.index):
                raise PanelcredError(
                    "policies= has other rows than the frequency model was fitted to. Pass that "
                    "table, and use predict(rows) for any other.",
                    setting="policies",
                )
            known = [name for name in costs.table if name in table or name in table.index.names]
            rows = take_columns(table, dict.fromkeys([*counts.table, *known]))[counts.used]
        object.__setattr__(self, "_rates", Rates(fits, combine(fits)))
        object.__setattr__(self, "_rows", rows)

    @property
    def provenance(self) -> Provenance:
        """The `FrequencySeverity` that made it, if any, a hash of the rows, and the version."""
        counts, costs = self.frequency.provenance, self.severity.provenance
        return Provenance(self._estimator, data_hash(counts.data_hash, costs.data_hash))

    @property
    def base_rate(self) -> float:
        """The pure premium for a unit of exposure at the base levels, with any load for a cap."""
        return float(np.prod(list(self._rates.base.values())))

    @property
    def converged(self) -> bool:
        """Whether both fits have converged."""
        return self.frequency.converged and self.severity.converged

    @property
    def actual_over_expected(self) -> float:
        """The fitted policies' losses over their premiums; NaN where that cannot be known."""
        return self._rates.losses / self._expected()[0]

    @property
    def required_columns(self) -> dict[str, pd.Index | None]:
        """Each column that :meth:`predict` reads, with its fitted labels, or None for a number."""
        counts, costs = map(formula_columns, self._rates.fits.values())
        columns = counts | {name: known for name, known in costs.items() if name not in counts}
        if (exposure := self._rates.exposure) is not None:
            columns.setdefault(exposure, None)
        return columns

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each factor's part of :meth:`to_frame`. A ``(1 | factor)`` adds each model's Z."""
        return {name: factor.table.copy() for name, factor in self._rates.factors.items()}

    def to_frame(self) -> pd.DataFrame:
        """Return the relativities, with a row for each term and level.

        Returns
        -------
        DataFrame
            The level's ``exposure`` in the frequency model and ``claims`` in the severity model;
            the ``frequency`` and ``severity`` relativities, which are 1 in a model without the
            term; their product, ``relativity``; and ``base``, which marks base levels.
        """
        tables = self.tables
        labels = [(name, level) for name, table in tables.items() for level in table.index]
        parts = [pd.Index([label[at] for label in labels], dtype=object) for at in (0, 1)]
        codes, levels = zip(*map(pd.factorize, parts), strict=True)
        index = pd.MultiIndex(levels, codes, names=["term", "level"])
        if not tables:
            return pd.DataFrame(index=index, columns=COLUMNS, dtype=float)
        return pd.concat([table[COLUMNS] for table in tables.values()]).set_axis(index)

    def predict(self, rows: pd.DataFrame | None = None, *, per_unit: bool = False) -> pd.Series:
        """Return each row's pure premium.

        Parameters
        ----------
        rows : DataFrame, optional
            By default, the rows that the frequency model was fitted to.
        per_unit : bool
            Whether to give the rate for a unit of exposure, rather than for the row's exposure.
        """
        data, rates = self._rows if rows is None else as_frame(rows), self._rates
        if (
            per_unit
            and rates.exposure is None
            and rates.fits["frequency"].experience.design.has_offset
        ):
            raise PanelcredError(
                f"{spelling.argument('per_unit', True)} leaves out the exposure, but the "
                "frequency model has only an offset. Predict rows whose exposure is 1, or fit "
                f"with {spelling.keyword('exposure')} in its place."
            )
        units = 1.0 if per_unit else read_exposures(data, rates.exposure)
        return (self.breakdown(data).prod(axis=1, skipna=False) * units).rename("premium")

    def breakdown(self, rows: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return what multiplies to each row's rate, under ``part``.

        The parts are the ``base_rate``, the row's relativity in each term, and any ``offset``.
        """
        data, rates = self._rows if rows is None else as_frame(rows), self._rates
        parts = {"base_rate": np.full(len(data), self.base_rate)}
        parts |= {name: np.ones(len(data)) for name in rates.factors}
        for role, fit in rates.fits.items():
            design = fit.experience.design
            x = design.matrix(table := take_columns(data, design.levels))
            for name, factor in rates.factors.items():
                if role in factor.effects:
                    own = factor.effects[role].of_rows(data, x, fit.tariff_params)
                    parts[name] *= own / factor.at_base[role]
            if design.has_offset:
                parts["offset"] = parts.get("offset", 1.0) * np.exp(design.offset(table))
        stacked = pd.DataFrame(parts, data.index.copy())
        return stacked.rename_axis(columns="part")

    def summary(self) -> Summary:
        """Report the base rate, the relativities, and actual over expected losses."""
        return report.summarise(self._rates, *self._expected())

    def plot(self, kind: str = "relativities") -> Figure:
        """Draw each factor's pure-premium, frequency and severity relativities."""
        check_choice("kind", kind, ["relativities"])
        tables = {
            name: table[["relativity", *ROLES]].rename(columns={"relativity": "pure premium"})
            for name, table in self.tables.items()
        }
        ranked = [name for name, factor in self._rates.factors.items() if factor.is_credible]
        return plots.relativities(tables, ranked, "Relativities of the tariff")

    def _expected(self) -> tuple[float, list[str]]:
        """Total the fitted policies' premiums, or say why they do not compare with the losses."""
        counted, costed = self._rates.claims
        if counted != costed:
            text = (
                f"The frequency model has {counted:,.0f} claims and the severity model "
                f"{costed:,.0f}, so actual losses are not known. Check that both count a claim "
                "alike: the premium is too high if nil claims are in the first alone, or if a "
                "row of the second holds the total of several claims with no "
                f"{spelling.keyword('exposure')} to count them."
            )
            return np.nan, [Note(text, kind="claims_differ")]
        try:
            return float(self.predict().sum()), []
        except PanelcredError as error:
            text = (
                "Expected losses are not known, since the severity model cannot price the "
                f"frequency model's rows. {error} If a column is lacking, pass policies=."
            )
            return np.nan, [Note(text, kind="unpriced_rows", setting="policies")]


def made_by(estimator: Estimator, tariff: Tariff) -> Tariff:
    """Record the estimator of a new tariff, so that it can be fitted again."""
    object.__setattr__(tariff, "_estimator", estimator)
    return tariff


def rates_of(tariff: Tariff) -> Rates:
    """Return the record behind a tariff, for the package's own code."""
    return tariff._rates
