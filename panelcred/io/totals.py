"""Rows and columns of totals, told from data by their labels and their sums."""

import re
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints, divide
from panelcred.core.errors import show
from panelcred.core.notes import Note, left_out
from panelcred.core.periods import names_period
from panelcred.io.bulk.search import is_among
from panelcred.io.cells import list_rows
from panelcred.io.fields import Field
from panelcred.io.summaries import (
    SUMMARY_STEMS,
    doubtful_rows,
    find_summary_rows,
    refuse_last_means,
)

_WORD = (
    r"(?:grand[ _]|sub[-_ ]?|sous[- ]|row[ _])?(?:totals?|sum|totaal|totale|totaux|totalt|"
    r"summe|summa|gesamt(?:summe|ergebnis)?|zwischensumme|teilsumme|delsumma?|"
    r"insgesamt|somme|suma|razem|ogółem|celkem|"
    r"(?:mezi)?součet|spolu|összesen|yhteensä|toplam|итого|всего|合計|合计)"
)
_ALONE = re.compile(
    rf"(?i)\W*(?:{_WORD}(?:[ _](?:g[eé]n[eé]ral|geral|complessivo))?|all|overall)\W*"
)
_WITHIN = re.compile(rf"(?i)\W*(?:{_WORD}|all|overall)\b.*|.*\b(?:{_WORD}|result|ergebnis)\W*")
_SAYS_TOTAL = re.compile(rf"(?i)\b{_WORD}\b")
_STEMS = re.compile(  # a quick filter, before the slower patterns above
    "tota|sum|som|gesamt|razem|ogół|celkem|souč|spolu|össz|yhte|toplam|all|result|ergeb|го|合"
)
# How the words that can be written in ASCII start.
_STARTS = (
    "sub|tota|sum |summ|suma|gesa|zwis|teil|dels|insg|somm|raze|celk|spol|yhte|topl|all |over|resu|"
    "erge"
)
_MOST_KEYS = 12


def is_total(label: object) -> bool:
    """Tell whether a label says 'total' and nothing more."""
    return _ALONE.fullmatch(str(label)) is not None


def find_total_rows(
    table: pd.DataFrame, fields: Mapping[str, Field], skip: tuple[int, ...], notes: list[str]
) -> Bools:
    """Mark the rows of totals and summaries. The table's index holds the file's rows."""
    if (amounts := table.select_dtypes("number")).empty:
        return np.zeros(len(table), dtype=bool)
    texts = {name: _texts(table[name], fields.get(name)) for name in table if name not in amounts}
    labels = {name: _labels(table[name], said) for name, said in texts.items()}
    suspects = is_among(table.index, [row for said in labels.values() for row in said.index])
    dropped = find_summary_rows(table, texts, suspects, skip, notes)
    dropped[~dropped] = _find_sums(table[~dropped] if dropped.any() else table, labels, skip, notes)
    kept = table[~dropped] if dropped.any() else table
    _refuse_near_sums(kept, skip)
    refuse_last_means(kept, bool(suspects[~dropped][-1:].any()), skip)
    return dropped


def _find_sums(
    table: pd.DataFrame, labels: dict[str, pd.Series], skip: tuple[int, ...], notes: list[str]
) -> Bools:
    dropped = np.zeros(len(table), dtype=bool)
    labels = {name: said for name, said in labels.items() if len(said)}
    alone = {name: said[said.map(is_total).astype(bool)] for name, said in labels.items()}
    # A label that several rows share is judged for all of them at once, unless it is just 'Total'.
    own = {name: said[~said.duplicated() | said.isin(alone[name])] for name, said in labels.items()}
    last = {name: said[said.index == table.index[-1]] for name, said in own.items()}
    doubtful: dict[int, str] = {}
    # A true total may include a risk named 'Total loss'. So suspect every such label first, then
    # only a bare 'Total', then only the last row.
    for suspects in (labels, alone, last):
        rest = table[~dropped] if dropped.any() else table
        rows = [row for said in suspects.values() for row in said.index]
        for name, said in suspects.items():
            if len(said := said.drop(table.index[dropped], errors="ignore")):
                is_sum, is_doubtful = _judge(rest, name, said, is_among(rest.index, rows))
                doubtful |= said[is_doubtful].to_dict()
                dropped |= is_among(table.index, said.index[is_sum])
                if is_sum.any():
                    notes.append(
                        left_out(
                            f"{list_rows(said.index[is_sum])}, labelled "
                            f"{show(said[is_sum].iloc[0])} and the sum of other rows. Pass "
                            f"{spelling.argument('keep_totals', True)} to keep it.",
                            setting="keep_totals",
                        )
                    )
    if not dropped[-1] and (reason := _why_last_is_total(table[~dropped], alone)):
        dropped[-1] = True
        notes.append(
            left_out(
                f"row {table.index[-1]}, {reason}. Pass {spelling.argument('keep_totals', True)} "
                "to keep it.",
                setting="keep_totals",
            )
        )
    if open_rows := sorted(doubtful.keys() - set(table.index[dropped])):
        label = doubtful[open_rows[0]]
        alike = [row for row in open_rows if doubtful[row] == label]
        raise doubtful_rows(
            alike,
            f"labelled {show(label)}, could be a total or data: "
            f"{'not every such row is' if alike[1:] else 'it is not'} the sum of other rows in "
            "every column",
            skip,
        )
    if not dropped[-1]:
        _refuse_last_sum(table[~dropped] if dropped.any() else table, skip)
    notes.extend(
        Note(
            f"{show(kept.iloc[0])} in {list_rows(kept.index)} is kept as data, since it is not the "
            f"sum of other rows. If it is a total, leave it out with {spelling.keyword('skip')}.",
            kind="possible_total",
            setting="skip",
        )
        for said in alone.values()
        if len(kept := said.drop(table.index[dropped], errors="ignore"))
    )
    return dropped


def _texts(column: pd.Series, field: Field | None) -> list[str]:
    """List the distinct labels of a column that are worth a closer look."""
    if pd.api.types.infer_dtype(column) not in ("string", "categorical"):
        return []
    stems = f"{_STARTS}|{SUMMARY_STEMS}".split("|")
    distinct = column.unique() if field is None else field.cells_near(stems)
    return [text for text in distinct.tolist() if isinstance(text, str) and len(text) < 80]


def _labels(column: pd.Series, texts: list[str]) -> pd.Series:
    """Return the labels that could be those of totals, by row."""
    found = [text for text in texts if _STEMS.search(text.lower()) and _WITHIN.fullmatch(text)]
    return (column[column.isin(found)] if found else column.iloc[:0]).astype(object)


def _judge(table: pd.DataFrame, name: str, said: pd.Series, suspects: Bools) -> tuple[Bools, Bools]:
    """Mark the labels whose every row is a total, and those that are too like one to be kept."""
    marked = is_among(table.index, said.index)
    amounts = _finite(table.select_dtypes("number"))
    is_whole, terms = np.zeros(len(said), dtype=bool), np.zeros(len(said), dtype=int)
    stated = amounts[marked]
    for group, is_guess in _groupings(table, name, marked, suspects):
        covers = group[marked]
        at = np.flatnonzero(is_among(group, covers) & ~suspects)
        fits, summed = _compare(stated, covers, amounts.take(at, axis=0), group.take(at))
        if is_guess and np.count_nonzero(fits & (summed > 1)) <= max(1, len(said) / 2):
            continue  # among many groupings, chance makes a few small counts add up
        is_whole, terms = is_whole | fits, np.maximum(terms, summed)
        if (is_whole & (terms > 1)).all():
            break
    by_label = pd.DataFrame({"whole": is_whole, "sum": terms > 1}).groupby(said.to_numpy())
    every, rows = by_label.transform("all"), by_label["sum"].transform("size")
    # A row that equals just one other is a subtotal only if some row sums several. Three rows with
    # one label that are sums in some column are taken as totals too, but only if the label says
    # 'total': small counts add up by chance, so 'All Saints' must add up in every column.
    is_plain = said.map(lambda label: is_total(label) or bool(_SAYS_TOTAL.search(label)))
    is_often = every["sum"] & (rows > 2) & is_plain.to_numpy(dtype=bool)
    is_sum = (every["whole"] & (is_whole & (terms > 1)).any()) | is_often
    mostly = pd.Series(is_whole & (terms > 1)).groupby(said.to_numpy()).transform("mean") > 0.5
    is_doubtful = (every["sum"] | mostly).to_numpy()
    if marked[-1] and rows.iloc[-1] == 1 and is_total(said.iloc[-1]) and (~suspects).sum() > 1:
        is_largest = amounts[-1] > np.nan_to_num(amounts[~suspects]).max(axis=0)
        is_doubtful = np.r_[is_doubtful[:-1], is_doubtful[-1] or is_largest.any()]
    return is_sum.to_numpy(), is_doubtful


def _groupings(
    table: pd.DataFrame, name: str, marked: Bools, suspects: Bools
) -> Iterator[tuple[Ints, bool]]:
    """Yield what a total may cover: all rows, a block, or the rows that share its other labels.

    A grouping is a guess if it takes several columns of numbers for labels.
    """
    yield np.zeros(len(table), dtype=int), False
    yield suspects.cumsum() - suspects, False
    yield suspects.cumsum(), False
    keys = [key for key in table if key != name and table[key][marked].notna().all()][:_MOST_KEYS]
    words = [key for key in keys if table[key].dtype.kind not in "iuf"]
    # A book's total shares two numbers with the rows that it covers: origin and development.
    stated = {key: table[key][marked].unique() for key in keys}
    is_met = {key: table[key].isin(stated[key]).to_numpy(dtype=bool) for key in keys}
    shared = [k for k in keys if table[k][is_met[k] & ~suspects].nunique() == len(stated[k])]
    choices = [*combinations(keys, 1), *combinations(shared[:4], 2), *filter(None, [shared])]
    for by in dict.fromkeys(frozenset([*one, *more]) for one in choices for more in ([], words)):
        # Rows that no total could cover are left in group 0.
        near, group = np.all([is_met[key] for key in by], axis=0), np.zeros(len(table), dtype=int)
        groups = table.loc[near, list(by)].groupby(list(by), sort=False, observed=True)
        group[near] = groups.ngroup() + 1
        yield group, len(by.difference(words)) > 1


def _compare(stated: Floats, covers: Ints, data: Floats, group: Ints) -> tuple[Bools, Ints]:
    """Tell whether rows are totals of their groups, and count the terms of their longest sums.

    Each figure of a total is a sum, or else a mean: plain, or weighted by a column that is summed.
    """

    def add_up(values: Floats) -> Floats:
        sums = [np.bincount(group, column, covers.max() + 1) for column in values.T]
        return np.array(sums, dtype=float).T[covers]

    known = ~np.isnan(data)
    sums = add_up(values := np.where(known, data, 0))
    if not _agree(stated, sums, np.array(len(data))).any():
        return np.zeros(len(stated), dtype=bool), np.zeros(len(stated), dtype=int)
    terms = add_up(1.0 * (values != 0)).astype(int)
    is_sum = _agree(stated, sums, terms)
    longest = (terms * (is_sum & (stated != 0))).max(axis=1)
    fits = is_sum | np.isnan(stated)
    for weights in (np.ones(len(data)), *values.T[is_sum.any(axis=0)]):
        if fits[longest > 0].all():
            break
        means = divide(add_up(values * weights[:, None]), add_up(known * weights[:, None]))
        fits |= abs(stated - means) <= 0.01 * abs(means)
    return fits.all(axis=1) & (longest > 0), longest


def _agree(stated: Floats, sums: Floats, terms: Ints) -> Bools:
    """Allow for each term's rounding to a whole number, but for no more than 0.1% in all."""
    slack = np.minimum((terms + 1) / 2, 1e-3 * abs(sums)) + 1e-12 * abs(sums)
    return np.asarray(abs(stated - sums) <= slack)


def _finite(amounts: pd.DataFrame) -> Floats:
    values = amounts.to_numpy(dtype=float, na_value=np.nan)
    return np.where(abs(values) < 1e100, values, np.nan)


def _why_last_is_total(table: pd.DataFrame, labels: dict[str, pd.Series]) -> str:
    """Tell a last row that has a total's label but no sums, or its sums but no label."""
    row, above = table.iloc[-1], table.iloc[:-1]
    for name, said in labels.items():
        if row.name in said.index:
            if above.index.isin(said.index).any() or not _is_unlike_data(row, above, name):
                return ""
            return (
                f"labelled {show(row[name])}, though it is not the sum of the others. Check that "
                "no rows are lacking"
            )
    amounts = table.select_dtypes("number")
    words = row.drop(amounts.columns)
    lacks_label = pd.isna(row.iloc[0]) or (len(words) and words.isna().all())
    if not (lacks_label and len(above) > 1 and (row.isna() & above.notna().all()).any()):
        return ""
    values, group = _finite(amounts), np.zeros(len(table), dtype=int)
    fits, terms = _compare(values[-1:], group[-1:], values[:-1], group[:-1])
    return "which has no label and is the sum of the others" if fits[0] and terms[0] > 1 else ""


def _refuse_last_sum(table: pd.DataFrame, skip: tuple[int, ...]) -> None:
    """Refuse a last row that adds up the others under a label of its own, such as 'Portfolio'."""
    amounts, row = table.select_dtypes("number"), table.index[-1]
    if not any(_ends_in_sum(column) for _, column in amounts.items()):
        return
    values = _finite(amounts)
    own = [
        label
        for name, label in table.iloc[-1].items()
        if isinstance(label, str) and not _is_dated(label) and (table[name] == label).sum() == 1
    ]
    group = np.zeros(len(table), dtype=int)
    if own and _compare(values[-1:], group[-1:], values[:-1], group[:-1])[0][0]:
        fault = f"labelled {show(own[0])}, could be a total or data: it is the sum of the others"
        raise doubtful_rows([int(row)], fault, skip)


def _ends_in_sum(column: pd.Series) -> bool:
    # A row can equal the sum of two others, or of small counts, by chance. Those are let through.
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if not 100 <= abs(values[-1]) < 1e100:
        return False
    above = np.where(abs(values[:-1]) < 1e100, values[:-1], 0)
    terms = np.array(np.count_nonzero(above))
    return bool(terms > 2 and _agree(values[-1], above.sum(), terms))


def _refuse_near_sums(table: pd.DataFrame, skip: tuple[int, ...]) -> None:
    """Refuse rows with no label that come within 5% of the sums of the rows above them."""
    if not table.iloc[:, 0].hasnans:
        return
    amounts = table.select_dtypes("number")
    words = table.drop(columns=amounts.columns)
    blank = (table.iloc[:, 0].isna() & words.isna().all(axis=1)).to_numpy()
    if not 0 < 2 * blank.sum() < len(table):
        return
    values, at = _finite(amounts), np.flatnonzero(blank)
    running = np.nan_to_num(np.where(blank[:, None], 0, values)).cumsum(axis=0)[at]
    is_near = np.zeros(len(at), dtype=bool)
    for sums, terms in (
        (running, at - np.arange(len(at))),
        (np.diff(running, axis=0, prepend=0), np.diff(at, prepend=-1) - 1),
    ):
        fits = (abs(values[at] - sums) <= 0.05 * abs(sums)) & (sums != 0)
        is_near |= (terms > 1) & (
            2 * fits.sum(axis=1) >= np.isfinite(values[at]).sum(axis=1).clip(1)
        )
    # Where many rows lack a label, a few come near by chance.
    if is_near.mean() > 0.5:
        fault = "which has no label, could be a total or data: it is near the sum of rows above"
        raise doubtful_rows(table.index[at[is_near]].tolist(), fault, skip)


def _is_unlike_data(row: pd.Series, others: pd.DataFrame, name: str) -> bool:
    """Tell whether a row's label stands among periods, or it lacks a key that all others have."""
    if others.empty or all(_is_dated(label) for label in others[name].unique()):
        return not others.empty
    lacking = others.loc[:, row.isna() & others.notna().all()]
    return any(2 * column.nunique() <= len(column) for _, column in lacking.items())


def _is_dated(label: object) -> bool:
    return names_period(label) and bool(re.search(r"(?<!\d)(19|20)\d\d(?!\d)", str(label)))


def sums_other_columns(table: pd.DataFrame, name: str) -> bool:
    """Tell whether a column is the sum of two or more that adjoin it, in every row."""
    amounts = table.select_dtypes("number")
    if name not in amounts:
        return False
    values = np.nan_to_num(_finite(amounts))
    at = amounts.columns.get_loc(name)
    stated = values[:, at, None]
    for side in (values[:, :at][:, ::-1], values[:, at + 1 :]):
        terms = (side != 0).cumsum(axis=1)
        if (_agree(stated, side.cumsum(axis=1), terms).all(axis=0) & (terms > 1).any(axis=0)).any():
            return True
    return False
