"""Best linear predictions and their errors in a model with several groupings."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Floats, Ints
from panelcred.core.progress import tick
from panelcred.mixed import columns, stacks
from panelcred.mixed.columns import Matrix
from panelcred.mixed.joint.equations import SparsePart
from panelcred.mixed.joint.forms import inverse_forms
from panelcred.mixed.joint.likelihood import JointLikelihood
from panelcred.mixed.predictor import Effects, apply_by_group, own_error_root, with_empty_group
from panelcred.mixed.sparse import Factor

_CHUNK = 500_000  # entries


class SparseErrors(NamedTuple):
    """The errors of the sparse layers' effects if the border were known, `factor`'s inverse.

    `loading` takes x to the factor's columns. `coupling` has, for each term of the first grouping,
    the fall in a group's effect per unit of those.
    """

    factor: Factor
    loading: Matrix
    coupling: list[Matrix]

    def of_rows(self, x: Matrix, z: Floats, groups: Ints) -> Floats:
        errors = np.empty(len(groups))
        n_entries = np.diff(self.coupling[0].indptr)[groups].sum()
        for run in stacks.chunks(len(groups), len(groups) // (n_entries // (4 * _CHUNK) + 1) + 1):
            fall = columns.combine(z[run].T, [part[groups[run]] for part in self.coupling])
            rows = x[run] @ self.loading - fall
            errors[run] = inverse_forms(self.factor, rows)
        return errors


@dataclass(frozen=True, eq=False)
class JointPredictor:
    """Predicts as `Predictor` does for the first grouping, where x holds the others' columns.

    Attributes
    ----------
    layers : list of Effects
        Each grouping's effects.
    coefficients, shared_root : ndarray
        The later groupings' effects and β, and the root of the errors that they have from the
        dense layers and then from β.
    coupling : ndarray (G + 1, q, columns of `shared_root`)
        The fall in the first grouping's effects per unit of each of those errors.
    error_root : ndarray
        The root of the covariance of the first grouping's errors if `coefficients` were known.
    """

    layers: list[Effects]
    coefficients: Floats
    shared_root: Floats
    coupling: Floats
    sparse_errors: SparseErrors | None
    error_root: Floats

    def mean(self, x: Matrix, z: Floats, groups: Ints) -> Floats:
        """Predict each row."""
        own = apply_by_group(z, self.layers[0].effects[:, None], groups)[:, 0]
        return np.asarray(x @ self.coefficients + own)

    def mean_squared_error(self, x: Matrix, z: Floats, groups: Ints) -> Floats:
        """Return Henderson's (1975) error of each prediction."""
        errors = (apply_by_group(z, self.error_root, groups) ** 2).sum(axis=1)
        for run in stacks.chunks(len(errors), _CHUNK // (self.coupling[0].size + 1) + 1):
            shared = (x if run.stop - run.start >= len(errors) else x[run]) @ self.shared_root
            shared -= np.einsum("na,nak->nk", z[run], self.coupling.take(groups[run], axis=0))
            errors[run] += np.einsum("nk,nk->n", shared, shared)
            tick()
        if self.sparse_errors is not None:
            errors += self.sparse_errors.of_rows(x, z, groups)
        return np.asarray(errors)

    def given_fixed(self) -> JointPredictor:
        """Return the predictor whose errors are those left if β is known."""
        kept = self.shared_root.shape[1] - len(self.layers[0].fixed)
        return replace(
            self, shared_root=self.shared_root[:, :kept], coupling=self.coupling[..., :kept].copy()
        )


def joint_predictor(
    likelihood: JointLikelihood, factor: Floats, scale: float, inside: Sequence[Collection[int]]
) -> JointPredictor:
    """Build the predictor. `inside` lists, for each layer, those that are nested in it.

    A group's own estimate treats the layers inside it as noise, and the rest as known.
    """
    (found, equations), roots = likelihood.factorise(factor), likelihood.roots(factor)
    crossing, sigma, to_columns = likelihood.crossing, np.sqrt(scale), likelihood.column_basis()
    directions, width = equations.directions, crossing.n_sparse + crossing.n_dense
    coefficients = to_columns @ -directions[:-1, -1]
    coefficients[width:] -= likelihood.first.xy_basis[:-1, -1]
    shared_root = to_columns @ (sigma * directions[:-1, :-1])
    fixed = coefficients[width:], shared_root[width:, crossing.n_dense :]

    # The covariance times the score would lose the digits of a group that is fully credible.
    spherical = stacks.product(stacks.transpose(stacks.times(found.z, roots[0])), found.whitener)
    smoother, rows = stacks.premultiply(roots[0], spherical), likelihood.reduced.times(directions)
    effects = [stacks.product(smoother, rows[:, -1:])[:, 0], *crossing.by_layer(-directions[:, -1])]
    scores = [
        stacks.product(found.z_whitener, rows[:, -1:])[:, 0],
        *crossing.by_layer(equations.pulls[:, -1]),
    ]
    layers = []
    for at, (_, _, basis) in enumerate(likelihood.layers):
        information = likelihood.information_given(factor, at, inside[at])
        gain, step = _gain_and_step(information, roots[at], scores[at])
        gain = stacks.premultiply(basis, stacks.times(gain, np.linalg.inv(basis)))
        layers.append(
            Effects(
                *fixed,
                between_root=sigma * basis @ roots[at],
                effects=with_empty_group(basis @ effects[at], 0.0),
                own_effects=with_empty_group(basis @ (effects[at] + step), np.nan),
                gain=with_empty_group(gain, 0.0),
            )
        )
    # The same numbers but for rounding, so that a saved fit needs only one copy.
    coefficients[:width] = np.concatenate([layer.effects.ravel() for layer in layers[1:]])
    smoother = stacks.premultiply(sigma * likelihood.layers[0].basis, smoother)
    coupling = np.zeros((rows.shape[2] + 1, len(rows), rows.shape[1] - 1))
    coupling[:-1] = stacks.product(smoother, rows[:, :-1]).transpose(2, 0, 1)
    sparse_errors = None
    if equations.sparse is not None:
        fall = likelihood.reduced.sparse_times(smoother)
        sparse_errors = _sparse_errors(equations.sparse, sigma * to_columns, fall)
    loaded, prior = stacks.times(likelihood.first.panel.z, roots[0]), layers[0].between_root
    own_error = with_empty_group(own_error_root(loaded, prior), prior)
    return JointPredictor(layers, coefficients, shared_root, coupling, sparse_errors, own_error)


def _sparse_errors(part: SparsePart, to_columns: Matrix, fall: Floats) -> SparseErrors:
    """Load the sparse columns by Λ, and give the coupling a row for a new group."""
    slots = [shape.slots for shape in part.pattern.shapes]
    loading = columns.over_groups(list(zip(part.roots, slots, strict=True)))
    empty = sparse.csr_array((1, part.pattern.size))
    matrices = map(part.pattern.visits.matrix, fall)
    coupling = [sparse.vstack([one @ loading, empty], format="csr") for one in matrices]
    from_x = to_columns[:, : part.pattern.size] @ loading
    return SparseErrors(part.factor, from_x, coupling)


def _gain_and_step(information: Floats, root: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return each group's credibility matrix, and its own effects less the predicted ones."""
    identity = stacks.identity(*information.shape[1:])
    # The gain is Λ(I + Λ'HΛ)⁻¹Λ'H, for information H.
    loaded = stacks.premultiply(root.T, information)
    with np.errstate(invalid="ignore", divide="ignore"):
        gain = _solve(identity + stacks.times(loaded, root), loaded)
        inverse = _solve(information, identity)
        is_full = np.trace(information) * np.trace(inverse) < 1e11
        step = np.einsum("abg,bg->ag", inverse, scores)
    return stacks.premultiply(root, gain), np.where(is_full, step, np.nan)


def _solve(matrices: Floats, right: Floats) -> Floats:
    """Solve a stack of positive definite systems. One that is not gives NaN."""
    lower = stacks.cholesky(matrices)
    return stacks.solve_upper(stacks.transpose(lower), stacks.solve_lower(lower, right))
