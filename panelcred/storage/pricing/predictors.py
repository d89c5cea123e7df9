"""The coefficients and effects of a linear credibility model, with their errors."""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import only
from panelcred.credibility.linear.groupings import Groupings
from panelcred.mixed.columns import Shape
from panelcred.mixed.joint.predictor import JointPredictor, SparseErrors
from panelcred.mixed.predictor import Effects, Predictor
from panelcred.mixed.wide import WidePredictor
from panelcred.storage.pricing.matrices import (
    read_finite,
    read_matrix,
    read_precision,
    write_matrix,
    write_precision,
)


class Sizes(NamedTuple):
    """The number of fixed terms, and each grouping's terms and groups in the engine's order."""

    n_fixed: int
    shapes: list[Shape]

    @classmethod
    def of(cls, groupings: Groupings) -> "Sizes":
        """Measure a model."""
        ordered = [groupings.portfolios[at] for at in groupings.order]
        shapes = [Shape(len(one.random_names), one.n_groups) for one in ordered]
        return cls(len(ordered[0].fixed.names), shapes)

    @property
    def width(self) -> int:
        """The columns of the later groupings' effects and of the fixed terms."""
        return sum(shape.width for shape in self.shapes[1:]) + self.n_fixed


def write_predictor(predictor: Predictor | JointPredictor, *, has_z: bool) -> dict[str, object]:
    """Store a predictor. Without `has_z` it gives premiums and errors, but no credibility."""
    layers = [predictor] if isinstance(predictor, Predictor) else predictor.layers
    stored: dict[str, object] = {
        "params": layers[0].fixed,
        "params_cov_root": layers[0].fixed_root,
        "groupings": [_write_effects(layer, has_z=has_z) for layer in layers],
        "error_roots": predictor.error_root,
    }
    if isinstance(predictor, WidePredictor):
        return {**stored, "coupling": list(map(write_matrix, predictor.sparse_coupling))}
    if isinstance(predictor, Predictor):
        return {**stored, "coupling": [of_term.T for of_term in predictor.coupling]}
    sparse = predictor.sparse_errors
    return {
        **stored,
        "shared_root": predictor.shared_root,
        "shared_coupling": list(predictor.coupling.swapaxes(0, 1)),
        "further_errors": sparse
        and {
            "precision": write_precision(sparse.factor),
            "loading": write_matrix(sparse.loading),
            "coupling": list(map(write_matrix, sparse.coupling)),
        },
    }


def _write_effects(layer: Effects, *, has_z: bool) -> dict[str, object]:
    if not has_z:
        return {"effects": layer.effects}
    return {
        "between_root": layer.between_root,
        "effects": layer.effects,
        "own_effects": layer.own_effects,
        "credibility": layer.gain,
    }


def read_predictor(field: Field, sizes: Sizes, *, has_z: bool) -> Predictor | JointPredictor:
    """Read what `write_predictor` stores."""
    p, (q, n_groups) = sizes.n_fixed, sizes.shapes[0]
    fixed = read_finite(field["params"], p), field["params_cov_root"].floats(p, None)
    stored, slots = field["groupings"].items(), n_groups + 1
    field["groupings"].check(len(stored) == len(sizes.shapes), "must be the formula's")
    layers = [
        Effects(*fixed, *_read_effects(one, shape, has_z=has_z))
        for one, shape in zip(stored, sizes.shapes, strict=True)
    ]
    error_root = field["error_roots"].floats(q, q, slots)
    if len(layers) == 1:
        own = {one.name: getattr(layers[0], one.name) for one in fields(Effects)}
        by_term = _read_by_term(field["coupling"], q, slots, p)
        if not any(map(issparse, by_term)):
            coupling = np.array([of_term.T for of_term in by_term], order="C")
            return Predictor(**own, coupling=coupling, error_root=error_root)
        by_term = list(map(csr_array, by_term))
        return WidePredictor(**own, coupling=only(), error_root=error_root, sparse_coupling=by_term)
    shared_root = field["shared_root"].floats(sizes.width, None)
    by_term = field["shared_coupling"].items()
    field["shared_coupling"].check(len(by_term) == q, "must have a matrix for each random term")
    field["shared_root"].check(shared_root.shape[1] >= p, "needs a column for each fixed term")
    return JointPredictor(
        layers,
        np.concatenate([*(layer.effects.ravel() for layer in layers[1:]), fixed[0]]),
        shared_root,
        np.stack([one.floats(slots, shared_root.shape[1]) for one in by_term], axis=1),
        field["further_errors"].optional(lambda one: _read_sparse_errors(one, sizes)),
        error_root,
    )


def _read_effects(field: Field, shape: Shape, *, has_z: bool) -> list[Any]:
    q, slots = shape.terms, shape.slots
    effects = read_finite(field["effects"], q, slots)
    if not has_z:
        return [only(), effects, only(), only()]
    own, gain = field["own_effects"].floats(q, slots), field["credibility"].floats(q, q, slots)
    return [read_finite(field["between_root"], q, None), effects, own, gain]


def _read_by_term(field: Field, n_terms: int, n_rows: int, n_columns: int) -> list[Any]:
    stored = field.items()
    field.check(len(stored) == n_terms, "must have a matrix for each random term")
    return [read_matrix(one, n_rows, n_columns) for one in stored]


def _read_sparse_errors(field: Field, sizes: Sizes) -> SparseErrors:
    factor, first = read_precision(field["precision"]), sizes.shapes[0]
    loading = read_matrix(field["loading"], sizes.width, factor.layout.size)
    coupling = _read_by_term(field["coupling"], first.terms, first.slots, factor.layout.size)
    return SparseErrors(factor, csr_array(loading), list(map(csr_array, coupling)))
