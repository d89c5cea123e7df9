"""Design matrices from patsy that see only the data, explain their failures, and pickle."""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, cast

import numpy as np
import pandas as pd
import patsy

from panelcred.core import internals
from panelcred.core.arrays import Floats
from panelcred.core.columns import name_rows
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.formulas.aliasing import Aliases, condensed, find_aliases, is_full_rank
from panelcred.core.formulas.levels import read_levels, typed_columns
from panelcred.core.formulas.parsing import quote
from panelcred.core.formulas.size import Room, refuse_large_prediction
from panelcred.core.formulas.terms import (
    Factor,
    columns_read,
    environment,
    evaluate,
    explaining,
    factor_size,
    is_offset,
    list_terms,
    readable,
)
from panelcred.core.notes import Note

_KEEP_MISSING = patsy.NAAction(NA_types=[])
_ANY_MODEL = Room()
# Below this many columns, or entries, a dense matrix is as quick as a sparse one.
_WIDE, _LARGE = 40, 500_000
_BLOCK = 2_000_000  # entries that patsy builds at a time


@dataclass(frozen=True, eq=False)
class Design:
    """The right-hand side of a formula, with the levels and centring learnt from the fitted rows.

    Attributes
    ----------
    terms : str
        The text that it was made from.
    levels : dict
        For each column that it reads, offsets' included, a factor's levels, or None for a number.
    info : patsy.DesignInfo
        patsy's description of the matrix, before any column is dropped.
    offsets : Design or None
        A column for each offset that reads the data.
    constant_offset : float
        The sum of those that do not.
    aliases : Aliases or None
        The columns that are dropped for empty cells.
    is_sparse : bool
        Whether its matrices are sparse arrays, as they are for a wide factor if `Room` allows it.
    """

    terms: str
    levels: dict[str, pd.Index | None]
    info: patsy.DesignInfo
    offsets: Design | None = None
    constant_offset: float = 0.0
    aliases: Aliases | None = None
    is_sparse: bool = False

    @classmethod
    def learn(
        cls, terms: str, rows: pd.DataFrame, room: Room = _ANY_MODEL
    ) -> tuple[Design, Floats]:
        """Return the design of rows with no missing values, and its matrix."""
        levels = read_levels(terms, rows)
        typed = typed_columns(rows, levels)
        design = cls.from_examples(terms, levels, typed, room=room)
        width = len(design.info.column_names)
        if room.takes_sparse and width >= _WIDE and width * len(rows) >= _LARGE:
            is_wide = not (design.has_interactions or design._is_plain)
            design = replace(design, is_sparse=is_wide)
        matrix = design._build(typed)
        design._refuse_column_statistics(typed, matrix)
        if design.offsets is not None:
            design.offsets._refuse_column_statistics(typed, design.offsets._build(typed))
        return design, matrix

    @classmethod
    def learn_fixed(cls, terms: str, rows: pd.DataFrame, room: Room) -> tuple[Design, Floats]:
        """Learn a model's fixed part, and drop the columns that empty cells make redundant."""
        design, matrix = cls.learn(terms, rows, room)
        if design.has_interactions and not is_full_rank(matrix):
            design = design.without_aliases(condensed(matrix), len(matrix))
        return design, matrix if design.aliases is None else matrix[:, design.aliases.kept]

    @classmethod
    def from_examples(
        cls,
        terms: str,
        levels: dict[str, pd.Index | None],
        typed: pd.DataFrame,
        codes: Mapping[str, str] | None = None,
        room: Room = _ANY_MODEL,
    ) -> Design:
        """Learn from typed rows that have every level. `codes` replace the factors' own."""
        ordinary, offsets, constant = list[patsy.Term](), list[patsy.Term](), 0.0
        for term in list_terms(terms):
            if not (idle := [one.code for one in term.factors if not columns_read(one.code)]):
                (offsets if is_offset(term) else ordinary).append(term)
            elif is_offset(term) and _is_number(value := evaluate(idle[0], typed, idle[0])):
                constant += float(value)
            else:
                raise PanelcredError(
                    f"The term {show(idle[0])} reads no column. Write 1 for a constant, or put its "
                    "values in the data."
                )
        codes = codes or {}
        _refuse_large(ordinary, typed, codes, room)

        def describe(listed: list[patsy.Term]) -> patsy.DesignInfo:
            with explaining(terms):
                runnable = [
                    patsy.Term([Factor(one.code, codes.get(one.code)) for one in term.factors])
                    for term in listed
                ]
                return patsy.design_matrix_builders(
                    [runnable], lambda: iter([typed]), environment(), _KEEP_MISSING
                )[0]

        offset_design = None
        if offsets:
            text = " + ".join(term.name() for term in offsets)
            read = {name: levels[name] for name in columns_read(text)}
            offset_design = cls(text, read, describe(offsets))
            if len(offset_design.names) > len(offsets):
                raise PanelcredError(f"{show(text)} must give one number a row. Make it a term.")
        return cls(terms, levels, describe(ordinary), offset_design, constant)

    def without_aliases(self, triangle: Floats, n_rows: int) -> Design:
        """Drop the columns of empty cells. `triangle` has the fitted rows' cross-products."""
        factors = [{one.name() for one in term.factors} for term in self._column_terms]
        return replace(self, aliases=find_aliases(triangle, n_rows, factors))

    @property
    def has_interactions(self) -> bool:
        """Whether any term multiplies several factors."""
        return any(len(term.factors) > 1 for term in self.info.terms)

    @property
    def has_offset(self) -> bool:
        """Whether anything is added to the terms with no coefficient."""
        return self.offsets is not None or self.constant_offset != 0

    @property
    def offset_only(self) -> set[str]:
        """The data's columns that only offsets read."""
        return set() if self.offsets is None else set(self.levels).difference(*self.reads)

    @property
    def _kept(self) -> list[int]:
        width = len(self.info.column_names)
        return list(range(width) if self.aliases is None else self.aliases.kept)

    @property
    def _column_terms(self) -> list[patsy.Term]:
        slices = self.info.term_slices.items()
        return [term for term, span in slices for _ in range(span.start, span.stop)]

    @property
    def names(self) -> list[str]:
        """The names of the matrix's columns."""
        names = self.info.column_names
        return [readable(names[at]) for at in self._kept]

    @property
    def term_slices(self) -> dict[str, slice]:
        """The matrix's columns that belong to each term."""
        kept = self._kept
        return {
            readable(name): slice(*np.searchsorted(kept, [span.start, span.stop]).tolist())
            for name, span in self.info.term_name_slices.items()
        }

    @property
    def reads(self) -> list[set[str]]:
        """The data's columns that each of the matrix's columns is made from."""
        read, terms = {term: set(_columns_of(term)) for term in self.info.terms}, self._column_terms
        return [read[terms[at]] for at in self._kept]

    @property
    def dropped(self) -> dict[str, list[str]]:
        """The name of each dropped column, with the data's columns that it is made from."""
        names, terms = self.info.column_names, self._column_terms
        read = {term: _columns_of(term) for term in self.info.terms} if self.aliases else {}
        places = [] if self.aliases is None else self.aliases.dropped.tolist()
        return {readable(names[at]): read[terms[at]] for at in places}

    def notes(self) -> list[str]:
        """Say which columns are dropped."""
        if self.aliases is None:
            return []
        text = (
            f"An interaction has combinations with no fitted rows, so {show_some(self.dropped)} "
            f"cannot be estimated ({count(len(self.dropped), 'column')} dropped, as in R). Such a "
            "combination cannot be predicted."
        )
        if self.aliases.shares.any():
            text += (
                " Other coefficients of the interaction and its main effects take up what is "
                "dropped, so read them together, not one by one."
            )
            if self.names[0] == "Intercept" and self.aliases.shares[0].any():
                text += (
                    " The intercept is for such a combination, and means nothing alone: choose "
                    "base levels that have rows."
                )
        return [Note(text, kind="aliased")]

    def refuse_large(self, n_rows: int, room: Room) -> None:
        """Refuse to put this design to a further use, which needs `room`."""
        widths = {name: span.stop - span.start for name, span in self.term_slices.items()}
        factors = {
            readable(term.name()): _name_factors(with_levels)
            for term in self.info.terms
            if (with_levels := [f for f in term.factors if self.info.factor_infos[f].categories])
        }
        room.check((n_rows, len(self.levels)), widths, factors)

    def has_terms(self, terms: str) -> bool:
        """Tell whether some other text spells the same terms, offsets aside."""
        return list_terms(terms) == [term for term in list_terms(self.terms) if not is_offset(term)]

    def matrix(self, rows: pd.DataFrame) -> Floats:
        """Return the design matrix of any rows."""
        if not self.is_sparse:
            refuse_large_prediction(len(rows), len(self.info.column_names))
        for name in self.levels:
            if (missing := rows[name].isna().to_numpy()).any():
                raise PanelcredError(
                    f"Column {show(name)} is missing in {name_rows(rows.index, missing)}. "
                    "Fill it in, or drop those rows.",
                    kind="bad_rows",
                )
        matrix = self._build(typed_columns(rows, self.levels))
        if (aliases := self.aliases) is None:
            return matrix
        matrix, dropped = matrix[:, aliases.kept], matrix[:, aliases.dropped]
        if (broken := aliases.broken(matrix, dropped)).any():
            row, column = np.argwhere(broken)[0]
            name, read = list(self.dropped.items())[column]
            cell = " and ".join(f"{one} {show(rows[one].iloc[row])}" for one in read)
            where = name_rows(rows.index, np.asarray(broken.any(axis=1)))
            raise PanelcredError(
                f"No fitted row has {cell}, so {show(name)} was dropped and the model cannot "
                f"predict {where}. Merge levels, remove the "
                "interaction, or leave that combination out.",
                kind="not_estimable",
            )
        return matrix

    def offset(self, rows: pd.DataFrame) -> Floats:
        """Return the sum of the offsets in any rows."""
        if self.offsets is None:
            return np.broadcast_to(self.constant_offset, len(rows))
        return np.asarray(self.offsets.matrix(rows).sum(axis=1) + self.constant_offset)

    def net_of_offset(self, response: Floats, rows: pd.DataFrame) -> Floats:
        """Return what the terms of a linear model are to explain."""
        return response - self.offset(rows) if self.has_offset else response

    @property
    def _is_plain(self) -> bool:
        """Whether every factor is a bare numeric column, which patsy would only copy, slowly."""
        codes = {factor.code for factor in self.info.factor_infos}
        return codes <= {name for name, levels in self.levels.items() if levels is None}

    def _build_sparse(self, typed: pd.DataFrame) -> Any:
        """Build each term at the distinct values of its columns, and look every row up."""
        from scipy import sparse

        parts = []
        for term in self.info.terms:
            codes = np.zeros(len(typed), dtype=np.int64)
            for name in _columns_of(term):
                own, values = pd.factorize(typed[name], use_na_sentinel=False)
                codes = pd.factorize(codes * len(values) + own)[0]
            examples = np.empty(codes.max(initial=-1) + 1, dtype=np.int64)
            examples[codes] = np.arange(len(typed))
            alone = replace(self, info=self.info.subset([term.name()]), is_sparse=False)
            try:
                parts.append(sparse.csr_array(alone._build(typed.iloc[examples]))[codes])
            except PanelcredError:
                alone._build(typed)  # names all the rows at fault
                raise
        return sparse.csr_array(sparse.hstack(parts, format="csr"))

    def _build(self, typed: pd.DataFrame) -> Floats:
        if self.is_sparse:
            return cast(Floats, self._build_sparse(typed))
        names = self.info.column_names
        matrix: Floats = np.empty((len(typed), len(names)), order="F")
        if typed.empty or self._is_plain:
            for at, term in enumerate(self.info.terms if len(typed) else []):
                factors = [typed[factor.code].to_numpy() for factor in term.factors]
                with np.errstate(all="ignore"):
                    matrix[:, at] = reduce(np.multiply, factors) if factors else 1
        else:
            for start in range(0, len(typed), step := _BLOCK // len(names) + 1):
                with explaining(self.terms):
                    (matrix[start : start + step],) = patsy.build_design_matrices(
                        [self.info], typed.iloc[start : start + step], NA_action=_KEEP_MISSING
                    )
        for name, column in zip(names, matrix.T, strict=True):
            if not (finite := np.isfinite(column)).all():
                raise PanelcredError(
                    f"{show(readable(name))} is infinite or undefined in "
                    f"{name_rows(typed.index, ~finite)}. Correct the values, or drop those rows.",
                    kind="bad_rows",
                )
        return matrix

    def _refuse_column_statistics(self, typed: pd.DataFrame, matrix: Floats) -> None:
        """Refuse a term such as ``x - x.mean()``, which would mean something else in new rows."""
        if "(" not in self.terms:
            return
        for row in {0, len(typed) - 1}:
            try:
                alone = replace(self, is_sparse=False)._build(typed.iloc[[row]])[0]
            except PanelcredError:
                alone = np.full(matrix.shape[1], np.nan)
            among = cast(Any, matrix)[[row]].toarray()[0] if self.is_sparse else matrix[row]
            if not np.allclose(alone, among, rtol=1e-9, atol=1e-12):
                raise PanelcredError(
                    f"A term in {show(self.terms)} depends on other rows than its own, so it would "
                    "change its meaning in a prediction. Use center(x) or standardize(x), or "
                    "compute the column first."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_design, (internals.pickle_with_patsy(vars(self)),)

    def __dask_tokenize__(self) -> object:
        """Let Dask hash a fit, which it would otherwise take apart down to patsy's objects."""
        return self.__reduce__()[1]


def columns_and_labels(
    designs: Iterable[Design], groupings: Iterable[pd.Index]
) -> dict[str, pd.Index | None]:
    """Give each column of some designs and groupings its labels, or None for a number."""
    found = {name: known for design in designs for name, known in design.levels.items()}
    for units in groupings:
        for name in units.names:
            if found.get(str(name)) is None:
                found[str(name)] = units.unique(name) if units.nlevels > 1 else units
    return {name: known if known is None else known.rename(name) for name, known in found.items()}


def _is_number(value: Any) -> bool:
    return np.ndim(value) == 0 and bool(np.isfinite(value))


def _columns_of(term: patsy.Term) -> list[str]:
    return list(dict.fromkeys(name for one in term.factors for name in columns_read(one.name())))


def _name_factors(factors: list[patsy.EvalFactor]) -> str:
    return ":".join(map(quote, _columns_of(patsy.Term(factors))))


def _refuse_large(
    terms: list[patsy.Term], typed: pd.DataFrame, codes: Mapping[str, str], room: Room
) -> None:
    """Count columns from the factors' levels, since patsy's own count builds their contrasts."""
    sizes = {
        code: (1, False)
        if code in typed and typed[code].dtype == float
        else factor_size(codes.get(code, code), typed, code)
        for code in dict.fromkeys(one.code for term in terms for one in term.factors)
    }
    present = {frozenset(one.code for one in term.factors) for term in terms}
    widths, factors = {}, {}
    for term in terms:
        own, name = frozenset(one.code for one in term.factors), readable(term.name())
        # A factor loses its base level if the term is also there without it.
        widths[name] = math.prod(
            sizes[code][0] - (sizes[code][1] and own - {code} in present) for code in own
        )
        if with_levels := [one for one in term.factors if sizes[one.code][1]]:
            factors[name] = _name_factors(with_levels)
    room.check(typed.shape, widths, factors)


def _unpickle_design(stream: bytes) -> Design:
    return Design(**pickle.loads(stream))
