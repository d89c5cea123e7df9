"""Best linear predictions and their mean squared errors, given Λ and σ²."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide
from panelcred.mixed import stacks
from panelcred.mixed.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects b of one grouping, beside β.

    Each stack has one entry more than there are groups. That last one, at index -1, is a group
    with no data. Covariances are held as roots F of FF', which lose fewer digits.

    Attributes
    ----------
    fixed, fixed_root : ndarray (p,), (p, p)
        β and the root of its covariance.
    between_root : ndarray (q, q)
        Root of the covariance of b.
    effects, own_effects : ndarray (q, G + 1)
        b as predicted, and by the group's own least squares (NaN if it has too few rows).
    gain : ndarray (q, q, G + 1)
        Takes own effects to predicted ones.
    """

    fixed: Floats
    fixed_root: Floats
    between_root: Floats
    effects: Floats
    own_effects: Floats
    gain: Floats

    def reliability(self, z: Floats, groups: Ints) -> Floats:
        """Return the share of the variance of z'b that is predicted; with one term, the gain."""
        prior = _times(z, self.between_root)
        predicted = _times(apply_by_group(z, self.gain, groups), self.between_root)
        return divide(_row_products(predicted, prior), _row_products(prior, prior), 0.0)


@dataclass(frozen=True, eq=False)
class Predictor(Effects):
    """Predicts x'β + z'b for any group of a model with one grouping.

    Attributes
    ----------
    coupling : ndarray (q, p, G + 1)
        How much predicted effects fall as β rises.
    error_root : ndarray (q, q, G + 1)
        Root of the covariance of b's error if β were known.
    """

    coupling: Floats
    error_root: Floats

    def mean(self, x: Floats, z: Floats, groups: Ints) -> Floats:
        """Predict each row."""
        return x @ self.fixed + apply_by_group(z, self.effects[:, None], groups)[:, 0]

    def mean_squared_error(self, x: Floats, z: Floats, groups: Ints) -> Floats:
        """Return Henderson's (1975) error of each prediction, which includes that of β."""
        sensitivity = _times(x - apply_by_group(z, self.coupling, groups), self.fixed_root)
        own = apply_by_group(z, self.error_root, groups)
        return _row_products(sensitivity, sensitivity) + _row_products(own, own)


def with_empty_group(stack: Floats, entry: Floats | float) -> Floats:
    """Add the entry of a group with no data."""
    last = np.broadcast_to(np.asarray(entry)[..., None], (*stack.shape[:-1], 1))
    return np.concatenate([stack, last], axis=-1)


def apply_by_group(z: Floats, stack: Floats, groups: Ints) -> Floats:
    """Multiply each row of z by its group's matrix."""
    is_in_order = len(groups) == stack.shape[2] - 1 and (groups == np.arange(len(groups))).all()
    matrices = stack[..., :-1] if is_in_order else stack.take(groups, axis=2)
    rows: Floats = np.einsum("an,abn->bn", z.T, matrices).T
    return rows


def own_error_root(loaded: Floats, between_root: Floats) -> Floats:
    """Return the root of the errors of each group's effects if all else were known, from ZΛ."""
    precision_root = stacks.root_of_identity_plus(stacks.transpose(loaded))
    return stacks.transpose(stacks.solve_lower(precision_root, between_root.T[:, :, None]))


def _times(rows: Floats, matrix: Floats) -> Floats:
    """Multiply, keeping each column contiguous, which makes sums along short rows fast."""
    return (matrix.T @ rows.T).T


def _row_products(left: Floats, right: Floats) -> Floats:
    products: Floats = np.einsum("nk,nk->n", left, right)
    return products


@dataclass(frozen=True, eq=False)
class GroupRows:
    """q rows for each group that have the same weighted products with Z as all its rows.

    With β, they give the group's effects at any variances. `y` is net of X times `origin`.
    """

    z: Floats
    x: Floats
    y: Floats
    origin: Floats

    @classmethod
    def of(cls, likelihood: Likelihood) -> "GroupRows":
        """Take them from a likelihood."""
        panel, basis = likelihood.panel, likelihood.xy_basis
        x = stacks.times(panel.xy[:, :-1], np.linalg.inv(basis[:-1, :-1]))
        return cls(*map(np.ascontiguousarray, (panel.z, x, panel.xy[:, -1], -basis[:-1, -1])))

    def predictor(self, fixed: Floats, root: Floats, factor: Floats, scale: float) -> Predictor:
        """Build the predictor for β and the root of its covariance."""
        shift = (fixed - self.origin)[:, None]

        def rows(batch: slice) -> tuple[Floats, Floats, Floats]:
            x = self.x[..., batch]
            return self.z[..., batch], x, self.y[:, None, batch] - stacks.times(x, shift)

        return _predictor(fixed, root, factor, scale, self.z.shape[2], rows)


def best_predictor(
    likelihood: Likelihood,
    factor: Floats,
    scale: float,
    fixed: Literal["gls", "ols"] | Floats = "gls",
) -> Predictor:
    """Build the predictor, with β by generalised or ordinary least squares, or as given."""
    beta, collective, root = collective_at(likelihood, factor, scale, fixed)
    panel, to_caller = likelihood.panel, np.linalg.inv(likelihood.xy_basis[:-1, :-1])

    def rows(batch: slice) -> tuple[Floats, Floats, Floats]:
        xy = panel.xy[..., batch]
        residuals = stacks.times(xy, np.r_[-beta, 1.0][:, None])
        return panel.z[..., batch], stacks.times(xy[:, :-1], to_caller), residuals

    return _predictor(collective, root, factor, scale, likelihood.n_groups, rows)


def collective_at(
    likelihood: Likelihood,
    factor: Floats,
    scale: float,
    fixed: Literal["gls", "ols"] | Floats = "gls",
) -> tuple[Floats, Floats, Floats]:
    """Return β in the likelihood's basis, β in the caller's, and the root of its covariance."""
    panel, p = likelihood.panel, likelihood.panel.n_fixed
    x_basis, least_squares = likelihood.xy_basis[:p, :p], -likelihood.xy_basis[:p, p]

    beta_root: Floats
    if not isinstance(fixed, str):
        beta, beta_root = np.linalg.solve(x_basis, fixed - least_squares), np.zeros((p, p))
    elif fixed == "gls":
        triangle = likelihood.solve(factor).triangle
        beta_root = np.linalg.inv(triangle[:p, :p])
        beta = beta_root @ triangle[:p, p]
    else:
        loaded = stacks.times(panel.z, factor)
        from_effects = stacks.gram(stacks.product(stacks.transpose(loaded), panel.xy[:, :p]))
        beta, beta_root = np.zeros(p), np.linalg.cholesky(np.eye(p) + from_effects)
    return beta, least_squares + x_basis @ beta, np.sqrt(scale) * x_basis @ beta_root


def _predictor(
    fixed: Floats,
    fixed_root: Floats,
    factor: Floats,
    scale: float,
    n_groups: int,
    rows: Callable[[slice], tuple[Floats, Floats, Floats]],
) -> Predictor:
    """Predict the effects. `rows` gives some groups' reduced Z, X and residuals."""
    q, size, sigma = len(factor), n_groups + 1, np.sqrt(scale)
    effects, own_effects = np.empty((2, q, size))
    gain, error_root = np.empty((2, q, q, size))
    coupling = np.empty((q, len(fixed), size))
    effects[:, -1], own_effects[:, -1], gain[..., -1], coupling[..., -1] = 0, np.nan, 0, 0
    error_root[..., -1] = sigma * factor
    for batch in stacks.batches(n_groups):
        z, x, residuals = rows(batch)
        loaded, full_rank = stacks.times(z, factor), z.any(axis=1).all(axis=0)
        root = stacks.root_of_identity_plus(loaded)
        # `smoother` takes a group's reduced rows to its effects.
        solved = stacks.solve_upper(stacks.transpose(root), stacks.solve_lower(root, loaded))
        smoother = stacks.transpose(stacks.times(solved, factor.T))
        effects[:, batch] = stacks.product(smoother, residuals)[:, 0]
        gain[..., batch] = stacks.product(smoother, z)
        coupling[..., batch] = stacks.product(smoother, x)
        error_root[..., batch] = own_error_root(loaded, sigma * factor)
        # A group whose Z lacks rank has no effects of its own.
        solvable = z if full_rank.all() else np.where(full_rank, z, np.nan)
        own_effects[:, batch] = stacks.solve_upper(solvable, residuals)[:, 0]
    return Predictor(
        fixed=fixed,
        fixed_root=fixed_root,
        between_root=sigma * factor,
        effects=effects,
        own_effects=own_effects,
        gain=gain,
        coupling=coupling,
        error_root=error_root,
    )
