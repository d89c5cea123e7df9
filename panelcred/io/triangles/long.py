"""A file with a row for each cell of a triangle."""

from itertools import permutations, product
from typing import Any

import pandas as pd

from panelcred.core import spelling
from panelcred.core.errors import PanelcredError, show, show_remedies, show_some
from panelcred.core.notes import Note
from panelcred.core.periods import MAX_PERIODS, names_age, names_period
from panelcred.io.contents import Contents
from panelcred.io.triangles.columns import (
    Roles,
    as_periods,
    filled_down,
    find_exposure,
    note_unused,
    take_column,
    usually_named,
)
from panelcred.io.triangles.cumulative import refuse_named_increments
from panelcred.triangle.building.shape.labels import (
    are_dated,
    even_step,
    names_development,
    names_origin,
    time_order,
)
from panelcred.triangle.triangle import Triangle


def read_long(
    contents: Contents, roles: Roles, free: list[str], layout: dict[str, Any], *, is_assumed: bool
) -> Triangle:
    """Read the origin, the development and the value of each row."""
    contents = contents.without_totals()
    origin, dev = _find_axes(contents, roles, free)
    contents = filled_down(contents, [*roles.by, origin, dev])
    others = [name for name in free if name not in usually_named(free, "exposure")]
    numeric = [name for name in others if contents.headers[name] and contents.has_numbers(name)]
    value = roles.value or take_column(free, numeric or others or list(free), "value")
    if is_assumed:
        refuse_named_increments(contents.headers[value])
    exposure = roles.exposure or find_exposure(contents, free)
    amounts = [value, *filter(None, [exposure])]
    rows = contents.read([*roles.by, origin, dev, *amounts], amounts)
    contents.refuse_merged([value])
    contents.refuse_merged(amounts[1:], rows[[*roles.by, origin]])
    for name in (origin, dev):
        rows[name] = as_periods(contents, rows[name])
    if layout["cumulative"] and free:
        _refuse_unnamed_segments(contents.draft, roles.by, [origin, dev], free)
    note_unused(contents, free)
    if not layout["cumulative"] and (again := _first_repeats(rows[[*roles.by, origin, dev]])).any():
        contents.notes.append(
            Note(
                f"Rows for the same cell, such as row {again.idxmax()}, are added up. Pass "
                f"{spelling.keyword('by')} if they are different segments.",
                kind="repeated_cells",
                setting="by",
            )
        )
    return Triangle.from_long(
        rows, origin=origin, dev=dev, value=value, by=roles.by, exposure=exposure, **layout
    )


def _first_repeats(keys: pd.DataFrame) -> pd.Series:
    """Mark repeated rows, at least as far as the first. A list of payments has one early."""
    early = keys.head(10_000).duplicated()
    return early if early.any() else keys.duplicated()


def _refuse_unnamed_segments(
    table: pd.DataFrame, by: list[str], axes: list[str], free: list[str]
) -> None:
    """Refuse repeated cells by the columns that would tell them apart, if there are any."""
    if not (again := table.duplicated([*by, *axes])).any():
        return
    labels = [name for name in free if 2 * table[name].nunique() <= len(table)]
    remedies = [{"by": [*by, n]} for n in labels if not table.duplicated([*by, n, *axes]).any()]
    if remedies:
        raise PanelcredError(
            f"The cell in row {again.idxmax()} is given more than once. Keep one value, or tell "
            f"the segments apart with {show_remedies(*remedies)}.",
            setting="by",
            remedies=remedies,
        )


def _find_axes(contents: Contents, roles: Roles, free: list[str]) -> tuple[str, str]:
    """Take the origin and the development by their names, or else by what the columns hold."""
    origins = [roles.origin] if roles.origin else usually_named(free, "origin")
    devs = [roles.dev] if roles.dev else usually_named(free, "dev")
    periods = []
    if len(origins) != 1 or len(devs) != 1:
        periods = [name for name in free if _repeats_periods(contents.draft[name])]
        pairs = [
            (origin, dev)
            for origin, dev in product(origins or periods, devs or periods)
            if origin != dev and _form_triangle(contents.draft[origin], contents.draft[dev])
        ]
        if pairs and _say_the_same(contents.draft, pairs):
            # Of a lag and the valuation that it implies, take the lag.
            origin, dev = min(pairs, key=lambda pair: are_dated(contents.draft[pair[1]].unique()))
            free[:] = [name for name in free if not any(name in pair for pair in pairs)]
            contents.notes.append(
                Note(
                    f"Column {show(origin)} is taken as the origin, and {show(dev)} as the "
                    f"development, from what they hold. Pass {spelling.keyword('origin')} and "
                    f"{spelling.keyword('dev')} if they are not.",
                    kind="columns",
                    setting="origin",
                )
            )
            return origin, dev
    if not (origins and devs):
        _refuse_unnamed_axes(contents, origins, devs, periods)
    others = [name for name in periods if not names_development(name) and name not in devs]
    origin = roles.origin or take_column(free, origins, "origin", others)
    others = [name for name in periods if name != origin]
    return origin, roles.dev or take_column(free, devs, "dev", others)


def _refuse_unnamed_axes(
    contents: Contents, origins: list[str], devs: list[str], periods: list[str]
) -> None:
    """Refuse a table for which naming one column would not be enough."""
    if len(contents.headers) == 1:
        raise PanelcredError(
            f"The file has only one column, {show(*contents.headers.values())}. Part its fields "
            "with commas, semicolons, tabs, bars or spaces, and say which with "
            f"{spelling.keyword('delimiter')}.",
            setting="delimiter",
        )
    if not origins and len(periods) > 1 and all(map(names_development, periods)):
        raise PanelcredError(
            f"The columns {show_some(periods)} give the development, and none gives the origin. "
            f"Add a column of origins, or name it with {spelling.keyword('origin')}.",
            setting="origin",
        )
    if not (origins or devs) and len(periods) == 2:
        remedies = [{"origin": origin, "dev": dev} for origin, dev in permutations(periods)]
        raise PanelcredError(
            "The file does not show which column is the origin, and which the development. Pass "
            f"{show_remedies(*remedies)}.",
            setting="origin",
            remedies=remedies,
        )


def _repeats_periods(column: pd.Series) -> bool:
    labels = column.dropna().unique()
    if not 1 < len(labels) <= min(2 * len(column) / 3, 2 * MAX_PERIODS):
        return False
    return all(map(names_period, labels))


def _form_triangle(origin: pd.Series, dev: pd.Series) -> bool:
    """Tell whether the older labels of one column go with more labels of the other."""
    cells = pd.DataFrame({"origin": origin, "dev": dev}).dropna().drop_duplicates()
    sizes, ages = (cells[axis].value_counts(sort=False) for axis in cells)
    if not 1 < len(sizes) <= 2 * MAX_PERIODS or not 1 < len(ages) <= 2 * MAX_PERIODS:
        return False
    oldest, *_, newest = sizes.to_numpy()[time_order(sizes.index.tolist())]
    is_named = names_origin(origin.name) or names_development(dev.name)
    if names_development(origin.name) or not (is_named or oldest > newest):
        return False
    if are_dated(ages.index):
        return are_dated(sizes.index) and oldest >= newest
    counts_ages = all(map(names_age, ages.index)) and even_step(_sorted(ages.index)) > 0
    return counts_ages and (is_named or are_dated(sizes.index))


def _sorted(labels: pd.Index) -> pd.Index:
    return labels[time_order(labels.tolist())]


def _say_the_same(table: pd.DataFrame, pairs: list[tuple[str, str]]) -> bool:
    """Tell whether pairs of columns share their origin, and part the rows into the same cells."""
    names = list(dict.fromkeys(name for pair in pairs for name in pair))
    sizes = {len(table[list(each)].drop_duplicates()) for each in (*pairs, names)}
    return len({origin for origin, _ in pairs}) == len(sizes) == 1
