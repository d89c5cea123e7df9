"""The cells of a text file."""

import csv
import io
import re
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from panelcred.core import spelling
from panelcred.core.arrays import Ints
from panelcred.core.errors import PanelcredError, show
from panelcred.core.notes import Note
from panelcred.core.progress import tick
from panelcred.io.aligned import has_wide_gaps, join_words, looks_aligned, split_aligned
from panelcred.io.bulk.packed import to_text
from panelcred.io.bulk.spans import Spans
from panelcred.io.bulk.splitting import count_byte, split_fields
from panelcred.io.cells import Cells, Objects, Settings
from panelcred.io.decoding import as_utf8
from panelcred.io.numerals import is_number
from panelcred.io.source import refuse_large_table, refuse_many_bytes

_DELIMITERS = "\t;|,"  # a tie goes to the first, since a comma may be part of a number
_SAMPLE = 1 << 16
MANY_ROWS = 2000  # with fewer, strings are quicker to work on than bytes
_QUOTED_NAMES = re.compile(r'"[^"\n]+"(?:([\t;|, ])"[^"\n]+")*\n')


def read_delimited(data: bytes, settings: Settings, notes: list[str]) -> Cells:
    """Split a text file into rows and fields."""
    refuse_many_bytes(len(data), is_text=True)
    data = _with_plain_line_ends(as_utf8(data, settings.encoding, notes))
    head = _head(data)
    if declared := re.match(r'(?i)"?sep=([^\n"])"?[,; \t]*(?=\n)', head):
        head = _head(data := data[data.index(b"\n") :])
    delimiter = settings.delimiter or (declared[1] if declared else _find_delimiter(head))
    is_usual = delimiter in _DELIMITERS
    # Only a file that may not be split as bytes is needed as one string.
    text = head if is_usual else to_text(data)
    is_aligned = delimiter == " " and has_wide_gaps(text) and not _QUOTED_NAMES.match(text)
    n_lines = count_byte(data, "\n")
    n_delimiters = count_byte(data, delimiter) if is_usual else text.count(delimiter)
    refuse_large_table(n_lines, 1 if is_aligned else n_delimiters // (n_lines + 1) + 1)
    split: tuple[Objects | Spans, Ints] | None
    split = split_fields(data, delimiter, n_delimiters + n_lines + 1) if is_usual else None
    if split is None or _has_row_names(head, split[1], empty=1):
        text = to_text(data) if is_usual else text
        del data
        split = _split_line_by_line(text, delimiter, notes, is_aligned=is_aligned)
    fields, counts = split
    width = int(counts.max(initial=0))
    refuse_large_table(len(counts), width)
    values: Objects | Spans
    if isinstance(fields, Spans):
        grids = (_as_grid(each, counts, width, 0) for each in (fields.starts, fields.sizes))
        values = Spans(fields.data, *grids)
        values = values if len(counts) >= MANY_ROWS else values[:]
    else:
        values = _as_grid(fields, counts, width, "")
    return Cells(values, np.arange(len(counts)) + 1, np.arange(width) + 1, delimiter, counts)


def _with_plain_line_ends(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    has_lone = re.search(rb"\r(?!\n)", data)
    return re.sub(rb"\r+\n|\r", b"\n", data) if has_lone else data.replace(b"\r", b"")


def _head(data: bytes) -> str:
    """Give whole lines from the start, with at least `_SAMPLE` characters if there are so many."""
    return to_text(data[: data.find(b"\n", 4 * _SAMPLE) + 1 or None])


def _as_grid(fields: NDArray[Any], counts: Ints, width: int, empty: object) -> NDArray[Any]:
    if (counts == width).all():
        return fields.reshape(len(counts), width)
    grid = np.full((len(counts), width), empty, dtype=fields.dtype)
    grid[np.arange(width) < counts[:, None]] = fields
    return grid


def _split_line_by_line(
    text: str, delimiter: str, notes: list[str], *, is_aligned: bool
) -> tuple[Objects, Ints]:
    """Give the trimmed fields in order, and the number in each row."""
    if is_aligned:
        rows = split_aligned(text.removesuffix("\n"))
        fields, lengths = [field for row in rows for field in row], list(map(len, rows))
        notes.append(Note("Runs of spaces or tabs are taken to part the fields.", kind="aligned"))
    elif delimiter == " " and '"' not in text:
        fields, lengths = _split_at_spaces(text)
    else:
        fields, lengths = _split_quoted(text, delimiter, notes)
    if _has_row_names(text, np.array(lengths), empty=0):
        fields.insert(0, "")
        lengths[0] += 1
        notes.append(
            Note(
                "The header lacks a field, so the first column is taken as R's row names.",
                kind="row_names",
            )
        )
    return np.fromiter(map(str.strip, fields), object, len(fields)), np.array(lengths, dtype=int)


def _has_row_names(text: str, lengths: Ints, *, empty: int) -> bool:
    """Tell R's write.table, which quotes the names of rows and columns, and leaves no corner.

    `empty` is the length that an empty line is given.
    """
    return (
        _QUOTED_NAMES.match(text) is not None
        and (is_longer := lengths[1:] == lengths[0] + 1).any()
        and bool((is_longer | (lengths[1:] == empty)).all())
        and not re.search(r'\n[^"\n]|[\t;|, ]\n', text)
    )


def _split_at_spaces(text: str) -> tuple[list[str], list[int]]:
    """Split at single spaces, which cannot show where a name of several words ends."""
    rows = [[word for word in line.split(" ") if word] for line in text.split("\n")]
    top = max(range(len(rows)), key=lambda at: len(rows[at]))
    below = max(map(len, rows[top + 1 :]), default=0)
    if len(rows[top]) > below > 0 and not any(map(is_number, rows[top][:2])):
        rows[top] = join_words(rows[top])
        if top == 0 and len(rows[0]) > below == len(rows[1]) and not is_number(rows[0][-1]):
            raise PanelcredError(
                f"Row 1 has {len(rows[0])} words, but no other row has more than {below}. Put "
                "names of several words in quotation marks, or save the file as CSV."
            )
    return [word for row in rows for word in row], list(map(len, rows))


def _split_quoted(text: str, delimiter: str, notes: list[str]) -> tuple[list[str], list[int]]:
    edge = re.escape(delimiter) + "\n"
    text = re.sub(rf'" +(?![^{edge}])', '"', text) if delimiter != " " else text
    text = re.sub(rf'=(?<![^{edge}]=)("\d+")', r"\1", text)  # ="007" keeps zeros from Excel
    # Unlike pandas, csv tells how long each row is, and refuses a quote that is left open.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    fields: list[str] = []
    lengths: list[int] = []
    try:
        for row in reader:
            fields += row
            lengths.append(len(row))
            if not len(lengths) % 10_000:
                tick()
    except csv.Error as error:
        raise PanelcredError(
            f"Row {len(lengths) + 1} cannot be split at {show(delimiter)} ({error}). Look there "
            f"for a stray quotation mark, or pass {spelling.keyword('delimiter')}.",
            setting="delimiter",
        ) from error
    if reader.line_num > len(lengths):
        first = next(at for at, field in enumerate(fields) if "\n" in field)
        row_number = np.searchsorted(np.cumsum(lengths), first, side="right") + 1
        notes.append(
            Note(
                f"Quoted text runs over several lines, first in row {row_number}, and is read as "
                "one cell.",
                kind="quoted_lines",
            )
        )
    return fields, lengths


def _find_delimiter(text: str) -> str:
    """Choose the delimiter that leaves fewest of the others inside cells."""
    sample = text[:_SAMPLE]
    if (names := _QUOTED_NAMES.match(sample)) and names[1] == " ":
        return " "
    if looks_aligned(sample):
        return " "

    def share_clean(delimiter: str) -> float:
        rows = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
        others = re.compile(f"[{_DELIMITERS.replace(delimiter, '')}]")
        cells = [cell.strip() for row in islice(rows, 200) for cell in row]
        clean = sum(not others.search(cell) or is_number(cell) for cell in cells)
        return clean / max(len(cells), 1)

    unquoted = re.sub(r'"[^"]*"', "", sample)
    present = [mark for mark in _DELIMITERS if mark in unquoted]
    # A tab that is not there stands for a file of one column, which may have decimal commas.
    if present == [","]:
        return max("\t,", key=share_clean)
    return max(present, key=share_clean, default=",")
