"""Climbs from many starts at once, by second-order steps from the average information.

Each step moves a Cholesky factor in the principal axes of the point that it leaves. The deviance
curves along it for two reasons: it curves in ΛΛ', for which the average information stands
(Gilmour, Thompson and Cullis, 1995), and ΛΛ' curves in the factor. A step that does not lower the
deviance is tried again, shorter. Every array here has the starts on its first axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Bools, Floats
from panelcred.core.progress import tick
from panelcred.mixed.likelihood import Slopes
from panelcred.mixed.model import axes_from_roots, cholesky_curvature, free_entries

_MAX_STEPS = 60
# A start stops when a step would gain less deviance than this. The search then refines the best.
_ARRIVED = 1e-5
# A start holds its zero variances at zero until its other variances have less than this to gain.
_SETTLED = 0.05
# After a step as short as this, in units of the axes, the peak is near enough to refine.
_SHORT = 0.05


class Summit(NamedTuple):
    """A Λ near a peak, and about what its deviance is.

    Attributes
    ----------
    smallest : float
        Its least size along a principal axis.
    roots : list of ndarray
        Each block's root of the information, at this Λ or close by.
    worst : float
        The deviance at which the least successful start ended.
    last_step : float
        The length of the Newton step that led here, if one did.
    """

    factor: Floats
    deviance: float
    smallest: float
    roots: list[Floats]
    worst: float
    last_step: float = 0.0


class _Quadratic(NamedTuple):
    """The deviance near Λ = basis @ diag(sizes), along the eigenvectors `axes` of its curvature."""

    deviance: Floats
    basis: Floats
    sizes: Floats
    axes: Floats
    slopes: Floats
    curvatures: Floats


def climb_together(
    slopes_at: Callable[[Floats], Slopes],
    starts: Floats,
    blocks: tuple[slice, ...],
    *,
    is_alone: bool,
) -> Summit:
    """Return the highest point that the starts lead to.

    A start that `is_alone` has no rival to be compared with, so it stops sooner.
    """
    free = free_entries(blocks, np.ones(starts.shape[1]))
    here = _expand(slopes_at(starts), starts, blocks, free)
    radius, is_held = np.ones(len(starts)), np.ones(len(starts), dtype=bool)
    for _ in range(_MAX_STEPS):
        tick()
        lengths, gains = _step(here, radius, is_held)
        if (is_settled := is_held & (gains < _SETTLED)).any():
            is_held &= ~is_settled
            lengths, gains = _step(here, radius, is_held)
        lower = here.sizes[:, None] * np.eye(len(free))
        lower[:, free] += (here.axes @ lengths[..., None])[..., 0]
        trials = here.basis @ np.where((is_held[:, None] & (here.sizes == 0))[:, None], 0, lower)
        longest = np.abs(lengths).max(axis=1)
        is_near = (longest < _SHORT * radius) & (here.sizes.min(axis=1) > 5 * longest)
        ends = here.deviance - gains
        if is_near.all() and (is_alone or _have_met(here, gains)):
            best = int(np.argmin(gains))
            axes = _axes(here, best, blocks)
            return Summit(trials[best], ends[best], *axes, ends.max(), longest[best])
        moving = np.flatnonzero(gains > _ARRIVED)
        if not len(moving):
            break
        there = _expand(slopes_at(trials[moving]), trials[moving], blocks, free)
        ratio = (here.deviance[moving] - there.deviance) / gains[moving]
        radius[moving] = np.where(
            ratio > 0.25, np.minimum(2 * radius[moving], 1), longest[moving] / 3
        )
        for old, new in zip(here, there, strict=True):
            old[moving[ratio > 0]] = new[ratio > 0]
    best = int(np.argmin(here.deviance))
    factor = here.basis[best] * here.sizes[best]
    return Summit(factor, here.deviance[best], *_axes(here, best, blocks), here.deviance.max())


def _have_met(here: _Quadratic, gains: Floats) -> bool:
    """Tell whether all the starts are about to reach the same point."""
    is_level = gains.max() < 0.02 and np.ptp(here.deviance - gains) < 0.002
    return bool(is_level and np.ptp(here.sizes, axis=0).max() < _SHORT)


def _axes(here: _Quadratic, at: int, blocks: tuple[slice, ...]) -> tuple[float, list[Floats]]:
    return here.sizes[at].min(), [np.linalg.inv(here.basis[at, block, block]) for block in blocks]


def _expand(found: Slopes, factors: Floats, blocks: tuple[slice, ...], free: Bools) -> _Quadratic:
    basis, sizes = axes_from_roots(found.information_roots(), factors, blocks)
    gradient = basis.swapaxes(1, 2) @ found.gradient @ basis
    lower = sizes[:, None] * np.eye(len(free))
    curvature = cholesky_curvature(found.average_information, basis, lower, gradient, free)
    # Among several groupings, the axes of one with many groups are short.
    units = np.maximum(sizes, 1)[:, np.nonzero(free)[0]]
    curvatures, axes = np.linalg.eigh(curvature * units[:, None] * units[..., None])
    axes *= units[..., None]
    slopes = (2 * (gradient @ lower)[:, free][:, None] @ axes)[:, 0]
    return _Quadratic(found.deviance, basis, sizes, axes, slopes, curvatures)


def _step(here: _Quadratic, radius: Floats, is_held: Bools) -> tuple[Floats, Floats]:
    """Return the best step along each axis within the radius, and the gain that they promise."""
    slopes, curvatures, reach = here.slopes, here.curvatures, radius[:, None]
    lengths = -slopes / np.maximum(curvatures, np.abs(slopes) / reach + 1e-300)
    # A zero variance has no slope. It curves downwards if some variance there would help.
    is_level = np.abs(slopes) < 1e-9
    leaving = np.where((curvatures < 0) & ~is_held[:, None], reach / 2, 0)
    lengths = np.where(is_level, leaving, lengths)
    return lengths, -(lengths * (slopes + curvatures * lengths / 2)).sum(axis=1)
