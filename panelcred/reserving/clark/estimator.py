"""Clark's method: a growth curve fitted to the increments by maximum likelihood."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_choice, check_number
from panelcred.core.formatting import format_number
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.projection import add_increments, project, with_tail_column
from panelcred.reserving.clark.likelihood import Cells
from panelcred.reserving.clark.model import Model
from panelcred.reserving.clark.remarks import curve_remarks
from panelcred.reserving.clark.result import ClarkResult, errors_of, unknown_cells
from panelcred.reserving.exposure.estimator import exposure_remarks
from panelcred.reserving.patterns.growth import CURVE_NAMES
from panelcred.triangle.triangle import Triangle

_FORMS = {"ldf": "LDF", "cape_cod": "Cape Cod"}


@dataclass(frozen=True, eq=False, repr=False)
class Clark(ReserveEstimator):
    r"""Clark's growth curve, with process and parameter errors. It can be a chain ladder's tail.

    Parameters
    ----------
    curve : {"loglogistic", "weibull"}
        The share developed when the claims are on average :math:`x` months old is
        :math:`1 / (1 + (\theta / x)^\omega)`, or :math:`1 - \exp(-(x / \theta)^\omega)`. The
        loglogistic has much the heavier tail.
    form : {"ldf", "cape_cod"}
        Whether each origin has an ultimate of its own, or one loss ratio applies to the exposure of
        all. That should be on-level premium, or the like.
    truncate_at : float, optional
        The age at which development ends, in months from the start of an origin. By default it
        never does.

    Notes
    -----
    Increments are independent and over-dispersed Poisson, with Pearson's estimate of the
    dispersion. Parameter errors come from the observed information, by the delta method. In an
    origin that has not ended, the curve applies to the claims that have occurred so far.

    References
    ----------
    Clark (2003), LDF curve-fitting and stochastic reserving: a maximum likelihood approach.

    Examples
    --------
    >>> import panelcred as pc
    >>> fit = pc.Clark(truncate_at=240).fit(pc.datasets.load("taylor_ashe"))
    >>> (fit.totals[["reserve", "se"]] / 1e6).round(2)
           reserve    se
    total    28.93  4.85
    """

    max_cells = 5_000_000

    curve: Literal["loglogistic", "weibull"] = "loglogistic"
    _: KW_ONLY
    form: Literal["ldf", "cape_cod"] = "ldf"
    truncate_at: float | None = None

    def __post_init__(self) -> None:
        check_choice("curve", self.curve, list(CURVE_NAMES))
        check_choice("form", self.form, list(_FORMS))
        if self.truncate_at is not None:
            check_number("truncate_at", self.truncate_at, above=0)

    def fit(self, data: Triangle) -> ClarkResult:
        """Estimate the reserves of a triangle, or of each segment of a book, with their errors."""
        arrays, exposure = data.arrays, self._exposure(data)
        cells = Cells.of(arrays, exposure)
        model = Model.fit(self.curve, cells, self._last_age(data))
        remarks = curve_remarks(model, cells)
        if exposure is not None:
            remarks = [*exposure_remarks(data, exposure, arrays.latest_at >= 0), *remarks]
        unknown, known = unknown_cells(arrays), with_tail_column(cells.amounts)
        increments = np.where(unknown, model.increments(data.shape[2]), known)
        projection = project(
            data,
            f"Clark {_FORMS[self.form]}, {CURVE_NAMES[self.curve]}",
            self._facts(model, is_book=arrays.axes.segments is not None),
            add_increments(data, increments),
            errors_of(model, unknown, np.ones(1)),
            remarks,
            model.payout,
        )
        return ClarkResult(projection, model, exposure is not None)

    def _exposure(self, triangle: Triangle) -> Floats | None:
        if self.form == "ldf":
            return None
        if triangle.arrays.exposure is None:
            raise PanelcredError(
                f"{spelling.argument('form', 'cape_cod')} needs each origin's exposure, such as "
                f"on-level premium. Give the triangle {spelling.keyword('exposure')}.",
                kind="no_exposure",
                setting="exposure",
            )
        return triangle.arrays.exposure

    def _last_age(self, triangle: Triangle) -> float:
        if self.truncate_at is None:
            return np.inf
        grid = triangle.arrays.grid
        if self.truncate_at < (least := max(grid.ages[-1], grid.origin_months)):
            raise PanelcredError(
                f"{spelling.setting('truncate_at')} is {self.truncate_at:g} months, but the "
                f"triangle runs to {least}. Give an age in months, of {least} or more.",
                setting="truncate_at",
            )
        return float(self.truncate_at)

    def _facts(self, model: Model, *, is_book: bool) -> dict[str, str]:
        dispersion = "Pearson's, for each segment"
        if not is_book:
            size, df = format_number(model.dispersion[0]), max(model.df[0], 0)
            dispersion = f"{size} (Pearson's; degrees of freedom: {df:,.0f})"
        end = "without end" if self.truncate_at is None else f"to {self.truncate_at:g} months"
        return {
            "Curve": f"{CURVE_NAMES[self.curve]}, read at the mean age of an origin's claims",
            "Level": "each origin's own" if self.form == "ldf" else "one loss ratio × exposure",
            "Tail": f"the curve's, {end}",
            "Dispersion": dispersion,
            "Error": "process and parameter, by the delta method, taking the curve to be right",
        }
