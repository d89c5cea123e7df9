"""The random effects of a rating GLM that was fitted by maximum likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import Partial, not_saved, only
from panelcred.glm.families import Family
from panelcred.mixed.columns import runs
from panelcred.mixed.generalised.curvature import Covariance
from panelcred.mixed.generalised.design import Grouping, RandomDesign
from panelcred.mixed.generalised.posterior import NormalPosterior, Posterior, ScalarPosterior
from panelcred.mixed.generalised.record import GeneralisedFit
from panelcred.rating.levels import Levels
from panelcred.rating.mixed.effects import Errors, RandomEffects
from panelcred.rating.mixed.factors import RandomFactor
from panelcred.storage.pricing.designs import read_design, write_design
from panelcred.storage.pricing.matrices import read_precision, write_precision
from panelcred.storage.pricing.reports import MOST_FOR_INTERVALS

# One scalar effect's exact posterior rests on its rows, so only these quantiles are stored.
_INTERVALS = (0.5, 0.8, 0.9, 0.95, 0.99)
_SHARES = np.array([(1 + side * one) / 2 for one in _INTERVALS for side in (-1, 1)])
_SOME_INTERVALS = f"Its predictions have intervals of {', '.join(map(str, _INTERVALS))} only."
_NO_INTERVALS = "It has too many levels for the file to hold its predictions' intervals."


@dataclass(frozen=True, eq=False)
class _TabulatedPosterior(ScalarPosterior):
    """One scalar effect's posterior, as tables with a column for each level.

    Attributes
    ----------
    summaries : ndarray
        The effect's mean and variance, and the mean of e to it.
    grid : tuple or None
        The `reach`, and the `points` for it. A log link with no slope needs none.
    """

    summaries: Floats
    shares: Floats
    at_shares: Floats
    grid: tuple[float, Floats, Floats] | None

    def moments(self) -> tuple[list[Floats], list[Floats]]:
        return [self.summaries[:1]], [self.summaries[None, 1:2]]

    @property
    def mean_exp(self) -> Floats:
        return np.asarray(self.summaries[2])

    @property
    def reach(self) -> float:
        return 1.0 if self.grid is None else self.grid[0]

    def points(self, reach: float, *, is_tilted: bool) -> Iterator[tuple[Floats, Floats]]:
        if self.grid is None or reach > self.reach:
            raise not_saved(
                "A loaded model with a lone random slope prices values of its covariate up to "
                "twice the largest that was fitted. Leave out the rows beyond that."
            )
        return zip(*self.grid[1:], strict=True)

    def quantiles(self, probabilities: Floats) -> Floats:
        is_same = probabilities[:, None] == self.shares
        if not is_same.any(axis=1).all():
            raise not_saved(f"This model was loaded from a file. {_SOME_INTERVALS}")
        return np.asarray(self.at_shares[is_same.argmax(axis=1)])


@dataclass(frozen=True, eq=False)
class _LoadedEffects(RandomEffects):
    default: int
    stored_errors: Errors

    def find(self, name: str | None) -> int:
        return self.default if name is None else super().find(name)

    @cached_property
    def errors(self) -> Errors:
        return self.stored_errors

    def bounds(self, x: Floats, groupings: Sequence[Grouping], interval: float) -> Any:
        if isinstance(self.stored_errors, Partial):
            raise not_saved(f"This model was loaded from a file. {_NO_INTERVALS}")
        return super().bounds(x, groupings, interval)


def interval_lacks(effects: RandomEffects | None) -> list[str]:
    """Say which intervals a loaded model cannot give."""
    if effects is not None and isinstance(effects.errors, Partial):
        return [_NO_INTERVALS]
    is_tabulated = effects is not None and isinstance(
        effects.fit.posterior_parts[0], ScalarPosterior
    )
    return [_SOME_INTERVALS] * is_tabulated


class _Order(NamedTuple):
    """The engine has the largest grouping first, and a file has the formula's order.

    `groupings` and `places` give the file's position of each of the engine's groupings and effects.
    """

    groupings: list[int]
    places: Ints

    @classmethod
    def of(cls, shapes: Sequence[Grouping], order: Sequence[int] = ()) -> _Order:
        order = order or sorted(range(len(shapes)), key=lambda at: -shapes[at].size)
        spans = runs([one.size for one in shapes])
        return cls(list(order), np.r_[tuple(spans[at] for at in order)])

    def in_file(self, by_effect: Floats) -> Floats:
        return by_effect.take(np.argsort(self.places), axis=-1)


def write_effects(effects: RandomEffects) -> dict[str, object]:
    """Store each grouping's terms and variances, and the effects' posterior and errors."""
    fit = effects.fit
    posterior, order, bases = fit.posterior_parts
    groupings = [
        {
            "designs": [write_design(design) for design in factor.designs],
            "between_covariance": fit.covariances[at],
            "modes": fit.modes[at].T,
            "basis": bases[order.index(at)],
        }
        for at, factor in enumerate(effects.factors)
    ]
    return {
        "groupings": groupings,
        "default_grouping": effects.find(None),
        "posterior": _write_posterior(posterior, fit.family, _Order.of(effects.fitted, order)),
        "intervals": _write_intervals(effects, posterior),
    }


def _write_posterior(posterior: Posterior, family: Family, order: _Order) -> dict[str, object]:
    if isinstance(posterior, NormalPosterior):
        covariance = _write_covariance(posterior.covariance, order)
        return {"form": "normal", "means": order.in_file(posterior.means), "covariance": covariance}
    (means,), (variances,) = posterior.moments()
    grid = None
    if family.link != "log" or posterior.grouping.z is not None:
        points = posterior.points(posterior.reach, is_tilted=family.link == "log")
        effects, heights = map(np.array, zip(*points, strict=True))
        grid = {"reach": posterior.reach, "effects": effects, "densities": heights}
    return {
        "form": "exact",
        "means": means[0],
        "variances": variances[0, 0],
        "mean_exp": posterior.mean_exp,
        "grid": grid,
    }


def _write_covariance(covariance: Covariance, order: _Order) -> dict[str, object]:
    roots = [covariance.roots[at] for at in np.argsort(order.groupings)]
    return {"roots": roots, "precision": write_precision(covariance.factor, order.places)}


def _write_intervals(effects: RandomEffects, posterior: Posterior) -> dict[str, object] | None:
    if isinstance(effects, _LoadedEffects):
        if isinstance(effects.errors, Partial):
            return None
    elif sum(one.size for one in effects.fitted) * len(effects.root) > 2 * MOST_FOR_INTERVALS:
        return None
    quantiles, errors, order = None, effects.errors, _Order.of(effects.fitted)
    if isinstance(posterior, ScalarPosterior):
        shares = posterior.shares if isinstance(posterior, _TabulatedPosterior) else _SHARES
        quantiles = {"probabilities": shares, "effects": posterior.quantiles(shares)}
    return {
        "quantiles": quantiles,
        "covariance": None if effects.is_scalar else _write_covariance(errors.covariance, order),
        "coupling": order.in_file(errors.responses),
    }


def read_effects(
    field: Field, groupings: list[Levels], family: Family, params: Floats, root: Floats
) -> RandomEffects:
    """Read what `write_effects` stores."""
    stored, places = field["groupings"].items(), range(len(groupings))
    field["groupings"].check(len(stored) == len(groupings), "must be the formula's")
    factors = tuple(map(_read_factor, stored, groupings))
    shapes = [factor.fitted for factor in factors]
    order = _Order.of(shapes)
    sizes = [(one.n_terms, one.n_terms) for one in shapes]
    layout = RandomDesign(tuple(shapes[at] for at in order.groupings))
    intervals = field["intervals"]
    fit = GeneralisedFit(
        **dict.fromkeys(["covariance", "dispersion", "dispersion_error", "shape_error"], only()),
        **dict.fromkeys(["loglik", "n_params", "nodes", "converged", "singular"], only()),
        family=family,
        params=params,
        covariances=tuple(stored[at]["between_covariance"].floats(*sizes[at]) for at in places),
        modes=tuple(
            stored[at]["modes"].floats(one.n_terms, one.n_levels + 1).T
            for at, one in enumerate(shapes)
        ),
        mode_covariances=only(),
        _posterior=_read_posterior(field["posterior"], intervals, layout, order, family),
        _order=tuple(order.groupings),
        _triangles=tuple(_read_basis(stored[at]["basis"], sizes[at]) for at in order.groupings),
    )
    errors = only()
    if intervals.raw is not None:
        covariance = only()
        if sum(one.n_terms for one in shapes) == 1:
            intervals["covariance"].choice(None)
        else:
            covariance = _read_covariance(intervals["covariance"], layout, order)
        coupling = intervals["coupling"].floats(len(root), len(order.places))
        errors = Errors(covariance, coupling.take(order.places, axis=1))
    default = field["default_grouping"].integer(most=len(groupings) - 1)
    return _LoadedEffects(only(), factors, fit, root, default, errors)


def _read_factor(field: Field, levels: Levels) -> RandomFactor:
    designs = tuple(read_design(one) for one in field["designs"].items())
    z = np.zeros((0, sum(len(design.names) for design in designs))) if designs else None
    return RandomFactor(levels, designs, Grouping(np.zeros(0, dtype=int), levels.n_groups, z))


def _read_basis(field: Field, shape: tuple[int, int]) -> Floats:
    basis = field.floats(*shape)
    field.check(np.isfinite(np.linalg.inv(basis)).all(), "must have an inverse")
    return basis


def _read_covariance(field: Field, layout: RandomDesign, order: _Order) -> Covariance:
    stored = field["roots"].items()
    field["roots"].check(len(stored) == len(order.groupings), "must have one for each grouping")
    roots = [
        stored[at].floats(one.n_terms, one.n_terms)
        for at, one in zip(order.groupings, layout.groupings, strict=True)
    ]
    return Covariance(read_precision(field["precision"], order.places), roots)


def _read_posterior(
    field: Field, intervals: Field, layout: RandomDesign, order: _Order, family: Family
) -> Posterior:
    size = len(order.places)
    if field["form"].choice("normal", "exact") == "normal":
        if intervals.raw is not None:
            intervals["quantiles"].choice(None)
        covariance = _read_covariance(field["covariance"], layout, order)
        return NormalPosterior(field["means"].floats(size)[order.places], covariance, layout)
    field["form"].check(size == layout.groupings[0].n_levels + 1, "is for one scalar effect")
    summaries = np.array([field[name].floats(size) for name in ("means", "variances", "mean_exp")])
    field["variances"].check(not (summaries[1] < 0).any(), "must not be negative")
    shares: Floats = np.zeros(0)
    at_shares: Floats = np.zeros((0, size))
    grid = None
    if intervals.raw is not None:
        shares = intervals["quantiles"]["probabilities"].floats(None)
        at_shares = intervals["quantiles"]["effects"].floats(len(shares), size)
    if field["grid"].raw is not None:
        effects = field["grid"]["effects"].floats(None, size)
        densities = field["grid"]["densities"].floats(len(effects), size)
        grid = field["grid"]["reach"].number(), effects, densities
    return _TabulatedPosterior(
        density=only(family=family),
        linear=only(),
        grouping=only(z=None if grid is None else only()),
        root=only(),
        peak=summaries[0],
        width=only(),
        summaries=summaries,
        shares=shares,
        at_shares=at_shares,
        grid=grid,
    )
