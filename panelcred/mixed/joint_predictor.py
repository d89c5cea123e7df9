"""Best linear predictions and their errors in a model with several groupings."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Floats, Ints
from panelcred.mixed import columns, stacks
from panelcred.mixed.columns import Matrix
from panelcred.mixed.joint import Factorised, JointLikelihood
from panelcred.mixed.predictor import Effects, apply_by_group, with_empty_group


@dataclass(frozen=True, eq=False)
class JointPredictor:
    """Predicts as `Predictor` does for the first grouping, where x holds the others' columns.

    Attributes
    ----------
    layers : list of Effects
        Each grouping's effects.
    coefficients, covariance : ndarray
        The later groupings' effects and β, and their errors, for x times `basis`.
    coupling : list of sparse matrices
        For each term of the first grouping, the fall in a group's effect per unit of those.
    error_root : ndarray
        The root of the covariance of the first grouping's errors if `coefficients` were known.
    """

    layers: list[Effects]
    basis: Matrix
    coefficients: Floats
    covariance: Floats
    coupling: list[Matrix]
    error_root: Floats

    def mean(self, x: Matrix, z: Floats, groups: Ints) -> Floats:
        """Predict each row."""
        own = apply_by_group(z, self.layers[0].effects[:, None], groups)[:, 0]
        return np.asarray(x @ (self.basis @ self.coefficients) + own)

    def mean_squared_error(self, x: Matrix, z: Floats, groups: Ints) -> Floats:
        """Return Henderson's (1975) error of each prediction."""
        sensitivity = x @ self.basis - columns.combine(
            z.T, [part[groups] for part in self.coupling]
        )
        shared = np.maximum(columns.quadratic_forms(sensitivity, self.covariance), 0)
        return np.asarray(shared + (apply_by_group(z, self.error_root, groups) ** 2).sum(axis=1))


def joint_predictor(
    likelihood: JointLikelihood, factor: Floats, scale: float, inside: Sequence[Collection[int]]
) -> JointPredictor:
    """Build the predictor. `inside` lists, for each layer, those that are nested in it.

    A group's own estimate treats the layers inside it as noise, and the rest as known.
    """
    found, roots, sigma = likelihood.factorise(factor), likelihood.roots(factor), np.sqrt(scale)
    directions, dense = found.directions, likelihood.dense_spans[-1].stop
    to_residual = directions[:, -1] / directions[-1, -1]
    coefficients, error = -to_residual[:-1], sigma * directions[:-1, :-1]
    xy_basis = likelihood.first.xy_basis
    x_basis = xy_basis[:-1, :-1]
    coefficients[dense:] -= np.linalg.solve(x_basis, xy_basis[:-1, -1])
    fixed = x_basis @ coefficients[dense:], x_basis @ error[dense:, dense:]

    layers = []
    for at, (effects, scores) in enumerate(_effects(likelihood, found, roots[0], to_residual)):
        information = likelihood.information_given(factor, at, inside[at])
        basis = likelihood.layers[at].basis
        gain, step = _gain_and_step(np.moveaxis(information, 2, 0), roots[at], scores.T)
        layers.append(
            Effects(
                *fixed,
                between_root=sigma * basis @ roots[at],
                effects=with_empty_group(basis @ effects, 0.0),
                own_effects=with_empty_group(basis @ (effects + step.T), np.nan),
                gain=with_empty_group(np.moveaxis(basis @ gain @ np.linalg.inv(basis), 0, 2), 0.0),
            )
        )
    coupling = _coupling(found, likelihood.layers[0].basis @ roots[0] @ roots[0].T)
    own_error = _error_root(
        stacks.times(likelihood.first.panel.z, roots[0]), layers[0].between_root
    )
    return JointPredictor(
        layers, likelihood.column_basis(), coefficients, error @ error.T, coupling, own_error
    )


def _effects(
    likelihood: JointLikelihood, found: Factorised, root: Floats, to_residual: Floats
) -> list[tuple[Floats, Floats]]:
    """Return each layer's predicted effects, and its groups' scores Z'V⁻¹(y - Xβ)."""
    residuals = np.array([part @ to_residual for part in found.rows])
    # The covariance times the score would lose the digits of a group that is fully credible.
    spherical = np.einsum("abg,ag->bg", stacks.times(found.z, root), residuals)
    first = root @ spherical, np.einsum("abg,ag->bg", found.z, residuals)
    effects, scores = map(likelihood.by_layer, [-to_residual, found.products @ to_residual])
    return [first, *zip(effects, scores, strict=True)]


def _coupling(found: Factorised, between: Floats) -> list[Matrix]:
    """Multiply each group's Z'V₁⁻¹C by the covariance of its effects, and add a new group."""
    z_products, coupling = found.z_products(), []
    for row in between:
        part = sparse.csr_array(sum(w * pull for w, pull in zip(row, z_products, strict=True)))[
            :, :-1
        ]
        empty = sparse.csr_array((1, part.shape[1]))
        coupling.append(sparse.csr_array(sparse.vstack([part, empty], format="csr")))
    return coupling


def _error_root(loaded: Floats, between_root: Floats) -> Floats:
    """Return the root of the errors of the first grouping's effects, if the rest were known."""
    precision_root = stacks.root_of_identity_plus(stacks.transpose(loaded))
    prior = np.broadcast_to(between_root.T[:, :, None], loaded.shape)
    root = stacks.transpose(stacks.solve_lower(precision_root, prior))
    return with_empty_group(root, between_root)


def _gain_and_step(information: Floats, root: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return each group's credibility matrix, and its own effects less the predicted ones."""
    identity, signal = np.eye(len(root)), root @ root.T @ information
    values = np.linalg.eigvalsh(information)
    is_full = values[:, :1] > 1e-11 * values[:, -1:]
    steps = np.linalg.solve(np.where(is_full[..., None], information, identity), scores[..., None])
    return np.linalg.solve(identity + signal, signal), np.where(is_full, steps[..., 0], np.nan)
