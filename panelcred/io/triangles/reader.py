"""The reader of triangles: find the block, tell wide from long, and read it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from panelcred.core import spelling
from panelcred.core.columns import check_names
from panelcred.core.errors import PanelcredError
from panelcred.core.notes import without
from panelcred.core.progress import watched
from panelcred.core.warning_filters import confining
from panelcred.io.cells import Cells, Settings, as_tuple
from panelcred.io.contents import Contents, read_contents
from panelcred.io.sheet.layout import pick_block, trim
from panelcred.io.source import Source
from panelcred.io.triangles.choosing import add_header, triangles_among
from panelcred.io.triangles.columns import Roles, usually_named
from panelcred.io.triangles.cumulative import ASSUMED, check_running_totals, refuse_named_increments
from panelcred.io.triangles.long import read_long
from panelcred.io.triangles.splitting import split_by_column, split_by_row
from panelcred.io.triangles.wide import period_columns, read_wide
from panelcred.triangle.triangle import DevGrain, DevUnit, OriginGrain, Triangle
from panelcred.triangle.triangle_set import (
    TriangleSet,
    Values,
    cumulative_by_name,
    from_columns,
    named_columns,
)


@confining
@partial(watched, label="Reading")
def read_triangle(
    path: Source,
    *,
    cumulative: bool = ASSUMED,
    origin: str | None = None,
    dev: str | None = None,
    value: str | None = None,
    by: str | Sequence[str] | None = None,
    exposure: str | None = None,
    as_at: object = None,
    dev_unit: DevUnit | None = None,
    origin_grain: OriginGrain | None = None,
    dev_grain: DevGrain | None = None,
    first_lag: Literal[0, 1] | None = None,
    year_end: int = 12,
    transpose: bool | None = None,
    blank: Literal["zero", "missing"] | None = None,
    sheet: str | None = None,
    cells: str | None = None,
    header: int | None = None,
    skip: int | Iterable[int] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    dash: Literal["zero", "missing"] | None = None,
    missing: str | Iterable[object] = (),
    text: str | Iterable[str] = (),
    keep_totals: bool = False,
) -> Triangle:
    r"""Read a triangle, or a book of them, from text, a workbook or Parquet.

    The table is wide if its headers are development periods, and otherwise long. What was left out
    or assumed is shown under the triangle, and in the summary of every fit to it.

    Parameters
    ----------
    path : path or open file
    cumulative : bool
        Whether the values are running totals. If it is not given, a note says that they are taken
        to be, and values that are plainly increments are refused.
    origin : str, optional
        The column of origins. By default, the one with a usual name, such as "accident year", or
        the only one before a wide table's development.
    dev, value : str, optional
        The columns of a long table. By default, the one with a usual name, such as "lag", and the
        only other one with numbers.
    by : str or several, optional
        The columns that tell segments apart.
    exposure : str, optional
        The column of exposure. By default, one called "exposure", "premium" or "earned premium".

    Notes
    -----
    Names match whatever their letter case. `as_at` to `blank` are as in
    :meth:`Triangle.from_wide`, and the rest as in :func:`read_table`.

    Examples
    --------
    >>> import io
    >>> saved = b"Year;12;24\n2022;1.000,5;1.500\n2023;1.100;"
    >>> read_triangle(io.BytesIO(saved), cumulative=True).to_frame()
    dev       12      24
    year
    2022  1000.5  1500.0
    2023  1100.0     NaN
    """
    settings = Settings(
        sheet, header, as_tuple(skip), encoding, delimiter, decimal, dayfirst, dash,
        as_tuple(missing), as_tuple(text), keep_totals, cells,
    )  # fmt: skip
    is_assumed = cumulative is ASSUMED
    contents = read_contents(path, settings, partial(_find_triangle, is_assumed=is_assumed))
    given = {"origin": origin, "dev": dev, "value": value, "exposure": exposure}
    layout = {
        "as_at": as_at, "dev_unit": dev_unit, "year_end": year_end,
        "origin_grain": origin_grain, "dev_grain": dev_grain, "first_lag": first_lag,
    }  # fmt: skip
    shape = {"transpose": transpose, "blank": blank}
    triangle = _read(contents, _find_roles(contents, given, by), cumulative, layout, shape)
    return _checked(triangle, contents.notes, is_assumed=is_assumed)


@confining
@partial(watched, label="Reading")
def read_triangle_set(
    path: Source,
    *,
    values: Values,
    measure: str | None = None,
    cumulative: bool | Mapping[str, bool] = ASSUMED,
    origin: str | None = None,
    dev: str | None = None,
    value: str | None = None,
    by: str | Sequence[str] | None = None,
    exposure: str | None = None,
    as_at: object = None,
    dev_unit: DevUnit | None = None,
    origin_grain: OriginGrain | None = None,
    dev_grain: DevGrain | None = None,
    first_lag: Literal[0, 1] | None = None,
    year_end: int = 12,
    transpose: bool | None = None,
    blank: Literal["zero", "missing"] | None = None,
    sheet: str | None = None,
    cells: str | None = None,
    header: int | None = None,
    skip: int | Iterable[int] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    dash: Literal["zero", "missing"] | None = None,
    missing: str | Iterable[object] = (),
    text: str | Iterable[str] = (),
    keep_totals: bool = False,
) -> TriangleSet:
    r"""Read paid, incurred and other triangles from one table, as :func:`read_triangle` reads one.

    Parameters
    ----------
    path : path or open file
    values : mapping of name to column, or list of columns
        Each triangle's column in a long table, as in ``{"paid": "Paid loss"}``.
    measure : str, optional
        The column that says which triangle a row belongs to, if they stand under one another in
        a wide or long table. `values` then gives its labels in place of columns.
    cumulative : bool, or mapping of name to bool
        Whether the values are running totals. If it is not given, they are taken to be.

    Examples
    --------
    >>> import io
    >>> saved = b"Year,Age,Paid,Incurred\n2022,12,40,100\n2022,24,90,120\n2023,12,50,110"
    >>> read_triangle_set(io.BytesIO(saved), values=["paid", "incurred"]).latest_diagonal()
          paid  incurred
    year
    2022  90.0     120.0
    2023  50.0     110.0
    """
    settings = Settings(
        sheet, header, as_tuple(skip), encoding, delimiter, decimal, dayfirst, dash,
        as_tuple(missing), as_tuple(text), keep_totals, cells,
    )  # fmt: skip
    wanted, is_assumed = named_columns(values), cumulative is ASSUMED
    views = cumulative_by_name(cumulative, wanted)
    contents = read_contents(path, settings, partial(_find_triangle, is_assumed=is_assumed))
    given = {"origin": origin, "dev": dev, "value": value, "exposure": exposure}
    layout = {
        "as_at": as_at, "dev_unit": dev_unit, "year_end": year_end,
        "origin_grain": origin_grain, "dev_grain": dev_grain, "first_lag": first_lag,
    }  # fmt: skip
    shape = {"transpose": transpose, "blank": blank}
    roles = _find_roles(contents, given, by)
    if measure is None:
        parts = split_by_column(contents, roles, wanted)
    else:
        parts = split_by_row(contents, roles, wanted, contents.find(measure, "measure"))

    def read_one(name: str) -> Triangle:
        part, its_roles = parts[name]
        triangle = _read(part, its_roles, views[name], layout, shape)
        return _checked(triangle, part.notes, is_assumed=is_assumed)

    return from_columns(wanted, read_one)


def _find_roles(contents: Contents, given: dict[str, str | None], by: object) -> Roles:
    found = {role: None if n is None else contents.find(n, role) for role, n in given.items()}
    roles = Roles(**found, by=[contents.find(name, "by") for name in as_tuple(by)])
    check_names(roles.named, spelling.settings("origin", "dev", "value", "by", "exposure"))
    return roles


def _read(
    contents: Contents,
    roles: Roles,
    cumulative: bool,
    layout: dict[str, Any],
    shape: dict[str, Any],
) -> Triangle:
    """Tell wide from long, and read the table as that."""
    is_assumed = cumulative is ASSUMED
    layout = {**layout, "cumulative": True if is_assumed else cumulative}
    free = [name for name in contents.headers if name not in roles.named]
    devs = period_columns(contents, free) if roles.dev is None and roles.value is None else []
    if len(devs) > len(usually_named(free, "dev")):
        return read_wide(contents, roles, free, devs, layout | shape)
    _refuse_wide_settings(shape)
    return read_long(contents, roles, free, layout, is_assumed=is_assumed)


def _checked(triangle: Triangle, notes: list[str], *, is_assumed: bool) -> Triangle:
    """Check that the values can be running totals, and add the file's notes."""
    if triangle.is_cumulative:
        notes.extend(check_running_totals(triangle.arrays, is_assumed=is_assumed))
    # Labels such as 'Pre-2018' are text to the table, but the triangle has read them.
    return replace(triangle, notes=(*without(notes, "kept_as_text"), *triangle.notes))


def _find_triangle(
    cells: Cells, settings: Settings, notes: list[str], *, is_assumed: bool
) -> Cells:
    block = pick_block(cells, settings, notes, triangles_among)
    if is_assumed:
        refuse_named_increments(block.title)
    return trim(add_header(block, notes) if settings.header is None else block, settings, notes)


def _refuse_wide_settings(given: dict[str, Any]) -> None:
    for name, value in given.items():
        if value:
            raise PanelcredError(
                f"{spelling.setting(name)} is for a table with periods as its headers, but this "
                "one is read as a row for each cell. Leave it out.",
                setting=name,
            )
