"""One grouping beside a fixed factor of many levels, whose columns S stay sparse.

X's other columns and y are reduced as usual. S is held in the same reduced rows, and enters the
likelihood through its cross-products, so a pass costs what S's nonzero entries do. Cross-products
lose twice as many digits as rows, so a design that is close to collinear is left to `Likelihood`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from panelcred.core.arrays import Floats, Ints, divide, triangular_factor
from panelcred.core.progress import tick
from panelcred.mixed import columns, stacks
from panelcred.mixed.columns import Matrix
from panelcred.mixed.likelihood import Explained, Likelihood, Whitened
from panelcred.mixed.predictor import Predictor, apply_by_group, best_predictor
from panelcred.mixed.reduction import ReducedPanel, Rows, reduce_rows

# A column or a matrix is treated as dense if more than this share of it is not zero.
_FULL = 1 / 8
# The least share of a column's sum of squares that the columns before it must leave.
_LEAST_LEFT = 1e-6
_CHUNK = 1_000_000  # entries


@dataclass(frozen=True, eq=False, kw_only=True)
class WideLikelihood(Likelihood):
    """A likelihood whose columns are S, and then those of its `panel`.

    Attributes
    ----------
    order : ndarray of int
        The caller's column of X in each place. `xy_basis` applies after that.
    reduced : list of sparse matrices
        For each of a group's reduced rows, S in that row of every group.
    within : ndarray
        The cross-products of all the columns in the other rows.
    """

    order: Ints
    reduced: list[Matrix]
    within: Floats

    @property
    def degrees_of_freedom(self) -> int:
        """The divisor of the residual sum of squares."""
        return self.panel.n_rows - self.reml * len(self.order)

    def absorbs_random_terms(self) -> bool:
        """Say no: `wide_likelihood` takes only books with more groups than X has columns."""
        return False

    def can_sample(self) -> bool:
        """Say no: a sample of the groups would lack some of the levels."""
        return False

    def batches(self, factors: Floats) -> list[Floats]:
        """Take one Λ at a time."""
        return list(factors[:, None])

    def effects(self, factors: Floats) -> Floats:
        """Return each group's predicted b over σ, as a column."""
        effects = self.predictor(factors[0], 1.0).effects[None, :, :-1]
        return np.asarray(effects / np.sqrt(self.solve(factors[0]).scale))

    def predictor(self, factor: Floats, scale: float) -> WidePredictor:
        """Build the best linear predictor, with β by generalised least squares."""
        found, p = self._whiten(factor[None]), len(self.order)
        triangle, ((raw_z, root, _),) = found.triangle[0], found.parts
        beta_root = linalg.solve_triangular(triangle[:p, :p], np.eye(p))
        to_residual = np.r_[-beta_root @ triangle[:p, p], 1.0]
        cut = self.reduced[0].shape[1]
        residuals = stacks.times(self.panel.xy, to_residual[cut:, None])
        residuals[:, 0] += [part @ to_residual[:cut] for part in self.reduced]
        rest = replace(self.panel, xy=residuals, within=np.zeros((1, 1)))
        given_beta = best_predictor(
            Likelihood(rest, np.eye(1), self.blocks, self.reml), factor, scale, np.zeros(0)
        )
        whitener = stacks.solve_lower(root[:, :, 0], stacks.identity(len(factor), self.n_groups))
        z = stacks.product(whitener, raw_z[:, :, 0])
        smoother = stacks.premultiply(
            factor @ factor.T, stacks.product(stacks.transpose(z), whitener)
        )
        # The panel's columns are in the basis, and the caller's X is wanted.
        to_caller = linalg.solve_triangular(self.xy_basis[:p, :p], np.eye(p))[:, cut:]
        dense = stacks.times(self.panel.xy[:, :-1], to_caller[cut:])
        x_rows = [
            sparse.hstack([part, sparse.csr_array(own.T + part @ to_caller[:cut])], format="csr")
            for part, own in zip(self.reduced, dense, strict=True)
        ]
        back = np.argsort(self.order)
        coupling = [sparse.csr_array(columns.combine(row, x_rows))[:, back] for row in smoother]
        for part in coupling:
            part.resize((self.n_groups + 1, p))
        estimates = {
            "fixed": -(self.xy_basis @ to_residual)[back],
            "fixed_root": np.sqrt(scale) * (self.xy_basis[:p, :p] @ beta_root)[back],
        }
        return WidePredictor(**vars(given_beta) | estimates, sparse_coupling=coupling)

    def _whitened_sparse(self, root: Floats) -> list[Matrix]:
        inverse = stacks.solve_lower(root[:, :, 0], stacks.identity(len(root), self.n_groups))
        return [
            columns.combine(row[: at + 1], self.reduced[: at + 1]) for at, row in enumerate(inverse)
        ]

    def _whiten(self, factors: Floats) -> Whitened:
        tick()
        z = self.panel.z[:, :, None]
        root = stacks.root_of_identity_plus(stacks.times(z, factors))
        xy = stacks.solve_lower(root, self.panel.xy[:, :, None])
        parts = zip(self._whitened_sparse(root), xy[:, :, 0], strict=True)
        products = sum((_cross(part, rest.T) for part, rest in parts), self.within)
        upper, failure = linalg.lapack.dpotrf(products)
        if failure:  # a vast trial variance leaves some columns nothing but rounding error
            upper = np.linalg.cholesky(products + np.diag(1e-9 * products.diagonal())).T
        return Whitened(upper[None], *self._profile(upper[None], [root]), [(z, root, xy)])

    def _explained(self, found: Whitened, whitened: list[Floats]) -> Explained:
        ((_, root, xy),), z = found.parts, whitened[0][:, :, 0]
        rows, standardiser = self._whitened_sparse(root), found.standardiser[0]
        cut = rows[0].shape[1]
        # For each random term, every group's Z'V⁻¹ times the sparse and the other columns.
        pulls = [
            (columns.combine(term, rows), np.einsum("ag,acg->gc", term, xy[:, :, 0]))
            for term in stacks.transpose(z)
        ]
        last = standardiser[:, -1]
        scores = np.array([part @ last[:cut] + rest @ last[cut:] for part, rest in pulls])
        explained = scores @ scores.T
        if self.reml:
            covariance = standardiser[:, :-1] @ standardiser[:, :-1].T
            explained += [
                [(covariance * _cross(*one, other)).sum() for other in pulls] for one in pulls
            ]
        shared = np.array(
            [np.vstack([part.T @ scores.T, rest.T @ scores.T]) for part, rest in pulls]
        )
        shared = (standardiser.T @ shared).swapaxes(0, 1)
        return Explained(explained[None], [scores[:, None]], lambda: shared[None])


@dataclass(frozen=True, eq=False)
class WidePredictor(Predictor):
    """A predictor whose coupling is sparse: a matrix for each random term, with a row a group."""

    sparse_coupling: list[Matrix]

    def mean_squared_error(self, x: Matrix, z: Floats, groups: Ints) -> Floats:
        """Return Henderson's (1975) error of each prediction, which includes that of β."""
        errors: Floats = (apply_by_group(z, self.error_root, groups) ** 2).sum(axis=1)
        x = sparse.csr_array(x)
        for run in stacks.chunks(len(errors), _CHUNK // len(self.fixed) + 1):
            tick()
            coupled = [part[groups[run]] for part in self.sparse_coupling]
            sensitivity = (x[run] - columns.combine(z[run].T, coupled)) @ self.fixed_root
            errors[run] += np.einsum("nk,nk->n", sensitivity, sensitivity)
        return errors


def wide_likelihood(
    rows: Rows, n_groups: int, blocks: tuple[slice, ...], *, reml: bool, known_scale: float | None
) -> WideLikelihood | None:
    """Set up the likelihood of rows whose x is sparse, or decline if dense algebra is needed."""
    (n_rows, p), root = rows.x.shape, np.sqrt(rows.weights)
    is_dense = np.bincount(rows.x.indices, minlength=p) > _FULL * n_rows
    order, cut = np.argsort(is_dense, kind="stable"), int((~is_dense).sum())
    if cut < p / 2:
        return None
    levels = rows.x[:, order[:cut]]
    rest = np.column_stack([rows.x[:, order[cut:]].toarray(), rows.y])
    weighted = columns.scale_rows(root, levels)
    if (basis := _orthogonalising(weighted, root[:, None] * rest)) is None:
        return None
    rest = np.asfortranarray(levels @ basis[:cut, cut:] + rest @ basis[cut:, cut:])
    panel = reduce_rows(replace(rows, x=rest[:, :-1], y=rest[:, -1]), n_groups)
    if min((panel.ranks > 0).sum(), n_rows - panel.ranks.sum()) <= p:
        return None
    if np.linalg.cond(divide(panel.pooled_z, np.linalg.norm(panel.pooled_z, axis=0), 0.0)) > 1e8:
        return None
    reduced = _reduce_sparse(panel, rows, levels)

    pooled = _cross(weighted, root[:, None] * rest)
    within = pooled - sum(_cross(part, xy.T) for part, xy in zip(reduced, panel.xy, strict=True))
    within[cut:, cut:] = panel.within.T @ panel.within
    # A level that is constant within each group leaves only rounding error.
    is_left = within.diagonal() > 1e-11 * pooled.diagonal()
    is_left[cut:] = True
    within *= np.outer(is_left, is_left)
    if not _leaves_noise(within, pooled.diagonal()):
        return None
    return WideLikelihood(
        panel, basis, blocks, reml, known_scale, order=order, reduced=reduced, within=within
    )


def _orthogonalising(levels: Matrix, rest: Floats) -> Floats | None:
    """Return the basis that makes each dense column orthogonal to all the columns before it."""
    cut, own = levels.shape[1], triangular_factor(rest)
    if not (own.diagonal() > _LEAST_LEFT * np.linalg.norm(own, axis=0)).all():
        return None
    basis = columns.block_diagonal(np.eye(cut), np.linalg.inv(own))
    products = _cross(levels, rest @ basis[cut:, cut:])
    upper, failure = linalg.lapack.dpotrf(products)
    if failure or (upper.diagonal() ** 2 < _LEAST_LEFT * products.diagonal()).any():
        return None
    basis[:, cut:] = basis @ linalg.solve_triangular(upper, np.eye(len(upper))[:, cut:])
    basis[:, -1] /= basis[-1, -1]
    return basis


def _reduce_sparse(panel: ReducedPanel, rows: Rows, levels: Matrix) -> list[Matrix]:
    """Rotate S as the panel's columns were, by solving R'X = Z'WS in each group."""
    centring = np.linalg.inv(panel.pooled_z)
    z, upper = rows.weights[:, None] * (rows.z @ centring), stacks.times(panel.z, centring)
    reduced: list[Matrix] = []
    for at in range(len(upper)):
        by_group = columns.by_level([(z[:, at, None], rows.groups, len(panel.counts))])
        factors = np.vstack([-upper[:at, at], np.ones(len(panel.counts))])
        sums = sparse.csr_array(by_group.T @ levels)
        reduced.append(columns.combine(divide(factors, upper[at, at], 0.0), [*reduced, sums]))
    return reduced


def _leaves_noise(within: Floats, totals: Floats) -> bool:
    """Tell whether y clearly keeps a residual when X and all the effects are fitted."""
    scaled = within / np.sqrt(np.outer(totals, totals))
    upper, failure = linalg.lapack.dpotrf(scaled + 1e-12 * np.eye(len(scaled)))
    return not failure and bool(upper[-1, -1] ** 2 > 1e-8)


def _cross(levels: Matrix, rest: Floats, other: tuple[Matrix, Floats] | None = None) -> Floats:
    """Return the cross-products of sparse and dense columns, with themselves or with others."""
    levels_2, rest_2 = other or (levels, rest)
    if levels.nnz > _FULL * np.prod(levels.shape):
        corner = levels.toarray().T @ levels_2.toarray()
    else:
        corner = (levels.T @ levels_2).toarray()
    return np.block([[corner, levels.T @ rest_2], [(levels_2.T @ rest).T, rest.T @ rest_2]])
