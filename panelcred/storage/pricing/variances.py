"""The predictors at each plausible set of variances, over which intervals are averaged."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import Partial, only
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.drift.posterior import DriftPosterior
from panelcred.credibility.linear.drift.pricing import DriftPricing
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.record import LinearFit
from panelcred.credibility.linear.uncertainty.posterior import AnyStep, Node, Posterior, shares_rows
from panelcred.mixed.drift.walks import Walks
from panelcred.mixed.predictor import GroupRows
from panelcred.storage.pricing.matrices import read_finite
from panelcred.storage.pricing.predictors import Sizes, read_predictor, write_predictor
from panelcred.storage.pricing.reports import MOST_FOR_INTERVALS, read_rho, read_variance
from panelcred.storage.pricing.time_series import read_walks, write_steps

_FEWEST_NODES = 10  # below what any fit has, so a model too large for these is not integrated


@dataclass(frozen=True, eq=False)
class _LoadedPosterior(Posterior):
    stored_degrees: float

    @property
    def degrees(self) -> float:
        return self.stored_degrees


@dataclass(frozen=True, eq=False)
class _ListedPosterior(_LoadedPosterior):
    group_rows = None

    def pricings(self) -> Iterator[Pricing]:
        return iter(self.nodes)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class _PosteriorOfRows(_LoadedPosterior):
    stored_rows: GroupRows
    stored_collectives: list[tuple[Floats, Floats, Floats, float]]

    @cached_property
    def group_rows(self) -> GroupRows:
        return self.stored_rows

    def collectives(self) -> Iterator[tuple[Floats, Floats, Floats, float]]:
        return iter(self.stored_collectives)


@dataclass(frozen=True, eq=False)
class _LoadedDriftPosterior(DriftPosterior):
    stored_weights: Floats
    stored_degrees: float
    stored_walks: list[Walks]

    @property
    def weights(self) -> Floats:
        return self.stored_weights

    @property
    def degrees(self) -> float:
        return self.stored_degrees

    def walks(self) -> Iterator[Walks]:
        return iter(self.stored_walks)


def too_large_note(method: str) -> str:
    """Say what a model lacks if its file has no nodes."""
    if method == "integrated":
        return "It is too large for its file to hold the errors and intervals of new rows."
    return (
        "It is too large for its file to hold intervals that allow for the error in the variances, "
        f"so ask for intervals with {spelling.argument('variances', 'known')}."
    )


def write_nodes(fit: LinearFit) -> dict[str, object] | None:
    """Store the nodes, unless the model has none or they would take too much room."""
    if (posterior := _posterior_within_room(fit)) is None:
        return None
    stored = {"weights": posterior.weights, "degrees_of_freedom": float(posterior.degrees)}
    if isinstance(posterior, DriftPosterior):
        outlooks = (walks.outlook for walks in posterior.walks())
        nodes = [
            {**write_steps(one), "predictor": write_predictor(one.last, has_z=False)}
            for one in outlooks
        ]
        return {**stored, "nodes": nodes}
    if (rows := posterior.group_rows) is not None:
        nodes = [
            {
                "within_variance": float(within),
                "params": params,
                "params_cov_root": root,
                "relative_between_root": factor,
            }
            for params, root, factor, within in posterior.collectives()
        ]
        reduced = {"z": rows.z, "x": rows.x, "y": rows.y, "origin": rows.origin}
        return {**stored, "reduced_rows": reduced, "nodes": nodes}
    nodes = [
        {
            "within_variance": float(one.structure.within),
            "rho": one.structure.rho,
            "predictor": write_predictor(one.predictor, has_z=fit.method == "integrated"),
        }
        for one in posterior.pricings()
    ]
    return {**stored, "nodes": nodes}


def _posterior_within_room(fit: LinearFit) -> Posterior | DriftPosterior | None:
    pricing, is_integrated = fit.pricing, fit.method == "integrated"
    is_loaded = isinstance(pricing.structure, Partial)
    # With correlated errors, an integrated premium is itself an average over the nodes.
    if is_loaded or not fit.has_posterior or (is_integrated and pricing.autocorrelation):
        return None if isinstance(fit.posterior, Partial) else fit.posterior
    size = _count(write_predictor(pricing.predictor, has_z=is_integrated))
    if not isinstance(pricing, DriftPricing) and shares_rows(pricing, fit.estimator):
        size = 0  # no node has numbers by risk
    if size * _FEWEST_NODES > MOST_FOR_INTERVALS:
        return None
    try:
        posterior = fit.posterior
    except PanelcredError as error:
        if error.kind != "too_large":
            raise
        return None
    assert posterior is not None
    return posterior if size * len(posterior.weights) <= MOST_FOR_INTERVALS else None


def _count(stored: Any) -> int:
    if isinstance(stored, Mapping | list):
        return sum(map(_count, stored.values() if isinstance(stored, Mapping) else stored))
    return int(np.size(stored))


def read_nodes(field: Field, pricing: Pricing, method: str) -> Any:
    """Read what `write_nodes` stores, as the posterior of a loaded model."""
    if field.raw is None:
        return only(f"This model was loaded from a file. {too_large_note(method)}", fitted=pricing)
    sizes, stored = Sizes.of(pricing.groupings), field["nodes"].items()
    weights, degrees = field["weights"].floats(len(stored)), field["degrees_of_freedom"].number()
    field["weights"].check(
        (weights >= 0).all() and np.isclose(weights.sum(), 1), "must add up to 1"
    )
    fewest = 3 if method == "integrated" else 1
    field["degrees_of_freedom"].check(degrees >= fewest, f"must be at least {fewest}")
    if "reduced_rows" in field:
        is_plain = len(sizes.shapes) == 1 and not isinstance(pricing, DriftPricing)
        field["reduced_rows"].check(is_plain, "needs one grouping and no drift")
        rows, collectives = (
            _read_rows(field["reduced_rows"], sizes),
            [_read_collective(one, sizes) for one in stored],
        )
        points = [Node(factor, pricing.structure.rho) for _, _, factor, _ in collectives]
        return _PosteriorOfRows(
            pricing, only(), points, weights, only(), degrees, rows, collectives
        )
    predictors = [
        read_predictor(one["predictor"], sizes, has_z=method == "integrated") for one in stored
    ]
    if isinstance(pricing, DriftPricing):
        own = pricing.walks.outlook
        walks = [
            read_walks(one, last, own.period, own.is_proportional, pricing.time)
            for one, last in zip(stored, predictors, strict=True)
        ]
        return _LoadedDriftPosterior(pricing, weights, degrees, walks)
    serial = pricing.autocorrelation
    any_step = AnyStep(**vars(serial)) if isinstance(serial, Autocorrelation) else None
    nodes: list[Any] = [
        replace(
            pricing,
            structure=only(
                within=read_variance(one["within_variance"]),
                rho=read_rho(one["rho"], has_rho=any_step is not None),
                relative_within=None,
            ),
            predictor=predictor,
            autocorrelation=any_step or serial,
        )
        for one, predictor in zip(stored, predictors, strict=True)
    ]
    return _ListedPosterior(pricing, only(), nodes, weights, only(), degrees)


def _read_rows(field: Field, sizes: Sizes) -> GroupRows:
    (q, n_groups), p = sizes.shapes[0], sizes.n_fixed
    return GroupRows(
        read_finite(field["z"], q, q, n_groups),
        read_finite(field["x"], q, p, n_groups),
        read_finite(field["y"], q, n_groups),
        read_finite(field["origin"], p),
    )


def _read_collective(field: Field, sizes: Sizes) -> tuple[Floats, Floats, Floats, float]:
    q, p = sizes.shapes[0].terms, sizes.n_fixed
    return (
        read_finite(field["params"], p),
        read_finite(field["params_cov_root"], p, p),
        read_finite(field["relative_between_root"], q, q),
        read_variance(field["within_variance"]),
    )
