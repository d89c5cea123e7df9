"""The random effects of a rating GLM that was fitted by maximum likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import Partial, not_saved, only
from panelcred.glm.families import Family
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
        return self.at_shares[is_same.argmax(axis=1)]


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


def write_effects(effects: RandomEffects) -> dict[str, object]:
    """Store each grouping's terms and variances, and the effects' posterior and errors."""
    fit = effects.fit
    posterior, order, bases = fit.posterior_parts
    groupings = [
        {
            "designs": [write_design(design) for design in factor.designs],
            "between_covariance": fit.covariances[at],
            "modes": fit.modes[at],
            "basis": bases[order.index(at)],
        }
        for at, factor in enumerate(effects.factors)
    ]
    return {
        "groupings": groupings,
        "default_grouping": effects.find(None),
        "order": np.array(order),
        "posterior": _write_posterior(posterior, fit.family),
        "intervals": _write_intervals(effects, posterior),
    }


def _write_posterior(posterior: Posterior, family: Family) -> dict[str, object]:
    if isinstance(posterior, NormalPosterior):
        covariance = _write_covariance(posterior.covariance)
        return {"form": "normal", "means": posterior.means, "covariance": covariance}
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


def _write_covariance(covariance: Covariance) -> dict[str, object]:
    return {"roots": list(covariance.roots), "precision": write_precision(covariance.factor)}


def _write_intervals(effects: RandomEffects, posterior: Posterior) -> dict[str, object] | None:
    if isinstance(effects, _LoadedEffects):
        if isinstance(effects.errors, Partial):
            return None
    elif sum(one.size for one in effects.fitted) * len(effects.root) > 2 * MOST_FOR_INTERVALS:
        return None
    quantiles = None
    if isinstance(posterior, ScalarPosterior):
        shares = posterior.shares if isinstance(posterior, _TabulatedPosterior) else _SHARES
        quantiles = {"probabilities": shares, "effects": posterior.quantiles(shares)}
    return {
        "quantiles": quantiles,
        "covariance": None if effects.is_scalar else _write_covariance(effects.errors.covariance),
        "responses": effects.errors.responses,
    }


def read_effects(
    field: Field, groupings: list[Levels], family: Family, params: Floats, root: Floats
) -> RandomEffects:
    """Read what `write_effects` stores."""
    stored, places = field["groupings"].items(), range(len(groupings))
    field["groupings"].check(len(stored) == len(groupings), "must be the formula's")
    factors = tuple(map(_read_factor, stored, groupings))
    order = field["order"].ints(len(groupings), within=places).tolist()
    field["order"].check(len(set(order)) == len(order), "repeats a grouping")
    shapes = [factor.fitted for factor in factors]
    sizes = [(one.n_terms, one.n_terms) for one in shapes]
    layout, intervals = RandomDesign(tuple(shapes[at] for at in order)), field["intervals"]
    fit = GeneralisedFit(
        **dict.fromkeys(["covariance", "dispersion", "dispersion_error", "shape_error"], only()),
        **dict.fromkeys(["loglik", "n_params", "nodes", "converged", "singular"], only()),
        family=family,
        params=params,
        covariances=tuple(stored[at]["between_covariance"].floats(*sizes[at]) for at in places),
        modes=tuple(
            stored[at]["modes"].floats(one.n_levels + 1, one.n_terms)
            for at, one in enumerate(shapes)
        ),
        mode_covariances=only(),
        _posterior=_read_posterior(field["posterior"], intervals, layout, family),
        _order=tuple(order),
        _triangles=tuple(_read_basis(stored[at]["basis"], sizes[at]) for at in order),
    )
    errors = only()
    if intervals.raw is not None:
        by_size = RandomDesign(tuple(sorted(shapes, key=lambda one: -one.size)))
        covariance = only()
        if sum(one.n_terms for one in shapes) == 1:
            intervals["covariance"].choice(None)
        else:
            covariance = _read_covariance(intervals["covariance"], by_size)
        errors = Errors(covariance, intervals["responses"].floats(len(root), layout.spans[-1].stop))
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


def _read_covariance(field: Field, layout: RandomDesign) -> Covariance:
    stored = field["roots"].items()
    roots = [
        root.floats(one.n_terms, one.n_terms)
        for root, one in zip(stored, layout.groupings, strict=True)
    ]
    return Covariance(read_precision(field["precision"], layout.spans[-1].stop), roots)


def _read_posterior(
    field: Field, intervals: Field, layout: RandomDesign, family: Family
) -> Posterior:
    size = layout.spans[-1].stop
    if field["form"].choice("normal", "exact") == "normal":
        if intervals.raw is not None:
            intervals["quantiles"].choice(None)
        covariance = _read_covariance(field["covariance"], layout)
        return NormalPosterior(field["means"].floats(size), covariance, layout)
    field["form"].check(size == layout.groupings[0].n_levels + 1, "is for one scalar effect")
    summaries = np.array([field[name].floats(size) for name in ("means", "variances", "mean_exp")])
    shares, at_shares, grid = np.zeros(0), np.zeros((0, size)), None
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
