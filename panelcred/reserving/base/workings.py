"""What one part of reserving may ask of a method's fit, beyond what its user sees."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from panelcred.core.arrays import Bools, Floats
from panelcred.reserving.base.emergence.outlook import Outlook, Response
from panelcred.reserving.base.projection import Projection
from panelcred.reserving.patterns.shares import Shares


@dataclass(frozen=True, eq=False)
class TailSteps:
    """One segment's development factors and its tail, step by step, for a plot.

    Attributes
    ----------
    estimates : ndarray
        The factors up to the last age, before a curve replaced any.
    used, replaced : ndarray of bool
        Those that the curve is fitted to, and those that it replaces.
    curve : ndarray
        The curve's factors from the first step to the end of the tail; NaN where it has none.
    name : str
        The curve's, "given" or "none".
    factor : float
        The tail factor, or NaN if the curve is refused.
    """

    estimates: Floats
    used: Bools
    replaced: Bools
    curve: Floats
    name: str
    factor: float


@dataclass(frozen=True, eq=False)
class Workings:
    """A fit as arrays, for comparisons, backtests and methods that build on another.

    Each function works out its figure when called. One that the method lacks gives None, or raises
    a `PanelcredError` that says so.

    Attributes
    ----------
    quantiles
        Given levels: the name of the method's distribution, and the total reserve's quantiles by
        segment and level.
    window_quantiles
        Given a mask of future cells, and levels: the quantiles of the error in those cells' sum.
    period_errors
        The standard error of the payments, by segment and future period.
    developed
        The share of its ultimate that an origin has reached at each age, and then 1.
    fitted_increments, residuals
        What the model expects of each known cell, and its standardised residual.
    tables
        The method's own tables for the summary of a lone triangle.
    tail_steps
        Given the position of a segment: its factors and its tail.
    weighted_errors
        Given a weight for each cell and the tail, such as a discount factor: the standard error of
        the weighted sum of each segment's future increments.
    run_off_errors
        The standard error of the total development result, by segment and future year.
    skewness
        That of each segment's total reserve.
    weighted_draws
        Given a weight for each future period, such as its discount factor: the weighted sum of the
        simulated payments, by segment and draw. It is NaN for a segment with no draws. The last
        weight holds for any later period. Each call makes the fit's draws again.
    drawn_together
        Whether the segments' draws depend on each other, so that a draw's sum is the book's total.
    outlook, response
        What the fit expects of later ages, and how an ultimate answers a surprise there.
    curve
        Each segment's shares between the ages, from the Pattern that it was given, if any.
    """

    projection: Projection
    quantiles: Callable[[Floats], tuple[str, Floats]]
    window_quantiles: Callable[[Bools, Floats], Floats | None]
    period_errors: Callable[[], Floats | None]
    developed: Callable[[], Floats]
    fitted_increments: Callable[[], Floats]
    residuals: Callable[[], Floats]
    tables: Callable[[], dict[str, pd.DataFrame]]
    tail_steps: Callable[[int], TailSteps]
    weighted_errors: Callable[[Floats], Floats | None]
    run_off_errors: Callable[[], Floats | None]
    skewness: Callable[[], Floats | None]
    weighted_draws: Callable[[Floats], Floats | None]
    drawn_together: bool
    outlook: Callable[[], Outlook]
    response: Callable[[], Response]
    curve: Callable[[], Shares]
