"""What a fit expects of later ages, and how its ultimates answer a surprise there.

`ages` are in months, by segment and origin, and need not be on the fit's grid.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide, times
from panelcred.reserving.base.projection import Column, Projection
from panelcred.reserving.patterns.shares import Shares
from panelcred.triangle.grid import Grid
from panelcred.triangle.triangle import Triangle

OWN = "paid"  # the name of the forecast of a fit's own triangle, whatever that holds


@dataclass(frozen=True, eq=False)
class Response:
    """How far an origin's ultimate moves for each unit of surprise, with no refit.

    Attributes
    ----------
    rule : str
        Its wording, for a summary.
    multiplied : float or ndarray
        The share of a surprise that is carried to ultimate by the pattern. The rest is added.
    additions : int
        How often the rest is added, each time on the share still to develop. With none it is
        ignored, and with two it is Benktander's.
    slopes : ndarray, optional
        The answer itself at each age and at ultimate, where the pattern does not give it.
    """

    rule: str
    multiplied: Floats | float = 0.0
    additions: int = 1
    slopes: Floats | None = None

    def at(self, developed: Floats) -> Floats:
        """Give the movement of the ultimate where some share of it has developed."""
        with np.errstate(over="ignore", invalid="ignore"):
            added = sum((1 - developed) ** k for k in range(self.additions))
        share = np.asarray(self.multiplied)
        if share.ndim == 2 and developed.ndim == 3:  # an origin's share serves all its ages
            share = share[..., None]
        return times(share, divide(1, developed)) + times(1 - share, np.asarray(added))


MULTIPLIES = Response("multiplies a surprise by the factor to ultimate", multiplied=1.0)
ADDS = Response("adds a surprise to the ultimate")
IGNORES = Response("keeps its ultimate whatever the surprise", additions=0)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Given ages: what is expected to emerge on a triangle by then, and its standard error.

    If the errors are borrowed from another fit, `errors_about` gives what that one expects.
    """

    triangle: Triangle
    expected: Callable[[Ints], Floats]
    errors: Callable[[Ints], Column | None]
    errors_about: Callable[[Ints], Floats] | None = None


@dataclass(frozen=True, eq=False)
class Driver:
    """One method's part in an ultimate.

    Attributes
    ----------
    basis : str
        The name of the forecast whose surprises it answers.
    weights : float or ndarray
        By segment and origin.
    expected, leverage
        Given ages: what the method alone expects, and what a unit of surprise adds to its ultimate.
    yet_to_occur : float or ndarray
        The claims of an unfinished origin that its ultimate leaves out, though it expects them.
    """

    name: str
    rule: str
    basis: str
    weights: Floats | float
    expected: Callable[[Ints], Floats]
    leverage: Callable[[Ints], Floats]
    yet_to_occur: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Outlook:
    """A fit's forecasts by triangle, and the methods that its ultimates rest on.

    `is_named` says that the fit knows its triangles by their names in a set, as a review does.
    """

    forecasts: Mapping[str, Forecast]
    drivers: Sequence[Driver]
    is_named: bool = False

    @property
    def yet_to_occur(self) -> Floats:
        """The claims that the ultimates leave out, by segment and origin."""
        total = np.zeros(next(iter(self.forecasts.values())).triangle.shape[:2])
        for driver in self.drivers:
            total += times(np.asarray(driver.weights), np.asarray(driver.yet_to_occur))
        return total


def single_outlook(
    projection: Projection,
    developed: Floats,
    curve: Shares,
    response: Response,
    errors: Callable[[Floats], Column | None],
) -> Outlook:
    """Give the outlook of one method on one triangle. `errors` is given each cell's share."""

    def window(ages: Ints) -> Floats:
        return elapsed(projection, curve, ages) * projection.triangle.arrays.future_and_tail

    def expected(ages: Ints) -> Floats:
        return np.asarray(times(window(ages), projection.future_increments).sum(axis=2))

    def leverage(ages: Ints) -> Floats:
        parts = elapsed(projection, curve, ages)
        if response.slopes is not None:
            return value_at(response.slopes, parts)
        return response.at(value_at(developed, parts))

    def unless_withheld(ages: Ints) -> Column | None:
        if "se" not in projection.columns or (found := errors(window(ages))) is None:
            return None
        parts = zip(projection.columns["se"], found, strict=True)
        return Column(*(np.where(np.isnan(se), np.nan, part) for se, part in parts))

    forecast = Forecast(projection.triangle, expected, unless_withheld)
    driver = Driver(projection.title, response.rule, OWN, 1.0, expected, leverage)
    return Outlook({OWN: forecast}, [driver])


def value_at(values: Floats, parts: Floats) -> Floats:
    """Read values, by age and then at ultimate, where the `parts` of `elapsed` end."""
    ends = np.diff(parts, append=0.0)
    return np.asarray(times(-ends, values).sum(axis=2))


def elapsed(projection: Projection, curve: Shares, ages: Ints) -> Floats:
    """Give the part of each cell's development, and of the tail, that has come by some ages."""
    grid, steps = projection.axes.grid, _steps_taken(projection, curve, ages)
    parts = np.clip(steps[..., None] + 1 - np.arange(len(grid.ages)), 0, 1)
    tail, periods = np.zeros(ages.shape), steps + 1 - len(grid.ages)
    if (payout := projection.payout) is not None:
        for origin in np.flatnonzero((periods > 0).any(axis=0)):
            passed = np.clip(periods[:, origin, None] - np.arange(payout.length), 0, 1)
            tail[:, origin] = (passed * payout.of_origin(int(origin))).sum(axis=1)
    return np.concatenate([parts, tail[..., None]], axis=2)


def _steps_taken(projection: Projection, curve: Shares, ages: Ints) -> Floats:
    """Count the steps from the first age. Part of one counts for its share of the development."""
    grid = projection.axes.grid
    whole, months = np.divmod(ages - grid.first_age, grid.dev_months)
    if not months.any():
        return np.asarray(whole, dtype=float)
    wanted = np.stack([ages - months, ages, ages - months + grid.dev_months])
    start, now, end = read_curve(curve, grid, wanted)
    by_pattern = divide(now - start, end - start).clip(0, 1)
    return np.asarray(
        whole + np.where(abs(end - start) > 1e-12, by_pattern, months / grid.dev_months)
    )


def read_curve(curve: Shares, grid: Grid, ages: Ints) -> Floats:
    """Give the shares developed at ages whose last two axes are segment and origin."""
    distinct, at = np.unique(ages, return_inverse=True)
    shares = curve.at(distinct, grid.origin_months)
    return np.asarray(shares[np.arange(ages.shape[-2])[:, None], at.reshape(ages.shape)])
