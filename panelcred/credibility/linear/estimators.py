"""The credibility estimators: a formula, and the named models that are short for one."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import pandas as pd

from panelcred.core import spelling
from panelcred.core.columns import is_dask
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError
from panelcred.core.formulas.parsing import Formula, quote
from panelcred.credibility.linear.assembly import price_rows
from panelcred.credibility.linear.drift.checks import refuse_unread_settings
from panelcred.credibility.linear.drift.fitting import price_with_drift
from panelcred.credibility.linear.fitting import build_predictor, estimate_structure
from panelcred.credibility.linear.groupings import read_groupings
from panelcred.credibility.linear.partitioned import read_partitions
from panelcred.credibility.linear.portfolio import parse_credibility_formula
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.record import LinearFit
from panelcred.credibility.linear.result import CredibilityResult
from panelcred.credibility.linear.robust.fitting import price_robustly, refuse_unsuited_settings
from panelcred.credibility.linear.settings import Settings
from panelcred.credibility.linear.uncertainty.integrated import integrate


class _Model(Settings, Estimator):
    """A model with a `formula`, and perhaps `weights`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(parse_credibility_formula(self._formula).groupings) > 1:
            self._refuse_single_grouping_settings("several groupings")
        if self.drift:
            refuse_unread_settings(self)
        if self.robust:
            refuse_unsuited_settings(self)

    @property
    def _formula(self) -> str:
        text: str = self.formula  # type: ignore[attr-defined]
        return text

    @property
    def _weights(self) -> str | None:
        return getattr(self, "weights", None)

    def fit(self, data: pd.DataFrame) -> CredibilityResult:
        """Fit a long table, with a row for each risk and period.

        With one grouping and independent errors, it may be a Dask DataFrame. The result then
        keeps no rows, and so has no residuals.
        """
        model = replace(self, method="reml") if self.method == "integrated" else self
        pricing = model._from_partitions(data) if is_dask(data) else model._from_rows(data)
        if self.method == "integrated":
            pricing = integrate(pricing, self)
        collective = self.collective if isinstance(self.collective, str) else "supplied"
        record = LinearFit(self, self._source, collective, pricing, pricing.groupings.risk)
        return CredibilityResult(record.method, record.collective, record)

    def _from_partitions(self, data: object) -> Pricing:
        formula = parse_credibility_formula(self._formula)
        self._refuse_needing_rows(formula)
        groupings, panel = read_partitions(data, self._formula, formula, self._weights, self.time)
        structure = estimate_structure(portfolio := groupings.portfolios[0], panel, self)
        return Pricing(groupings, structure, build_predictor(portfolio, structure, self))

    def _refuse_needing_rows(self, formula: Formula) -> None:
        if len(formula.groupings) > 1:
            what, remedy = "several groupings", "Keep one, and make the others fixed terms"
        elif self.errors == "ar1":
            what, remedy = "AR(1) errors", f"Leave {spelling.keyword('errors')} out"
        elif self.within_covariance is not None:
            what, remedy = "a within covariance", "Leave it out"
        elif self.drift:
            what, remedy = "drift", f"Leave {spelling.keyword('drift')} out"
        elif self.robust:
            what = spelling.argument("robust", True)
            remedy = f"Cap the response yourself and leave {spelling.keyword('robust')} out"
        elif self.engine == "mixedlm":
            what = spelling.argument("engine", "mixedlm")
            remedy = f"Leave {spelling.keyword('engine')} out"
        else:
            return
        raise PanelcredError(
            f"A model with {what} needs all its rows in one process, so it cannot fit a Dask "
            f"DataFrame. {remedy}, or pass data.compute() if it fits in memory."
        )

    def _from_rows(self, data: object) -> Pricing:
        is_serial = self.errors == "ar1" or self.within_covariance is not None or self.drift
        is_plain = (
            self._source in ("reml", "ml")
            and (self.engine, self.collective) == ("reduced", "credibility")
            and not (is_serial or self.robust)
        )
        groupings, rows = read_groupings(
            data,
            self._formula,
            self._weights,
            self.time,
            is_serial=is_serial,
            takes_sparse=is_plain,
        )
        if self.drift:
            return price_with_drift(groupings, rows, self)
        return (price_robustly if self.robust else price_rows)(groupings, rows, self)


@dataclass(frozen=True, eq=False, repr=False)
class Credibility(_Model):
    r"""A credibility model, written as a mixed-model formula.

    Parameters
    ----------
    formula : str
        An R or patsy formula, with random terms as in lme4: ``(1 | risk)``, ``(t | risk)``,
        ``(t || risk)`` for uncorrelated effects, ``(0 + t | risk)``. Groupings may be nested,
        ``(1 | region/agent)``, or crossed, ``(1 | risk) + (1 | year)``. It is Python code, so it
        must come from someone trusted. Put a name with spaces in backticks.
    weights : str, optional
        The column of exposures. A row's variance is the within variance over its weight.
    time : str, optional
        The covariate that counts periods; premiums are quoted for the period after its last.
        By default, the one covariate that lies on a grid and never repeats within a risk.
    errors : {"independent", "ar1"}
        With ``"ar1"``, a risk's errors d periods apart have the correlation ``rho ** d``.
    rho : float, optional
        That correlation, if it is known.
    robust : bool
        Whether to limit large claims, and load their excess on all risks. The classical level
        model follows Gisler and Reinhard (1993). Any other limits a row to three standard
        deviations from its fitted value (Huber 1964).
    drift : bool
        Whether each risk's level and the collective take random walks over `time`, so that recent
        periods count for more (Gerber and Jones 1975). With `robust`, the errors are Student's t.
    within_covariance : DataFrame, optional
        The covariance of a risk's errors at unit weight, with the periods of `time` as rows and
        columns. It is multiplied by the within variance; ``within=1`` takes it as it stands.
    positive_definite : bool
        Whether a REML or ML between covariance is kept just off the boundary, so it has an inverse.
    method : {"reml", "ml", "integrated", "classical", "swamy"}
        How the structural parameters are estimated. The last two need the same terms in the
        fixed and the random part. Swamy's gives each risk its own within variance.
        ``"integrated"`` averages Z and the premiums over the variances, so Z is never zero.
    collective : {"credibility", "volume"} or array_like
        How risks are weighted in the collective mean, or its coefficients if they are known.
    estimator : {"buhlmann-gisler", "ohlsson", "iterative"}, optional
        The classical estimator of the between variance. By default Bühlmann-Gisler's, except for
        a regression with the intercept at the origin, which has only the iterative one.
        Ohlsson's differs from Bühlmann-Gisler's only in a hierarchy.
    intercept : {"origin", "barycentre"}
        Where classical regression credibility puts the intercept.
    within : float, optional
        The within variance, if it is known, in the units of the weights.
    between : float, array_like or dict of them by grouping, optional
        The between variance or covariance, if it is known. Needs `within`.
    engine : {"reduced", "mixedlm"}
        Our likelihood on per-risk sums, or statsmodels' much slower MixedLM as a cross-check.
    optimizer : {"bfgs", "lbfgs", "cg", "nm", "powell"}
        The statsmodels optimiser. With ``"bfgs"`` and the default `start`, Newton steps go first,
        and it runs only if they do not settle on one peak.
    start : {"several", "swamy", "unit"} or array_like
        Where the search starts: at several points, at Swamy's estimate, where an average risk is
        half credible, or at a given between covariance. MixedLM takes Swamy's for ``"several"``.

    Notes
    -----
    Risk :math:`i` has the response

    .. math:: y_{it} = x_{it}'\beta + z_{it}'b_i + e_{it}, \qquad
              \operatorname{Cov}(b_i) = A, \quad \operatorname{Var}(e_{it}) = s^2 / w_{it}.

    Its credibility premium is the best linear predictor of :math:`x'\beta + z'b_i`.

    References
    ----------
    Bühlmann and Gisler (2005), A Course in Credibility Theory and its Applications.

    Frees, Young and Luo (1999), A longitudinal data analysis interpretation of credibility models.

    Examples
    --------
    >>> import panelcred as pc
    >>> data = pc.datasets.load("hachemeister")
    >>> fit = pc.Credibility("severity ~ quarter + (quarter | state)", weights="claims").fit(data)
    >>> round(fit.loglik, 4), fit.converged, fit.singular
    (-391.2021, True, True)
    >>> fit.to_frame()["premium"].round(1).tolist()
    [2463.9, 1605.9, 2067.3, 1453.5, 1719.7]
    """

    formula: str
    _: KW_ONLY
    weights: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class _ShortForm(_Model):
    response: str

    @property
    @abstractmethod
    def formula(self) -> str:
        """The formula that this model is short for."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Buhlmann(_ShortForm):
    """Bühlmann's (1967) model: a level for each risk, and equal weights.

    Parameters
    ----------
    response, risk : str
        The columns of observations and of risk labels.
    **settings
        `method` and the other settings of :class:`Credibility`.

    Examples
    --------
    >>> Buhlmann("severity", risk="state").formula
    'severity ~ 1 + (1 | state)'
    """

    risk: str

    @property
    def formula(self) -> str:
        """The formula that this model is short for."""
        return f"{quote(self.response)} ~ 1 + (1 | {quote(self.risk)})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BuhlmannStraub(Buhlmann):
    r"""Bühlmann and Straub's (1970) model: a level for each risk, and exposure weights.

    Parameters
    ----------
    response, risk, weights : str
        The columns of observations per unit of exposure, of risk labels and of exposures.
    **settings
        `method` and the other settings of :class:`Credibility`.

    Notes
    -----
    .. math:: Z_i = \frac{w_i}{w_i + s^2 / a}, \qquad P_i = Z_i \bar y_i + (1 - Z_i) \mu

    Examples
    --------
    >>> import panelcred as pc
    >>> model = pc.BuhlmannStraub("severity", risk="state", weights="claims", method="classical")
    >>> model.fit(pc.datasets.load("hachemeister")).to_frame()["z"].round(3).tolist()
    [0.985, 0.928, 0.898, 0.728, 0.959]
    """

    weights: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Hachemeister(_ShortForm):
    """Hachemeister's (1975) model: a level and a linear trend for each risk.

    Parameters
    ----------
    response, risk, time : str
        The columns of observations, of risk labels and of period numbers.
    weights : str, optional
        The column of exposures.
    **settings
        `method` and the other settings of :class:`Credibility`.

    Examples
    --------
    >>> Hachemeister("average claim", risk="state", time="quarter", weights="claims").formula
    '`average claim` ~ quarter + (quarter | state)'
    """

    risk: str
    time: str = field()
    weights: str | None = None

    @property
    def formula(self) -> str:
        """The formula that this model is short for."""
        time = quote(self.time)
        return f"{quote(self.response)} ~ {time} + ({time} | {quote(self.risk)})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Jewell(_ShortForm):
    """Jewell's (1975) hierarchical model: each unit is shrunk to the one that it lies in.

    Parameters
    ----------
    response : str
        The column of observations.
    levels : sequence of str
        The columns of labels, from the broadest to the finest. A label need only be unique within
        the level above.
    weights : str, optional
        The column of exposures.
    **settings
        `method` and the other settings of :class:`Credibility`.

    Examples
    --------
    >>> Jewell("severity", levels=["cohort", "state"], weights="claims").formula
    'severity ~ 1 + (1 | cohort/state)'
    """

    levels: Sequence[str]
    weights: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.levels, list | tuple) or not self.levels:
            raise PanelcredError(
                "levels= must list columns from the broadest to the finest, as in "
                "['region', 'agent']."
            )
        object.__setattr__(self, "levels", tuple(self.levels))
        super().__post_init__()

    @property
    def formula(self) -> str:
        """The formula that this model is short for."""
        return f"{quote(self.response)} ~ 1 + (1 | {'/'.join(map(quote, self.levels))})"
