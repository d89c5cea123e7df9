"""The terms of a formula, with the levels, contrasts and knots that they learnt."""

import math
from collections import OrderedDict
from typing import Any

import numpy as np
import patsy

from panelcred.core import internals
from panelcred.core.formulas.aliasing import Aliases
from panelcred.core.formulas.design import Design
from panelcred.core.formulas.size import MAX_FLOATS
from panelcred.core.formulas.terms import Factor, columns_read, environment, factor_codes
from panelcred.core.storage.fields import Field
from panelcred.storage.pricing.transforms import restore_transform, write_transform


def write_design(design: Design) -> dict[str, object]:
    """Store all that turns a table's columns into a design matrix."""
    info, aliases = design.info, design.aliases
    factors = list(dict.fromkeys(one for term in info.terms for one in term.factors))
    return {
        "formula": design.terms,
        "data_columns": design.levels,
        "factors": [_write_factor(info.factor_infos[one]) for one in factors],
        "terms": [
            {
                "factors": [factors.index(one) for one in term.factors],
                "parts": [_write_part(part, factors) for part in parts],
            }
            for term, parts in info.term_codings.items()
        ],
        "column_names": list(info.column_names),
        "dropped": aliases
        and {
            "columns": aliases.dropped,
            "shares": aliases.shares,
            "sizes": aliases.sizes,
        },
        "offsets": design.offsets and write_design(design.offsets),
        "constant_offset": design.constant_offset,
    }


def _write_factor(info: patsy.FactorInfo) -> dict[str, object]:
    return {
        "code": info.factor.written,
        "runs_as": info.factor.rewritten,
        "learnt": [write_transform(one) for one in internals.transforms_in(info.state)],
        "levels": None if info.categories is None else list(info.categories),
        "width": info.num_columns,
    }


def _write_part(part: patsy.SubtermInfo, factors: list[Factor]) -> list[dict[str, object]]:
    return [
        {
            "factor": factors.index(one),
            "contrasts": _write_contrasts(part.contrast_matrices.get(one)),
        }
        for one in part.factors
    ]


def _write_contrasts(contrasts: Any) -> dict[str, object] | None:
    """Store a factor's coding. Indicators need only their levels, and not a whole matrix."""
    if contrasts is None:
        return None
    matrix, names = np.asarray(contrasts.matrix, dtype=float), list(contrasts.column_suffixes)
    is_indicator = (np.count_nonzero(matrix, axis=0) == 1) & (matrix.sum(axis=0) == 1)
    if is_indicator.all():
        return {"names": names, "indicates": matrix.argmax(axis=0)}
    return {"names": names, "matrix": matrix}


def read_design(field: Field, *, is_offset: bool = False) -> Design:
    """Build a design from what `write_design` stores. None of its code is run."""
    text, columns = field["formula"].formula(), field["data_columns"]
    levels = {name: one.optional(Field.index) for name, one in columns.entries().items()}
    columns.check(
        levels.keys() == columns_read(text).keys(), "must be those that the formula reads"
    )
    columns.check(all(one is None or one.is_unique for one in levels.values()), "repeats a level")
    factors = [_read_factor(one, factor_codes(text)) for one in field["factors"].items()]
    codings = OrderedDict(
        (
            patsy.Term([_chosen(one, factors).factor for one in term["factors"].items()]),
            [_read_part(part, factors) for part in term["parts"].items()],
        )
        for term in field["terms"].items()
    )
    names = list(field["column_names"].texts())
    try:
        info = patsy.DesignInfo(names, {one.factor: one for one in factors}, codings)
    except (AssertionError, ValueError) as error:
        raise field.fault(f"has terms, factors and columns that do not agree: {error}") from None
    field["offsets"].check(not is_offset or field["offsets"].raw is None, "must be null")
    offsets = field["offsets"].optional(lambda one: read_design(one, is_offset=True))
    field.check(not offsets or offsets.levels.keys() <= levels.keys(), "lacks an offset's column")
    return Design(
        text,
        levels,
        info,
        offsets,
        field["constant_offset"].number(),
        field["dropped"].optional(lambda one: _read_aliases(one, len(names))),
    )


def _chosen(field: Field, factors: list[patsy.FactorInfo]) -> patsy.FactorInfo:
    return factors[field.integer(most=len(factors) - 1)]


def _read_factor(field: Field, checked_codes: list[str]) -> patsy.FactorInfo:
    written, state = field["code"].choice(*checked_codes), dict[str, Any]()
    factor = Factor(written, field["runs_as"].optional(_read_code))
    factor.rewritten = field["runs_as"].raw
    factor.memorize_passes_needed(state, environment())
    transforms, learnt = internals.transforms_in(state), field["learnt"].items()
    field["learnt"].check(len(learnt) == len(transforms), f"must have {len(transforms)} entries")
    for transform, stored in zip(transforms, learnt, strict=True):
        restore_transform(transform, stored)
    levels = field["levels"].optional(lambda own: [one.label() for one in own.items()])
    width = field["width"].optional(lambda own: own.integer(1))
    kind = "numerical" if levels is None else "categorical"
    return patsy.FactorInfo(factor, kind, state, width, levels)


def _read_code(field: Field) -> str:
    """Read an expression, and give the very code that was checked for it."""
    codes = factor_codes(f"I({field.expression()})")
    field.check(len(codes) == 1, "must be one expression")
    return codes[0]


def _read_part(field: Field, factors: list[patsy.FactorInfo]) -> patsy.SubtermInfo:
    listed, contrasts, widths = [], {}, []
    for entry in field.items():
        info = _chosen(entry["factor"], factors)
        listed.append(info.factor)
        if info.categories is None:
            entry["contrasts"].choice(None)
            widths.append(info.num_columns)
        else:
            contrasts[info.factor] = _read_contrasts(entry["contrasts"], len(info.categories))
            widths.append(len(contrasts[info.factor].column_suffixes))
    return patsy.SubtermInfo(listed, contrasts, math.prod(widths))


def _read_contrasts(field: Field, n_levels: int) -> patsy.ContrastMatrix:
    names = list(field["names"].texts())
    if "matrix" in field:
        return patsy.ContrastMatrix(field["matrix"].floats(n_levels, len(names)), names)
    field.check(n_levels * len(names) <= MAX_FLOATS / 2, "has too many levels")
    matrix = np.zeros((n_levels, len(names)))
    matrix[field["indicates"].ints(len(names), within=range(n_levels)), np.arange(len(names))] = 1
    return patsy.ContrastMatrix(matrix, names)


def _read_aliases(field: Field, width: int) -> Aliases:
    dropped = field["columns"].ints(None, within=range(width))
    kept = np.setdiff1d(np.arange(width), dropped)
    shares = field["shares"].floats(len(kept), len(dropped))
    return Aliases(kept, dropped, shares, field["sizes"].floats(len(dropped)))
