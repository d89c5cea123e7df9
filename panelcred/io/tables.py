"""Reading a table from a file as people save it."""

from collections.abc import Iterable
from functools import partial
from typing import Literal

import pandas as pd

from panelcred.core import spelling
from panelcred.core.columns import notes_as_attrs
from panelcred.core.errors import show
from panelcred.core.notes import Note, left_out
from panelcred.core.progress import watched
from panelcred.core.warning_filters import confining
from panelcred.io.cells import Settings, as_tuple
from panelcred.io.contents import read_contents
from panelcred.io.source import Source
from panelcred.io.stacking import find_series, stack


@confining
@partial(watched, label="Reading")
def read_table(
    path: Source,
    *,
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
) -> pd.DataFrame:
    r"""Read a table from text, a workbook or Parquet, compressed or not.

    Titles, footnotes and totals are left out, and numbers and dates are read as they are spelled.
    Where the file could mean two things, the error names the cell and the argument that says which.

    Parameters
    ----------
    path : path or open file
        A local file, whose content tells the format, or a folder of Parquet parts. Give pasted
        text as ``io.StringIO(text)``. An open file is left open.
    sheet : str, optional
        The name of the sheet, if several could hold the table.
    cells : str, optional
        The range of the table, such as ``"A2:G8"``, in a sheet or a text file that holds several.
    header : int, optional
        The row of the column names, counting from 1. It also picks among stacked tables.
    skip : int or several, optional
        Rows to leave out, counting from 1.
    encoding, delimiter : str, optional
        Those of a text file, such as ``"cp1250"`` and ``";"``.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether 03/04/2021 is in April.
    dash : {"zero", "missing"}, optional
        What a dash among numbers means.
    missing : str or several, optional
        Further values to read as empty, in any column.
    text : str or several, optional
        Columns to keep as they are written.
    keep_totals : bool
        Whether to keep rows and columns of totals.

    Returns
    -------
    DataFrame
        Names are in lower case, with underscores for spaces. ``attrs["notes"]`` lists what was left
        out or assumed. Columns ``ratio.1``, ``weight.1`` and so on are stacked into a long panel.

    Examples
    --------
    >>> import io
    >>> saved = "Motor book\n\nRisk;Earned Premium\n007;1.200,50\n012;(30)\nTotal;1.170,50"
    >>> table = read_table(io.BytesIO(saved.encode()))
    >>> table
      risk  earned_premium
    0  007          1200.5
    1  012           -30.0
    >>> table.attrs["notes"][0]
    "Left out row 1, above the table: 'Motor book'."
    """
    settings = Settings(
        sheet, header, as_tuple(skip), encoding, delimiter, decimal, dayfirst, dash,
        as_tuple(missing), as_tuple(text), keep_totals, cells,
    )  # fmt: skip
    contents = read_contents(path, settings).without_totals()
    notes, totals = contents.notes, contents.total_columns()
    notes += [
        left_out(
            f"column {show(name)}, the sum of its neighbours. Pass "
            f"{spelling.argument('keep_totals', True)} to keep it.",
            setting="keep_totals",
        )
        for name in totals
    ]
    names = [name for name in contents.headers if name not in totals]
    if changed := [name for name in names if contents.headers[name] not in (name, "")]:
        notes.append(
            Note(
                "Column names are put in lower case, with underscores for spaces: "
                f"{show(contents.headers[changed[0]])} is {show(changed[0])}.",
                kind="column_names",
            )
        )
    contents.refuse_merged_unless_labels(names)
    series = find_series(names)
    table = contents.read(names, [name for each in series.values() for name in each.values()])
    table = (stack(table, series, notes) if series else table).reset_index(drop=True)
    table.attrs = notes_as_attrs(notes)
    return table
