"""Halve a grid's step until the probabilities of ruin on it settle."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from panelcred.core.arrays import Bools, Floats
from panelcred.core.errors import PanelcredError
from panelcred.core.progress import tick
from panelcred.risk.loss.base import Loss, point_masses_of

FIRST_CELLS = 128
MOST_CELLS = 2**20
RELATIVE_ERROR = 1e-4
_MOST_SPANS = 2**15
_PADDING, _DAMPING = 4, 7.0

# Probabilities on ever finer grids, each with any error that halving the step would not show.
Estimates: TypeAlias = Iterator[tuple[Floats, Floats | float]]


def settle(
    estimates: Callable[[Floats], Estimates],
    surplus: Floats,
    *,
    aim: float,
    floor: float,
    income: float = 0.0,
    remedy: str,
) -> Floats:
    """Give probabilities to a relative error of `aim` if a grid allows, or else `RELATIVE_ERROR`.

    An absolute error of `floor` is allowed besides, and what is below it is given as 0. A grid
    reaches the largest surplus plus `income`, so a far smaller one is left for a shorter grid.
    """
    found, pending = np.zeros(len(surplus)), np.arange(len(surplus))
    while len(pending):
        points = surplus[pending]
        is_due = 4 * (points + income) >= points.max() + income
        best: Floats = np.zeros(len(points))
        error: Floats = np.full(len(points), np.inf)
        for best, error in _extrapolated(estimates(points)):
            if (error <= aim * best + floor)[is_due].all():
                break
        if (is_bad := is_due & ~(error <= RELATIVE_ERROR * best + floor)).any():
            raise PanelcredError(
                f"The probability of ruin from a surplus of {points[is_bad][0]:,.10g} does not "
                f"settle to {RELATIVE_ERROR:g} of itself on the largest grid allowed. {remedy}"
            )
        is_done = is_due | (error <= aim * best + floor)
        found[pending[is_done]] = best[is_done]
        pending = pending[~is_done]
    return np.where(found < floor, 0.0, np.minimum(found, 1.0))


def _extrapolated(estimates: Estimates) -> Iterator[tuple[Floats, Floats]]:
    """Apply Richardson's extrapolation, and give each estimate with its error.

    The error is judged from the last two changes, since one alone may be small by chance.
    """
    history: list[Floats] = []
    coarse = None
    for fine, hidden_error in estimates:
        tick()
        if coarse is not None:
            history.append(np.where((fine > 0) & (coarse > 0), fine * np.cbrt(fine / coarse), fine))
        if len(history) > 2:
            before, last = np.abs(np.diff(history[-3:], axis=0))
            yield history[-1], np.maximum(last, before / 4) + hidden_error
        coarse = fine


def is_whole(values: Floats) -> Bools:
    """Mark the values that are whole numbers but for rounding."""
    return np.asarray(np.abs(values - np.rint(values)) <= 1e-12 * values)


def steps(severity: Loss, reach: float, income: float | None = None) -> Iterator[float]:
    """Halve a step, chosen so that the severity's atoms, and if possible `income`, lie on grids."""
    amounts, probabilities = point_masses_of(severity)
    is_met = (amounts > 0) & (amounts <= 2 * reach)
    atoms = amounts[is_met][np.argsort(-probabilities[is_met])]
    extra = [income] if income else []
    choices = (np.r_[atoms, extra], atoms, atoms[:1], np.array(extra))
    spans = (_span(choice, reach / _MOST_SPANS) for choice in choices if len(choice))
    span = next(filter(None, spans), reach)
    step = span * 2.0 ** np.floor(np.log2(reach / FIRST_CELLS / span))
    while reach / step <= MOST_CELLS:
        yield step
        step /= 2


def _span(amounts: Floats, least: float) -> float | None:
    """Give the greatest common divisor of amounts, unless it is below `least`."""
    span = float(amounts[0])
    while span >= least:
        if (whole := is_whole(amounts / span)).all():
            return span
        ratio = Fraction(amounts[~whole][0] / span).limit_denominator(_MOST_SPANS)
        if ratio.denominator == 1:
            break
        span /= ratio.denominator
    return None


@dataclass(frozen=True)
class Circle:
    """Generating functions of the first `cells` terms of sequences.

    They are taken inside the unit circle, which damps what the transform would wrap round.
    """

    cells: int
    size: int
    logs: Floats  # of the points at which they are taken

    @classmethod
    def of(cls, cells: int) -> Circle:
        """Choose the points."""
        from scipy.fft import next_fast_len

        size = next_fast_len(_PADDING * cells, real=True)
        return cls(cells, size, -_DAMPING / cells - 2j * np.pi * np.arange(size // 2 + 1) / size)

    def transform(self, terms: Floats) -> Floats:
        """Evaluate the generating function of some terms."""
        return np.asarray(np.fft.rfft(terms * self._damping, self.size))

    def terms(self, values: Floats) -> Floats:
        """Recover the terms from the values of their generating function."""
        return np.asarray(np.fft.irfft(values, self.size)[: self.cells] / self._damping)

    @property
    def _damping(self) -> Floats:
        return np.asarray(np.exp(-_DAMPING * np.arange(self.cells) / self.cells))
