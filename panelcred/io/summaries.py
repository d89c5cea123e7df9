"""Rows such as 'Average' and 'Median', told from risks of those names by their figures."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.errors import PanelcredError, show, show_remedies
from panelcred.core.notes import Note, left_out
from panelcred.io.bulk.search import is_among
from panelcred.io.cells import list_rows

_WORD = (
    r"(?:averages?|avg|mean|median[ae]?|min(?:imum)?|max(?:imum)?|moyenne|médiane|mittel(?:wert)?|"
    r"durchschnitt|m[eé]di[ao]|promedio|gemiddelde?|mediaan|medel(?:värde)?|gjennomsnitt|"
    r"gennemsnit|keskiarvo|średnia|průměr|priemer|medián|átlag|ortalama|среднее|медиана|平均|中央値)"
)
_ALONE = re.compile(rf"(?i)\W*(?:(?:weighted|wtd|simple|overall|grand)\W+)?{_WORD}\W*")
_WITHIN = re.compile(rf"(?i)\b{_WORD}\b")
# How the words that can be written in ASCII start.
SUMMARY_STEMS = (
    "aver|avg |mean|medi|min |mini|max |maxi|moye|mitt|durc|prom|gemi|mede|gjen|genn|kesk|prie|orta"
)
KEEP_TOTALS: dict[str, object] = {"keep_totals": True}


def find_summary_rows(
    table: pd.DataFrame,
    texts: Mapping[str, list[str]],
    totals: Bools,
    skip: tuple[int, ...],
    notes: list[str],
) -> Bools:
    """Mark the summaries that close a table. Others are refused, or kept with a note.

    `texts` has each column's labels to look at. `totals` marks the rows that are labelled as
    totals, which no summary covers.
    """
    dropped = np.zeros(len(table), dtype=bool)
    said = _labels(table, texts)
    if not (marked := is_among(table.index, said.index) & ~totals).any():
        return dropped
    is_data = ~marked & ~totals
    values = table.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    values = np.where(abs(values) < 1e100, values, np.nan)
    data_at = np.flatnonzero(is_data)
    labels = said.loc[table.index[marked]].to_numpy()
    for label, rows in pd.Series(np.flatnonzero(marked)).groupby(labels, sort=False):
        fits = []
        for at in rows:
            above = data_at[: data_at.searchsorted(at)]
            block = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)[-1]
            fits.append(max((_fit(values[at], values[part]) for part in (data_at, block)), key=sum))
            if not fits[-1].any():
                break
        numbers = table.index[rows].tolist()
        is_last = not is_data[rows.iloc[0] :].any() and len(data_at) > 1
        is_bare, is_whole = bool(_ALONE.fullmatch(label)), all(fit.all() for fit in fits)
        if is_last and is_whole and is_bare:
            dropped[rows] = True
            what = f"{list_rows(np.array(numbers))}, labelled {show(label)} and a summary of the"
            keep = f"Pass {show_remedies(KEEP_TOTALS)} to keep it."
            notes.append(left_out(f"{what} other rows. {keep}", setting="keep_totals"))
        elif is_whole or (is_bare and all(fit.any() for fit in fits) and (is_last or fits[1:])):
            fault = f"labelled {show(label)}, could be a summary of other rows or data"
            raise doubtful_rows(numbers, fault, skip)
        elif is_bare or (is_last and len(rows) == 1):
            notes.append(
                Note(
                    f"{show(label)} in {list_rows(np.array(numbers))} is kept as data. If it is a "
                    f"summary, pass {show_remedies({'skip': [*skip, *numbers[:60]]})}.",
                    kind="possible_total",
                    setting="skip",
                )
            )
    return dropped


def refuse_last_means(table: pd.DataFrame, is_suspect: bool, skip: tuple[int, ...]) -> None:
    """Refuse a last row of means that has no label, or a suspect one such as 'All regions'."""
    labels = table.iloc[-1:].select_dtypes(exclude="number")
    if len(table) < 4 or labels.empty or not (is_suspect or labels.isna().all(axis=None)):
        return
    values = table.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan)
    values = np.where(abs(values) < 1e100, values, np.nan)
    last, others = values[-1], values[:-1]
    is_between = (others < last).any(axis=0) & (others > last).any(axis=0)
    if is_between.sum() > 1 and _fit(last, others).all():
        raise doubtful_rows([int(table.index[-1])], "the last, holds means of the others", skip)


def doubtful_rows(rows: list[int], fault: str, skip: tuple[int, ...]) -> PanelcredError:
    """Ask whether some rows are data. `skip` has the rows that are left out already."""
    without: dict[str, object] = {"skip": [*skip, *rows[:60]]}
    return PanelcredError(
        f"Row {rows[0]}, {fault}. Pass {show_remedies(without)} to leave it out, or "
        f"{show_remedies(KEEP_TOTALS)} to keep it.",
        setting="skip",
        remedies=[without, KEEP_TOTALS],
    )


def _labels(table: pd.DataFrame, texts: Mapping[str, list[str]]) -> pd.Series:
    """Return the labels that could be those of summaries, by row."""
    said: dict[int, str] = {}
    for name, labels in texts.items():
        if found := [text for text in labels if len(text) < 40 and _WITHIN.search(text)]:
            said = table[name][table[name].isin(found)].to_dict() | said
    return pd.Series(said, dtype=object)


def _fit(stated: Floats, data: Floats) -> Bools:
    """Tell which of a row's figures are a mean, median, extreme or sum of three or more rows."""
    is_stated = ~np.isnan(stated) & ~np.isnan(data).all(axis=0)
    if len(data) < 3 or not is_stated.any():
        return np.zeros(1, dtype=bool)
    weights = np.nan_to_num(np.c_[np.ones(len(data)), data]).T
    stated, data = stated[is_stated], data[:, is_stated]
    means = divide(weights @ np.nan_to_num(data), weights @ ~np.isnan(data))
    others = [find(data, axis=0) for find in (np.nanmedian, np.nanmin, np.nanmax, np.nansum)]
    slack = np.maximum(0.005 * abs(stated), 0.5 * ((stated % 1 == 0) & (abs(stated) > 9)))
    fits = (abs(np.vstack([means, *others]) - stated) <= slack).any(axis=0)
    varies = others[1] < others[2]  # a column with one value agrees with any row
    return np.asarray(fits[varies]) if varies.any() else np.zeros(1, dtype=bool)
