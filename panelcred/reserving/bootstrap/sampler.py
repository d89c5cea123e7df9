"""Draws of one segment's future payments, a chunk at a time.

Arrays hold only the cells in use, column by column, with the draws on their last axis.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide
from panelcred.reserving.bootstrap.model import ODPModel
from panelcred.reserving.bootstrap.noise import OwnNoise, Places, Plan, SharedNoise, fingerprint
from panelcred.reserving.bootstrap.refit import StepAverage

# A chunk fits the processor's cache if it can, but is wide enough to pay for a loop over columns.
CHUNK_CELLS = 100_000
FEWEST_IN_CHUNK = 32
# Shared noise takes several numbers for every cell of the grid, so memory limits its chunks.
_SHARED_CELLS = 500_000
# A denominator has come near zero if it falls to this share of its fitted value.
NEAR_ZERO = 0.25


class Chunk(NamedTuple):
    """Some draws.

    Attributes
    ----------
    expected, payments : ndarray
        By future cell and draw: the refitted chain ladder's means, and those with process noise.
    denominators : ndarray
        By refitted step and draw: the sum that a factor divides by, over its fitted value.
    negative_increments : int
        The number of pseudo increments below zero.
    """

    expected: Floats
    payments: Floats
    denominators: Floats
    negative_increments: int


class _Refit(NamedTuple):
    """Pseudo triangles' latest values, and each refitted step's growth and relative denominator."""

    latest: Floats
    growth: Floats
    denominators: Floats
    negative_increments: int


class Sampler:
    """Resamples one segment, refits it, and adds process noise.

    Attributes
    ----------
    origins, devs : ndarray
        Where each future cell lies. An origin's whole tail is one cell, after the last age.
    steps : ndarray
        The steps whose factors are refitted.
    """

    def __init__(self, model: ODPModel, segment: int, plan: Plan) -> None:
        self._plan, self._is_selected = plan, model.is_selected[segment]
        residuals, means = model.residuals.values[segment].T, model.means[segment].T
        in_pool, is_past = ~np.isnan(residuals), abs(means) > 0
        self.dispersion = float(model.residuals.dispersion[segment])
        self._pool = residuals[in_pool] * np.sqrt(in_pool.sum() / model.residuals.degrees[segment])
        if self._is_selected and self._pool.std() > 0:
            self._pool = (self._pool - self._pool.mean()) * self.dispersion**0.5 / self._pool.std()
        past_devs, self._past_origins = np.nonzero(is_past)
        self._means = means[is_past][:, None]
        self.devs, self.origins = np.nonzero(projected := model.projected[segment].T)
        self._past, self._future = (
            _columns(devs, len(projected)) for devs in (past_devs, self.devs)
        )
        self._growth, self._n_origins = model.growth[segment], projected.shape[1]
        is_needed, unlinked = projected[1:].any(axis=1), model.unlinked[segment]
        self.steps = np.flatnonzero(is_needed & ~unlinked)
        variance = model.growth_variance[segment]
        is_drawn = is_needed & unlinked & (variance > 0)
        self._factor_se = np.sqrt(variance[is_drawn])
        linked, fitted = model.linked[segment].T, model.fitted[segment].T
        self._averages = {
            step: StepAverage.of(model.averaging, (segment, step), linked[step], fitted[step])
            for step in self.steps.tolist()
        }
        observed = model.triangle.arrays.grid.observed.T
        self._places = Places(in_pool[observed], is_past[observed], is_drawn, projected.ravel())
        self.fingerprint = fingerprint(model.triangle.arrays.cumulative[segment])

    def chunks(self) -> Iterator[Chunk]:
        """Make the draws."""
        shift = self._shift() if self._is_selected else 0.0
        noise, is_drawn = self._noise(), self._places.steps
        for refit in self._refits(noise):
            draws = refit.latest.shape[1]
            growth = np.repeat(self._growth[:, None], draws, axis=1)
            growth[self.steps] = refit.growth + shift
            if is_drawn.any():
                growth[is_drawn] += (noise.factor_normals(draws) * self._factor_se).T
            expected = self._project(refit.latest, growth)
            payments = self._add_noise(expected, noise)
            yield Chunk(expected, payments, refit.denominators, refit.negative_increments)

    def repeats(self, totals: Floats) -> bool:
        """Tell whether the first draws give the total reserves of an earlier run."""
        payments = next(self.chunks()).payments
        gaps = abs(payments.sum(axis=0) - totals[: payments.shape[1]])
        return not (gaps > 1e-9 * abs(payments).sum(axis=0)).any()

    def _noise(self) -> OwnNoise:
        if self._plan.together:
            return SharedNoise(self._pool, self._places, [self._plan.seed])
        return OwnNoise(self._pool, self._places, [self.fingerprint, self._plan.seed])

    def _shift(self) -> Floats:
        """Run through the draws once, to find what centres each factor on the selected one.

        Draws with a denominator near zero have no say, since one of them could move all the rest.
        """
        sums, counts = np.zeros((2, len(self.steps), 1))
        for refit in self._refits(self._noise()):
            is_sound = refit.denominators > NEAR_ZERO
            gaps = self._growth[self.steps, None] - refit.growth
            sums += gaps.sum(axis=1, keepdims=True, where=is_sound)
            counts += is_sound.sum(axis=1, keepdims=True)
        return divide(sums, counts, 0.0)

    def _refits(self, noise: OwnNoise) -> Iterator[_Refit]:
        size = max(CHUNK_CELLS // (len(self._means) + len(self.devs)), FEWEST_IN_CHUNK)
        if self._plan.together:
            size = min(size, max(_SHARED_CELLS // len(self._places.future), 1))
        spread = np.sqrt(abs(self._means))
        for done in range(0, self._plan.draws, size):
            pseudo = self._pool.take(noise.picks(min(size, self._plan.draws - done)).T)
            pseudo *= spread
            pseudo += self._means
            yield self._refit(pseudo)

    def _refit(self, pseudo: Floats) -> _Refit:
        cumulative = np.zeros((self._n_origins, pseudo.shape[1]))
        sums = np.zeros((3, len(self._growth), pseudo.shape[1]))
        for step, cells in enumerate(self._past, -1):
            origins, increments = self._past_origins[cells], pseudo[cells]
            if step in self._averages:
                sums[:, step] = self._averages[step].sums(cumulative, origins, increments)
            cumulative[origins] += increments
        numerators, denominators, volumes = sums[:, self.steps]
        # A denominator of exactly zero gives no factor, so the one fitted to the data is used.
        growth = np.where(
            denominators == 0, self._growth[self.steps, None], divide(numerators, denominators)
        )
        negatives = int(np.count_nonzero(pseudo < 0))
        return _Refit(cumulative, growth, divide(denominators, volumes, 0.0), negatives)

    def _project(self, cumulative: Floats, growth: Floats) -> Floats:
        expected = np.empty((len(self.devs), cumulative.shape[1]))
        for cells, rate in zip(self._future[1:], growth, strict=True):
            reached = cumulative[self.origins[cells]]
            reached += np.multiply(reached, rate, out=expected[cells])
            cumulative[self.origins[cells]] = reached
        return expected

    def _add_noise(self, expected: Floats, noise: OwnNoise) -> Floats:
        if self.dispersion == 0:
            return expected
        shapes = np.abs(expected.T, order="C")
        shapes /= self.dispersion
        payments = np.multiply(noise.payment_gammas(shapes).T, self.dispersion, order="C")
        return np.asarray(np.copysign(payments, expected, out=payments))


def _columns(devs: Ints, n_devs: int) -> list[slice]:
    """Find each column's run of cells."""
    heads = np.searchsorted(devs, np.arange(n_devs + 1)).tolist()
    return [slice(*ends) for ends in pairwise(heads)]
