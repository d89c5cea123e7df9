"""Triangles, books and sets of them."""

import re
from itertools import chain

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats
from panelcred.core.periods import GRAINS, MAX_PERIODS
from panelcred.core.storage.columns import read_numbers, write_numbers
from panelcred.core.storage.fields import Field
from panelcred.core.storage.values import Encoded
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid, refuse_many_cells
from panelcred.triangle.triangle import PerExposure, Ratios, Triangle
from panelcred.triangle.triangle_set import TriangleSet

_FORMS = ("incremental", "cumulative")
_TERMS = ("numerator", "denominator")


def write(data: Triangle | TriangleSet) -> dict[str, object]:
    """Give the fields of a triangle or a set."""
    if isinstance(data, TriangleSet):
        return {"triangles": {name: data[name] for name in data.names}}
    arrays, ratio_of = data.arrays, None
    if isinstance(data, Ratios):
        terms = dict(zip(_TERMS, data.terms, strict=True))
        ratio_of = {**terms, "is_per_exposure": isinstance(data, PerExposure)}
    return {
        "segments": arrays.axes.segments,
        "calendar": write_grid(arrays.grid),
        "values_are": _FORMS[arrays.holds_cumulative],
        "shown_as": _FORMS[data.is_cumulative],
        "is_incurred": data.is_incurred,
        "values": _write_cells(arrays.values, arrays.grid),
        "exposure": arrays.exposure,
        "notes": list(data.notes),
        "ratio_of": ratio_of,
    }


def read(cls: type, field: Field) -> Triangle | TriangleSet:
    """Build a triangle or a set."""
    if cls is TriangleSet:
        members = field["triangles"].entries()
        return TriangleSet(**{name: one.instance(Triangle) for name, one in members.items()})
    axes = Axes(read_segments(field["segments"]), read_grid(field["calendar"]))
    values = _read_cells(field["values"], axes)
    exposure = field["exposure"].optional(lambda one: one.floats(*values.shape[:2]))
    holds, shows = (
        field[name].choice(*_FORMS) == "cumulative" for name in ("values_are", "shown_as")
    )
    arrays = TriangleArrays(values, holds, axes, exposure)
    notes, is_incurred = field["notes"].texts(), field["is_incurred"].flag()
    if (ratio := field["ratio_of"]).raw is None:
        return Triangle(arrays, notes, shows, is_incurred=is_incurred)
    top, bottom = (ratio[name].instance(Triangle) for name in _TERMS)
    are_amounts = all(type(one) is Triangle and one.shape == values.shape for one in (top, bottom))
    ratio.check(are_amounts, "must be triangles of amounts, in the shape of the ratios")
    kind = PerExposure if ratio["is_per_exposure"].flag() else Ratios
    return kind(arrays, notes, shows, is_incurred=is_incurred, terms=(top, bottom))


def read_segments(field: Field) -> pd.Index | None:
    """Read the labels of a book's segments, or None for a lone triangle."""
    segments = field.optional(Field.index)
    field.check(segments is None or (len(segments) and segments.is_unique), "needs distinct labels")
    return segments


def _write_cells(values: Floats, grid: Grid) -> Encoded:
    """List each origin's cells up to the valuation, so that null always means missing."""
    by_origin = []
    for origin, length in enumerate(grid.observed.sum(axis=1).tolist()):
        flat = np.array(write_numbers(values[:, origin, :length].ravel()), dtype=object)
        by_origin.append(flat.reshape(len(values), length).tolist())
    by_segment = [list(rows) for rows in zip(*by_origin, strict=True)]
    return Encoded(by_segment, len(values) * int(grid.observed.sum() + 3 * len(grid.origins)))


def _read_cells(field: Field, axes: Axes) -> Floats:
    observed = axes.grid.observed
    refuse_many_cells(axes.n_segments, *observed.shape)
    lengths, segments = observed.sum(axis=1).tolist(), field.raw
    is_listed = type(segments) is list and len(segments) == axes.n_segments
    field.check(is_listed, f"must be a list of {axes.n_segments:,} segments")
    for at, rows in enumerate(segments):
        found = type(rows) is list and [len(row) if type(row) is list else None for row in rows]
        if found != lengths:
            raise field.fault(f"must list each origin's cells up to the valuation, at [{at}]")
    flat = list(chain.from_iterable(chain.from_iterable(segments)))
    values = np.full((axes.n_segments, *observed.shape), np.nan)
    cells = read_numbers(Field(flat, field.place, field.reading))
    values[:, observed] = cells.reshape(axes.n_segments, -1)
    return values


def write_grid(grid: Grid) -> dict[str, object]:
    """Give the fields that place a triangle's cells in time."""
    return {
        "origins": grid.origins,
        "devs": grid.devs,
        "is_dated": bool(grid.dated),
        "first_month": _spell_month(grid.start),
        "valuation_month": _spell_month(grid.valuation - 1),
        "origin_months": grid.origin_months,
        "dev_months": grid.dev_months,
        "first_age": grid.first_age,
        "year_end": grid.year_end,
        "origins_numbered_in_year": bool(grid.are_numbered_in_year),
    }


def read_grid(field: Field) -> Grid:
    """Read what `write_grid` gives."""
    origins, devs = field["origins"].index(), field["devs"].index()
    for name, labels in ("origins", origins), ("devs", devs):
        is_valid = 0 < len(labels) <= MAX_PERIODS and labels.is_unique and labels.nlevels == 1
        field[name].check(is_valid, f"needs from 1 to {MAX_PERIODS:,} distinct labels")
    field["devs"].check(devs.dtype.kind in "iuf", "must be numbers")
    grid = Grid(
        origins,
        devs,
        start=_read_month(field["first_month"]),
        origin_months=field["origin_months"].choice(*GRAINS.values()),
        first_age=field["first_age"].integer(1, 12 * MAX_PERIODS),
        dev_months=field["dev_months"].choice(*GRAINS.values()),
        valuation=_read_month(field["valuation_month"]) + 1,
        dated=field["is_dated"].flag(),
        year_end=field["year_end"].integer(1, 12),
        are_numbered_in_year=field["origins_numbered_in_year"].flag(),
    )
    field.check(grid.origin_months % grid.dev_months == 0, "has steps that do not divide an origin")
    since_first = grid.valuation - grid.start - grid.first_age
    is_on_diagonal = since_first >= 0 and since_first % grid.dev_months == 0
    field["valuation_month"].check(is_on_diagonal, "is not the end of a diagonal")
    grid.describe()  # a dated triangle's months must be in the calendar
    return grid


def _spell_month(month: int) -> str:
    return f"{month // 12:04}-{month % 12 + 1:02}"


def _read_month(field: Field) -> int:
    found = re.fullmatch(r"(-?[0-9]{1,15})-(0[1-9]|1[0-2])", field.text())
    if found is None:
        raise field.fault("must be a month, such as '2024-12'")
    return 12 * int(found[1]) + int(found[2]) - 1
