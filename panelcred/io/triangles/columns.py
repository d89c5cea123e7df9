"""The part that each column of a file plays in a triangle."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.errors import PanelcredError, show, show_remedies, show_some
from panelcred.core.notes import Note
from panelcred.core.periods import is_pooled, names_period, spell_out
from panelcred.io.contents import Contents
from panelcred.triangle.building.shape.arranging import fill_down
from panelcred.triangle.building.shape.labels import as_counts

_PERIOD = r"(_?(year|quarter|month|period|date))?"
_USUAL = {
    "origin": r"(origin|accident|underwriting|occurrence|policy|loss)_?(year|quarter|month|period)"
    r"|origin|ay|uwy|uy|year",
    "dev": rf"(dev|development|valuation|calendar){_PERIOD}(_?lag)?|lag|age|dy|delay",
    "exposure": r"exposures?|(earned_?)?premiums?",
}


@dataclass(frozen=True)
class Roles:
    """The columns that the user named."""

    origin: str | None
    dev: str | None
    value: str | None
    exposure: str | None
    by: list[str]

    @property
    def named(self) -> list[str]:
        """All of them."""
        return [*filter(None, [self.origin, self.dev, self.value, self.exposure]), *self.by]


def usually_named(names: list[str], role: str) -> list[str]:
    """List the names that a role usually has."""
    return [name for name in names if re.fullmatch(_USUAL[role], name)]


def take_column(free: list[str], options: list[str], role: str, others: Sequence[str] = ()) -> str:
    """Take the one column that can play a role. With none, offer the `others` that might."""
    if len(options) != 1:
        remedies = [{role: name} for name in (options or others)[:12]]
        raise PanelcredError(
            f"The file does not show which column is the {role}. Name it with "
            f"{show_remedies(*remedies) or spelling.keyword(role)}. A wide table needs development "
            f"periods as its headers; {spelling.keyword('header')} gives their row.",
            setting=role,
            remedies=remedies,
        )
    free.remove(options[0])
    return options[0]


def find_exposure(contents: Contents, free: list[str]) -> str | None:
    """Take the one column that is called premium or exposure, if there is one."""
    if len(options := usually_named(free, "exposure")) != 1:
        return None
    free.remove(options[0])
    contents.notes.append(
        Note(
            f"Column {show(options[0])} is taken as the exposure.",
            kind="exposure",
            setting="exposure",
        )
    )
    return options[0]


def note_unused(contents: Contents, free: list[str]) -> None:
    """Say which columns play no part."""
    if free:
        contents.notes.append(
            Note(
                f"Columns of the file that are not used: {show_some(free, 12)}.",
                kind="unused_columns",
            )
        )


def as_periods(contents: Contents, labels: pd.Series) -> pd.Series:
    """Refuse a word among periods by its row, and read months and dates written as digits."""
    distinct = labels.dropna().drop_duplicates()[:5000]
    is_period = distinct.map(lambda label: names_period(label) or is_pooled(label)).to_numpy(
        dtype=bool
    )
    if is_period.any() and not is_period.all():
        row = distinct.index[is_period.argmin()]
        # Leaving out a row whose period is only mistyped would lose its values.
        counts = as_counts(distinct[is_period])
        fills_gap = counts is not None and len(set(np.diff(np.sort(counts)))) > 1
        said, usual = str(distinct[row]), str(distinct[is_period].iloc[0])
        is_mistyped = fills_gap or (re.search(r"\d", said) and len(said) <= len(usual) + 1)
        remedies = [] if is_mistyped else [contents.settings.skipping(row)]
        otherwise = f", or leave the row out with {show_remedies(*remedies)}" * bool(remedies)
        raise PanelcredError(
            f"Row {row} has {show(distinct[row])} in column {show(labels.name)}, which is no "
            f"period. Correct it{otherwise}.",
            setting="skip" if remedies else None,
            remedies=remedies,
        )
    return expand_digits(labels, contents.notes)


def expand_digits(labels: pd.Series, notes: list[str]) -> pd.Series:
    """Read months and dates that are written as digits alone."""
    if labels.dtype.kind != "i":
        return labels
    distinct = pd.Index(labels.unique())
    spelled, assumed = spell_out(distinct, assume_months=True)
    notes += assumed
    return labels.map(pd.Series(spelled, distinct)) if assumed else labels


def filled_down(contents: Contents, keys: list[str]) -> Contents:
    """Repeat labels that are written once, in all of some columns but the last."""
    if not contents.draft[keys[:-1]].isna().to_numpy().any():
        return contents
    written = pd.DataFrame({name: contents.cells(name) for name in keys}, dtype=object)
    filled = fill_down(written.mask(written == ""), contents.notes).to_numpy(object, na_value="")
    # A row with no last label is no record, and could be a total.
    filled = np.where(filled[:, -1:] == "", written, filled)
    return contents.revised(dict(zip(keys, filled.T, strict=True)), np.ones(len(filled), bool))
