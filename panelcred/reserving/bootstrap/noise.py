"""The random numbers of one segment: its own, or those that it shares with every other.

Each draw takes its numbers in turn, so the size of a chunk does not alter it.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy import special

from panelcred.core.arrays import Bools, Floats, Ints

_TRIES = 6  # how many cells are offered to a segment before it picks among its own


@dataclass(frozen=True)
class Plan:
    """The settings that fix the draws."""

    draws: int
    seed: int
    together: bool


@dataclass(frozen=True, eq=False)
class Places:
    """Where a segment has or needs random numbers. Each mask has one shape in all segments.

    Attributes
    ----------
    pool, past : ndarray of bool
        Among the grid's observed cells: those with a residual, and those to be given one.
    steps, future : ndarray of bool
        The factors that are drawn and not refitted, and the future cells that have a payment.
    """

    pool: Bools
    past: Bools
    steps: Bools
    future: Bools


def fingerprint(cumulative: Floats) -> int:
    """Hash a segment's known values to seven digits, whatever empty cells lie around them."""
    mantissas, exponents = np.frexp(cumulative[~np.isnan(cumulative)] + 0.0)
    rounded = np.ldexp(mantissas.astype(np.float32).astype(float), exponents)
    return int.from_bytes(hashlib.sha256(rounded.astype("<f8").tobytes()).digest()[:16])


class OwnNoise:
    """Random numbers that are independent of other segments'. Arrays have a row for each draw."""

    def __init__(self, pool: Floats, places: Places, entropy: list[int]) -> None:
        self._pool, self._places = pool, places
        streams = np.random.SeedSequence(entropy).spawn(3)
        self._for_past, self._for_future, self._for_steps = map(np.random.default_rng, streams)

    def picks(self, draws: int) -> Ints:
        """Choose a residual of the pool for each past cell."""
        cells = np.count_nonzero(self._places.past)
        return self._for_past.integers(len(self._pool), size=(draws, cells))

    def factor_normals(self, draws: int) -> Floats:
        """Draw a standard normal for each step that has no link ratios."""
        return self._for_steps.standard_normal((draws, np.count_nonzero(self._places.steps)))

    def payment_gammas(self, shapes: Floats) -> Floats:
        """Draw a standard gamma for each future cell."""
        return self._for_future.standard_gamma(shapes)


class SharedNoise(OwnNoise):
    """Random numbers by which all segments take their residuals from the same cells.

    A gamma or normal draw is the quantile at the rank of such a residual. So it is as dependent on
    other segments' as the past was, and a segment's own distribution is that of `OwnNoise`.
    """

    def picks(self, draws: int) -> Ints:
        """Choose a residual of the pool for each past cell."""
        return self._choose(draws, self._for_past, self._places.past)[0]

    def factor_normals(self, draws: int) -> Floats:
        """Draw a standard normal for each step that has no link ratios."""
        return np.asarray(special.ndtri(self._levels(draws, self._for_steps, self._places.steps)))

    def payment_gammas(self, shapes: Floats) -> Floats:
        """Draw a standard gamma for each future cell."""
        levels = self._levels(len(shapes), self._for_future, self._places.future)
        # scipy gives NaN for a shape of zero, or one so small that it has lost digits.
        return np.where(shapes < np.finfo(float).tiny, 0.0, special.gammaincinv(shapes, levels))

    def _levels(self, draws: int, generator: np.random.Generator, wanted: Bools) -> Floats:
        """Turn the ranks of resampled residuals into uniform numbers."""
        picks, within_rank = self._choose(draws, generator, wanted)
        ranks = self._pool.argsort(kind="stable").argsort()
        return np.asarray((ranks[picks] + within_rank) / len(ranks))

    def _choose(
        self, draws: int, generator: np.random.Generator, wanted: Bools
    ) -> tuple[Ints, Floats]:
        """Pick from the pool, and give a spare uniform number with each pick.

        Every segment is offered the same cells in the same order, and takes the first in which it
        has a residual. Each of its residuals is then equally likely, whatever the others lack.
        """
        uniforms = generator.random((draws, len(wanted), _TRIES + 2))[:, wanted]
        has_residual = self._places.pool
        positions = np.where(has_residual, has_residual.cumsum() - 1, -1)
        picks = (uniforms[..., _TRIES] * len(self._pool)).astype(np.int64)
        for turn in reversed(range(_TRIES)):
            offered = positions[(uniforms[..., turn] * len(positions)).astype(np.int64)]
            np.copyto(picks, offered, where=offered >= 0)
        return picks, uniforms[..., -1]
