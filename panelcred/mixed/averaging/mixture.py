"""Quantiles of a mixture of Student's t distributions, for many rows at once."""

import numpy as np
from scipy import special

from panelcred.core.arrays import Floats

_MOST_STEPS = 60
_TOLERANCE = 1e-4  # of a step, in standard deviations; the next would be about its square


def lower_quantile(
    means: Floats, scales: Floats, weights: Floats, degrees: float, chance: float
) -> Floats:
    """Return each column's quantile at a `chance` below one half. Each row is one component.

    Student's distribution function is slow. Wallace's (1959) form Φ(c √log(1 + t²/ν)) stands in
    for it, with c set so that it is exact at `chance`.
    """
    degrees, chance = min(degrees, 1e9), min(chance, 0.5 - 1e-6)
    normal, student = special.ndtri(chance), special.stdtrit(degrees, chance)
    stretch = -normal / np.sqrt(np.log1p(student**2 / degrees))
    own = means + student * scales
    found: Floats = weights @ own
    low, high, spread = own.min(axis=0), own.max(axis=0), weights @ scales
    active = np.flatnonzero(np.isfinite(found) & (scales > 0).all(axis=0))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        at, scale = found[active], scales[:, active]
        t = (at - means[:, active]) / scale
        ratio = t * t / degrees + 1e-200
        logs = np.log1p(ratio)
        z = np.copysign(stretch * np.sqrt(logs), t)
        # Newton's method on the normal score of the mixture, which is nearly a straight line.
        score = special.ndtri(np.clip(weights @ special.ndtr(z), 1e-300, 1 - 1e-16))
        slopes = np.sqrt(ratio / logs) / ((1 + ratio) * scale) * np.exp(-z * z / 2)
        slope = stretch / np.sqrt(degrees) * (weights @ slopes) * np.exp(score**2 / 2)
        step = (normal - score) / np.maximum(slope, 1e-6 / spread[active])
        low[active] = np.where(step > 0, at, low[active])
        high[active] = np.where(step < 0, at, high[active])
        is_done = np.abs(step) < _TOLERANCE * spread[active]
        is_inside = (low[active] < at + step) & (at + step < high[active])
        found[active] = np.where(is_inside | is_done, at + step, (low + high)[active] / 2)
        active = active[~is_done]
    return found
