"""Chooses grids for a total, and refines them until an answer settles.

No one grid serves a heavy tail. So there is a ladder of windows, numbered by `rung`, each four
times as wide as the one before. An amount or a level is worked out in the narrowest window that
holds it. There the step is halved, with Richardson's extrapolation, until two answers agree. No
answer depends on what was asked before.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import PanelcredError
from panelcred.core.progress import tick
from panelcred.risk.aggregate import lattice
from panelcred.risk.aggregate.claim_numbers import PanjerCount
from panelcred.risk.aggregate.grid import Grid
from panelcred.risk.aggregate.lattice import GridTooLargeError, Steps
from panelcred.risk.loss.base import Loss, point_masses_of, tail_of
from panelcred.risk.loss.transforms import log_transform, simple_parts

_FEWEST_CELLS, _MOST_CELLS = 2**11, 2**20
_SLACK = 100  # on the finest grid, an error may be this many times the one aimed at
_KEPT_POINTS = 2**23
_LOWEST_RUNG, _HIGHEST_RUNG = -20, 150


class Solver:
    """The distribution of a total. With `recursion`, Panjer's takes the place of the FFT."""

    def __init__(
        self, total: Loss, step: float | None, recursion: tuple[PanjerCount, Loss] | None
    ) -> None:
        self.total, self.step, self.recursion = total, step, recursion
        self._grids: dict[tuple[int, int], Grid] = {}
        self._claims = [part for part in simple_parts(total) if part.sf(0) > 0]
        self.claim_size = min((part.isf(part.sf(0) / 2) for part in self._claims), default=1.0)
        ts = 1.5 ** np.arange(-80.0, 10) / self.claim_size
        with np.errstate(all="ignore"):
            zero = log_transform(total, lambda loss: -loss.sf(np.zeros(1)))[0]
            logs = lattice.log_laplace(total, ts, 1e-3 * self.claim_size)
        self.positive = float(-np.expm1(zero))
        self.start, best = lattice.lower_end(ts, logs)
        self._ts = ts[ts <= best][-20:] if self.start else ts[:0]
        middle = np.abs(np.expm1(logs) + self.positive / 2).argmin()
        t = ts[middle]
        self.span = float(1.5 * (-logs[middle] / t - self.start) if self.start else 6 / t)
        # The rounding of many claims adds up, so a large book starts from a finer grid.
        fine_enough = 2 ** np.ceil(np.log2(1 + 1000 * self.start / self.span))
        self._fewest = int(np.clip(fine_enough, _FEWEST_CELLS, _MOST_CELLS // 8))

    def sf(self, x: Floats) -> Floats:
        """Return P(S > x), for finite amounts that are not negative."""
        found, rungs = np.full(len(x), self.positive), self._rungs(x)
        for rung in np.unique(rungs[x > 0] if self.step is None else rungs):
            at = (rungs == rung) & ((x > 0) | (self.step is not None))
            found[at] = 0 if self._has_died_out(rung - 1) else self._sf_on(rung, x[at])
        return found.clip(0, 1)

    def _sf_on(self, rung: int, x: Floats) -> Floats:
        return self._settle(
            rung,
            lambda grid: grid.sf(x),
            lambda p, grid: 1e-5 * np.minimum(p, 1.01 - p) + 10 * grid.noise + 1e-15,
            lambda at: f"the probability of passing {x[at]:g}",
        )[0]

    def isf(self, levels: Floats) -> tuple[Floats, Floats]:
        """Return the amounts passed with some probabilities, and estimates of their errors."""
        found, errors = np.zeros((2, len(levels)))
        is_open = levels < self.positive * (1 - 1e-12)
        rung = 0
        while rung > self._lowest and (levels[is_open] >= self._chance_past(rung - 1)).any():
            rung -= 1
        while is_open.any():
            if (at := is_open & (levels >= self._chance_past(rung))).any():
                found[at], errors[at] = self._isf_on(rung, levels[at])
            is_open, rung = is_open & ~at, rung + 1
        return found, errors

    def _isf_on(self, rung: int, levels: Floats) -> tuple[Floats, Floats]:
        if levels.min() < 30 * self._grid(rung).noise:
            raise PanelcredError(
                f"A tail probability of {levels.min():g} is lost in the grid's rounding errors. "
                "Ask for a less extreme level."
            )
        return self._settle(
            rung,
            lambda grid: grid.isf(levels),
            lambda amounts, _: 1e-6 * amounts,
            lambda at: f"the quantile at {1 - levels[at]:.12g}",
        )

    def areas(self, edges: Floats) -> Floats:
        """Return the integrals of P(S > x) between finite, rising edges."""
        if len(edges) < 2:
            return np.zeros(0)
        low, high = self._rungs(edges[[0, -1]])
        low = max(low, min(high, 0) - 2)  # narrower windows hold too little area to matter
        tops = np.array([self._top(rung) for rung in range(low, high)])
        points = np.union1d(edges, tops[(tops > edges[0]) & (tops < edges[-1])])
        pieces, rungs = np.zeros(len(points)), low + np.searchsorted(tops, points[1:])
        for rung in np.unique(rungs):
            if not self._has_died_out(rung - 1):
                at = np.flatnonzero(rungs == rung)
                pieces[at] = self._areas_on(rung, points[at[0] : at[-1] + 2])
        sums = np.add.reduceat(pieces.clip(0), np.searchsorted(points, edges))[:-1]
        return np.where(np.diff(edges) > 0, sums, 0)

    def _areas_on(self, rung: int, edges: Floats) -> Floats:
        width = edges[-1] - edges[0]
        return self._settle(
            rung,
            lambda grid: grid.areas(edges),
            lambda areas, grid: (
                1e-6 * np.minimum(areas.sum(), self.span * 4.0**rung)
                + (10 * grid.noise + 1e-15) * width
            ),
            lambda at: f"the mean of the layer from {edges[at]:g}",
            together=True,
        )[0]

    def stop_loss(self, retention: float) -> float:
        """Return E[max(S - retention, 0)], if the mean is finite."""
        rung = int(self._rungs(np.array([retention]))[0])
        for last in (rung - 1, rung):
            if self._has_died_out(last):
                return float(self.areas(np.array([retention, max(self._top(last), retention)]))[0])
        # The grid keeps the mean, so what is not below the retention is above it.
        mean, edges = self.total.mean(), np.array([0, retention])
        premiums, _ = self._settle(
            rung,
            lambda grid: mean - grid.areas(edges),
            lambda premium, _: 1e-6 * np.abs(premium) + 1e-10 * mean,
            lambda _: f"the stop-loss premium at {retention:g}",
        )
        return max(float(premiums[0]), 0.0)

    def atoms(self) -> tuple[Floats, Floats]:
        """Return the amounts that have a probability of their own, and those probabilities."""
        rung, jumps = 0, self._grid(0).jumps
        while jumps and jumps.values[-1] > 1e-13 and (wider := self._grid(rung + 1).jumps):
            rung, jumps = rung + 1, wider
        if jumps:
            amounts, masses = jumps.points, -np.diff(np.r_[jumps.mass, jumps.values])
        else:
            amounts, masses = np.zeros(1), np.array([1 - self.positive])
        return amounts[masses > 0], masses[masses > 0]

    def knows_atoms(self) -> bool:
        """Say whether `atoms` lists all point masses that matter."""
        return self.step is not None or self._atom_mass - self.atoms()[1].sum() < 1e-8

    def is_exact(self) -> bool:
        """Say whether the claims lie on the grid, so that nothing is rounded."""
        is_used = self._is_discrete and self._unit is not None and not self._grid(0).smooth
        return is_used and (self.step is None or self._divides_unit(self.step))

    def _divides_unit(self, step: float) -> bool:
        ratio = (self._unit or 0) / step
        return abs(ratio - round(ratio)) < 1e-12 * ratio

    def _settle(
        self,
        rung: int,
        ask: Callable[[Grid], Floats],
        tolerance: Callable[[Floats, Grid], Floats],
        name: Callable[[int], str],
        together: bool = False,
    ) -> tuple[Floats, Floats]:
        """Refine until each answer, or all together, are within tolerance. Give the errors too."""
        cells, grid = self._fewest, self._grid(rung)
        coarse = ask(grid)
        if not grid.smooth:
            return coarse, np.zeros(len(coarse))
        best, errors, allowed = np.full((3, len(coarse)), np.nan)
        is_open = np.ones(len(coarse), dtype=bool)
        while is_open.any() and (cells := 2 * cells) <= _MOST_CELLS:
            try:
                grid = self._grid(rung, cells)
            except GridTooLargeError:
                break
            fine = ask(grid)
            better, coarse = fine + (fine - coarse) / 3, fine
            errors = np.where(is_open, np.abs(better - best), errors)
            best = np.where(is_open, better, best)
            allowed = np.where(is_open, tolerance(best, grid), allowed)
            is_open = ~(errors <= allowed)
            if together:
                is_open[:] = not errors.max() <= allowed.max()
        if (failed := np.flatnonzero(~(errors <= _SLACK * allowed))).size:
            raise PanelcredError(
                f"The finest grid is too coarse for {name(failed[0])}: it gives "
                f"{best[failed[0]]:g}, give or take {errors[failed[0]]:.2g}. Round the amounts to "
                "a common unit, limit the claims, fix a step, or use method='simulation'."
            )
        return best, errors

    def _top(self, rung: int) -> float:
        return float(self.start + self.span * 4.0**rung)

    @cached_property
    def _lowest(self) -> int:
        is_one_lattice = self.step is not None or self.is_exact()
        return 0 if self.start or is_one_lattice else _LOWEST_RUNG

    def _rungs(self, x: Floats) -> Ints:
        widths = np.maximum((x - self.start) / self.span, 1e-300)
        return np.asarray(np.maximum(np.ceil(np.log(widths) / np.log(4)), self._lowest), dtype=int)

    def _chance_past(self, rung: int) -> float:
        return float(self._grid(rung).sf(np.array([self._top(rung)]))[0])

    def _has_died_out(self, rung: int) -> bool:
        """Say whether a light tail has died out by the end of a window."""
        is_light = rung >= 0 and self._is_light
        return is_light and any(self._chance_past(lower) == 0 for lower in range(rung + 1))

    @cached_property
    def _is_light(self) -> bool:
        return tail_of(self.total).mgf_limit > 0

    @cached_property
    def _is_discrete(self) -> bool:
        return all(point_masses_of(part)[1].sum() > 1 - 1e-10 for part in self._claims)

    @cached_property
    def _unit(self) -> float | None:
        amounts = np.concatenate([[0], *(point_masses_of(part)[0] for part in self._claims)])
        return lattice.common_unit(amounts[amounts > 0]) if amounts.any() else None

    @cached_property
    def _atom_mass(self) -> float:
        logs = log_transform(
            self.total, lambda loss: point_masses_of(loss)[1].sum(keepdims=True) - 1
        )
        return float(np.exp(logs[0]))

    def _grid(self, rung: int, cells: int | None = None) -> Grid:
        key = (int(rung), cells or self._fewest)
        if rung > _HIGHEST_RUNG:
            raise PanelcredError("That lies too far out for a grid. Limit the claims.")
        if key not in self._grids:
            if sum(len(grid.parts[0].values) for grid in self._grids.values()) > _KEPT_POINTS:
                self._grids.clear()
            with np.errstate(all="ignore"):
                self._grids[key] = self._build(*key)
        return self._grids[key]

    def _build(self, rung: int, cells: int) -> Grid:
        tick()
        width = self.span * 4.0**rung
        # The margin holds a quantile that finer grids move past the top.
        top = self.start + 1.1 * width
        if self.step is not None:
            return self._fixed(self.step, top)
        unit = self._unit if self._unit and width / self._unit <= 2 * _MOST_CELLS else None
        if unit and self._is_discrete:
            return Grid(self._survival(unit, top), None)
        whole = self._survival(width / cells, top)
        if not unit or (mass := self._atom_mass) < 1 - self.positive + 1e-12:
            return Grid(
                None, Steps(whole.step, whole.first, whole.values, self.positive, whole.noise)
            )
        blurred = lattice.by_fft(self.total, whole.step, top, self._ts, mass)
        rest = whole.values - blurred.at(whole.points)
        smooth = lattice.tidy(Steps(whole.step, whole.first, rest, 1 - mass, 2 * whole.noise))
        return Grid(lattice.by_fft(self.total, unit, top, self._ts, mass), smooth)

    def _fixed(self, step: float, top: float) -> Grid:
        """Work on the user's step, unless doubling it shows that it distorts the total."""
        grid = Grid(self._survival(step, top), None)
        if 8 * step <= self.claim_size or (self._is_discrete and self._divides_unit(step)):
            return grid
        doubled = Grid(lattice.by_fft(self.total, 2 * step, top, self._ts), None)
        levels = self.positive * np.array([0.5, 0.1, 0.005])
        ours, theirs = grid.isf(levels), np.nan_to_num(doubled.isf(levels), nan=top)
        is_distorted = (theirs - ours > 2.5 * step + 0.005 * ours).any()
        if is_distorted or ours[-1] < 5.5 * step:
            raise PanelcredError(
                f"step={step:g} is too coarse for claims of about {self.claim_size:g}: it distorts "
                "the quantiles. Take a smaller step, or leave it out."
            )
        return grid

    def _survival(self, step: float, top: float) -> Steps:
        if not self.recursion:
            return lattice.by_fft(self.total, step, top, self._ts)
        found = lattice.by_recursion(*self.recursion, step, top)
        if self.recursion[0].spread < 0:
            check = lattice.by_fft(self.total, step, top, self._ts)
            if not np.abs(found.values - check.at(found.points)).max() < 1e-9:
                raise PanelcredError(
                    "Panjer's recursion is unstable for this binomial count. Use method='fft'."
                )
        return found
