"""A file's columns, read as a saved model knows them.

A file alone cannot tell the postcode "100" from the number 100. The model's labels can.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from decimal import Decimal, InvalidOperation
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from panelcred.cli.parsing import Given, source_of
from panelcred.core import spelling
from panelcred.core.columns import core_of
from panelcred.core.errors import PanelcredError, plain, show, show_some, suggest
from panelcred.core.notes import without
from panelcred.core.progress import Progress
from panelcred.io.cells import Settings, as_tuple, tidy_name
from panelcred.io.contents import Contents, read_contents

Columns = Mapping[str, pd.Index | None]
_REPEATED = ("skip", "missing", "text")


def read_file(given: Given) -> Contents:
    """Find a file's table as `read_table` does, but leave its columns unread."""
    settings: Given = {
        one.name: as_tuple(given.get(one.name)) if one.name in _REPEATED else given.get(one.name)
        for one in fields(Settings)
    }
    settings["keep_totals"] = "keep_totals" in given
    with Progress("Reading"):
        return read_contents(source_of(given), Settings(**settings)).without_totals()


def read_columns(contents: Contents, wanted: Columns) -> pd.DataFrame:
    """Read each column as numbers, or as the labels that it has in the model."""
    columns, names = {}, [tidy_name(name) for name in wanted]
    for (name, known), tidy in zip(wanted.items(), names, strict=True):
        if tidy not in contents.headers:
            raise PanelcredError(
                f"The model needs the column {show(name)}, but the file has no such column."
                f"{suggest(name, contents.headers)} Its columns are "
                f"{show_some(contents.headers, 12)}."
            )
        if names.count(tidy) > 1:
            raise PanelcredError(
                f"The model has several columns called {show(tidy)}, letter case and spaces aside, "
                "which a file cannot tell apart. Use the model in Python."
            )
        if known is None:
            contents.refuse_merged([tidy])
            columns[name] = contents.read([tidy], [tidy])[tidy]
        else:
            columns[name] = _as_labels(contents, tidy, known)
    contents.notes[:] = without(contents.notes, "kept_as_text")
    return pd.DataFrame(columns, index=contents.draft.index)


def _as_labels(contents: Contents, name: str, known: pd.Index) -> pd.Series:
    """Give each row the model's own label, or what the file has if that is new."""
    codes, written = pd.factorize(contents.cells(name))
    texts = [_spelled(cell) for cell in written]
    exact = {_spelled(label): label for label in known}
    exact |= {label: label for label in known if isinstance(label, str)}
    labels = np.fromiter((exact.get(text) for text in texts), object, len(texts))
    if unmatched := [at for at, text in enumerate(texts) if text and text not in exact]:
        is_text = known.inferred_type == "string"
        is_literal = name in map(tidy_name, contents.settings.text)
        first = np.unique(codes, return_index=True)[1]
        values = _read(contents, name, is_text=is_text).iloc[first].tolist()
        near = {} if is_literal else {_loosely(label): label for label in known}
        respelled = []
        for at in unmatched:
            text, value = texts[at], values[at]
            if text.isdecimal() or (is_text and isinstance(value, int | float)):
                value = text  # a float would spoil a long identifier, or a code such as 1.10
            if pd.isna(value):
                continue
            twin = exact.get(_spelled(value), near.get(_loosely(value), near.get(_loosely(text))))
            if isinstance(twin, str) and _spelled(twin) != _spelled(value):
                raise PanelcredError(
                    f"Column {show(name)} has {show(text)} in row "
                    f"{contents.draft.index[first[at]]}, where the model has {show(twin)}. "
                    f"Correct the file, or pass {spelling.argument('text', [name])} if they are "
                    "different labels."
                )
            labels[at] = (text if is_text else values[at]) if twin is None else twin
            if twin is not None:
                respelled.append(f"{show(text)} as {plain(twin)}")
        if respelled:
            contents.notes.append(
                f"Column {show(name)} spells some of the model's labels in another way. They are "
                f"matched, such as {respelled[0]}."
            )
    return pd.Series(labels[codes].tolist(), contents.draft.index, name=name)


def _read(contents: Contents, name: str, *, is_text: bool) -> pd.Series:
    try:
        return contents.read([name])[name]
    except PanelcredError:
        if not is_text:
            raise
        return pd.Series(contents.cells(name))


def _spelled(label: Any) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return plain(label).strip()


def _loosely(label: Any) -> object:
    """Drop what a spreadsheet or a typist changes: zeros, letter case, spaces and time zones."""
    if isinstance(label, pd.Timestamp):
        label = label.tz_localize(None)
    text = tidy_name(normalize("NFKC", plain(label))).replace("_", "")
    with suppress(InvalidOperation):
        if "_" not in str(label) and (number := Decimal(text)).is_finite():
            return number
    return core_of(text)
