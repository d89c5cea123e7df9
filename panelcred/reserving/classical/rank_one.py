"""Least squares for a level of each row times a share of each column, over the known cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.progress import tick

RANDOM_STARTS = 10
_SWEEPS = 12
_MAX_STEPS = 60
_TOLERANCE = 1e-7  # a Newton step this small leaves an error near its square
_FLAT = 1e-11  # curvature below this share of a column's own is rounding error
_NEGLIGIBLE = 1e-14  # a share of a sum of squares that counts as zero
_BATCH_CELLS = 2_000_000


class RankOne(NamedTuple):
    """A fit by segment. `is_strict` says that it is a strict local minimum."""

    levels: Floats
    shares: Floats
    loss: Floats
    is_strict: Bools


def fit_rank_one(cells: Floats) -> RankOne:
    """Keep the lowest minimum from several starts. NaN cells are left out."""
    size = max(_BATCH_CELLS // (cells.shape[2] * max(cells.shape[1:])), 1)
    fits = [_best(cells[at : at + size]) for at in range(0, len(cells), size)]
    return RankOne(*map(np.concatenate, zip(*fits, strict=True)))


def unsupported(known: Bools, others: Floats) -> Bools:
    """Mark the rows that cannot be estimated, because `others` is about zero at their cells."""
    return np.asarray(
        _dot(known, others**2) <= _NEGLIGIBLE * (others**2).sum(axis=1, keepdims=True)
    )


def _best(cells: Floats) -> RankOne:
    known, y = 1.0 - np.isnan(cells), np.nan_to_num(cells)
    unit = abs(y).max(axis=(1, 2))[:, None]
    y = divide(y, unit[..., None], 0.0)
    best, *others = (_descend(y, known, start) for start in _starts(y, known))
    for other in others:
        margin = 1e-10 * best.loss + 1e-24
        is_level = (other.loss <= best.loss + margin) & other.is_strict & ~best.is_strict
        better = (other.loss < best.loss - margin) | is_level
        for kept, found in zip(best, other, strict=True):
            kept[better] = found[better]
    return best._replace(levels=best.levels * unit)


def _starts(y: Floats, known: Floats) -> Iterator[Floats]:
    """Yield starting shares. A segment's do not depend on the rest of its book."""
    sizes = np.sqrt(divide((y**2).sum(axis=1), known.sum(axis=1), 0.0))
    yield divide(y.sum(axis=1), known.sum(axis=1), 0.0)
    yield np.sign(sizes)
    # Rival minima put most weight on a few columns. Cauchy draws give starts of that kind.
    for draws in np.random.default_rng(0).standard_cauchy((y.shape[2], RANDOM_STARTS)).T:
        yield sizes * draws


def _dot(matrices: Floats | Bools, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _regress(y: Floats, known: Floats, others: Floats) -> Floats:
    """Regress each row on `others`, of unit length. A slope that could overflow becomes zero."""
    support = _dot(known, others**2)
    return divide(_dot(y, others), np.where(support > _NEGLIGIBLE**3, support, 0.0), 0.0)


def _unit(vectors: Floats) -> Floats:
    return divide(vectors, np.linalg.norm(vectors, axis=1, keepdims=True), 0.0)


def _profile(y: Floats, known: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the best levels for some shares, the shares at unit length, and the loss."""
    shares = _unit(shares)
    levels = _regress(y, known, shares)
    return levels, shares, ((y - known * levels[..., None] * shares[:, None]) ** 2).sum(axis=(1, 2))


def _descend(y: Floats, known: Floats, shares: Floats) -> RankOne:
    """Alternate the two regressions, which can crawl, and then take damped Newton steps."""
    for _ in range(_SWEEPS):
        levels = _regress(y, known, _unit(shares))
        shares = _regress(y.swapaxes(1, 2), known.swapaxes(1, 2), _unit(levels))
    fit = RankOne(*_profile(y, known, shares), np.zeros(len(y), dtype=bool))
    left, reach = np.arange(len(y)), np.ones(len(y))
    for _ in range(_MAX_STEPS):
        tick()
        step, is_curved = _newton(y[left], known[left], fit.levels[left], fit.shares[left])
        has_ended = abs(step).max(axis=1) < _TOLERANCE
        trial = _profile(y[left], known[left], fit.shares[left] + reach[left, None] * step)
        is_better = trial[2] <= fit.loss[left] * (1 + 1e-12) + 1e-28
        for kept, found in zip(fit, trial, strict=False):
            kept[left[is_better]] = found[is_better]
        reach[left] = np.where(is_better, np.minimum(4 * reach[left], 1), reach[left] / 4)
        fit.is_strict[left] = has_ended & is_curved
        if not len(left := left[~has_ended]):
            break
    return fit


def _newton(y: Floats, known: Floats, levels: Floats, shares: Floats) -> tuple[Floats, Bools]:
    """Give a step in the shares with the levels profiled out, and whether the loss curves up."""
    fitted = known * levels[..., None] * shares[:, None]
    by_row = np.sqrt(_dot(known, shares**2))
    by_column = np.sqrt(_dot(known.swapaxes(1, 2), levels**2))
    gradient = divide(_dot((fitted - y).swapaxes(1, 2), levels), by_column, 0.0)
    cross = divide(2 * fitted - y, by_row[..., None] * by_column[:, None], 0.0)
    # Rescaling the shares changes nothing, so that direction is given a curvature of one.
    scaling = _unit(by_column * shares)
    curvature = np.eye(y.shape[2]) - cross.swapaxes(1, 2) @ cross
    values, vectors = np.linalg.eigh(curvature + scaling[..., None] * scaling[:, None])
    along = _dot(vectors.swapaxes(1, 2), gradient) / np.maximum(abs(values), _FLAT)
    return -divide(_dot(vectors, along), by_column, 0.0), values[:, 0] > _FLAT
