"""The rating GLM, and the checks of its settings."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import pandas as pd

from panelcred.core import spelling
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError, check_choice, check_number, show
from panelcred.core.formulas.parsing import Formula, call_arguments, parse_formula
from panelcred.glm.families import DEFAULT_LINKS, LINKS, POWERS, Family
from panelcred.rating.capping import Cap, read_cap
from panelcred.rating.data import read_experience
from panelcred.rating.estimates import estimate
from panelcred.rating.result import RatingResult
from panelcred.rating.settings import Settings

_FAMILIES = ["normal", "poisson", "negative_binomial", "binomial", "gamma", "tweedie"]
_MAX_NODES = 100


@dataclass(frozen=True, eq=False, repr=False)
class RatingGLM(Estimator):
    r"""A tariff from a generalised linear model, with credibility for factors of many levels.

    Parameters
    ----------
    formula : str
        An R or patsy formula, which may have random terms as lme4 writes them: ``(1 | model)``,
        ``(1 | region/town)`` or ``(age | town)``. It is Python code, so it must come from someone
        trusted. Put a name with spaces in backticks.
    family : {"normal", "poisson", "negative_binomial", "binomial", "gamma", "tweedie"}
    link : {"identity", "log", "logit", "inverse"}, optional
        By default identity for the normal family, logit for the binomial, and otherwise log.
    weights : str, optional
        The column of variance weights, for a response that is an average.
    exposure : str, optional
        The column of exposures or binomial trials, for a response that is a total. Its mean and
        its variance are both proportional to exposure, but only the mean of a negative binomial.
    variance_power : float, optional
        The Tweedie family's :math:`p`, at least 1. By default it is estimated, by ``"ml"``.
    dispersion : "pearson" or float, optional
        By default 1 for Poisson and binomial counts, and otherwise Pearson's estimate. In
        Ohlsson's method it is the within variance, and ``"pearson"`` estimates that from the rows.
    between : float, optional
        In Ohlsson's method, the variance of the true relativities. By default it is estimated.
    method : {"ohlsson", "ml"}, optional
        Ohlsson's moment estimators, or maximum likelihood. The default is Ohlsson's where it
        applies: to one term ``(1 | factor)``, a log link and a variance that is a known power of
        the mean. Other random terms, a negative binomial and an unknown power need ``"ml"``.
    quadrature : int, optional
        The number of nodes with which ``"ml"`` integrates over one random intercept or slope; by
        default 25. With 1 it is Laplace's approximation, which all larger models use.
    cap : float or Cap, optional
        A limit on each claim. The excess is loaded back over all losses; see :class:`Cap`.

    Notes
    -----
    The response per unit of exposure, whose weight :math:`w` is exposure times `weights`, has

    .. math:: g(\mu) = x'\beta, \qquad \operatorname{Var}(y) = \phi V(\mu) / w.

    In Ohlsson's method, level :math:`j` multiplies the tariff :math:`\gamma = e^{x'\beta}` by

    .. math:: U_j = Z_j \bar u_j + 1 - Z_j, \qquad Z_j = \frac{w_j}{w_j + s^2 / a},

    the Bühlmann-Straub premium of :math:`y / \gamma` under the weights :math:`w \gamma^{2 - p}`.
    The slopes are in turn those of the GLM with the offset :math:`\log U`.

    A mixed model adds :math:`z'b` to :math:`x'\beta`, with a normal :math:`b` for each level of
    each grouping. A price is the posterior mean of :math:`\mu`.

    References
    ----------
    McCullagh and Nelder (1989), Generalized Linear Models.

    Ohlsson (2008), Combining generalized linear models and credibility models in practice.

    Examples
    --------
    >>> import panelcred as pc
    >>> model = RatingGLM("severity ~ quarter + (1 | state)", family="gamma", weights="claims")
    >>> fit = model.fit(pc.datasets.load("hachemeister"))
    >>> fit.credibility()["relativity"].round(2).tolist()
    [1.23, 0.9, 1.08, 0.84, 0.96]
    """

    formula: str
    _: KW_ONLY
    family: str
    link: str | None = None
    weights: str | None = None
    exposure: str | None = None
    variance_power: float | None = None
    dispersion: float | str | None = None
    between: float | None = None
    method: str | None = None
    quadrature: int | None = None
    cap: Cap | float | None = None

    def __post_init__(self) -> None:
        check_choice("family", self.family, _FAMILIES)
        check_choice("method", self.method, [None, "ohlsson", "ml"])
        check_choice("link", self.link, [None, *LINKS])
        if self.link == "logit" and self.family != "binomial":
            raise PanelcredError(
                f"The logit link is for proportions. Use {spelling.argument('family', 'binomial')}."
            )
        if self.family == "tweedie" and self.variance_power is not None:
            check_number("variance_power", self.variance_power, at_least=1)
        elif self.variance_power is not None:
            raise PanelcredError(
                f"The {self.family} family has its own variance. Remove "
                f"{spelling.keyword('variance_power')}, or use "
                f"{spelling.argument('family', 'tweedie')}."
            )
        if isinstance(self.dispersion, str):
            check_choice("dispersion", self.dispersion, ["pearson"])
        elif self.dispersion is not None:
            check_number("dispersion", self.dispersion, above=0)
        self._check_columns()
        read_cap(self.cap, self.family)
        formula = parse_formula(self.formula)
        self._check_trials(formula)
        if self.between is not None and not formula.random:
            raise PanelcredError(
                f"{spelling.keyword('between')} is the variance of a credibility term, and the "
                "formula has none. Add one, as in (1 | postcode), or remove "
                f"{spelling.keyword('between')}.",
                setting="between",
            )
        if self._method == "ml":
            self._check_likelihood(formula)
        elif self._method == "ohlsson":
            self._check_ohlsson(formula)
        if self.quadrature is not None:
            self._check_quadrature(formula)

    def _check_columns(self) -> None:
        for setting, column in ("weights", self.weights), ("exposure", self.exposure):
            if not isinstance(column, str | None):
                raise PanelcredError(
                    f"{setting}= must be the name of a column, not a {type(column).__name__}. Put "
                    "the values in the data, and name that column."
                )
        if self.weights is not None and self.weights == self.exposure:
            raise PanelcredError(
                f"{show(self.weights)} would count twice. Give it as "
                f"{spelling.keyword('exposure')} if the response is a total, or as "
                f"{spelling.keyword('weights')} if it is an average."
            )

    def _check_trials(self, formula: Formula) -> None:
        if (outcomes := call_arguments(formula.response, "cbind")) is None:
            return
        if len(outcomes) != 2 or self.family != "binomial" or self.weights or self.exposure:
            raise PanelcredError(
                f"{show(formula.response)} must be cbind(successes, failures), with "
                f"{spelling.argument('family', 'binomial')}. It gives the trials, so it takes no "
                f"{spelling.keyword('weights')} or {spelling.keyword('exposure')}."
            )

    def _check_quadrature(self, formula: Formula) -> None:
        check_number("quadrature", self.quadrature, at_least=1, below=_MAX_NODES + 1, whole=True)
        if self._method != "ml" or not formula.random:
            remedy = (
                f"Pass {spelling.argument('method', 'ml')}"
                if formula.random
                else "Add a random term"
            )
            raise PanelcredError(
                f"{spelling.keyword('quadrature')} says how maximum likelihood integrates over a "
                f"random term, and this model does not do that. {remedy}, or remove "
                f"{spelling.keyword('quadrature')}.",
                setting="quadrature",
            )

    def _check_likelihood(self, formula: Formula) -> None:
        subject = "Maximum likelihood"
        if self.method is None:
            subject = "This model needs maximum likelihood, which"
        if self.family == "normal":
            remedy = f"Remove {spelling.keyword('method')}, since least squares gives the same fit."
            if formula.random:
                remedy = (
                    "Fit a normal mixed model with Credibility, or use "
                    f"{spelling.argument('family', 'gamma')}."
                )
            raise PanelcredError(
                f"{subject} is not offered for the normal family. {remedy}", setting="family"
            )
        if self._family.link != (link := DEFAULT_LINKS.get(self.family, "log")):
            raise PanelcredError(
                f"{subject} takes the {self.family} family with a {link} link only. Remove "
                f"{spelling.keyword('link')}.",
                setting="link",
            )
        if self.variance_power is not None and not 1 < self.variance_power < 2:
            raise PanelcredError(
                f"{subject} takes a variance power between 1 and 2, not {self.variance_power:g}. "
                f"Give such a power, or use {spelling.argument('family', 'poisson')} for 1 and "
                "'gamma' for 2.",
                setting="variance_power",
            )
        if self.between is not None:
            raise PanelcredError(
                f"{subject} estimates the between variances. Remove "
                f"{spelling.keyword('between')}, which is for Ohlsson's method.",
                setting="between",
            )
        is_counted = self.family in ("poisson", "binomial")
        if self.dispersion is not None and not (is_counted and self.dispersion == 1):
            remedy = (
                " For over-dispersed counts, use "
                f"{spelling.argument('family', 'negative_binomial')}."
            )
            raise PanelcredError(
                f"{subject} takes the dispersion from the family's own distribution. Remove "
                f"{spelling.keyword('dispersion')}.{remedy * (self.family == 'poisson')}",
                setting="dispersion",
            )

    def _check_ohlsson(self, formula: Formula) -> None:
        if (lack := self._beyond_ohlsson(formula)) is not None:
            remedy = (
                f"Use {spelling.argument('method', 'ml')}"
                if formula.random
                else f"Add such a term, or remove {spelling.keyword('method')}"
            )
            raise PanelcredError(f"Ohlsson's method needs {lack}. {remedy}.", setting="method")
        if self.between is not None:
            check_number("between", self.between, above=0)
        if self.dispersion not in (None, "pearson") and self._family.power != 1:
            raise PanelcredError(
                "With a credibility term, a known dispersion fixes the within variance only for "
                f"the Poisson family. Remove {spelling.keyword('dispersion')}."
            )

    def _beyond_ohlsson(self, formula: Formula) -> str | None:
        """Say what Ohlsson's method needs and this model lacks."""
        if [term.terms for term in formula.random] != ["1"]:
            return "one credibility term, written (1 | factor)"
        if self._family.link != "log" or self.family == "binomial" or self._estimates_shape:
            return "a log link and a variance that is a known power of the mean"
        return None

    @property
    def _estimates_shape(self) -> bool:
        return self.family in ("negative_binomial", "tweedie") and self.variance_power is None

    @property
    def _method(self) -> Literal["glm", "ohlsson", "ml"]:
        if self.method is not None:
            return "ml" if self.method == "ml" else "ohlsson"
        if (formula := parse_formula(self.formula)).random:
            return "ml" if self._beyond_ohlsson(formula) else "ohlsson"
        return "ml" if self._estimates_shape else "glm"

    @property
    def _family(self) -> Family:
        # A Tweedie's unknown power starts midway in its range.
        power = self.variance_power or {**POWERS, "tweedie": 1.5}.get(self.family, 1.0)
        return Family(self.family, self.link or DEFAULT_LINKS.get(self.family, "log"), float(power))

    def fit(self, data: pd.DataFrame) -> RatingResult:
        """Fit a table with a row for each policy, claim or tariff cell."""
        settings = Settings(
            formula=self.formula,
            family=self._family,
            weights=self.weights,
            exposure=self.exposure,
            dispersion=self.dispersion,
            between=self.between,
            method=self._method,
            quadrature=self.quadrature,
            estimates_shape=self._estimates_shape,
            cap=read_cap(self.cap, self.family),
            estimator=self,
        )
        return RatingResult(estimate(read_experience(data, settings), settings))
