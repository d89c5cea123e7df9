"""A report laid out as a block of a notebook, or as a page of its own."""

import datetime as dt
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from html import escape
from itertools import accumulate
from typing import NamedTuple

import pandas as pd

from panelcred.core import spelling
from panelcred.core.export.html import style
from panelcred.core.export.html.figures import figure_html
from panelcred.core.export.html.tables import Table, blocks, facts_html, table_html, table_of
from panelcred.core.export.saving import FilePath, check_target, save
from panelcred.core.formatting import visible
from panelcred.core.plotting import Plots
from panelcred.core.version import VERSION

SUFFIXES = (".html", ".htm")
MOST_ROWS, MOST_CELLS = 1_000, 60_000  # of a table that a page holds whole
_KEPT_OF_LARGE = 40  # rows, and columns
_PAPER_WIDTH = 76  # em: A4 or Letter upright, in type of 6.6 points
_ROOMY_WIDTH = 62  # em: a narrower table has half an em more between its columns
_MOST_ROWS_UNBROKEN = 30
_MOST_ROWS_BEFORE_PLOTS = 36
_LONGEST_FOOTER = 80
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Report(NamedTuple):
    """What is shown, with control characters spelled out already."""

    title: str
    facts: Sequence[tuple[str, str]]
    tables: Sequence[Table]
    notes: Sequence[str]


def notebook_html(report: Report) -> str:
    """Write a block whose styles stay inside it, and in which Jupyter typesets no mathematics."""
    parts = [f"<h4>{escape(report.title)}</h4>", facts_html(report.facts)]
    for table in report.tables:
        parts += [f"<p><strong>{escape(table.caption)}</strong></p>"] * bool(table.caption)
        parts += [_remark(table.remark), f'<div class="scrolls">{table_html(table)}</div>']
    parts.append(_notes("<p><strong>Notes</strong></p>", report.notes))
    return (
        '<div class="panelcred tex2jax_ignore mathjax_ignore">'
        f"<style>{' '.join(style.BLOCK.split())}</style>\n{_lines(parts)}</div>"
    )


def page_table(
    caption: str, frame: pd.DataFrame, *, by_row: bool, alike: Sequence[Hashable]
) -> Table:
    """Word a table whole if a page can hold it, and otherwise say where the rest is."""
    most = None if len(frame) <= MOST_ROWS and frame.size <= MOST_CELLS else _KEPT_OF_LARGE
    table = table_of(caption, frame, most_rows=most, most_columns=most, by_row=by_row, alike=alike)
    remark = f"{table.remark} {workbook()} has the whole table."
    return replace(table, remark=remark) if table.remark else table


def workbook() -> str:
    """Name the workbook, which holds what a page leaves out."""
    return spelling.phrase("notes_table", "The workbook from to_excel")


def write_page(report: Report, path: FilePath, plots: Plots, origin: Sequence[str] = ()) -> None:
    """Write one file that needs no other. `origin` has sentences on where the figures came from."""
    target, title = check_target(path, SUFFIXES), escape(report.title)
    written = f"Written by panelcred {VERSION} on {dt.datetime.now().astimezone():%Y-%m-%d}."
    sections = list(_sections(report, plots))
    links = " ".join(
        f'<a href="#part-{at}">{escape(name)}</a>' for at, (name, _) in enumerate(sections)
    )
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<title>{title}</title><link rel="icon" href="data:,">',
        f"<style>{style.BLOCK}{style.PAGE}{_footer(report.title)}</style></head>",
        f'<body class="panelcred"><header><h1>{title}</h1>',
        *(f"<div>{escape(visible(line))}</div>" for line in [written, *origin]),
        "</header>",
        facts_html(report.facts),
        _notes("<h2>Notes</h2>", report.notes),
        f"<nav><strong>Contents</strong> {links}</nav>" * (len(sections) > 2),
        *(f'<section id="part-{at}">{html}</section>' for at, (_, html) in enumerate(sections)),
        "</body></html>\n",
    ]
    save(target, _lines(parts).encode())


def _sections(report: Report, plots: Plots) -> Iterator[tuple[str, str]]:
    """Name and write the first short tables, then the plots, and then the other tables."""
    rows = accumulate(table.n_rows for table in report.tables)
    leading = sum(so_far <= _MOST_ROWS_BEFORE_PLOTS for so_far in rows)
    yield from map(_table_section, report.tables[:leading])
    if plots:
        figures = [figure_html(at, *plot) for at, plot in enumerate(plots.items(), start=1)]
        yield "Plots", _lines(figures)
    yield from map(_table_section, report.tables[leading:])


def _table_section(table: Table) -> tuple[str, str]:
    parts, runs = [], list(blocks(table, _PAPER_WIDTH))
    for number, block in enumerate(runs, start=1):
        part = f" (part {number} of {len(runs)})" * (len(runs) > 1)
        kind = ' class="short"' * (block.n_rows <= _MOST_ROWS_UNBROKEN)
        is_wide = block.width + (len(block.labels) + len(block.columns)) / 2 > _ROOMY_WIDTH
        parts += [
            f"<div{kind}><h2>{escape(table.caption)}{part}</h2>",
            _remark(table.remark) * (number == 1),
            f'<div class="scrolls{" wide" * is_wide}" style="--width:{max(block.width, 1):.1f}">',
            f"{table_html(block)}</div></div>",
        ]
    return table.caption, _lines(parts)


def _remark(text: str) -> str:
    return f'<p class="remark">{escape(text)}</p>' if text else ""


def _notes(heading: str, notes: Sequence[str]) -> str:
    items = _lines([f"<li>{escape(note)}</li>" for note in notes])
    return f'<div class="notes">{heading}<ul>{items}</ul></div>' if notes else ""


def _footer(title: str) -> str:
    """Put the title on every printed page. Spelled as code points, it cannot end the string."""
    if len(title) > _LONGEST_FOOTER:
        title = f"{title[:_LONGEST_FOOTER]}…"
    spelled = "".join(f"\\{ord(character):x}" for character in title)
    return f'@page {{ @bottom-left {{ content: "{spelled}" }} }}'


def _lines(parts: Sequence[str]) -> str:
    return "\n".join(filter(None, parts))
