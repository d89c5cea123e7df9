"""Ranges of cells as spreadsheets write them, such as A2:G8."""

import re
from functools import reduce

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Ints
from panelcred.core.errors import PanelcredError, show
from panelcred.core.notes import left_out
from panelcred.io.cells import Cells, letters

_RANGE = re.compile(r"([A-Z]{0,3})(\d{0,9}):([A-Z]{0,3})(\d{0,9})")


def spell_range(rows: Ints, columns: Ints) -> str:
    """Spell the range from the first of some rows and columns to the last."""
    return f"{letters(columns[0])}{rows[0]}:{letters(columns[-1])}{rows[-1]}"


def crop(cells: Cells, ranges: str, notes: list[str]) -> Cells:
    """Keep the cells in a range, or in several that commas part."""
    inside = np.zeros(cells.values.shape, dtype=bool)
    for part in re.sub(r"[\s$]", "", ranges).upper().split(","):
        found = _RANGE.fullmatch(part)
        if not (found and (found[1] or found[2]) and (found[3] or found[4])):
            raise PanelcredError(
                f"{spelling.argument('cells', ranges)} is no range. Give its first and last cells, "
                f"as in {spelling.argument('cells', 'A2:G8')}.",
                setting="cells",
            )
        rows = _between(cells.rows, int(found[2] or 0), int(found[4] or 0))
        columns = _between(cells.columns, _column_number(found[1]), _column_number(found[3]))
        inside |= rows[:, None] & columns
    filled = cells.filled
    if not (inside & filled).any():
        used = spell_range(cells.rows, cells.columns) if filled.any() else "empty"
        raise PanelcredError(
            f"The range {show(ranges)} is empty, and the file's is {used}. Correct "
            f"{spelling.keyword('cells')}.",
            setting="cells",
        )
    if (filled & ~inside).any():
        what = f"all but {ranges}, as {spelling.keyword('cells')} asks."
        notes.append(left_out(what, setting="cells"))
    kept = Cells(np.where(inside, cells.values[:], ""), cells.rows, cells.columns, cells.delimiter)
    return kept.take(inside.any(axis=1), inside.any(axis=0))


def _between(numbers: Ints, first: int, last: int) -> Bools:
    """Mark the numbers from one end to the other. An end of 0 is open, as in A:G."""
    if not last:
        return numbers >= first
    return (numbers >= min(first, last)) & (numbers <= max(first, last))


def _column_number(name: str) -> int:
    return reduce(lambda number, letter: 26 * number + ord(letter) - 64, name, 0)
