"""Gives back what the robust fit cuts from large payments, since a reserve is a mean.

Student's weights trim both sides of a cell's noise, but the noise is skewed, so the fit falls short
of the amounts. It falls shortest where a cell holds few claims. So each fitted mean μ is raised by

    1 + b c² / (4 + c²),    c² = φ / μ,

where c is the cell's coefficient of variation. One number b for each pool makes the fit balance
with the amounts. It is a smearing factor in the manner of Duan (1983).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats, divide
from panelcred.mixed.field.model import FieldFit

_HALFWAY = 4.0  # the squared coefficient of variation at which a cell gets half of b
_BOOK_SEGMENTS = 20  # what the whole book's b counts for, against a pool's segments
_MOST = 2.0  # of b, so that one wild cell cannot multiply a small book's reserves


@dataclass(frozen=True, eq=False)
class Smearing:
    """`noise` is a cell's variance over its mean, by segment and point. `lift` is each one's b."""

    noise: Floats
    lift: Floats

    @classmethod
    def of(cls, fit: FieldFit, amounts: Floats, volumes: Floats) -> Smearing:
        """Balance a fit with the amounts and volumes that it was given, by segment and point."""
        used = fit.precision > 0
        means, actual = (np.where(used, part, 0.0) for part in (volumes * fit.rates, amounts))
        noise = fit.dispersion[:, None] * fit.prior.noise
        # Each segment counts alike. In money the largest would decide, and they lose the least.
        size = means.sum(axis=1) + fit.dispersion
        short, room = (
            np.bincount(fit.pools, divide(part.sum(axis=1), size, 0.0))
            for part in (actual - means, means * _noisiness(means, noise))
        )
        segments = np.bincount(fit.pools, actual.any(axis=1))
        z = segments / (segments + _BOOK_SEGMENTS)
        lift = z * divide(short, room, 0.0) + (1 - z) * divide(short.sum(), room.sum(), 0.0)
        return cls(noise, lift.clip(0, _MOST)[fit.pools])

    def factors(self, means: Floats, points: slice = slice(None)) -> Floats:
        """Give what each fitted mean is to be multiplied by, at all points or some."""
        return np.asarray(1 + self.lift[:, None] * _noisiness(means, self.noise[:, points]))


def _noisiness(means: Floats, noise: Floats) -> Floats:
    return divide(noise, _HALFWAY * means + noise, 0.0)
