"""A prior for Λ, written as a function of independent standard normal coordinates.

The terms of each block are made orthogonal over all groups, so that units and the origin of time
do not matter. Each term's gain in the median group, k i / (1 + k i) for a variance ratio k and
information i, is then uniform on (0, 1). The block's correlation matrix is uniform too, through
its partial correlations (Lewandowski, Kurowicka and Joe, 2009).
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from panelcred.core.arrays import Floats
from panelcred.mixed import stacks
from panelcred.mixed.joint import JointLikelihood, block_roots
from panelcred.mixed.likelihood import Likelihood

# Beyond this the prior has no mass to speak of, and Λ would overflow.
_FURTHEST = 12.0


@dataclass(frozen=True, eq=False)
class Prior:
    """Takes coordinates to Λ. Each block has one for each gain, and then for each correlation.

    `basis` is the Λ of uncorrelated terms with a gain of one half in the median group.
    """

    blocks: tuple[slice, ...]
    basis: Floats

    @classmethod
    def of(
        cls,
        likelihood: Likelihood | JointLikelihood,
        factor: Floats,
        inside: Sequence[Collection[int]],
    ) -> Prior:
        """Scale the prior. The layers `inside` a layer are noise to it, as large as in `factor`."""
        if isinstance(likelihood, Likelihood):
            to_layers, spans = likelihood.panel.pooled_z, [slice(0, likelihood.n_terms)]
            z = stacks.times(likelihood.panel.z, np.linalg.inv(to_layers))
            information = [stacks.product(stacks.transpose(z), z)]
        else:
            to_layers, spans = likelihood.to_layers, likelihood.spans
            information = [likelihood.information_given(factor, *one) for one in enumerate(inside)]
        totals = [stack.sum(axis=2) for stack in information]
        basis = np.zeros_like(to_layers)
        roots = block_roots(totals, to_layers, likelihood.blocks)
        for block, root in zip(likelihood.blocks, roots, strict=True):
            basis[block, block] = np.linalg.inv(root) * np.sign(root.diagonal())
        for span, stack in zip(spans, information, strict=True):
            terms = (to_layers @ basis)[span, span]
            shares = np.einsum("at,abg,bt->tg", terms, stack, terms)
            medians = [np.median(one[one >= 1e-20 * one.max()]) for one in np.abs(shares) + 1e-300]
            basis[:, span] /= np.sqrt(medians)
        return cls(likelihood.blocks, basis)

    def factor(self, point: Floats) -> Floats:
        """Return Λ at some coordinates."""
        point = np.clip(point, -_FURTHEST, _FURTHEST)
        root, start = np.zeros_like(self.basis), 0
        for block in self.blocks:
            size = block.stop - block.start
            gains, start = point[start : start + size], start + size
            lower = np.eye(size)
            for row in range(1, size):
                shapes = _shapes(size, row)
                chances = special.ndtr(point[start : start + row])
                partial = 2 * special.betaincinv(shapes, shapes, chances) - 1
                left = np.sqrt(np.cumprod(np.append(1, 1 - partial**2)))
                lower[row, : row + 1], start = np.append(partial, 1) * left, start + row
            root[block, block] = (
                np.sqrt(special.ndtr(gains) / special.ndtr(-gains))[:, None] * lower
            )
        return self.basis @ root

    def point_near(self, factor: Floats, margin: float) -> Floats:
        """Return coordinates near a Λ, whose gains and correlations are `margin` off any bound."""
        root, point = np.linalg.solve(self.basis, factor), []
        for block in self.blocks:
            size = block.stop - block.start
            covariance = root[block] @ root[block].T
            covariance += np.diag(margin * (1 + covariance.diagonal()))
            point.append(-special.ndtri(1 / (1 + covariance.diagonal())))
            lower = np.linalg.cholesky(covariance)
            for row in range(1, size):
                left = np.sqrt(np.cumsum(lower[row, ::-1] ** 2)[::-1])
                shapes, partial = _shapes(size, row), (lower[row] / np.maximum(left, 1e-300))[:row]
                point.append(special.ndtri(special.betainc(shapes, shapes, (1 + partial) / 2)))
        return np.concatenate(point)


def _shapes(size: int, row: int) -> Floats:
    """Return the shapes of the symmetric beta laws of a row's partial correlations."""
    return (size - np.arange(row, dtype=float)) / 2
