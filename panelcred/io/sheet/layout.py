"""Where the table lies among a file's cells: under titles, and above footnotes."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools
from panelcred.core.errors import PanelcredError, count, show, show_remedies
from panelcred.core.notes import Note, left_out
from panelcred.core.periods import names_period
from panelcred.io.cells import Cells, Objects, Settings, list_rows, quote
from panelcred.io.fields import DOTTED_MONTH, is_placeholder
from panelcred.io.numerals import is_number
from panelcred.io.sheet.blocks import Block, choose_block, find_blocks
from panelcred.io.sheet.headings import (
    are_words,
    counts_from_one,
    heads_periods,
    is_key_and_value,
    is_record,
    is_value,
    numbers_columns,
    unformatted,
)
from panelcred.io.sheet.ranges import crop
from panelcred.triangle.building.shape.labels import are_dated

_PROBE = 200
_FOOTNOTE = re.compile(r"(?i)[*†‡#¹²³`]|\(\d+ rows?|(sources?|notes?|n\.?b\.?)(:|\s|$)|.*:$")


def find_table(cells: Cells, settings: Settings, notes: list[str]) -> Cells:
    """Return the header and the rows of data, in the columns that hold anything."""
    return trim(pick_block(cells, settings, notes), settings, notes)


def pick_block(
    cells: Cells,
    settings: Settings,
    notes: list[str],
    prefer: Callable[[list[Block]], list[Block]] = list,
) -> Block:
    """Find the one table that is meant. `prefer` narrows the choice, if there are several."""
    if settings.cells is not None:
        cells = crop(cells, settings.cells, notes)
    block = Block(cells, cells.filled)
    kept = block.sizes > 0
    if (skipped := kept & np.isin(cells.rows, settings.skip)).any():
        notes.append(
            left_out(
                f"{list_rows(cells.rows[skipped])}, as {spelling.keyword('skip')} asks.",
                setting="skip",
            )
        )
    if not (kept := kept & ~skipped).any():
        raise PanelcredError("The file is empty. Check that the export worked.")
    if not kept.all():
        block = Block(block.cells.take(kept), block.filled[kept])
    if not (used := _used_columns(block.filled)).all():
        block = Block(block.cells.take(slice(None), used), block.filled[:, used])
    sheet = _without_column_numbers(block, settings.header, notes)
    return choose_block(find_blocks(sheet), settings.header, prefer, notes)


def _used_columns(filled: Bools) -> Bools:
    used = np.asarray(filled[:_PROBE].any(axis=0))
    used[~used] = filled[:, ~used].any(axis=0)
    return used


def _without_column_numbers(block: Block, header: int | None, notes: list[str]) -> Block:
    """Leave out rows that only number the columns, just above or below a header."""
    values, rows = block.cells.values[:_PROBE], block.cells.rows
    numbering = []
    for at, row in enumerate(values[:-1]):
        is_bracketed = numbers_columns(row)
        if rows[at] == header or not (is_bracketed or counts_from_one(row)):
            continue
        below = values[at + 1]
        if is_bracketed:
            near = [other for other in (at - 1, at + 1) if other >= 0 and block.sizes[other] > 2]
            is_extra = any(are_words(values[n]) or heads_periods(values[n]) for n in near)
        else:
            is_over = heads_periods(below) and not any(map(names_period, below[:1]))
            is_over &= not any(map(is_record, values[max(at - 1, 0) : at]))
            is_unlabelled = row[0] == "" or are_dated(below[:1])
            is_under = at > 0 and is_unlabelled and heads_periods(values[at - 1])
            is_extra = (is_over and (below[row != ""] != "").all()) or is_under
        numbering += [at] * bool(is_extra)
    if not numbering:
        return block
    notes.append(left_out(f"{list_rows(rows[numbering])}, of column numbers.", setting="header"))
    return block.part(np.delete(np.arange(len(rows)), numbering), np.arange(values.shape[1]))


def trim(block: Block, settings: Settings, notes: list[str]) -> Cells:
    """Leave out a block's titles and footnotes."""
    cells, filled = block.cells, block.filled
    top = _find_header(cells, filled, settings.header)
    end = _find_end(cells, filled, top)
    for name, span in (("above", slice(top)), ("below", slice(end, None))):
        if len(rows := cells.rows[span]):
            said = quote(cells.values[span].ravel())
            notes.append(
                left_out(f"{list_rows(rows)}, {name} the table: {said}.", setting="header")
            )
    if end == top + 1:
        raise PanelcredError(
            f"There are no rows under the header in row {cells.rows[top]}. Check that the export "
            f"worked, or give the header's row with {spelling.keyword('header')}.",
            setting="header",
        )
    used = _used_columns(filled[top:end])
    table = cells.take(slice(top, end), slice(None) if used.all() else used)
    _check_lengths(table, notes)
    if settings.header is None:
        _refuse_data_as_header(table)
    table = _join_corner(table, notes)
    _refuse_second_header(table, settings)
    return table


def _join_corner(table: Cells, notes: list[str]) -> Cells:
    """Take the origins' name from a row of its own under the periods, where pandas puts it."""
    header, below = table.values[:2]
    if len(table.rows) < 3 or not (said := np.flatnonzero(below != "")).size:
        return table
    periods, origins = header[said[-1] + 1 :], table.values[2:_PROBE, said[-1]]
    if not (_are_periods(periods) and _are_periods(origins) and are_words(below)):
        return table
    if any(map(names_period, below[said])):
        return table
    notes.append(
        Note(
            f"Row {table.rows[1]} is taken as part of the header: {quote(below)}.",
            kind="header_rows",
            setting="header",
        )
    )
    joined = table.take(np.arange(len(table.rows)) != 1)
    values = joined.values[:]
    values[0, said] = below[said]
    return replace(joined, values=values)


def _are_periods(cells: Objects) -> bool:
    """Tell whether some cells, but for a last one such as 'Total', name several periods."""
    named = [names_period(cell) for cell in cells[cells != ""]]
    return sum(named) > 1 and all(named[:-1])


def _find_header(cells: Cells, filled: Bools, given: int | None) -> int:
    """Take the first row that spans most of the table, unless fuller headings follow it."""
    if given is not None:
        if given not in cells.rows:
            raise PanelcredError(
                f"Row {given} is empty or skipped. Correct {spelling.keyword('header')}.",
                setting="header",
            )
        return int(np.searchsorted(cells.rows, given))
    sizes = filled[:_PROBE].sum(axis=1)
    if sizes.max() == 1:
        return _find_lone_header(cells, filled)
    wide = [int(at) for at in np.flatnonzero(2 * sizes > sizes.max())]
    wide = [at for at in wide if not is_key_and_value(cells.values[at])] or wide
    wide = [at for at in wide if not _is_caption(cells, at)] or wide
    top = wide[0]
    if top and sizes.max() == 2 and not filled[top - 1, filled[top].argmax()]:
        is_corner = filled[top - 1, filled[top]].any() and not are_words(cells.values[top])
        top -= int(is_corner)
    for at in wide[1:20]:
        row = cells.values[at]
        is_apart = cells.rows[at] > cells.rows[at - 1] + 1
        lacks_corner = filled[top, filled[top].argmax() :][filled[at, filled[top].argmax() :]].all()
        is_heading = are_words(row) or (_could_be_header(row) and not lacks_corner)
        if (
            sizes[at] > sizes[:at].max()
            and is_heading
            and (is_apart or _stands_over_numbers(cells, at))
        ):
            top = at
    if sum(map(is_record, cells.values[1:top])) > 1:
        raise PanelcredError(
            f"Row {cells.rows[top]} looks like the header, but figures stand above it. Pass "
            f"{spelling.argument('header', cells.rows[top])} to leave them out, or give the row "
            f"of their own header, and {spelling.keyword('skip')} for what follows them.",
            setting="header",
            remedies=[{"header": int(cells.rows[top])}],
        )
    return top


def _find_lone_header(cells: Cells, filled: Bools) -> int:
    """In a file of one column, take the word above the first number, if titles stand apart."""
    first = next(
        (at for at, cell in enumerate(cells.values[:20][filled[:20]]) if is_number(cell)), 0
    )
    is_apart = first > 1 and cells.rows[first - 1] > cells.rows[first - 2] + 1
    return first - 1 if is_apart else 0


def _is_caption(cells: Cells, at: int) -> bool:
    """Tell a row that repeats one word over the periods in the next."""
    said = cells.values[at, 1:]
    over = said[said != ""]
    if len(over) < 2 or len(set(over)) > 1 or not are_words(over):
        return False
    below = cells.values[at + 1 : at + 2, 1:].ravel()
    return len(below) > 0 and _are_periods(below[said != ""]) and _could_be_header(below)


def _stands_over_numbers(cells: Cells, at: int) -> bool:
    """Tell whether the row has numbers under it, and no rows of data above it."""
    above = cells.values[1:at]
    has_data_above = any(sum(map(is_number, row[row != ""])) > 1 for row in above[:-1])
    return not has_data_above and any(map(is_number, cells.values[at + 1 : at + 4].ravel()))


def _could_be_header(row: Objects) -> bool:
    """Tell whether any numbers in a row run as periods do."""
    numbers = [str(cell) for cell in row[row != ""] if is_number(cell)]
    if len(numbers) > 1 and all(map(DOTTED_MONTH.fullmatch, numbers)):
        return True
    numbers = list(map(unformatted, numbers))
    if not all(re.fullmatch(r"\d{1,4}|(19|20)\d{4}|(19|20)\d{6}", n) for n in numbers):
        return False
    periods = list(map(int, numbers))
    if len(periods) == 1:
        return periods[0] in (0, 1, 12) or 1900 <= periods[0] <= 2100
    steps = [abs(later - earlier) for earlier, later in pairwise(sorted(periods))]
    return all(steps) and 2 * sum(step in (1, 3, 6, 12, 100, 10_000) for step in steps) >= len(
        steps
    ) + bool(steps)


def _find_end(cells: Cells, filled: Bools, top: int) -> int:
    """Find where footnotes start: lone remarks, marked as such or set apart by an empty row."""
    end = len(cells.rows)
    is_narrow = filled[top].sum() < 2
    for at, row in _rows_upward(cells, top):
        said = row[filled[at]]
        is_marked = bool(_FOOTNOTE.match(str(said[0]))) and not is_placeholder(said[0])
        is_remark = len(said) == 1 or (is_key_and_value(said) and filled[top].sum() > 2)
        if not is_remark or is_value(said[0]):
            break
        is_apart = cells.rows[at] > cells.rows[at - 1] + 1
        is_long = len(str(said[0]).split()) > 3
        if is_marked or (not is_narrow and (is_long or (is_apart and not names_period(said[0])))):
            end = at
    return end


def _rows_upward(cells: Cells, top: int) -> Iterator[tuple[int, Objects]]:
    """Yield the rows under `top` from the last, fetching many at a time."""
    for end in range(len(cells.rows), top + 1, -_PROBE):
        start = max(end - _PROBE, top + 1)
        yield from zip(range(end - 1, top, -1), cells.values[start:end][::-1], strict=False)


def _check_lengths(table: Cells, notes: list[str]) -> None:
    if table.lengths is None:
        return
    expected, lengths, rows = table.lengths[0], table.lengths[1:], table.rows[1:]
    spills = table.filled[1:, table.columns > expected].any(axis=1)
    if not spills.any() and (lengths > expected).any() and (lengths == expected).any():
        # An unquoted 1,234 may only push a value into a last column that is often empty.
        is_last_filled = table.filled[1:, -1]
        has_room = table.columns[-1] < expected or not is_last_filled[lengths == expected].all()
        spills = (lengths > expected) & is_last_filled & has_room
    if spills.any():
        at = spills.argmax()
        raise PanelcredError(
            f"Row {rows[at]} has {count(lengths[at], 'field')}, but the header in row "
            f"{table.rows[0]} has {expected}. Name every column and quote values that hold "
            f"{show(table.delimiter)}, or pass {spelling.keyword('header')} or "
            f"{spelling.keyword('delimiter')}.",
            setting="header",
        )
    if (short := lengths < table.columns[-1]).any():
        notes.append(
            Note(
                f"Cells that are lacking at the end of {list_rows(rows[short])} are empty.",
                kind="short_rows",
            )
        )


def _refuse_data_as_header(table: Cells) -> None:
    header = table.values[0]
    named = [is_value(cell) for cell in header[header != ""]]
    has_value_in_corner = header[0] != "" and named[0] and not all(named)
    if not _could_be_header(header) or (has_value_in_corner and named[-1]):
        if sum(named) > 3 and len(set(periods := header[header != ""][named])) * 2 <= len(periods):
            raise PanelcredError(
                f"Row {table.rows[0]} repeats its periods, as if several tables stood side by "
                f"side: {quote(header)}. Put them one under another, with a column that tells them "
                "apart, and one row of names."
            )
        raise PanelcredError(
            f"Row {table.rows[0]} should name the columns, but looks like data: {quote(header)}. "
            "Add a row of names, or give its number, as in "
            f"{spelling.argument('header', table.rows[0])}.",
            setting="header",
            remedies=[] if all(named) else [{"header": int(table.rows[0])}],
        )


def _refuse_second_header(table: Cells, settings: Settings) -> None:
    """Refuse a row of units, a header in two rows, and a second table under the first."""
    under = table.take(slice(1, None))
    header, body, rows = table.values[0], under.values, under.rows
    numeric = np.array(
        [2 * sum(map(is_number, said := cut[cut != ""])) > len(said) for cut in body[:_PROBE].T]
    )
    numeric[0] &= len(numeric) == 1  # the first column holds labels, which may be of any kind
    last = np.flatnonzero(header != "")[-1]
    again = np.flatnonzero(under.matches(last, header[last]))
    repeats = [at for at in again[:_PROBE] if (body[at] == header)[1:].all() and len(header) > 1]
    starts = [0, *np.flatnonzero(np.diff(rows) > 1)[:_PROBE] + 1]
    for at in sorted({*repeats, *starts}):
        said = body[at, numeric][body[at, numeric] != ""]
        has_words = not all(is_placeholder(cell) or cell in settings.missing for cell in said)
        is_heading = has_words and not any(map(is_value, [*said, *body[at, 1:]]))
        is_repeat = at in repeats and (body[at, 0] == header[0] or are_words(header))
        skip = settings.skipping(rows[at])
        if is_repeat:
            skip = settings.skipping(*rows[repeats])
            raise PanelcredError(
                f"Row {rows[at]} holds headings again. If the rows under it belong to the same "
                f"table, pass {show_remedies(skip)}. Otherwise pick one table with "
                f"{spelling.keyword('cells')}.",
                setting="skip",
                remedies=[skip],
            )
        if is_heading and not settings.text and 2 * len(said) >= numeric.sum():
            raise PanelcredError(
                f"Row {rows[at]} holds headings or units, not data: {quote(body[at])}. If it is "
                f"the header, pass {spelling.argument('header', rows[at])}. Otherwise leave it "
                "out, with any second table under it, as in "
                f"{show_remedies(skip)}.",
                setting="header",
                remedies=[{"header": int(rows[at])}, skip],
            )
