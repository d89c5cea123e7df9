"""A fitted Bayesian credibility model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd

from panelcred.core.columns import match_labels
from panelcred.core.errors import PanelcredError, check_choice, check_number, show, show_some
from panelcred.core.formatting import MAX_ROWS
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.storage.provenance import Provenance
from panelcred.core.summary import Summary
from panelcred.credibility.account import Account, Parameter
from panelcred.credibility.bayes import plots, report
from panelcred.credibility.bayes.record import BayesianFit, premium_table
from panelcred.credibility.experience import ExperienceResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BayesianResult(ExperienceResult):
    """Posteriors and premiums. All errors and intervals take the prior as known."""

    _record: BayesianFit

    @property
    def provenance(self) -> Provenance:
        """The estimator, a hash of the fitted rows, and the version that fitted them."""
        return Provenance(self._record.estimator, self._experience.digest)

    def to_frame(self) -> pd.DataFrame:
        """Return the premium table, with a row for each risk.

        Returns
        -------
        DataFrame
            ``weight``; ``own``, the weighted mean; ``collective``, the premium under the prior;
            ``z``; and ``premium`` and ``rmse``, the posterior mean and standard deviation of the
            mean response. Under a conjugate prior the premium is
            ``z * own + (1 - z) * collective``. Under another, ``z`` is Bühlmann's factor, that
            of the best linear approximation to the premium.
        """
        return self._premiums.copy()

    def posterior(self, risk: Hashable = None) -> Any:
        """Return the posterior of a risk's parameter, as a frozen scipy distribution.

        `risk` may be left out if there is only one.
        """
        return self._record.posterior(self._place(risk))

    def estimates(self) -> pd.DataFrame:
        """Return the Bayes estimates of each risk's parameter, a column for each loss.

        ``quadratic`` is the posterior mean, ``absolute`` the median and ``all_or_nothing`` the
        mode. For the exponential likelihood they estimate the rate, not the claim size.
        """
        experience = self._experience
        values = self._record.updating.estimates(experience.weight, experience.total)
        losses = ["quadratic", "absolute", "all_or_nothing"]
        return pd.DataFrame(np.transpose(values), experience.risks.copy(), losses)

    def path(self) -> pd.DataFrame:
        """Return the premium table as it stood after each period.

        Rows are indexed by risk and by ``step``, the number of periods seen; step 0 is the prior.
        ``weight`` and ``own`` are to date. With ``time=``, ``period`` is the last one seen.
        """
        return self._record.path(np.arange(len(self._experience.risks)))

    @overload
    def predict(self, rows: pd.DataFrame | None = None) -> pd.Series: ...

    @overload
    def predict(self, rows: pd.DataFrame | None = None, *, interval: float) -> pd.DataFrame: ...

    def predict(
        self, rows: pd.DataFrame | None = None, *, interval: float | None = None
    ) -> pd.Series | pd.DataFrame:
        """Return the premium of each row, per unit of weight. A new risk gets the collective.

        Parameters
        ----------
        rows : DataFrame, optional
            The risk of each row. By default, the fitted rows.
        interval : float, optional
            The probability of an equal-tailed credible interval for the mean response.

        Returns
        -------
        Series or DataFrame
            The premiums. With `interval`, a table of ``z``, ``premium``, ``rmse``, ``lower``,
            ``upper`` and ``new``, which marks a risk with no fitted rows.
        """
        index, places = self._experience.locate(rows)
        asked, back = np.unique(np.append(places, -1), return_inverse=True)
        weight = np.append(self._experience.weight, 0)[asked]
        total = np.append(self._experience.total, 0)[asked]
        new = premium_table(self._record.updating, np.zeros(1), np.zeros(1))
        new["premium"] = self._premiums["collective"].iloc[0]
        table = pd.DataFrame(
            {name: np.append(self._premiums[name], new[name]) for name in ("z", "premium", "rmse")}
        ).iloc[asked]
        if interval is None:
            return table["premium"].iloc[back[:-1]].set_axis(index)
        check_number("interval", interval, above=0, below=1)
        lower, upper = self._record.interval(weight, total, interval)
        table = table.assign(lower=lower, upper=upper, new=weight == 0)
        return table.iloc[back[:-1]].set_axis(index)

    def summary(self) -> Summary:
        """Report the prior, the premiums and, for a few risks, the estimates."""
        # Numerical medians and modes of a large book take seconds.
        estimates = self.estimates() if len(self._premiums) <= MAX_ROWS else None
        return report.summarise(self._record, self.to_frame(), estimates)

    def plot(
        self, kind: Literal["posterior", "path"] = "posterior", *, risk: Hashable = None
    ) -> Figure:
        """Draw the prior against the posteriors, or the paths, of a few risks or of one."""
        check_choice("kind", kind, list(plots.KINDS))
        places = np.arange(len(self._premiums)) if risk is None else np.array([self._place(risk)])
        return plots.KINDS[kind](self._record, self._premiums, places)

    def _page_plots(self) -> Plots:
        return plots_of(self.plot, "posterior", "path")

    def _place(self, risk: Hashable) -> int:
        risks = self._experience.risks
        if risk is None and len(risks) == 1:
            return 0
        if isinstance(risk, Hashable) and risk is not None:
            at = match_labels(risks, pd.Index([risk], tupleize_cols=False))[0]
            if at >= 0:
                return int(at)
        raise PanelcredError(f"risk={show(risk)} is not a risk. Name one of {show_some(risks)}.")

    def _parameters(self) -> Mapping[Parameter, float]:
        collective, between, within = self._record.structural_parameters()
        return {
            Parameter.collective(): collective,
            Parameter.between(): between,
            Parameter.within(): within,
        }

    def _account(self) -> Account:
        return report.account(self._record, self._premiums)
