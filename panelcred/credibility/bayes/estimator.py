"""Bayesian credibility: the posterior mean under a prior that the user supplies."""

from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from panelcred.core.arrays import Ints
from panelcred.core.columns import holds_numbers
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError, check_choice, check_number, show
from panelcred.credibility.bayes.conjugate import find_conjugate
from panelcred.credibility.bayes.likelihoods import LIKELIHOODS
from panelcred.credibility.bayes.numerical import Numerical
from panelcred.credibility.bayes.priors import check_range, freeze, spell
from panelcred.credibility.bayes.record import BayesianFit, premium_table
from panelcred.credibility.bayes.result import BayesianResult
from panelcred.credibility.experience import Experience, check_names, read_experience


@dataclass(frozen=True, eq=False, repr=False)
class BayesianCredibility(Estimator):
    r"""Premiums as posterior means, for risks whose parameters are drawn from one known prior.

    Parameters
    ----------
    response : str
        The observation per unit of weight: a column, or an expression such as
        ``"claims / exposure"``. An expression is Python code, so it must come from someone trusted.
    likelihood : {"poisson", "normal", "binomial", "exponential"}
        For a claim frequency, a mean with known variance, a proportion, or a mean claim size.
    prior : frozen scipy distribution
        Of the Poisson mean, the normal mean, the probability, or the exponential *rate*. It may
        be continuous or discrete. A gamma with a rate is ``gamma(shape, scale=1 / rate)``.
    risk : str, optional
        The column of risk labels. By default all rows are one risk.
    weights : str, optional
        The column of exposures, of trials (binomial) or of claim numbers (exponential).
    time : str, optional
        The column that orders the periods of the path. By default each row is a period.
    within : float, optional
        The variance of a row of unit weight, which the normal likelihood needs.

    Notes
    -----
    The premium is :math:`E[\mu(\theta) \mid \text{data}]`, where :math:`\mu` is the mean response.
    Under a conjugate prior it is

    .. math:: Z \bar y + (1 - Z) E[\mu(\theta)], \qquad Z = \frac{w}{w + k},

    with :math:`k` the gamma's rate (Poisson), the ratio of the variances (normal),
    :math:`a + b` (beta), or the gamma's shape less 1 (exponential). Under any other prior the
    posterior is found numerically.

    References
    ----------
    Bühlmann and Gisler (2005), A Course in Credibility Theory and its Applications, chapter 2.

    Examples
    --------
    >>> from scipy import stats
    >>> data = pd.DataFrame({"claims": [12, 18], "cars": [90, 110]})
    >>> prior = stats.gamma(5, scale=1 / 50)
    >>> model = BayesianCredibility(
    ...     "claims / cars", likelihood="poisson", prior=prior, weights="cars"
    ... )
    >>> model.fit(data).to_frame().round(3)
          weight   own  collective    z  premium   rmse
    risk
    all    200.0  0.15         0.1  0.8     0.14  0.024
    """

    response: str
    _: KW_ONLY
    likelihood: Literal["poisson", "normal", "binomial", "exponential"]
    prior: Any
    risk: str | None = None
    weights: str | None = None
    time: str | None = None
    within: float | None = None

    def __post_init__(self) -> None:
        check_names(self.response, risk=self.risk, weights=self.weights, time=self.time)
        check_choice("likelihood", self.likelihood, list(LIKELIHOODS))
        if (self.within is None) == (self.likelihood == "normal"):
            raise PanelcredError(
                "within= is the variance of a row of unit weight. Give it with the normal "
                "likelihood, and with no other, since their means fix their variances."
            )
        if self.within is not None:
            check_number("within", self.within, above=0)
        check_range(freeze(self.prior), LIKELIHOODS[self.likelihood])

    def fit(self, data: pd.DataFrame) -> BayesianResult:
        """Fit a long table, with a row for each risk and period."""
        likelihood = LIKELIHOODS[self.likelihood]
        experience = read_experience(data, self.response, self.risk, self.weights, self.time)
        experience.refuse_outside(likelihood.lowest, likelihood.highest, likelihood.response)
        notes = experience.check_counts() if self.likelihood in ("poisson", "binomial") else []
        rows = experience.observations.rows
        periods = None if self.time is None else _order_periods(rows[self.time])
        record = bayesian_fit(self, experience, periods, tuple(notes))
        table = premium_table(record.updating, experience.weight, experience.total)
        table.index = experience.risks
        return BayesianResult(experience, table, record)

    def __repr__(self) -> str:
        return super().__repr__().replace(repr(self.prior), spell(freeze(self.prior)))


def bayesian_fit(
    model: BayesianCredibility,
    experience: Experience,
    periods: tuple[Ints, pd.Index] | None,
    notes: tuple[str, ...],
) -> BayesianFit:
    """Join some experience to the way from a model's prior to its posteriors."""
    prior, likelihood = deepcopy(freeze(model.prior)), LIKELIHOODS[model.likelihood]
    if model.within is not None:
        likelihood = replace(likelihood, within=float(model.within))
    updating = find_conjugate(prior, likelihood) or Numerical(prior, likelihood)
    return BayesianFit(model, experience, prior, likelihood, updating, periods, notes)


def _order_periods(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Number each row's period in the order of time."""
    kind = pd.api.types.infer_dtype(column)
    is_dated = kind in ("datetime64", "datetime", "date", "period")
    if not (holds_numbers(column) or is_dated or (kind == "categorical" and column.cat.ordered)):
        raise PanelcredError(
            f"time={show(column.name)} must hold numbers, dates or ordered categories, since text "
            "may not sort in the order of time. Convert it, or leave time= out to take the rows "
            "in their order."
        )
    codes, periods = pd.factorize(column, sort=True)
    return np.asarray(codes), periods.rename(column.name)
