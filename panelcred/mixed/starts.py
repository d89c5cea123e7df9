"""Starting points for the search.

The likelihood can peak once for each scale at which some groups become credible, and once for
each direction in which a few heavy groups lie. So the starts span the scales and the directions.
A ladder is a series of Λs of rising scale, and a rung is one of them. A face keeps some random
terms or groupings, and sets the variance of the others to zero.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.mixed import columns, stacks
from panelcred.mixed.likelihood import Likelihood, Surface
from panelcred.mixed.model import principal_axes
from panelcred.mixed.moments import own_regressions, swamy_root

# Counts of groups.
_SMALL = 1000
_MODEST = 5000
_SAMPLE = 5000


def block_diagonal(likelihood: Likelihood, root: Floats) -> Floats:
    """Return a Λ with the same blocks of covariance as root @ root.T, and none between blocks."""
    factor = np.zeros((*root.shape[:-1], likelihood.n_terms))
    for block in likelihood.blocks:
        stack = root[..., block, :].swapaxes(0, -2)[None]
        factor[..., block, block] = stacks.triangle([stack]).swapaxes(-1, -2)
    return factor


def unit_start(likelihood: Likelihood) -> Floats:
    """Return the Λ at which a group of average weight is half credible."""
    return principal_axes(likelihood, np.zeros((likelihood.n_terms,) * 2))[0]


def swamy_start(likelihood: Likelihood) -> Floats:
    """Return Swamy's estimate of Λ, or the unit start if too few groups have a regression."""
    own = own_regressions(likelihood.panel)
    if own.members.sum() < 2:
        return unit_start(likelihood)
    scale = likelihood.known_scale
    if scale is None:
        squares, degrees = likelihood.panel.within_residual()
        scale = squares / degrees
    return block_diagonal(likelihood, swamy_root(own, scale)[0] / np.sqrt(scale))


def default_starts(likelihood: Likelihood) -> list[Floats]:
    """Choose starts: many for a small panel, where peaks are many and climbing is cheap."""
    unit = unit_start(likelihood)
    precisions = _precisions(likelihood, unit)
    # Among many groups a few can still hold most of the weight, and act as a small panel.
    is_large = likelihood.n_groups > _SMALL and _effective_groups(precisions) > _SMALL / 10
    ladder = [size * unit for size in _ladder_sizes(precisions, spacing=1.0)]
    if is_large and (start := _only_start(likelihood, ladder[:: min(likelihood.n_terms, 2)])):
        return start
    if likelihood.n_terms == 1:
        ladder = [size * unit for size in _ladder_sizes(precisions, spacing=0.25)]
        return _local_minima(likelihood, ladder)[0]
    starts = [0 * unit, swamy_start(likelihood)]
    alone = np.eye(likelihood.n_terms)
    faces = alone if likelihood.n_terms == 2 else np.vstack([alone, 1 - alone])
    for rungs in likelihood.batches(np.array(ladder[::2])):
        for rung, spread in zip(rungs, _spread_of_effects(likelihood, rungs), strict=True):
            starts += [rung, *(spread * face for face in faces)]
    return starts


def _only_start(likelihood: Likelihood, ladder: list[Floats]) -> list[Floats]:
    """Return one start if the ladder shows a single peak, and otherwise none.

    A sample of the groups is asked first. Swamy's estimate is from them all, so if outliers that
    the sample lacks could make another peak, the two disagree.
    """
    swamy, judges = swamy_start(likelihood), [likelihood]
    if (step := likelihood.n_groups // _SAMPLE) > 1 and likelihood.can_sample():
        judges.insert(0, replace(likelihood, panel=likelihood.panel.sample(step)))
    for judge in judges:
        dips, lowest = _local_minima(judge, ladder)
        if len(dips) == 1 and judge.deviance(swamy) < lowest:
            return [swamy]
    return dips if len(dips) == 1 else []


def joint_starts(likelihood: Surface, alone: Sequence[Likelihood]) -> list[Floats]:
    """Choose starts for several groupings, from the scales that suit each one by itself.

    Groupings compete for the same variation, so there can be a peak where each explains it. A
    small panel therefore also starts with each grouping alone, and with each left out. One of
    modest size gets a second start if some grouping may have several peaks.
    """
    units = [unit_start(own) for own in alone]
    ladders = [
        [size * unit for size in _ladder_sizes(_precisions(own, unit), spacing=1.0)]
        for own, unit in zip(alone, units, strict=True)
    ]
    if (n_groups := sum(own.n_groups for own in alone)) > _SMALL / 4:
        ladders = list(map(_rungs_to_try, alone, units, ladders))
        first = [
            one[0] if len(one) == 1 else unit for one, unit in zip(ladders, units, strict=True)
        ]
        is_in_doubt = n_groups <= _MODEST and any(len(ladder) > 1 for ladder in ladders)
        second = [columns.block_diagonal(*units)] if is_in_doubt else []
        return [_scan(likelihood, first, ladders), *second]
    starts = [_scan(likelihood, units, ladders)]
    single = np.eye(len(alone), dtype=int)
    for face in np.unique(np.vstack([single, 1 - single]), axis=0):
        rungs = [
            ladder if on else [0 * ladder[0]] for ladder, on in zip(ladders, face, strict=True)
        ]
        starts.append(_scan(likelihood, [ladder[-1] for ladder in rungs], rungs))
    highest = [ladder[-1] for ladder in ladders]
    return [*starts, columns.block_diagonal(*units), columns.block_diagonal(*highest)]


def _rungs_to_try(alone: Likelihood, unit: Floats, ladder: list[Floats]) -> list[Floats]:
    """Keep only the best rung if a grouping has one peak by itself, and no few groups stand out."""
    precisions = _precisions(alone, unit)
    if _effective_groups(precisions) < _SMALL / 10 and precisions.max() > 100 * precisions.min():
        return ladder
    dips = _local_minima(alone, ladder)[0]
    return dips if len(dips) == 1 else ladder


def _scan(likelihood: Surface, roots: list[Floats], ladders: Sequence[list[Floats]]) -> Floats:
    """Move each grouping's Λ in turn to the best rung of its ladder."""
    for at, ladder in enumerate(ladders):
        trials = [[*roots[:at], rung, *roots[at + 1 :]] for rung in ladder]
        if len(trials) == 1:
            roots = trials[0]
            continue
        roots = min(trials, key=lambda trial: likelihood.deviance(columns.block_diagonal(*trial)))
    return columns.block_diagonal(*roots)


def _precisions(likelihood: Likelihood, unit: Floats) -> Floats:
    loaded = stacks.times(likelihood.panel.z, unit)
    precisions: Floats = np.einsum("abg,abg->g", loaded, loaded)
    return precisions[precisions > 0]


def _effective_groups(precisions: Floats) -> float:
    return float(precisions.sum() / precisions.max())


def _ladder_sizes(precisions: Floats, spacing: float) -> Floats:
    """Step from where the heaviest group starts to be credible to where the lightest fully is."""
    lowest, highest = -np.log10(precisions.max()) - 1, -np.log10(precisions.min()) + 2
    return np.sqrt(10 ** np.arange(lowest, highest, spacing))


def _local_minima(likelihood: Likelihood, ladder: list[Floats]) -> tuple[list[Floats], float]:
    """Return the rungs whose deviance is below their neighbours', and the lowest deviance."""
    heights = np.array([np.inf, *likelihood.deviances(np.array(ladder)), np.inf])
    is_dip = (heights[1:-1] <= heights[:-2]) & (heights[1:-1] <= heights[2:])
    return list(compress(ladder, is_dip)), float(heights.min())


def _spread_of_effects(likelihood: Likelihood, factors: Floats) -> Floats:
    """Return the principal axes of the effects predicted at each Λ, with their shrinkage undone."""
    roots = zip(likelihood.blocks, likelihood.information_roots(factors), strict=True)
    shrinkage = sum(((root @ factors[:, block]) ** 2).sum(axis=(1, 2)) for block, root in roots)
    effects = likelihood.effects(factors)
    effects /= np.sqrt(shrinkage * likelihood.n_groups / likelihood.n_terms).reshape(-1, 1, 1)
    basis, sizes = principal_axes(likelihood, block_diagonal(likelihood, effects))
    return basis * sizes[:, None]
