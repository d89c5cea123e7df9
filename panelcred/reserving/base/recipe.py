"""The inputs from which a spreadsheet can work out a method's ultimates again."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from panelcred.core.arrays import Bools, Floats

Formula = Literal["values", "chain_ladder", "bornhuetter_ferguson", "expected_loss_ratio"]


@dataclass(frozen=True, eq=False)
class FactorSelection:
    """How development factors were selected from the link ratios of the triangle fitted.

    Attributes
    ----------
    left_out : ndarray of bool
        By segment, origin and step: the link ratios that do not count in the estimate.
    estimates, averages : ndarray
        By segment and step: what the settings give, and the name of that average.
    overrides : ndarray of str
        By segment and step, and then the tail: "given" or "curve" where that is selected in place
        of an estimate, "no data" after a segment's last age, and otherwise empty.
    """

    left_out: Bools
    estimates: Floats
    averages: NDArray[np.str_]
    overrides: NDArray[np.str_]


@dataclass(frozen=True, eq=False)
class Recipe:
    """A method's formula and its inputs, apart from the triangle and its exposure.

    Attributes
    ----------
    formula : str
        "values" for a method that no plain formula repeats.
    factors : ndarray, optional
        The selected factors by segment and step. The last is the tail.
    selection : FactorSelection, optional
        None if the factors come from elsewhere than the triangle's link ratios.
    developed : ndarray, optional
        Each segment's and origin's share developed, if no one row of factors gives them.
    loss_ratios : ndarray, optional
        The given ones by segment and origin, before `on_level` and `trend_factors` adjust them.
    cape_cod_decay : float, optional
        Set if the loss ratios are estimated, and not given.
    on_level, trend_factors : ndarray, optional
        By segment and origin, and by origin. None if nothing is adjusted.
    iterations : int
        How often Bornhuetter-Ferguson is applied.
    """

    formula: Formula = "values"
    factors: Floats | None = None
    selection: FactorSelection | None = None
    developed: Floats | None = None
    loss_ratios: Floats | None = None
    cape_cod_decay: float | None = None
    on_level: Floats | None = None
    trend_factors: Floats | None = None
    iterations: int = 1
