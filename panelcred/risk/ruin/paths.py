"""Simulated paths of a surplus process."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core import limits
from panelcred.core.arrays import Floats
from panelcred.core.contracts import Reported
from panelcred.core.errors import PanelcredError, check_number
from panelcred.core.formatting import format_number
from panelcred.core.plotting import BLUE, ORANGE, label_axes, new_figure, plain_numbers
from panelcred.core.progress import Progress
from panelcred.core.summary import Summary
from panelcred.risk.ruin.process import Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWN = 30
_BATCH_CLAIMS, _MOST_PATH_CLAIMS, _MOST_CLAIMS = 1e6, 1e6, 1e9


@dataclass(frozen=True, eq=False, repr=False)
class SurplusPaths(Reported):
    """Paths drawn by :meth:`SurplusProcess.simulate`. A path goes on after its ruin.

    Attributes
    ----------
    seed : int
        The seed that repeats these paths.
    """

    _process: Process
    _surplus: float
    _horizon: float
    seed: int
    _outcomes: Floats
    _first: tuple[tuple[Floats, Floats], ...]

    @property
    def ruin_probability(self) -> float:
        """The share of the paths that fell below zero."""
        return float((self._outcomes[:, 2] < 0).mean())

    @property
    def se(self) -> float:
        """The standard error of that share."""
        share = self.ruin_probability
        return float(np.sqrt(share * (1 - share) / len(self._outcomes)))

    def to_frame(self) -> pd.DataFrame:
        """Return each path's time of ruin and deficit then (NaN if none), and its low and end."""
        columns = ["ruin_time", "deficit", "lowest", "final"]
        return pd.DataFrame(
            self._outcomes, pd.RangeIndex(len(self._outcomes), name="path"), columns, copy=True
        )

    def path(self, number: int) -> pd.Series:
        """Return one of the first 30 paths by time, with the surplus on both sides of a claim."""
        check_number("number", number, at_least=0, below=len(self._first), whole=True)
        times, after = self._first[number]
        before = np.r_[self._surplus, after] + self._process.premium * np.diff(
            np.r_[0, times, self._horizon]
        )
        return pd.Series(
            np.c_[np.r_[self._surplus, after], before].ravel(),
            pd.Index(np.r_[0, times.repeat(2), self._horizon], name="time"),
            name="surplus",
        )

    def summary(self) -> Summary:
        """Report the share of the paths that were ruined."""
        paths, notes = len(self._outcomes), list[str](self._process.doubts())
        facts = self._process.facts() | {
            "Initial surplus": format_number(self._surplus),
            "Paths": f"{paths:,} up to time {self._horizon:g}, with seed {self.seed}",
            "Share ruined": f"{self.ruin_probability:.4g}, with a standard error of {self.se:.2g}",
        }
        if min(self.ruin_probability, 1 - self.ruin_probability) * paths < 10:
            notes.append(
                "Under ten paths were ruined, or under ten survived, so the share and its error "
                "say little. The process's ruin_probability needs no simulation."
            )
        return Summary("Simulated surplus", facts, notes=notes)

    def plot(self) -> Figure:
        """Draw the first 30 paths, marking each ruin."""
        figure, (axes,) = new_figure()
        times, deficits = self._outcomes[: len(self._first), :2].T
        for number, is_ruined in enumerate(~np.isnan(times)):
            path = self.path(number)
            colour, alpha = (ORANGE, 0.9) if is_ruined else (BLUE, 0.35)
            axes.plot(path.index, path.to_numpy(), color=colour, alpha=alpha, lw=0.8)
        axes.plot(times, -deficits, "kx", markersize=5)
        axes.axhline(0, color="black", lw=0.8)
        title = f"Ruin in {np.isfinite(times).sum()} of the first {len(times)} paths"
        label_axes(axes, title, "time", "surplus")
        plain_numbers(axes.yaxis)
        return figure


def simulate_paths(
    process: Process, surplus: float, horizon: float, paths: int, seed: int | None
) -> SurplusPaths:
    """Draw paths in batches, keeping the outcome of each and the whole of the first few."""
    check_number("surplus", surplus, at_least=0)
    check_number("horizon", horizon, above=0)
    check_number("paths", paths, at_least=1, whole=True)
    remedy = "Ask for fewer, or use ruin_probability."
    limits.refuse_over(limits.SURPLUS_PATHS, paths, f"{paths:,} paths", remedy, setting="paths")
    seed = secrets.randbits(32) if seed is None else seed
    check_number("seed", seed, at_least=0, whole=True)
    if (claims := process.rate * horizon) > _MOST_PATH_CLAIMS or claims * paths > _MOST_CLAIMS:
        raise PanelcredError(
            f"{paths:,} paths of about {claims:,.0f} claims each are too many to simulate. Ask for "
            "fewer paths or a shorter horizon, or use ruin_probability."
        )
    rng, batch = np.random.default_rng(seed), max(int(_BATCH_CLAIMS / (claims + 10)), 1)
    outcomes: list[Floats] = []
    first: list[tuple[Floats, Floats]] = []
    with Progress("Simulating paths", paths) as bar:
        for done in range(0, paths, batch):
            counts = rng.poisson(claims, min(batch, paths - done))
            # Rows are filled out with claims of nothing at the horizon.
            is_claim = np.arange(counts.max() + 1) < counts[:, None]
            times = np.sort(np.where(is_claim, rng.random(is_claim.shape), 1.0), axis=1) * horizon
            sizes = np.zeros(is_claim.shape)
            sizes[is_claim] = process.severity.rvs(int(counts.sum()), seed=rng)
            after = surplus + process.premium * times - sizes.cumsum(axis=1)
            outcomes.append(_outcomes(times, after, surplus))
            for row, count in enumerate(counts[: _DRAWN - len(first)]):
                first.append((times[row, :count].copy(), after[row, :count].copy()))
            bar.advance(len(counts))
    return SurplusPaths(process, surplus, horizon, int(seed), np.vstack(outcomes), tuple(first))


def _outcomes(times: Floats, after: Floats, surplus: float) -> Floats:
    lowest = np.minimum(after.min(axis=1), surplus)
    at = np.arange(len(after)), (after < 0).argmax(axis=1)
    time, deficit = np.where(lowest < 0, [times[at], -after[at]], np.nan)
    return np.column_stack([time, deficit, lowest, after[:, -1]])
