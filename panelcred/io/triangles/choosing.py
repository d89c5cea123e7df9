"""Which blocks of a sheet could be a triangle, and a header for one that has none."""

import re
from dataclasses import replace
from itertools import dropwhile

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, divide
from panelcred.core.errors import show_some
from panelcred.core.notes import Note
from panelcred.core.periods import names_period
from panelcred.core.periods.wording import range_start
from panelcred.io.cells import Objects
from panelcred.io.numerals import MARKS, Numerals, is_number
from panelcred.io.sheet.blocks import Block
from panelcred.io.sheet.headings import heads_periods, unformatted
from panelcred.triangle.building.shape.labels import (
    are_dated,
    even_step,
    months_covered,
    run_as_origins,
)

_RATIOS = re.compile(
    r"(?i)age.to.age|link|factor|facteur|faktor|coeffici|(?<!loss )ratios?\b|\b([lc]dfs?|ata)\b"
)
_SAMPLE = 60


def triangles_among(blocks: list[Block]) -> list[Block]:
    """Keep the blocks that could be triangles of amounts, and not those of their link ratios."""
    tables = [block for block in blocks if _is_wide(block) or _is_long(block)]
    return [block for block in tables if not _holds_link_ratios(block, tables)]


def _is_wide(block: Block) -> bool:
    """Tell periods across and down, or else a staircase, from a list of factors or premiums."""
    body = block.body(_SAMPLE)
    if _is_staircase(block.cells.values[block.top : block.top + _SAMPLE]):
        return True
    has_labels = any(map(_runs, body.T[:3])) or any(map(months_covered, body[:, 0]))
    return heads_periods(block.cells.values[block.top]) and has_labels


def _runs(column: Objects) -> bool:
    return heads_periods(np.array([cell for cell in column if names_period(cell)], dtype=object))


def _is_long(block: Block) -> bool:
    """Tell whether two columns repeat periods, as origin and development do."""
    body = block.body(20 * _SAMPLE)
    distinct = [set(column) - {""} for column in body.T]
    repeating = [
        labels
        for labels, size in zip(distinct, (body != "").sum(axis=0), strict=True)
        if 1 < len(labels) < size and 2 * sum(map(names_period, labels)) > len(labels)
    ]
    return len(repeating) > 1 and not heads_periods(block.cells.values[block.top])


def _is_staircase(values: Objects) -> bool:
    """Tell whether three rows or more hold ever fewer numbers, or ever more."""
    sizes = [sum(map(is_number, row)) for row in values]
    if len(set(sizes)) == 1:  # the future may be filled with zeros
        sizes = [len(list(dropwhile(_is_padding, row[::-1]))) for row in values]
    steps = np.sign(np.diff(sizes))
    return any(abs(steps[at] + steps[at + 1]) == 2 for at in range(len(steps) - 1))


def _is_padding(cell: object) -> bool:
    return unformatted(cell) in ("", "0")


def _holds_link_ratios(block: Block, others: list[Block]) -> bool:
    """Tell link ratios by their size, and by their title or their being another block's ratios."""
    for mark in MARKS:
        values = _numbers(block, mark)
        if not (known := values[~np.isnan(values)]).size or not 0.5 < np.median(known) < 5:
            continue
        header = block.cells.values[block.top]
        is_named = _RATIOS.search(f"{block.title} {header[0]}") or all(
            map(range_start, header[1:3])
        )
        if is_named and np.quantile(known, 0.25) < 1.5 and (known % 1).any():
            return True
        amounts = (
            _numbers(other, each) for other in others if other is not block for each in MARKS
        )
        if any(_are_ratios_of(known[:3], cells) for cells in amounts):
            return True
    return False


def _numbers(block: Block, mark: str) -> Floats:
    """Read the first figures under the header and after the labels."""
    cells = block.body(_SAMPLE)[:, 1 : 1 + _SAMPLE]
    return Numerals.of(cells.ravel()).values(mark).reshape(cells.shape)


def _are_ratios_of(first: Floats, amounts: Floats) -> bool:
    ratios = divide(amounts[:, 1:], amounts[:, :-1]).ravel()
    found = (np.isclose(ratios, ratio, rtol=0, atol=0.006).any() for ratio in first)
    return len(set(first)) == 3 and bool(first.max() > 1.05) and all(found)


def add_header(block: Block, notes: list[str]) -> Block:
    """Number the columns of a staircase of figures that has no header."""
    cells = block.cells
    near = cells.values[:_SAMPLE]
    top = next((at for at, row in enumerate(near) if any(map(is_number, row[1:]))), None)
    if top and is_number(near[top - 1, 0]) and sum(map(is_number, near[top])) == 2:
        top -= 1  # the newest origin comes first, with its one figure
    if top is None or (near[:top] != "").sum(axis=1).max(initial=0) > 1:
        return block
    body = near[top:, (near[top:] != "").any(axis=0)]
    labels = [label for label in body[:3, 0].tolist() if label != ""]
    has_origins = len(labels) == 3 and run_as_origins(labels)
    figures = body[0, int(has_origins) :]
    is_header = not has_origins and (heads_periods(body[0]) or heads_periods(body[0, 1:]))
    # A header is no longer than the first row, unless its last ages are yet to come.
    if sum(map(is_number, body[0])) > sum(map(is_number, body[1:2].flat)):
        is_header = is_header and even_step(figures[figures != ""][1:]) != 0
    if is_header or not is_number(figures[0]) or not _is_staircase(body):
        return block
    if has_origins and heads_periods(body[0]) and not are_dated(labels):
        return block  # a corner of 0, over the origins 1, 2, 3
    used = np.flatnonzero(cells.filled[top:].any(axis=0))[int(has_origins) :]
    header = np.full(cells.values.shape[1], "", dtype=object)
    header[used] = [str(lag) for lag in range(1, len(used) + 1)]
    notes.append(
        Note(
            f"Row {cells.rows[top]} holds figures ({show_some(figures, 2)}), so the table is taken "
            f"to have no header, and its columns as the lags from 1. Pass "
            f"{spelling.keyword('header')} if it has one.",
            kind="no_header",
            setting="header",
        )
    )
    values, rows = (
        np.insert(cells.values[:], top, header, 0),
        np.insert(cells.rows, top, cells.rows[top] - 1),
    )
    return Block(replace(cells, values=values, rows=rows, lengths=None), values != "")
