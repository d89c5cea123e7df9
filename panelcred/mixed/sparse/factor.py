"""The factor A = U'DU, with U unit upper triangular in the stages, and Cholesky's in the core.

The inverse Z is found on the factor's pattern alone, from the last stage to the first, by
Takahashi's recurrences. For an unknown s with later neighbours r, Z_sr = -U_sr Z_rr and
Z_ss = 1/D_s - U_sr Z_rs.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from panelcred.core.arrays import Floats, Ints, sum_by
from panelcred.mixed.sparse.layout import Layout, Stage

_CHUNK = 250_000  # entries


class Factor:
    """A factorised matrix. Its `log_determinant` is NaN if it is not positive definite.

    `triangle` is the upper Cholesky factor of the core, which ends with the unknowns kept last.
    """

    def __init__(self, layout: Layout, flat: Floats) -> None:
        self.layout, self._flat, self._border = layout, flat, layout.border(flat)
        self._pivots = flat[: layout.n_staged]
        with np.errstate(all="ignore"):
            self._links = [self._eliminate(stage) for stage in layout.stages]
            self.triangle, failure = layout.core(flat), 0
            if layout.n_core:
                self.triangle[:, layout.n_core - layout.n_border :] = self._border[
                    layout.n_staged :
                ]
                self.triangle, failure = linalg.lapack.dpotrf(self.triangle, overwrite_a=True)
            total = np.log(self._pivots).sum() + 2 * np.log(self.triangle.diagonal()).sum()
        self.log_determinant = float(total) if np.isfinite(total) and not failure else np.nan

    def solve(self, right: Floats) -> Floats:
        """Return A⁻¹ times a vector or a matrix."""
        return self.solve_upper(self.solve_lower(right))

    def solve_lower(self, right: Floats) -> Floats:
        """Return R'⁻¹ times a vector or matrix, where A = R'R, in the order of elimination."""
        layout = self.layout
        found = np.asarray(right, dtype=np.float64).take(layout.order, axis=0)
        for stage, (_, transposed) in zip(layout.stages, self._links, strict=True):
            own = found[stage.unknowns]
            if transposed is not None:
                found[stage.unknowns.stop : layout.n_inner] -= transposed @ own
            if layout.n_border:
                found[layout.n_inner :] -= self._border[stage.unknowns].T @ own
        found[: layout.n_staged].T[...] /= self._roots
        self._solve_core(found, transpose=True)
        return found

    def solve_upper(self, right: Floats) -> Floats:
        """Return R⁻¹ times a vector or matrix whose rows are in the order of elimination."""
        layout, found = self.layout, np.array(right, dtype=np.float64, order="C")
        found[: layout.n_staged].T[...] /= self._roots
        self._solve_core(found, transpose=False)
        for stage, (link, _) in zip(layout.stages[::-1], self._links[::-1], strict=True):
            if link is not None:
                found[stage.unknowns] -= link @ found[stage.unknowns.stop : layout.n_inner]
            if layout.n_border:
                found[stage.unknowns] -= self._border[stage.unknowns] @ found[layout.n_inner :]
        return found.take(layout.ranks, axis=0)

    def inverse_at(self, places: Ints) -> Floats:
        """Return the entries of A⁻¹ at some places of the layout."""
        return self._inverse.take(places)

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self._pivots)

    def _solve_core(self, found: Floats, *, transpose: bool) -> None:
        if (core := found[self.layout.n_staged :]).size:
            core[...] = linalg.lapack.dtrtrs(self.triangle, core, trans=transpose)[0]

    def _eliminate(self, stage: Stage) -> tuple[sparse.csr_array | None, sparse.csc_array | None]:
        """Divide a stage's rows by their pivots, and take their products from the later rows."""
        layout, flat, border = self.layout, self._flat, self._border
        pivots, own, entries = flat[stage.unknowns], border[stage.unknowns], flat[stage.entries]
        link = transposed = None
        if len(entries):
            scaled = entries / pivots.take(stage.owners)
            products = scaled.take(stage.partners), stage.slots, stage.pair_heads
            shape = len(stage.targets), len(entries)
            flat[stage.targets] -= sparse.csc_array(products, shape=shape) @ entries
            entries[:] = scaled
            shape = len(pivots), layout.n_inner - stage.unknowns.stop
            link = sparse.csr_array((scaled, stage.ends, stage.heads), shape=shape)
            transposed = link.T
            if layout.n_border:
                border[stage.unknowns.stop : layout.n_inner] -= transposed @ own
        if layout.n_border:
            roots = np.sqrt(pivots)[:, None]
            own /= roots
            border[layout.n_inner :] -= own.T @ own
            own /= roots
        return link, transposed

    @cached_property
    def _inverse(self) -> Floats:
        layout, inverse = self.layout, np.empty(self.layout.length)
        if layout.n_core:
            core, border = layout.core(inverse), layout.border(inverse)
            core[...] = self.triangle
            core[...] = linalg.lapack.dpotri(core, overwrite_c=True)[0]
            border[layout.n_staged :] = core[:, layout.n_core - layout.n_border :]
            border[layout.n_inner :] += np.triu(border[layout.n_inner :], 1).T
        for stage, (link, _) in zip(layout.stages[::-1], self._links[::-1], strict=True):
            self._invert(stage, link, inverse)
        return inverse

    def _invert(self, stage: Stage, link: sparse.csr_array | None, inverse: Floats) -> None:
        """Fill in a stage's rows of the inverse, from the later rows."""
        layout, border = self.layout, self.layout.border(inverse)
        own, later = self._border[stage.unknowns], border[stage.unknowns.stop : layout.n_inner]
        diagonal = 1 / self._pivots[stage.unknowns]
        if link is not None:
            between = inverse.take(stage.targets).take(stage.slots)
            # An entry's pair with itself is in both the triangle and its mirror image.
            between[stage.pair_heads[1:] - 1] /= 2
            half = sparse.csr_array((between, stage.partners, stage.pair_heads), (link.nnz,) * 2)
            sums = half @ link.data + half.T @ link.data
            if layout.n_border:
                step = _CHUNK // layout.n_border + 1
                for part in (slice(at, at + step) for at in range(0, link.nnz, step)):
                    ends = own.take(stage.owners[part], 0), later.take(stage.ends[part], 0)
                    sums[part] += np.einsum("ij,ij->i", *ends)
            inverse[stage.entries] = -sums
            diagonal += sum_by(stage.owners, sums * link.data, len(diagonal))
        if layout.n_border:
            found = np.matmul(own, -border[layout.n_inner :], out=border[stage.unknowns])
            if link is not None:
                found -= link @ later
            diagonal -= np.einsum("ij,ij->i", own, found)
        inverse[stage.unknowns] = diagonal
