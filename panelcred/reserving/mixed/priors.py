"""How far a segment is expected to stray from its pool, before its own data is seen."""

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.mixed.field.model import FieldPrior

PERSISTENCE = 0.8  # the correlation of an effect from one year to the next
PIVOT = 0.7  # the log of the age in years about which a change of speed turns the pattern
_SMOOTHNESS = 4.0  # the precision of a second difference of the pool's age effects


@dataclass(frozen=True)
class Spreads:
    """The standard deviations of a segment's effects, on the log scale."""

    level: float
    age: float
    origin: float
    speed: float
    drift: float


@dataclass(frozen=True)
class Priors:
    """The spreads of payments on premium, and of payments and next outstanding on outstanding."""

    paid: Spreads = Spreads(level=0.22, age=0.45, origin=0.24, speed=0.28, drift=0.11)
    payout: Spreads = Spreads(level=0.0, age=0.30, origin=0.26, speed=0.0, drift=0.22)
    carry: Spreads = Spreads(level=0.0, age=0.14, origin=0.06, speed=0.0, drift=0.16)


def field_prior(
    spreads: Spreads, log_ages: Floats, loose: Floats, first_noise: float
) -> FieldPrior:
    """Lay the spreads on yearly origins and ages. `loose` is by segment and origin."""
    origin, age = (part.ravel() for part in np.indices((loose.shape[1], len(log_ages))))
    log_age = log_ages[age]
    near_age = np.exp(-_apart(log_age))
    by_origin = spreads.origin**2 + spreads.speed**2 * np.outer(log_age - PIVOT, log_age - PIVOT)
    drift = spreads.drift**2 * near_age * PERSISTENCE ** _apart(1.0 * (origin + age))
    # The first age is too unlike the others to be smoothed with them.
    bends = np.diff(np.eye(len(log_ages)), 2, axis=0)[1:]
    return FieldPrior(
        lasting=spreads.level**2 + spreads.age**2 * near_age,
        changing=by_origin * PERSISTENCE ** _apart(1.0 * origin) + drift,
        columns=age,
        roughness=_SMOOTHNESS * bends.T @ bends,
        noise=np.where(age == 0, first_noise, 1.0),
        rows=origin,
        loose=loose,
    )


def _apart(values: Floats) -> Floats:
    return np.asarray(abs(values[:, None] - values))
