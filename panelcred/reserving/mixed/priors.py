"""How far a segment is expected to stray from its pool, before its own data is seen."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import PanelcredError, check_choice, check_number, show
from panelcred.mixed.field.model import FieldPrior

_PERSISTENCE = 0.8  # the correlation of an effect from one year to the next
# Case reserves are set afresh each year, so an unusual rate on them fades sooner.
OUTSTANDING_PERSISTENCE = 0.5
PIVOT = 0.7  # the log of the age in years about which a change of speed turns the pattern
_TOO_WIDE = 5  # on the log scale, so surely a percentage
_SMOOTHNESS = 4.0  # the precision of a second difference of the pool's age effects


@dataclass(frozen=True)
class Spreads:
    """The standard deviations of a segment's effects, on the log scale."""

    level: float
    age: float
    origin: float
    speed: float
    drift: float

    def describe(self) -> str:
        """Word them for a summary."""
        return ", ".join(f"{name} {value:g}" for name, value in asdict(self).items())


@dataclass(frozen=True)
class Priors:
    """The spreads of payments on premium, and of payments and next outstanding on outstanding."""

    paid: Spreads = Spreads(level=0.22, age=0.45, origin=0.24, speed=0.28, drift=0.11)
    payout: Spreads = Spreads(level=0.0, age=0.20, origin=0.26, speed=0.0, drift=0.30)
    carry: Spreads = Spreads(level=0.0, age=0.14, origin=0.06, speed=0.0, drift=0.16)


def read_spreads(setting: str, given: object, defaults: Spreads) -> Spreads:
    """Put the user's standard deviations in place of some defaults."""
    if given is None:
        return defaults
    if not isinstance(given, Mapping):
        raise PanelcredError(
            f"{spelling.setting(setting)} must give standard deviations by name, as in "
            f"{{'origin': 0.3}}, not {show(given)}.",
            setting=setting,
        )
    for name, value in given.items():
        check_choice(f"A name in {setting}", name, list(asdict(defaults)))
        check_number(f"{setting}[{name!r}]", value, at_least=0, below=_TOO_WIDE)
    return replace(defaults, **{name: float(value) for name, value in given.items()})


def field_prior(
    spreads: Spreads,
    ages: Floats,
    columns: Ints,
    loose: Floats,
    first_noise: float,
    persistence: float = _PERSISTENCE,
) -> FieldPrior:
    """Lay the spreads on yearly origins and on ages in years.

    `columns` gives the pool's effect that each age takes, and `loose` is by segment and origin.
    """
    origin, age = (part.ravel() for part in np.indices((loose.shape[1], len(ages))))
    log_age = np.log(np.maximum(ages, 1))[age]
    near_age = np.exp(-_apart(log_age))
    by_origin = spreads.origin**2 + spreads.speed**2 * np.outer(log_age - PIVOT, log_age - PIVOT)
    drift = spreads.drift**2 * near_age * persistence ** _apart(1.0 * (origin + age))
    # The first age is too unlike the others to be smoothed with them.
    bends = np.diff(np.eye(columns.max() + 1), 2, axis=0)[1:]
    return FieldPrior(
        lasting=spreads.level**2 + spreads.age**2 * near_age,
        changing=by_origin * persistence ** _apart(1.0 * origin) + drift,
        columns=columns[age],
        roughness=_SMOOTHNESS * bends.T @ bends,
        noise=np.where(age == 0, first_noise, 1.0),
        rows=origin,
        loose=loose,
    )


def _apart(values: Floats) -> Floats:
    return np.asarray(abs(values[:, None] - values))
