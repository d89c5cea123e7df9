"""The two routes to a reserve: payments on premium, and payments on what is outstanding."""

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.mixed.field.fitting import fit_field
from panelcred.mixed.field.model import FieldFit
from panelcred.reserving.mixed.bias import Smearing
from panelcred.reserving.mixed.preparing import Book, net_payments, repair_premium
from panelcred.reserving.mixed.priors import Priors, Spreads, field_prior
from panelcred.reserving.mixed.record import Routes

_FIRST_NOISE = 0.25  # the first year's payments are many and small
_OWN_SHARE = 0.9  # of the volume outstanding; the rest is what the paid route has still to pay


def fit_routes(book: Book, priors: Priors) -> Routes:
    """Fit a book at its own valuation. For an earlier one, pass ``book.until(...)``."""
    paid, payments = book.paid, net_payments(book.paid)
    exposure = np.ones(paid.shape[:2]) if paid.exposure is None else paid.exposure
    premium, repaired = repair_premium(exposure, paid.cumulative)
    volumes = np.broadcast_to(premium[..., None], paid.shape)
    fit, smearing = _fit(payments, volumes, book.pools, priors.paid, _FIRST_NOISE)
    expected, pool = (volumes * rates.reshape(paid.shape) for rates in (fit.rates, fit.pool_rates))
    lift = smearing.factors(expected.reshape(len(expected), -1)).reshape(paid.shape)
    expected, pool, through = expected * lift, pool * lift, None
    if book.incurred is not None:
        outstanding = np.maximum(book.incurred.cumulative - paid.cumulative, 0.0)
        through = _through_outstanding(payments, outstanding, expected, book.pools, priors)
    return Routes(expected, through, pool, paid.future, premium, repaired, fit)


def _through_outstanding(
    payments: Floats, outstanding: Floats, expected: Floats, pools: Ints, priors: Priors
) -> Floats:
    to_come = expected[..., :0:-1].cumsum(axis=2)[..., ::-1]
    volumes = _OWN_SHARE * outstanding[..., :-1] + (1 - _OWN_SHARE) * to_come
    payout, carry = (
        _fit(amounts[..., 1:], volumes, pools, spreads, 1.0)
        for amounts, spreads in ((payments, priors.payout), (outstanding, priors.carry))
    )
    through, held = expected.copy(), outstanding[..., 0]
    for age in range(volumes.shape[2]):
        volume = _OWN_SHARE * held + (1 - _OWN_SHARE) * to_come[..., age]
        points = slice(age, None, volumes.shape[2])
        through[..., age + 1] = _mean(*payout, volume, points)
        known = outstanding[..., age + 1]
        held = np.where(np.isnan(known), _mean(*carry, volume, points), known)
    return np.where(np.isnan(through), expected, through)


def _mean(fit: FieldFit, smearing: Smearing, volumes: Floats, points: slice) -> Floats:
    fitted = fit.rates[:, points] * volumes
    return fitted * smearing.factors(fitted, points)


def _fit(
    amounts: Floats, volumes: Floats, pools: Ints, spreads: Spreads, first_noise: float
) -> tuple[FieldFit, Smearing]:
    segments, origins, ages = amounts.shape
    loose = np.zeros((segments, origins))
    prior = field_prior(spreads, np.log1p(np.arange(ages)), loose, first_noise)
    amounts, volumes = amounts.reshape(segments, -1), volumes.reshape(segments, -1)
    fit = fit_field(amounts, volumes, pools, prior)
    return fit, Smearing.of(fit, amounts, volumes)
