"""The curvature H = I + Λ'AΛ of the log posterior of the spherical effects u, where b = Λu.

A = Z'WZ joins only levels that share a cell, so H is sparse. Everything that a fit needs of H⁻¹
lies on the same pattern.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.mixed import stacks
from panelcred.mixed.columns import runs
from panelcred.mixed.generalised.design import Crossing, RandomDesign
from panelcred.mixed.sparse import Factor

_LEAST_SPREAD = 1e-40  # stands for none, where Λ must have an inverse
_MOST_CONDITION = 1e3


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance ΛH⁻¹Λ' of all effects b."""

    factor: Factor
    roots: Sequence[Floats]

    def of_levels(self, design: RandomDesign) -> list[Floats]:
        """Return each grouping's stack of its levels' covariances."""
        return [self._stack(design, own) for own in design.crossings[: len(self.roots)]]

    def of_cells(self, design: RandomDesign) -> Floats:
        """Return the variance of each cell's z'b. The cells need not be those that were fitted."""
        return _variances(design, (self._stack(design, one) for one in design.crossings))

    def _stack(self, design: RandomDesign, crossing: Crossing) -> Floats:
        effects, (first, second) = crossing.effects(design.spans), crossing.levels
        # A new level is independent of all others.
        is_joined = (first < crossing.first.n_levels) & (second < crossing.second.n_levels)
        at, inverse = np.flatnonzero(is_joined | crossing.is_own), np.zeros(effects.shape[1:])
        found = self.factor.inverse_entries(*effects[..., at].reshape(2, -1))
        inverse[..., at] = found.reshape(*inverse.shape[:2], -1)
        return _on_both_sides(self.roots, crossing, inverse)


class Curvature:
    """H, factorised, for the groupings' `roots` Λ and the cells' `weights` W.

    `products` has each crossing's stack of A.
    """

    def __init__(self, design: RandomDesign, roots: Sequence[Floats], weights: Floats) -> None:
        self.design, self.roots, self.transposed = design, roots, [root.T for root in roots]
        self.products = [crossing.products(weights) for crossing in design.crossings]
        self._weights, values = weights, []
        for crossing, products in zip(design.crossings, self.products, strict=True):
            stack = _on_both_sides(self.transposed, crossing, products)
            if crossing.is_own and len(stack) > 1:  # it lists both triangles, which are added up
                stack *= (1 + np.eye(len(stack))[:, :, None]) / 2
            values.append(stack.ravel())
        self._factor = design.elimination.factor(np.concatenate(values), 1.0)
        self.log_determinant = self._factor.log_determinant
        self.covariance = Covariance(self._factor, roots)

    @property
    def widths(self) -> Floats:
        """Each level's standard deviation of u, if there is just one scalar grouping."""
        return np.asarray((1 + self.roots[0].item() ** 2 * self.products[0][0, 0]) ** -0.5)

    def solve(self, right: Floats) -> Floats:
        """Return H⁻¹ times a vector."""
        return self._factor.solve(right)

    def response(self, forces: Floats) -> Floats:
        """Return ZΛH⁻¹Λ'Z' times a change in the cells' slopes: how far the modes move them."""
        design = self.design
        spherical = self.solve(design.transform(self.transposed, design.collect(forces)))
        return design.spread(design.transform(self.roots, spherical))

    def variances(self) -> Floats:
        """Return the variance of each fitted cell's z'b."""
        pairs = zip(self.design.crossings, self._inverse, strict=True)
        return _variances(self.design, (_on_both_sides(self.roots, *pair) for pair in pairs))

    def information(self) -> list[Floats]:
        """Return, for each grouping, the sum of its levels' blocks of A - AΛH⁻¹Λ'A.

        That is AΛH⁻¹Λ⁻¹, which needs H⁻¹ only on the pattern of A. It keeps its precision as a
        column of Λ tends to zero, if the columns are orthogonal.
        """
        if all(map(_is_invertible, self.roots)):
            return self._information()
        axes = map(np.linalg.svd, self.roots)
        roots = [vectors * np.maximum(sizes, _LEAST_SPREAD) for vectors, sizes, _ in axes]
        return Curvature(self.design, roots, self._weights)._information()

    def _information(self) -> list[Floats]:
        roots, totals = self.roots, [np.zeros(root.shape) for root in self.roots]
        for crossing, products, inverse in zip(
            self.design.crossings, self.products, self._inverse, strict=True
        ):
            first, second = crossing.at
            totals[first] += _inner(stacks.times(products, roots[second]), inverse)
            if not crossing.is_own:
                turned = stacks.times(stacks.transpose(products), roots[first])
                totals[second] += _inner(turned, stacks.transpose(inverse))
        parts = (total @ np.linalg.inv(root) for total, root in zip(totals, roots, strict=True))
        return [(part + part.T) / 2 for part in parts]

    @cached_property
    def _inverse(self) -> list[Floats]:
        """Each crossing's stack of H⁻¹."""
        entries = self._factor.inverse_at(self.design.elimination.places)
        pairs = zip(self.products, runs([stack.size for stack in self.products]), strict=True)
        return [entries[span].reshape(stack.shape) for stack, span in pairs]


def _on_both_sides(matrices: Sequence[Floats], crossing: Crossing, stack: Floats) -> Floats:
    """Multiply a stack by its first grouping's matrix, and by the transpose of its second's."""
    left, right = matrices[crossing.at[0]], matrices[crossing.at[1]]
    if left.size == right.size == 1:
        return stack * float(left.item() * right.item())
    return stacks.premultiply(left, stacks.times(stack, right.T))


def _inner(left: Floats, right: Floats) -> Floats:
    """Sum AB' over two stacks."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


def _variances(design: RandomDesign, covariances: Iterable[Floats]) -> Floats:
    total = np.zeros(len(design.groupings[0].codes))
    for crossing, stack in zip(design.crossings, covariances, strict=True):
        total += crossing.forms(stack if crossing.is_own else 2 * stack)
    return np.maximum(total, 0.0)


def _is_invertible(root: Floats) -> bool:
    sizes = np.abs(root[0]) if len(root) == 1 else np.linalg.svd(root, compute_uv=False)
    return bool(sizes[-1] >= max(sizes[0] / _MOST_CONDITION, _LEAST_SPREAD))
