"""What the methods on paid and incurred claims share: their columns, remarks and outlook."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, without_residue
from panelcred.core.errors import PanelcredError
from panelcred.core.summary import Summary, extended
from panelcred.reserving.base.emergence.outlook import Outlook, Response, single_outlook
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.projection import Projection, project, summed
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.paid_incurred.steps import BASES, Steps
from panelcred.triangle.triangle_set import TriangleSet

_MATERIAL = 0.01  # of a segment's reserves, without their signs


@dataclass(frozen=True, eq=False, repr=False)
class PaidIncurredResult(ReserveResult):
    """A paid triangle completed together with the incurred one."""

    _incurred: Projection
    _steps: Steps

    def predict_incurred(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Return the completed incurred triangle, as :meth:`predict` does the paid one."""
        return ReserveResult(self._incurred).predict(cumulative=cumulative)

    def over_paid(self, paid: Any) -> NoReturn:
        """Refuse, since the reserve is counted from what is paid already."""
        raise PanelcredError("This reserve is counted from what is paid. Leave over_paid out.")

    def summary(self) -> Summary:
        """Report the reserves, the settings and the remarks."""
        summary = super().summary()
        return replace(summary, alike=[*summary.alike, "case", "ultimate_incurred"])

    def _full_summary(self) -> Summary:
        tables = {**self._tables(), "Completed incurred, cumulative": self.predict_incurred()}
        return extended(super()._full_summary(), tables)

    def _outlook(self) -> Outlook:
        forecasts, drivers = {}, []
        fits = workings(self), workings(ReserveResult(self._incurred))
        for basis, fit, slopes in zip(BASES, fits, self._steps.leverage(), strict=True):
            rule = "carries surprises in paid and in incurred through its later steps"
            response = Response(rule, slopes=slopes[:, None])
            own = single_outlook(
                fit.projection, fit.developed(), fit.curve(), response, self._window_errors
            )
            [forecasts[basis]] = own.forecasts.values()
            drivers.append(replace(own.drivers[0], basis=basis))
        return Outlook(forecasts, drivers, is_named=True)


def project_pair(
    claims: TriangleSet,
    title: str,
    facts: Mapping[str, str],
    cells: Floats,
    remarks: Iterable[Remark],
    payouts: Iterable[Payout | None],
) -> tuple[Projection, Projection]:
    """Make the paid and the incurred projection. `cells` and `payouts` are by basis."""
    paid, incurred = (claims[name] for name in BASES)
    ours, theirs = paid.arrays, incurred.arrays
    case = without_residue(theirs.latest - ours.latest, abs(ours.latest))
    found = [
        Remark(
            "The latest paid and incurred values of {} are not at the same age, so its case "
            "reserve is not known. Supply the missing values, or go back with "
            f"{spelling.setting('as_at')}.",
            ours.latest_at != theirs.latest_at,
            "origin",
            "no reserve",
            kind="unpaired",
        ),
        *remarks,
        Remark(
            "The incurred value at {} is missing, and what depends on it is not used.",
            np.isnan(theirs.cumulative) & ~np.isnan(ours.cumulative),
            "cell",
            kind="missing_incurred",
        ),
        Remark(
            "Paid is above incurred for {}. The negative case reserve is projected like any "
            "other, so check that both triangles treat recoveries alike.",
            (case < 0) & is_material(np.minimum(case, 0), cells, claims)[:, None],
            "origin",
            kind="negative_case",
        ),
    ]
    amounts = {"case": case, "ibnr": cells[0, ..., -1] - theirs.latest}
    columns = {name: summed(values, paid) for name, values in amounts.items()}
    of_paid, of_incurred = payouts
    projection = project(paid, title, facts, cells[0], columns, found, of_paid)
    reasons = [remark for remark in projection.remarks if remark.level == "no reserve"]
    return projection, project(incurred, title, {}, cells[1], None, reasons, of_incurred)


def is_material(amounts: Floats, cells: Floats, claims: TriangleSet) -> Bools:
    """Mark the segments in which amounts by origin matter beside the reserves."""
    reserves = cells[0, ..., -1] - claims["paid"].arrays.latest
    return np.asarray(
        np.nansum(abs(amounts), axis=1) > _MATERIAL * np.nansum(abs(reserves), axis=1)
    )
