"""The likelihood of a model with several groupings, nested or crossed.

The first grouping is eliminated group by group, as in a model with only one. The others' effects
join β as columns C of the design, with a prior. With S = [C, y]' V₁⁻¹ [C, y], where V₁ holds the
first grouping and the noise, one Cholesky factor of Λ'SΛ + I then gives the deviance.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from panelcred.core.arrays import Floats, triangular_factor
from panelcred.core.progress import tick
from panelcred.mixed import columns, stacks
from panelcred.mixed.columns import Matrix
from panelcred.mixed.joint.crossing import Crossing
from panelcred.mixed.joint.equations import Equations
from panelcred.mixed.joint.reduced import Eliminated, ReducedColumns
from panelcred.mixed.likelihood import Likelihood, Solution
from panelcred.mixed.reduction import Rows, reduce_rows

_Work = TypeVar("_Work")


class Layer(NamedTuple):
    """One grouping. `basis` makes its terms orthonormal, which cross-products need."""

    n_groups: int
    blocks: tuple[slice, ...]
    basis: Floats


class _Recent(Generic[_Work]):
    """The latest work, with the Λ that it is for. A search asks several things at each point."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._kept: list[tuple[Floats, _Work]] = []

    def get(self, roots: Sequence[Floats], work: Callable[[], _Work]) -> _Work:
        """Do the work, unless it is done for roots that differ only by rounding or by a sign."""
        key = np.concatenate([np.copysign(1, root[0, 0]) * root.ravel() for root in roots])
        same = (pair for pair in self._kept if (abs(pair[0] - key) <= 2e-15 * abs(key)).all())
        found = next(same, None)
        # The oldest is dropped before the work, so that two large factors are not held at once.
        self._kept = others = [pair for pair in self._kept if pair is not found][: self._most - 1]
        found = found or (key, work())
        self._kept = [found, *others]
        return found[1]


@dataclass(frozen=True, eq=False)
class JointLikelihood:
    """The deviance as a function of a block-diagonal Λ over all groupings' terms.

    Attributes
    ----------
    first : Likelihood
        Of the model with the first grouping alone, in its layer's basis.
    to_layers : ndarray
        Takes the caller's Λ to the layers' bases.
    """

    layers: tuple[Layer, ...]
    first: Likelihood
    reduced: ReducedColumns
    to_layers: Floats
    known_scale: float | None = None
    _eliminated: _Recent[Eliminated] = field(default_factory=lambda: _Recent(2))
    _equations: _Recent[Equations] = field(default_factory=lambda: _Recent(1))

    @classmethod
    def of(
        cls,
        rows: Rows,
        layers: Sequence[Layer],
        crossing: Crossing,
        *,
        reml: bool = True,
        known_scale: float | None = None,
    ) -> JointLikelihood:
        """Reduce rows whose x is sparse: the `by_level` columns of the later layers and X."""
        width, bases = crossing.n_sparse + crossing.n_dense, [layer.basis for layer in layers]
        x, z = rows.x[:, width:].toarray(), np.dot(rows.z, bases[0])
        panel = reduce_rows(replace(rows, x=x, z=z), layers[0].n_groups)
        first = Likelihood.of(panel, layers[0].blocks, reml=reml)
        root = np.sqrt(rows.weights)
        others = columns.scale_rows(
            root, rows.x @ crossing.basis(bases, np.eye(x.shape[1]))[:, :width]
        )
        xy = first.xy_basis.T @ np.vstack([x.T, rows.y])
        xy *= root
        reduced = ReducedColumns.of(crossing, first.panel, rows.groups, root * z.T, others, xy)
        to_layers = columns.block_diagonal(*map(np.linalg.inv, bases))
        return cls(tuple(layers), first, reduced, to_layers, known_scale)

    @property
    def crossing(self) -> Crossing:
        """How the later layers are solved."""
        return self.reduced.crossing

    @cached_property
    def spans(self) -> list[slice]:
        """Each layer's terms."""
        return columns.runs([len(layer.basis) for layer in self.layers])

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        """The runs of terms that may be correlated."""
        return tuple(
            columns.runs(
                [block.stop - block.start for layer in self.layers for block in layer.blocks]
            )
        )

    @property
    def n_terms(self) -> int:
        """The order of Λ."""
        return len(self.to_layers)

    @property
    def n_groups(self) -> int:
        """The fewest groups of any layer, which limit what the data can tell."""
        return min(layer.n_groups for layer in self.layers)

    @property
    def degrees_of_freedom(self) -> int:
        """The divisor of the residual sum of squares."""
        return self.first.degrees_of_freedom

    def leaves_no_noise(self) -> bool:
        """Tell whether y would be fitted exactly if all the effects were fixed."""
        panel = self.first.panel
        return self.reduced.leave_no_noise(panel.n_rows - int(panel.ranks.sum()))

    def with_z_basis(self, basis: Floats) -> JointLikelihood:
        """Return the same likelihood as a function of basis⁻¹Λ."""
        return replace(self, to_layers=self.to_layers @ basis)

    def roots(self, factor: Floats) -> list[Floats]:
        """Return each layer's Λ in its own basis."""
        return [(self.to_layers @ factor)[span, span] for span in self.spans]

    def factorise(self, factor: Floats) -> tuple[Eliminated, Equations]:
        """Eliminate the first grouping, and factorise the rest."""
        roots = self.roots(factor)
        found = self._eliminate(roots[0])
        tick()
        return found, self._equations.get(
            roots, lambda: Equations(self.crossing, found.products, roots)
        )

    def _eliminate(self, root: Floats) -> Eliminated:
        z = self.first.panel.z
        return self._eliminated.get([root], lambda: self.reduced.eliminate(z, root))

    def solve(self, factor: Floats) -> Solution:
        """Profile out β and σ² at Λ = `factor`."""
        return self._profiled(*self.factorise(factor))

    def _profiled(self, found: Eliminated, equations: Equations) -> Solution:
        first = self.first
        triangle = equations.triangle[self.crossing.n_dense :, self.crossing.n_dense :]
        pivots, degrees = triangle.diagonal(), self.degrees_of_freedom
        scale = pivots[-1] ** 2 / degrees if self.known_scale is None else self.known_scale
        deviance = found.log_determinant + equations.log_determinant - first.panel.log_weights
        deviance += degrees * np.log(2 * np.pi * scale) + pivots[-1] ** 2 / scale
        if first.reml:
            deviance += 2 * np.log((pivots / first.xy_basis.diagonal())[:-1]).sum()
        return Solution(triangle, float(scale), float(deviance))

    def deviance(self, factor: Floats) -> float:
        """Return the profiled deviance at Λ = `factor`."""
        return self.solve(factor).deviance

    def slope(self, factor: Floats) -> tuple[float, Floats]:
        """Return the deviance and its gradient with respect to the matrix ΛΛ'."""
        found, equations = self.factorise(factor)
        solution = self._profiled(found, equations)
        shares = np.ones(len(equations.triangle))
        shares[self.crossing.n_dense :], shares[-1] = self.first.reml, solution.scale**-0.5
        pulls = stacks.product(found.z_whitener, self.reduced.times(equations.directions * shares))
        first = stacks.gram(found.z) - stacks.gram(stacks.transpose(pulls))
        if equations.sparse is not None:
            first -= equations.sparse.total_errors(self.reduced.sparse_times(found.z_whitener))
        later = [equations.information(at, shares).sum(axis=2) for at in self._later]
        gradient = self.to_layers.T @ columns.block_diagonal(first, *later) @ self.to_layers
        return solution.deviance, gradient

    def average_information(self, factor: Floats, directions: Floats) -> Floats:
        """Approximate the deviance's second derivatives along some changes in ΛΛ'.

        A change D moves Vα, for α = V⁻¹(y - Xβ), by v = Z D Z'α. The answer is v'Pv / σ², with P
        the precision left after β and σ² are fitted (Gilmour, Thompson and Cullis, 1995).
        """
        found, equations = self.factorise(factor)
        scale = self._profiled(found, equations).scale
        changes, crossing = self.to_layers @ directions @ self.to_layers.T, self.crossing
        residuals = self.reduced.times(equations.directions[:, -1:])
        scores = stacks.product(found.z_whitener, residuals)[:, 0]
        own = stacks.product(
            found.z, changes[:, self.spans[0], self.spans[0]].swapaxes(0, 1) @ scores
        )
        later = np.zeros((len(equations.pulls), len(changes)))
        for at, span in crossing.spans.items():
            scores = equations.pulls[span, -1].reshape(crossing.shapes[at].terms, -1)
            moved = changes[:, self.spans[at], self.spans[at]] @ scores
            later[span] = moved.reshape(len(changes), -1).T
        from_own = self.reduced.cross(stacks.product(stacks.transpose(found.whitener), own))
        products = from_own + found.products.times(crossing, later)
        total = stacks.gram(own) + from_own.T @ later + later.T @ products
        explained = equations.directions.T @ products
        explained[-1] *= (self.known_scale is None) / np.sqrt(scale * self.degrees_of_freedom)
        if equations.sparse is not None:
            explained = np.vstack(
                [explained, equations.sparse.whiten(products[: crossing.n_sparse])]
            )
        total -= explained.T @ explained
        return (total + total.T) / (2 * scale)

    @property
    def _later(self) -> range:
        return range(1, len(self.layers))

    def information(self, factor: Floats) -> list[Floats]:
        """Return each layer's stack of Z'V⁻¹Z by group; for the first, V₁ stands for V."""
        found, equations = self.factorise(factor)
        first = stacks.product(stacks.transpose(found.z), found.z)
        return [first, *map(equations.information, self._later)]

    def information_given(self, factor: Floats, layer: int, noise: Collection[int]) -> Floats:
        """Return one layer's information if some others are noise, and the rest are known."""
        if layer == 0:
            return stacks.product(stacks.transpose(self.first.panel.z), self.first.panel.z)
        roots = [root * (at in noise) for at, root in enumerate(self.roots(factor))]
        products = self._eliminate(roots[0]).products
        if set(noise) <= {0}:
            return products.own_blocks(self.crossing, layer)[..., :-1]
        return Equations(self.crossing, products, roots).information(layer)

    def information_roots(self, factor: Floats) -> list[Floats]:
        """Return, for each block, a triangular root of its information over `n_groups`.

        A layer with many groups then gets short axes, so the deviance curves alike along all axes.
        """
        means = [stack.sum(axis=2) / self.n_groups for stack in self.information(factor)]
        return block_roots(means, self.to_layers, self.blocks)

    def column_basis(self) -> Matrix:
        """Return the matrix that takes the caller's columns to the C and X used here."""
        bases = [layer.basis for layer in self.layers]
        return self.crossing.basis(bases, self.first.xy_basis[:-1, :-1])


def block_roots(
    information: Sequence[Floats], to_layers: Floats, blocks: Sequence[slice]
) -> list[Floats]:
    """Return a triangular root of each block's part of the layers' information."""
    roots = []
    for matrix in information:
        values, vectors = np.linalg.eigh(matrix)
        roots.append((vectors * np.sqrt(np.maximum(values, 1e-14 * abs(values).max() + 1e-300))).T)
    root = columns.block_diagonal(*roots) @ to_layers
    return [triangular_factor(root[:, block]) for block in blocks]
