"""Development patterns."""

import numpy as np

from panelcred.core.periods import GRAINS, MAX_PERIODS
from panelcred.core.storage.fields import Field
from panelcred.reserving.patterns.growth import CURVE_NAMES, Growth
from panelcred.reserving.patterns.pattern import Pattern, shares_of
from panelcred.reserving.patterns.shares import Shares
from panelcred.storage.remarks import read_remark, write_remark
from panelcred.storage.triangles import read_grid, read_segments, write_grid

_OLDEST_AGE = 100 * MAX_PERIODS  # months; a tail is paid month by month up to the last age


def write(pattern: Pattern) -> dict[str, object]:
    """Give a pattern's fields."""
    shares = shares_of(pattern)
    curve = shares.growth and {
        "name": shares.growth.name,
        "omega": shares.growth.omega,
        "theta": shares.growth.theta,
        "ends_at": float(shares.growth.stop),
    }
    return {
        "segments": shares.segments,
        "origin_months": shares.origin_months,
        "ages": np.asarray(shares.ages, dtype=float),
        "shares": shares.values,
        "tail_after": float(shares.last_age),
        "tail_timing": shares.tail_rule,
        "curve": curve,
        "source": shares.source,
        "fitted_on": [write_grid(grid) for grid in shares.fitted_on],
        "remarks": [write_remark(remark) for remark in shares.remarks],
    }


def read(cls: type[Pattern], field: Field) -> Pattern:
    """Build a pattern."""
    segments, ages = read_segments(field["segments"]), field["ages"].floats(None)
    n_segments = 1 if segments is None else len(segments)
    are_rising = len(ages) and (np.diff(ages, prepend=0) > 0).all() and ages[-1] <= _OLDEST_AGE
    field["ages"].check(are_rising, f"must rise from above 0 to at most {_OLDEST_AGE:,}")
    last_age = field["tail_after"].number()
    field["tail_after"].check(0 < last_age <= ages[-1], "must lie within the ages")
    shares = Shares(
        ages,
        field["shares"].floats(n_segments, len(ages)),
        field["origin_months"].choice(*GRAINS.values()),
        segments,
        field["source"].text(),
        last_age,
        field["tail_timing"].optional(Field.text),
        tuple(read_remark(one, n_segments) for one in field["remarks"].items()),
        tuple(map(read_grid, field["fitted_on"].items())),
        field["curve"].optional(lambda curve: _read_curve(curve, n_segments)),
    )
    return cls(shares)


def _read_curve(field: Field, n_segments: int) -> Growth:
    omega, theta = field["omega"].floats(n_segments), field["theta"].floats(n_segments)
    return Growth(field["name"].choice(*CURVE_NAMES), omega, theta, field["ends_at"].number())
