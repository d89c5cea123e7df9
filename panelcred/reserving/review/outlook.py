"""What a review expects to be paid and incurred, and how its ultimates answer a surprise."""

from dataclasses import replace
from functools import partial

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide, times
from panelcred.core.errors import show
from panelcred.reserving.base.emergence.outlook import (
    IGNORES,
    OWN,
    Driver,
    Forecast,
    Outlook,
    read_curve,
)
from panelcred.reserving.base.projection import Column
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.patterns.shares import Shares
from panelcred.reserving.review.errors import CarriedErrors
from panelcred.reserving.review.payments import is_on_paid
from panelcred.reserving.review.record import Choice
from panelcred.triangle.triangle_set import TriangleSet


def review_outlook(
    paid: Forecast,
    pattern: Shares,
    claims: TriangleSet,
    choice: Choice,
    errors: CarriedErrors | None,
) -> Outlook:
    """Join the methods' outlooks, given the review's own forecast and pattern of payments."""
    outlooks = {
        name: _by_basis(fit, choice.bases[name], claims) for name, fit in choice.fits.items()
    }
    drivers = [
        replace(driver, name=show(name), weights=weights * driver.weights)
        for name, weights in zip(choice.names, choice.used_weights, strict=True)
        if weights.any()
        for driver in outlooks[name].drivers
    ]
    if choice.overrides:
        unmoved = partial(np.zeros_like, dtype=float)
        marks = 1.0 * choice.is_overridden
        drivers.append(Driver("an override", IGNORES.rule, OWN, marks, paid.expected, unmoved))
    left_out = Outlook({OWN: paid}, drivers).yet_to_occur
    if np.nan_to_num(left_out).any():
        paid = replace(
            paid, expected=partial(_with_new_claims, paid, pattern, choice, outlooks, left_out)
        )
    forecasts = {OWN: paid}
    if "incurred" in claims:
        expected = partial(_expected_incurred, paid, claims, choice, outlooks, left_out)
        forecasts["incurred"] = Forecast(claims["incurred"], expected, _no_errors)
    if errors is not None:
        source = _by_basis(errors.fit, OWN if errors.on_paid else "incurred", claims)
        for basis in forecasts.keys() & source.forecasts.keys():
            lent = source.forecasts[basis]
            forecasts[basis] = replace(
                forecasts[basis], errors=lent.errors, errors_about=lent.expected
            )
    return Outlook(forecasts, drivers, is_named=True)


def _with_new_claims(
    paid: Forecast,
    pattern: Shares,
    choice: Choice,
    outlooks: dict[str, Outlook],
    left_out: Floats,
    ages: Ints,
) -> Floats:
    """Expect of an unfinished origin its whole period's payments, as later data will have them."""
    arrays = paid.triangle.arrays
    timed, rest = np.zeros(ages.shape), choice.selected + left_out - arrays.latest
    for name, weights, ultimates in zip(
        choice.names, choice.used_weights, choice.ultimates, strict=True
    ):
        if name in outlooks and OWN in (own := outlooks[name]).forecasts:
            timed += times(weights, own.forecasts[OWN].expected(ages))
            rest -= times(weights, ultimates + own.yet_to_occur - arrays.latest)
    start, now = read_curve(
        pattern, arrays.grid, np.stack([arrays.grid.ages[arrays.latest_at], ages])
    )
    whole = timed + times(rest, divide(now - start, 1 - start))
    return np.where(left_out != 0, whole, paid.expected(ages))


def _no_errors(ages: Ints) -> Column | None:
    return None


def _by_basis(fit: ReserveResult, basis: str | None, claims: TriangleSet) -> Outlook:
    """Name a method's outlook by the triangle that it is fitted to."""
    outlook = workings(fit).outlook()
    if outlook.is_named or basis == OWN or (basis is None and is_on_paid(fit, claims[OWN])):
        return outlook
    drivers = [replace(driver, basis="incurred") for driver in outlook.drivers]
    return Outlook({"incurred": outlook.forecasts[OWN]}, drivers, is_named=True)


def _expected_incurred(
    paid: Forecast,
    claims: TriangleSet,
    choice: Choice,
    outlooks: dict[str, Outlook],
    left_out: Floats,
    ages: Ints,
) -> Floats:
    """Average what the methods on incurred expect, and add a share of the rest of the IBNR.

    The share is held within 0 and 1. An incurred pattern often hovers about 1, and spreading all
    the IBNR by it would divide by almost nothing.
    """
    names = [name for name, outlook in outlooks.items() if "incurred" in outlook.forecasts]
    if not names:
        return np.full(ages.shape, np.nan)
    rows, to_date = [choice.names.index(name) for name in names], claims["incurred"].arrays.latest
    amounts = np.array([outlooks[name].forecasts["incurred"].expected(ages) for name in names])
    unearned = [outlooks[name].yet_to_occur for name in names]
    ibnrs, selected = choice.ultimates[rows] + unearned - to_date, choice.selected + left_out
    is_known = np.isfinite(amounts + ibnrs)
    weights = choice.weights[rows] * is_known
    weights = np.where(weights.any(axis=0), weights, is_known)
    weights = divide(weights, weights.sum(axis=0))
    expected, ibnr = (times(weights, part).sum(axis=0) for part in (amounts, ibnrs))
    # Where their pattern has ended, what is left is reported as it is paid.
    as_paid = divide(paid.expected(ages), selected - claims[OWN].arrays.latest, 0.0)
    share = np.where(abs(ibnr) > 1e-9 * abs(to_date), divide(expected, ibnr), as_paid)
    return np.asarray(expected + (selected - to_date - ibnr) * share.clip(0, 1))
