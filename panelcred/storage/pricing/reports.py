"""What a saved pricing model says of itself: its summary, and its part in a comparison."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from panelcred.core.errors import PanelcredError
from panelcred.core.notes import Note
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import not_saved
from panelcred.core.storage.provenance import Provenance
from panelcred.core.summary import Summary
from panelcred.storage.summaries import copied

# Errors by level are left out of a file beyond this many numbers, which take about 20 MB.
MOST_FOR_INTERVALS = 1_000_000


def write_summary(summary: Summary, held: Mapping[str, pd.DataFrame]) -> dict[str, object]:
    """Store a summary. Of a table that the file `held` elsewhere, it keeps only the caption."""
    sources = {
        caption: name
        for caption, table in summary.tables.items()
        for name, other in held.items()
        if table.index.names == other.index.names and table.equals(other)
    }
    empty = {caption: pd.DataFrame() for caption in sources}
    return {
        "summary": replace(summary, tables={**summary.tables, **empty}),
        "summary_tables_from": sources,
    }


def read_summary(field: Field, held: Mapping[str, pd.DataFrame]) -> Summary:
    """Read what `write_summary` stores."""
    summary, sources = field["summary"].instance(Summary), field["summary_tables_from"]
    tables = {caption: held[name.choice(*held)] for caption, name in sources.entries().items()}
    sources.check(tables.keys() <= summary.tables.keys(), "must name tables of the summary")
    return replace(summary, tables={**summary.tables, **tables})


def as_loaded(summary: Summary, provenance: Provenance, *lacks: str) -> Summary:
    """Copy a stored summary, and add what the model cannot do without its rows."""
    text = (
        f"This model was fitted by panelcred {provenance.version}, and loaded from a file that "
        "does not hold its rows. It prices the rows that you pass, but has no fitted values, "
        "residuals or tests."
    )
    note = Note(" ".join([text, *lacks]), kind="rows_not_saved")
    own: Summary = copied(summary)
    return replace(own, notes=[*summary.notes, note])


def only_default(setting: str, what: str) -> PanelcredError:
    """Make the error for a table or summary that is stored at its default settings alone."""
    return not_saved(
        f"A model that is loaded from a file has {what} only as it was saved. Leave {setting}= "
        "out, or use to_frame or predict."
    )


def read_facts(field: Field) -> dict[str, str]:
    """Read texts by name."""
    return {str(name): text.text() for name, text in field.entries().items()}


def read_variance(field: Field) -> float:
    """Read a number that cannot be negative."""
    field.check((variance := field.number()) >= 0, "must not be negative")
    return variance


def read_rho(field: Field, *, has_rho: bool) -> float | None:
    """Read the correlation of AR(1) errors, which any other model lacks."""
    if not has_rho:
        return field.choice(None)
    field.check(abs(rho := field.number()) < 1, "must be between -1 and 1")
    return rho


def read_numeric_table(field: Field, *needed: str) -> pd.DataFrame:
    """Read a table of numbers and flags that has some columns, and no label twice."""
    table = field.table(*needed)
    field.check(all(dtype.kind in "fb" for dtype in table.dtypes), "must hold numbers")
    field.check(table.index.is_unique and table.columns.is_unique, "repeats a label")
    return table
