"""Limited-fluctuation credibility: a standard for full credibility, and the square-root rule."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core.arrays import Floats
from panelcred.core.columns import as_numbers, name_rows, take_columns
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError, check_choice, check_number, show, show_some
from panelcred.core.formatting import format_number
from panelcred.core.plotting import BLUE, GREY, label_axes, literal, new_figure, plain_numbers
from panelcred.core.storage.provenance import Provenance
from panelcred.core.summary import Summary
from panelcred.credibility.account import Account, Parameter, Role
from panelcred.credibility.experience import (
    Experience,
    ExperienceResult,
    check_names,
    read_experience,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESPONSES = {"frequency": "a claim frequency", "severity": "a claim size", "aggregate": "a cost"}


@dataclass(frozen=True, eq=False, repr=False)
class LimitedFluctuation(Estimator):
    r"""Classical credibility, in which Z depends only on the number of claims.

    Parameters
    ----------
    response : str
        The observation per unit of weight: a column, or an expression such as
        ``"claims / exposure"``. An expression is Python code, so it must come from someone trusted.
    basis : {"frequency", "severity", "aggregate"}
        Whether the response is claims per unit of exposure, the mean claim, or cost per unit.
    risk : str, optional
        The column of risk labels. By default all rows are one risk.
    weights : str, optional
        The column of exposures, or for severity of claim numbers.
    claims : str, optional
        The column of claim numbers, observed or expected, that is set against the standard. By
        default, response times weight for frequency and the weight for severity. The aggregate
        basis needs it.
    complement : float or str, optional
        What gets the weight 1 - Z: a number, or a column with one value for each risk. By
        default, the weighted mean of all risks.
    probability, tolerance : float
        Experience is fully credible if it is within `tolerance` of its mean, as a share of that
        mean, with this probability.
    severity_cv : float, optional
        The coefficient of variation of one claim's size, for severity and aggregate.
    dispersion : float
        The variance of the claim number over its mean, for frequency and aggregate.

    Notes
    -----
    .. math:: n_F = \left(\frac{\Phi^{-1}((1 + p) / 2)}{k}\right)^2 v, \qquad
              Z = \min\left(1, \sqrt{n / n_F}\right)

    where :math:`v` is the dispersion (frequency), the squared coefficient of variation
    (severity), or their sum (aggregate).

    References
    ----------
    Longley-Cook (1962), An introduction to credibility theory.

    Examples
    --------
    >>> model = LimitedFluctuation("claims / cars", weights="cars", complement=0.1)
    >>> round(model.standard)
    1082
    >>> fit = model.fit(pd.DataFrame({"claims": [120, 150], "cars": [900, 1100]}))
    >>> fit.to_frame()[["own", "z", "premium"]].round(3)
            own      z  premium
    risk
    all   0.135  0.499    0.117
    """

    response: str
    _: KW_ONLY
    basis: Literal["frequency", "severity", "aggregate"] = "frequency"
    risk: str | None = None
    weights: str | None = None
    claims: str | None = None
    complement: float | str | None = None
    probability: float = 0.9
    tolerance: float = 0.05
    severity_cv: float | None = None
    dispersion: float = 1.0

    def __post_init__(self) -> None:
        check_names(self.response, risk=self.risk, weights=self.weights, claims=self.claims)
        check_choice("basis", self.basis, list(_RESPONSES))
        check_number("probability", self.probability, above=0, below=1)
        check_number("tolerance", self.tolerance, above=0, below=1)
        check_number("dispersion", self.dispersion, above=0)
        if not isinstance(self.complement, str | None):
            check_number("complement", self.complement, at_least=0)
        if (self.severity_cv is None) != (self.basis == "frequency"):
            raise PanelcredError(
                "severity_cv= is a claim's standard deviation over its mean. Give it with "
                "basis='severity' or 'aggregate', and not with 'frequency'."
            )
        if self.basis == "aggregate":
            check_number("severity_cv", self.severity_cv, at_least=0)
        if self.basis == "severity":
            check_number("severity_cv", self.severity_cv, above=0)
            if self.dispersion != 1:
                raise PanelcredError("dispersion= has no bearing on severity. Leave it out.")

    @property
    def standard(self) -> float:
        """The number of claims that earns full credibility."""
        variance = (self.severity_cv or 0.0) ** 2 + self.dispersion * (self.basis != "severity")
        return float((special.ndtri((1 + self.probability) / 2) / self.tolerance) ** 2 * variance)

    def fit(self, data: pd.DataFrame) -> LimitedFluctuationResult:
        """Fit a long table, with a row for each risk and period."""
        experience = read_experience(data, self.response, self.risk, self.weights, self.claims)
        experience.refuse_outside(0, np.inf, _RESPONSES[self.basis])
        notes = experience.check_counts() if self.basis == "frequency" else []
        claims, complement = self._claims(experience), self._complement(experience, data)
        weight, own = experience.weight, experience.own
        z = np.sqrt(np.minimum(claims / self.standard, 1))
        table = {
            "weight": weight,
            "own": own,
            "collective": complement,
            "z": z,
            "premium": z * np.nan_to_num(own) + (1 - z) * complement,
            "rmse": np.nan,
            "claims": claims,
        }
        if len(free := experience.risks[(claims == 0) & (weight > 0)]):
            notes.append(
                f"With no claims, Z is 0 whatever the exposure: {show_some(free)}. To credit "
                "claim-free experience, name a column of expected claims in claims=."
            )
        premiums = pd.DataFrame(table, index=experience.risks)
        return LimitedFluctuationResult(experience, premiums, self, tuple(notes))

    def _claims(self, experience: Experience) -> Floats:
        if self.claims is None:
            if self.basis == "aggregate":
                raise PanelcredError(
                    "The standard counts claims, which a cost does not show. Name the column of "
                    "claim numbers in claims=."
                )
            return experience.total if self.basis == "frequency" else experience.weight
        rows = experience.observations.rows
        claims = as_numbers(rows[self.claims])
        if (wrong := (claims < 0) | np.isinf(claims)).any():
            raise PanelcredError(
                f"Column {show(self.claims)} is negative or infinite in "
                f"{name_rows(rows.index, wrong)}, but it counts claims. Correct or drop those "
                "rows.",
                kind="bad_rows",
            )
        return experience.sums(claims)

    def _complement(self, experience: Experience, data: pd.DataFrame) -> Floats | float:
        if self.complement is None:
            if np.count_nonzero(experience.weight) < 2:
                raise PanelcredError(
                    "One risk cannot be its own complement. Give complement=, such as the manual "
                    "rate, or name a column of several risks in risk=."
                )
            return float(experience.total.sum() / experience.weight.sum())
        if not isinstance(self.complement, str):
            return float(self.complement)
        values = pd.Series(as_numbers(take_columns(data, [self.complement])[self.complement]))
        ends = values.groupby(experience.codes).agg(["min", "max"]).drop(-1, errors="ignore")
        low, high = ends.to_numpy().T
        if not (sound := np.isclose(low, high, 1e-12, 0) & np.isfinite(low) & (low >= 0)).all():
            raise PanelcredError(
                f"Column {show(self.complement)} must hold one finite value of at least 0 for each "
                f"risk, but does not for {show_some(experience.risks[~sound])}. Give each risk the "
                "complement for the period to be priced."
            )
        return np.asarray(low)


@dataclass(frozen=True, eq=False, repr=False)
class LimitedFluctuationResult(ExperienceResult):
    """Premiums by the square-root rule."""

    _model: LimitedFluctuation
    _notes: tuple[str, ...]

    @property
    def provenance(self) -> Provenance:
        """The estimator, a hash of the fitted rows, and the version that fitted them."""
        return Provenance(self._model, self._experience.digest)

    @property
    def standard(self) -> float:
        """The number of claims that earns full credibility."""
        return self._model.standard

    def to_frame(self) -> pd.DataFrame:
        """Return the premium table, with a row for each risk.

        Returns
        -------
        DataFrame
            ``weight``; ``own``; ``collective``, the complement; ``z``; ``premium``; ``rmse``,
            which is NaN, as the method has no model of the complement's error; and ``claims``,
            the number set against the standard.
        """
        return self._premiums.copy()

    def predict(self, rows: pd.DataFrame | None = None) -> pd.Series:
        """Return the premium of each row, per unit of weight. A new risk gets the complement."""
        index, places = self._experience.locate(rows)
        if isinstance(self._model.complement, str) and (places < 0).any():
            raise PanelcredError(
                f"A new risk, in {name_rows(index, places < 0)}, has no complement. Its premium is "
                f"its own {show(self._model.complement)}; predict only the fitted risks.",
                kind="bad_rows",
            )
        premiums = np.append(self._premiums["premium"], self._premiums["collective"].iloc[0])
        return pd.Series(premiums[places], index=index, name="premium")

    def summary(self) -> Summary:
        """Report the standard and the premiums."""
        account, table = self._account(), self.to_frame().drop(columns="rmse")
        risks = f"{len(table):,}, of which {(table['z'] == 1).sum():,} fully credible"
        facts = {**account.facts, "Method": account.method, "Risks": risks}
        caution = (
            "Z limits the noise in a premium. It ignores how much risks differ, so has no rmse."
        )
        title = f"Limited-fluctuation credibility of {self._model.response}"
        return Summary(title, facts, {"Premiums": table}, [*account.cautions, caution])

    def plot(self, kind: str = "credibility") -> Figure:
        """Draw Z against the number of claims."""
        check_choice("kind", kind, ["credibility"])
        table = self._premiums
        figure, (axes,) = new_figure()
        most = 1.1 * max(table["claims"].max(), self.standard)
        claims = np.append(self.standard * np.linspace(0, 1, 100) ** 2, most)
        axes.plot(claims, np.sqrt(np.minimum(claims / self.standard, 1)), color=GREY, lw=1)
        axes.axvline(self.standard, color=GREY, ls="--", lw=1)
        axes.plot(table["claims"], table["z"], "o", color=BLUE, ms=6 if len(table) < 100 else 3)
        if len(table) <= 12:
            for risk, number, z in table[["claims", "z"]].itertuples(name=None):
                axes.annotate(literal(risk), (number, z), (4, -12), textcoords="offset points")
        if most > 20 * self.standard:
            axes.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(self.standard)))
        axes.set(xlim=(-0.03 * self.standard, most), ylim=(-0.05, 1.05))
        plain_numbers(axes.xaxis)
        label_axes(axes, f"Credibility, full at {self.standard:,.0f} claims", "claims", "Z")
        return figure

    def _parameters(self) -> Mapping[Parameter, float]:
        values = {Parameter(Role.STANDARD, "claims for full credibility"): self.standard}
        if not isinstance(self._model.complement, str):
            values[Parameter.collective()] = self._premiums["collective"].iloc[0]
        return values

    def _account(self) -> Account:
        model = self._model
        terms = [f"{model.basis} within {100 * model.tolerance:g}%"]
        terms += [f"probability {100 * model.probability:g}%"]
        if model.basis != "severity":
            terms.append(f"dispersion {model.dispersion:g}")
        if model.severity_cv is not None:
            terms.append(f"severity CV {model.severity_cv:g}")
        counted = "response times weight" if model.basis == "frequency" else "the weights"
        source = "volume-weighted mean" if model.complement is None else "supplied"
        complement = f"{format_number(self._premiums['collective'].iloc[0])} ({source})"
        facts = {
            **self._experience.facts(),
            "Standard": f"{format_number(self.standard)} claims ({', '.join(terms)})",
            "Claims": model.claims or counted,
            "Complement": model.complement if isinstance(model.complement, str) else complement,
        }
        return Account(facts, "square-root rule", [*self._notes, *self._experience.notes()])
