"""The result of the mixed model."""

from dataclasses import dataclass

from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.mixed.record import Routes


@dataclass(frozen=True, eq=False, repr=False)
class MixedReserveResult(ReserveResult):
    """Reserves from a mixed model of paid and incurred losses."""

    _routes: Routes
    _weight: float
