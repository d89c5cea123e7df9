"""The factor A = U'DU, with U unit upper triangular in the stages, and Cholesky's in the core.

The inverse Z is found on the factor's pattern alone, from the last stage to the first, by
Takahashi's recurrences. For an unknown s with later neighbours r, Z_sr = -U_sr Z_rr and
Z_ss = 1/D_s - U_sr Z_rs.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from panelcred.core.arrays import Floats, Ints, sum_by
from panelcred.mixed.sparse.layout import Layout, Stage
from panelcred.mixed.stacks import chunks

_CHUNK = 250_000  # entries
_DENSE_CHUNK = 8_000_000


class Listed(NamedTuple):
    """A symmetric matrix as `Elimination` takes it: entries of one triangle, plus a diagonal."""

    rows: Ints
    columns: Ints
    values: Floats
    diagonal: Floats | float


class Factor:
    """A factorised matrix. Its `log_determinant` is NaN if it is not positive definite.

    `triangle` is the upper Cholesky factor of the core.
    """

    def __init__(self, layout: Layout, flat: Floats, matrix: Listed) -> None:
        self.matrix = matrix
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

    def inverse_entries(self, rows: Ints, columns: Ints) -> Floats:
        """Return any entries of A⁻¹. Those off the factor's pattern take longer."""
        places, ranks = self.layout.places(rows, columns), self.layout.ranks
        found = self.inverse_at(places)
        if len(at := np.flatnonzero(places < 0)):
            found[at] = self._inverse_off_pattern(ranks[rows[at]], ranks[columns[at]])
        return found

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
            shape = len(pivots), layout.n_inner - stage.unknowns.stop
            link = sparse.csr_array((scaled, stage.ends, stage.heads), shape=shape)
            transposed = link.T
            if (pairs := stage.pairs) is None:
                unscaled = sparse.csr_array((entries, stage.ends, stage.heads), shape=shape)
                layout.core(flat)[: shape[1], : shape[1]] -= (transposed @ unscaled).toarray()
            else:
                products = scaled.take(pairs.partners), pairs.slots, pairs.heads
                shape = len(pairs.targets), len(entries)
                flat[pairs.targets] -= sparse.csc_array(products, shape=shape) @ entries
            entries[:] = scaled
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
            sums = self._times_inverse(stage, link, inverse)
            if layout.n_border:
                for part in chunks(link.nnz, _CHUNK // layout.n_border + 1):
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

    def _times_inverse(self, stage: Stage, link: sparse.csr_array, inverse: Floats) -> Floats:
        """Return U_sr Z_rr at a stage's entries, without the border's part."""
        if (pairs := stage.pairs) is None:
            core = _symmetric(self.layout.core(inverse)[: link.shape[1], : link.shape[1]])
            parts = []
            for run in chunks(link.shape[0], _CHUNK // len(core) + 1):
                at = slice(stage.heads[run.start], stage.heads[run.stop])
                parts.append((link[run] @ core)[stage.owners[at] - run.start, stage.ends[at]])
            return np.concatenate(parts)
        between = inverse.take(pairs.targets).take(pairs.slots)
        # An entry's pair with itself is in both the triangle and its mirror image.
        between[pairs.heads[1:] - 1] /= 2
        half = sparse.csr_array((between, pairs.partners, pairs.heads), (link.nnz,) * 2)
        return np.asarray(half @ link.data + half.T @ link.data)

    def _inverse_off_pattern(self, rows: Ints, columns: Ints) -> Floats:
        """Return entries of Z = U⁻¹ diag(1/D, the core's inverse) U'⁻¹, by place in the order."""
        layout, found = self.layout, np.empty(len(rows))
        core, staged = _symmetric(layout.core(self._inverse)), layout.n_staged
        links = layout.staged_rows(self._flat)
        early, late = np.minimum(rows, columns), np.maximum(rows, columns)
        for at in np.array_split(
            np.argsort(early), len(rows) * (len(core) + 50) // _DENSE_CHUNK + 1
        ):
            distinct, numbers = np.unique(early[at], return_inverse=True)
            left, right = _inverse_rows(links, distinct), _inverse_rows(links, late[at])
            found[at] = left[numbers][:, :staged].multiply(right[:, :staged]) @ (1 / self._pivots)
            ends, through = right[:, staged:].tocoo(), left[:, staged:] @ core
            found[at] += sum_by(ends.row, ends.data * through[numbers[ends.row], ends.col], len(at))
        return found


def _inverse_rows(links: sparse.csr_array, rows: Ints) -> sparse.csr_array:
    """Return rows of (I + links)⁻¹. Its series ends, as each link leads to a later stage."""
    ones = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
    total = term = sparse.csr_array(ones, shape=(len(rows), links.shape[1]))
    while (term := -(term[:, : links.shape[0]] @ links)).nnz:
        total = total + term
    return total


def _symmetric(upper: Floats) -> Floats:
    return np.ascontiguousarray(np.triu(upper) + np.triu(upper, 1).T)
