"""A summary, as part of a stored result."""

from dataclasses import replace
from typing import Any

import pandas as pd

from panelcred.core.storage.fields import Field
from panelcred.core.summary import Summary


def write(summary: Summary) -> dict[str, object]:
    """Give a summary's fields."""
    return {
        "title": summary.title,
        "facts": summary.facts,
        "tables": summary.tables,
        "notes": list(summary.notes),
        "by_row": list(summary.by_row),
        "alike": list(summary.alike),
    }


def read(cls: type[Summary], field: Field) -> Summary:
    """Build a summary."""
    facts, tables = field["facts"].entries(), field["tables"].entries()
    field.check(all(isinstance(name, str) for name in [*facts, *tables]), "must be named by text")
    return cls(
        field["title"].text(),
        {name: fact.text() for name, fact in facts.items()},
        {caption: table.table() for caption, table in tables.items()},
        field["notes"].texts(),
        field["by_row"].texts(),
        [name.label() for name in field["alike"].items()],
    )


def copied(answer: Any) -> Any:
    """Give the caller a table or summary of its own, its labels included."""
    if isinstance(answer, pd.DataFrame | pd.Series):
        answer = answer.copy()
        for axis, labels in zip(("index", "columns"), answer.axes, strict=False):
            setattr(answer, axis, labels.copy(deep=True))
        return answer
    if isinstance(answer, Summary):
        tables = {caption: copied(table) for caption, table in answer.tables.items()}
        lists = {name: list(getattr(answer, name)) for name in ("notes", "by_row", "alike")}
        return replace(answer, facts=dict(answer.facts), tables=tables, **lists)  # type: ignore[arg-type]
    return answer
