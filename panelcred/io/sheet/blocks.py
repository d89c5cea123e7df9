"""The blocks of a sheet: tables that stand one under another, or side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, takewhile

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Ints
from panelcred.core.errors import PanelcredError, show_remedies
from panelcred.core.notes import left_out
from panelcred.core.periods import names_period
from panelcred.io.cells import Cells, Objects, quote
from panelcred.io.numerals import is_number
from panelcred.io.sheet.headings import are_words, heads_periods, is_record
from panelcred.io.sheet.ranges import spell_range
from panelcred.triangle.building.shape.labels import names_development, unlike_the_rest
from panelcred.triangle.building.shape.margins import is_summary

_NEAR = 30  # how far from its top a block's header may lie
_MOST_BREAKS, _MOST_LISTED, _DEEPEST = 300, 12, 4


@dataclass(frozen=True, eq=False)
class Block:
    """A table with its titles, in the rows and columns that hold anything.

    It may share its header with the block above, or its labels with the one to the left. `shared`
    counts those rows and columns.
    """

    cells: Cells
    filled: Bools
    shared: tuple[int, int] = (0, 0)

    def part(self, rows: Ints, columns: Ints, shared: tuple[int, int] | None = None) -> "Block":
        """Keep some rows and columns, less those that are then empty."""
        filled = self.filled[rows][:, columns]
        down, across = filled.any(axis=1), filled.any(axis=0)
        cells = self.cells.take(rows[down], columns[across])
        if len(columns) < self.filled.shape[1]:
            cells = replace(cells, lengths=None)
        return Block(cells, filled[down][:, across], shared or self.shared)

    def body(self, most: int) -> Objects:
        """Give the first rows under the header."""
        return np.asarray(self.cells.values[self.top + 1 : self.top + 1 + most])

    @cached_property
    def sizes(self) -> Ints:
        return np.asarray(np.einsum("ij->i", self.filled, dtype=int))  # quicker than sum when tall

    def is_heading(self, at: int) -> bool:
        """Tell whether a row holds names or periods, with numbers under them."""
        row = self.cells.values[at]
        if self.sizes[at] < 2 or not (are_words(row) or heads_periods(row)):
            return False
        under = self.cells.values[at + 1 : at + 4, np.flatnonzero(self.filled[at])[1:][:20]]
        return any(map(is_number, under.ravel()))

    @cached_property
    def headings(self) -> list[int]:
        """The rows that could be the header, above the first record."""
        found = []
        for at in range(min(_NEAR, len(self.sizes))):
            if self.is_heading(at):
                found.append(at)
            elif found and is_record(self.cells.values[at, :20]):
                break
        return found

    @cached_property
    def top(self) -> int:
        """The header's row, or else the first that holds more than a title."""
        first = int((self.sizes > 1).argmax())
        return max(self.headings, key=lambda at: int(self.sizes[at]), default=first)

    @cached_property
    def title(self) -> str:
        """The remark nearest the header: under a shared one, or else above it."""
        values = self.cells.values[:_NEAR]
        under = takewhile(lambda at: self.sizes[at] == 1, range(self.top + 1, len(values)))
        rows = [*under, *reversed(range(self.top))]
        # A word over the periods is often only their caption, such as 'Development year'.
        said = [quote(values[at]) for at in rows if self.sizes[at] == 1]
        said = said or [quote(values[at]) for at in rows]
        return next((text for text in said if not _is_caption(text)), next(iter(said), ""))

    @property
    def description(self) -> str:
        """The title, or else how the table starts."""
        return self.title or f"the one with {quote(self.body(1)[:, :4].flat)}"

    @cached_property
    def span(self) -> str:
        """The range that picks the table, without its titles."""
        rows, columns = self.cells.rows[self.top :], self.cells.columns
        down = np.split(rows, [1]) if self.shared[0] else [rows]
        across = np.split(columns, [self.shared[1]]) if self.shared[1] else [columns]
        return ",".join(spell_range(r, c) for r in down for c in across if len(r) and len(c))

    @property
    def name(self) -> str:
        return f"{self.title} in {self.span}" if self.title else self.span


def _is_caption(text: str) -> bool:
    return names_development(text) and len(text.split()) <= 3 and not is_summary(text)


def find_blocks(block: Block, depth: int = 0) -> list[Block]:
    """Cut a sheet wherever another table starts, and cut each part likewise."""
    parts = _cut_across(block) or _cut_down(block) if depth < _DEEPEST else []
    return [found for part in parts for found in find_blocks(part, depth + 1)] or [block]


def choose_block(
    blocks: list[Block],
    header: int | None,
    prefer: Callable[[list[Block]], list[Block]],
    notes: list[str],
) -> Block:
    """Take the one block that could be meant, or list those that could."""
    options = [block for block in blocks if header and header in block.cells.rows] or blocks
    options = (prefer(options) or options) if options[1:] else options
    if options[1:]:
        listed = options[:_MOST_LISTED]
        remedies = [{"cells": block.span} for block in listed]
        lines = [
            f"\n  {show_remedies(remedy)} for {block.description}"
            for block, remedy in zip(listed, remedies, strict=True)
        ]
        raise PanelcredError(
            f"The file holds {len(options)} tables. Pick one:{''.join(lines)}"
            + "\n  ..." * (len(options) > len(listed)),
            kind="several_tables",
            setting="cells",
            remedies=remedies,
        )
    if others := [block.name for block in blocks if block is not options[0]]:
        notes.append(
            left_out(
                f"the table{'s' * (len(others) > 1)} {'; '.join(others[:_MOST_LISTED])}, and read "
                f"{options[0].name}. Pass {spelling.keyword('cells')} to pick another.",
                setting="cells",
            )
        )
    return options[0]


def _cut_down(block: Block) -> list[Block]:
    """Cut where records are followed by another header, or by a break and their labels again."""
    values, sizes = block.cells.values, block.sizes
    is_break = (np.diff(block.cells.rows) > 1) | (sizes[:-1] == 1)
    breaks = set((np.flatnonzero(is_break & (sizes[1:] > 1))[:_MOST_BREAKS] + 1).tolist())
    is_wide = heads_periods(header := values[block.top])
    corner = int(block.filled[block.top].argmax())
    again = np.flatnonzero(is_wide and block.cells.matches(corner, header[corner]))[:_MOST_BREAKS]
    starts, shares_header = [0], [False]
    own_top = block.top
    for at in sorted({*breaks, *again.tolist()}):
        if at <= own_top + 1 or _turns_page(block, own_top, at):
            continue
        is_new = block.is_heading(at) and (not heads_periods(values[at]) or _is_header(block, at))
        has_one_label = is_wide and names_period(values[own_top, 1])
        if not (is_new or (has_one_label and at in breaks and _repeats_label(block, own_top, at))):
            continue
        start = at
        while not is_record(values[start - 1]) and not names_period(values[start - 1, 0]):
            if (start := start - 1) <= own_top + 1:
                break
        first = max(own_top + 1, starts[-1])
        if sum(map(is_record, values[first : min(start, first + _NEAR)])) > 1:
            starts.append(start)
            shares_header.append(not is_new)
        own_top = at if is_new else own_top
    if not starts[1:]:
        return []
    columns, parts, top = np.arange(values.shape[1]), [], block.top
    for (start, end), shares in zip(pairwise([*starts, len(sizes)]), shares_header, strict=True):
        rows = np.arange(start, end)
        shared = (1, block.shared[1]) if shares else None
        parts.append(block.part(np.r_[top, rows] if shares else rows, columns, shared))
        top = top if shares else block.cells.rows.searchsorted(parts[-1].cells.rows[parts[-1].top])
    return parts


def _is_header(block: Block, at: int) -> bool:
    """Tell a header of periods from a record whose first figures rise evenly by chance."""
    row, filled = block.cells.values[at], block.filled[at]
    figures = [cell for cell in row[filled] if is_number(cell)]
    labels = block.cells.values[at + 1 : at + 3, : filled.argmax() + 1]
    is_over_periods = any(map(names_period, labels.ravel())) and not is_number(row[0])
    repeats = (row == block.cells.values[block.top])[1:].all()
    return bool(not figures or is_over_periods or repeats)


def _repeats_label(block: Block, top: int, at: int) -> bool:
    """Tell whether a row has the first label of a record above it, and under the header."""
    if at >= len(block.sizes) or not block.filled[at, 0]:
        return False
    is_same = block.cells.matches(0, block.cells.values[at, 0])
    return bool((is_same & (block.sizes > 1))[top + 1 : at].any())


def _turns_page(block: Block, top: int, at: int) -> bool:
    """Tell a header that is only printed again, with no title, over records that carry on."""
    is_same = (block.cells.values[at] == block.cells.values[top]).all()
    return bool(is_same and block.sizes[at - 1] > 1 and not _repeats_label(block, top, at + 1))


def _cut_across(block: Block) -> list[Block]:
    """Cut at empty columns that part tables, and where a header's periods start again."""
    rows, columns = (np.arange(size) for size in block.filled.shape)
    gaps = np.flatnonzero(np.diff(block.cells.columns) > 1) + 1
    near, edges = rows[: 10 * _NEAR], [0]
    for gap, end in pairwise([*gaps[:_MOST_BREAKS], len(columns)]):
        left, right = (block.part(near, columns[a:b]) for a, b in ((edges[-1], gap), (gap, end)))
        if _stand_apart(left, right):
            edges.append(gap)
    if edges[1:]:
        return [block.part(rows, columns[a:b]) for a, b in pairwise([*edges, len(columns)])]
    header = block.cells.values[block.top]
    runs = _runs_of_periods(header) if heads_periods(header) else []
    if not runs[1:] or _cut_down(block):
        return []
    labels, parts = columns[: runs[0][0]], []
    for (_, after), (start, stop) in pairwise([(0, 0), *runs]):
        end = len(columns) if stop == runs[-1][1] else stop
        own = [at for at in range(after, start) if not after or _holds_labels(block, at)]
        taken = columns[own[0] : end] if own else np.r_[labels, start:end]
        parts.append(block.part(rows, taken, None if own else (block.shared[0], len(labels))))
    return parts


def _stand_apart(left: Block, right: Block) -> bool:
    """Tell two tables from one that has an empty column."""
    if not (left.headings and right.headings):
        return False
    ours, theirs = left.cells.values[left.top], right.cells.values[right.top]
    has_labels = not names_period(theirs[0]) and _holds_labels(right, 0)
    if heads_periods(ours) or heads_periods(theirs):
        is_table = heads_periods(ours) or _holds_labels(left, 0)
        return is_table and (has_labels or _are_staggered(left, right))
    return bool(set(ours) & set(theirs) - {""}) or _are_staggered(left, right)


def _are_staggered(left: Block, right: Block) -> bool:
    rows = [set(side.cells.rows[side.headings]) for side in (left, right)]
    return not rows[0] & rows[1] and left.cells.rows[-1] != right.cells.rows[-1]


def _holds_labels(block: Block, column: int) -> bool:
    """Tell a column of years or other periods from one of amounts."""
    under = block.body(_NEAR)[:, column]
    said = [cell for cell in under[under != ""] if names_period(cell) and not is_summary(cell)]
    return heads_periods(np.array(said, dtype=object))


def _runs_of_periods(header: Objects) -> Sequence[tuple[int, int]]:
    """Find where a header's periods start and end, each time that they start afresh."""
    runs: list[list[int]] = []
    for at in np.flatnonzero(header != "").tolist():
        if not names_period(header[at]) or is_summary(header[at]):
            continue
        seen = header[runs[-1]].tolist() if runs else []
        is_ratio = len(seen) > 1 and all(map(is_number, seen)) and not is_number(header[at])
        if not seen or header[at] in seen or (is_ratio and _starts_a_kind(header[at:])):
            runs.append([])
        runs[-1].append(at)
    return [(run[0], run[-1] + 1) for run in runs] if all(run[1:] for run in runs) else []


def _starts_a_kind(labels: Objects) -> bool:
    return len(labels) > 1 and not unlike_the_rest(labels[:2].tolist()).any()
