"""The record of a Bayesian credibility fit, which its result, report and plots all read."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, Ints, divide
from panelcred.core.contracts import Estimator
from panelcred.credibility.bayes.conjugate import Updating
from panelcred.credibility.bayes.likelihoods import Likelihood
from panelcred.credibility.experience import Experience


def premium_table(updating: Updating, weight: Floats, total: Floats) -> pd.DataFrame:
    """Price each weight and total."""
    premium, variance = updating.premium(np.append(weight, 0), np.append(total, 0))
    table = {
        "weight": weight,
        "own": divide(total, weight),
        "collective": premium[-1],
        "z": updating.z(weight),
        "premium": premium[:-1],
        "rmse": np.sqrt(variance[:-1]),
    }
    return pd.DataFrame(table)


@dataclass(frozen=True, eq=False)
class BayesianFit:
    """The experience, the prior and the way from them to a posterior.

    Attributes
    ----------
    periods : (ndarray, Index) or None
        Each fitted row's period as a number in the order of time, and the periods' labels.
    notes : tuple of str
        What checking the data found.
    """

    estimator: Estimator
    experience: Experience
    prior: Any
    likelihood: Likelihood
    updating: Updating
    periods: tuple[Ints, pd.Index] | None
    notes: tuple[str, ...]

    def structural_parameters(self) -> tuple[float, float, float]:
        """Return the collective mean, the between variance and the within variance."""
        mean, between = self.updating.premium(np.zeros(1), np.zeros(1))
        return mean[0], between[0], self.likelihood.variance(mean, between)[0]

    def posterior(self, place: int) -> Any:
        """Return the posterior of the risk at one position, as a frozen scipy distribution."""
        weight, total = self.experience.weight[place], self.experience.total[place]
        return self.updating.posterior(float(weight), float(total))

    def interval(self, weight: Floats, total: Floats, level: float) -> Floats:
        """Return the lower and upper ends of credible intervals for the mean response."""
        ends = self.updating.quantiles(weight, total, [(1 - level) / 2, (1 + level) / 2])
        return np.sort(self.likelihood.mean(np.array(ends)), axis=0)

    def path(self, places: Ints) -> pd.DataFrame:
        """Return the premium table of the risks at some positions, after each period."""
        experience, observations = self.experience, self.experience.observations
        rows = {
            "risk": experience.codes[observations.used],
            "period": np.arange(len(observations.rows))
            if self.periods is None
            else self.periods[0],
            "weight": observations.weights,
            "total": observations.weights * observations.response,
        }
        starts = pd.DataFrame({"risk": places, "period": -1, "weight": 0.0, "total": 0.0})
        steps = pd.concat([starts, pd.DataFrame(rows)[np.isin(rows["risk"], places)]])
        by_risk = steps.groupby(["risk", "period"]).sum().groupby("risk")
        sums = by_risk.cumsum()
        table = premium_table(self.updating, sums["weight"].to_numpy(), sums["total"].to_numpy())
        if self.periods is not None:
            periods = pd.Series(self.periods[1]).convert_dtypes()
            table.insert(0, "period", periods.reindex(sums.index.get_level_values(1)).array)
        labels = experience.risks[sums.index.get_level_values(0)]
        table.index = pd.MultiIndex.from_arrays([labels, by_risk.cumcount().rename("step")])
        return table
