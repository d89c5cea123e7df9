"""Development given as lags, ages in months or valuation dates, read as ages."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.errors import PanelcredError, check_choice, show, show_remedies, show_some
from panelcred.core.notes import Note
from panelcred.core.periods import (
    FIRST_YEAR,
    GRAIN_NAMES,
    end_of,
    is_open_ended,
    months_in_unit,
    notes_on_short_years,
    plain_age,
    plain_ages,
    range_start,
    read_alike,
    read_label,
    refuse_coarse_step,
)
from panelcred.triangle.building.origin_axis import Origins
from panelcred.triangle.building.spacing import longest_grain, refuse_stray, spacing


@dataclass(frozen=True, eq=False)
class Ages:
    """The age in months of each row, the step between ages, and the number of the first lag.

    `has_set_step` says that the user or the headers gave the length of a lag.
    """

    months: Ints
    step: int
    first_lag: int | None = None
    notes: tuple[str, ...] = ()
    are_valuations: bool = False
    has_set_step: bool = False

    def labels(self, ages: Ints) -> pd.Index:
        """Label ages as the user did: by lag, or else in months."""
        return pd.Index(ages if self.first_lag is None else ages // self.step - 1 + self.first_lag)


def read_ages(
    labels: pd.Index,
    codes: Ints,
    origin_codes: Ints,
    values: Floats,
    origins: Origins,
    *,
    unit: str | None,
    step: int | None,
    first_lag: int | None,
) -> Ages:
    """Find each row's age from the codes of its development label and of its origin."""
    check_choice("dev_unit", unit, [None, "lag", "months", "valuation"])
    check_choice("first_lag", first_lag, [None, 0, 1])
    given, starts = labels.tolist(), origins.starts[origin_codes]
    plain = plain_ages(given)
    if unit is None:
        _refuse_link_ratios(given, values)
    are_counts = unit in ("lag", "months") or not origins.dated
    readings = read_alike(plain, "development", origins.year_end, prefer_numbers=are_counts)
    kind, numbers = readings[0].kind, np.array([reading.at for reading in readings])
    is_dated = kind in ("date", "period", "range")
    if kind == "word" or (is_dated and unit in ("lag", "months")):
        raise PanelcredError(
            f"The development {show(given[0])} is not a number. Give lags, ages in months, or "
            f"valuation dates with {spelling.argument('dev_unit', 'valuation')}.",
            setting="dev_unit",
        )
    if unit == "valuation" or (unit is None and (is_dated or numbers.min() >= 1.5 * FIRST_YEAR)):
        ends = _valuation_ends(given, numbers, origins, step)
        ages = _from_months("valuation", given, ends, ends[codes] - starts, origins, step)
        if readings[0].months:
            ages = _to_ends_of_periods(ages, given[0], readings[0].months, origins)
        notes = (*notes_on_short_years(given, readings), *ages.notes)
        return replace(ages, notes=notes, are_valuations=True)

    numbers, notes = _read_spans(given, numbers)
    length, are_later = months_in_unit(plain[0]), str(plain[0]).endswith("later")
    if are_later and first_lag is None:
        first_lag = 0
    if unit is None and length:
        unit = "lag" if length > 1 else "months" if are_later else None
    unit = unit or _guess_unit(given, numbers, origins, step, first_lag)
    if unit == "lag":
        step = step or length
        ages = _from_lags(numbers[codes], starts, ~np.isnan(values), origins, step, first_lag)
        return replace(ages, notes=(*notes, *ages.notes), has_set_step=step is not None)
    if first_lag == 0 and (are_later or numbers.min() == 0):  # months from the first cell's end
        numbers = numbers + (step or longest_grain(numbers, origins.months))
    if numbers.min() <= 0:
        raise PanelcredError(
            f"The age {numbers.min()} is not positive. An age counts the months from the start "
            "of the origin to the end of the cell, so the first year's is 12."
        )
    return replace(_from_months("age", given, numbers, numbers[codes], origins, step), notes=notes)


def _read_spans(given: list[object], numbers: Ints) -> tuple[Ints, tuple[Note, ...]]:
    """Settle headers such as '12-24' and '6+', of which `numbers` has the last number."""
    notes = []
    if ranges := [label for label in given if range_start(label) is not None]:
        notes.append(
            Note(
                f"Development such as {show(ranges[-1])} is taken to end at "
                f"{numbers[given.index(ranges[-1])]}. Such headers usually stand over increments.",
                kind="age_ranges",
                setting="cumulative",
            )
        )
    if len(at := np.flatnonzero([is_open_ended(label) for label in given])) and len(given) > 1:
        numbers, others = numbers.copy(), np.delete(numbers, at[0])
        if numbers[at[0]] == others.max():  # as in 48-60, 60+
            numbers[at[0]] += spacing(others) or others.max()
        notes.append(
            Note(
                f"Development {show(given[at[0]])} is taken as {numbers[at[0]]}. Any later amounts "
                "in it count as paid then, and a tail would count them twice.",
                kind="open_age",
            )
        )
    return numbers, tuple(notes)


def _refuse_link_ratios(given: list[object], values: Floats) -> None:
    """Refuse ranges that start after the origin does, or that head figures near 1."""
    starts = {label: start for label in given if (start := range_start(label)) is not None}
    if not starts or len(starts) < len(given) - 1:
        return
    first, known = min(starts, key=starts.__getitem__), values[~np.isnan(values)]
    end = read_label(plain_age(first)).at
    are_ratios = (known % 1).any() and known.min() > 0.5 and np.quantile(known, 0.25) < 1.5
    if starts[first] > 1 or (starts[first], end) == (1, 2) or are_ratios:
        remedy = {"dev_unit": "months" if end > 2 else "lag"}
        raise PanelcredError(
            f"The columns from {show(first)} on look like link ratios (age-to-age factors), and a "
            f"triangle needs amounts. If they are amounts, pass {show_remedies(remedy)}.",
            kind="link_ratios",
            setting="dev_unit",
            remedies=[remedy],
        )


def _from_months(
    what: str, given: list[object], labelled: Ints, ages: Ints, origins: Origins, step: int | None
) -> Ages:
    """Find the step between ages, whose labels lie at the months `labelled`."""
    if step is None or spacing(labelled) % step:
        refuse_stray(what, given, labelled, "dev_grain", origins.months)
    if step is None and (apart := spacing(labelled)) in GRAIN_NAMES:
        refuse_coarse_step(apart, origins.months)
    step = step or longest_grain(ages, origins.months)
    if spacing(ages) % step:
        raise PanelcredError(
            f"The ages {show_some(np.unique(ages))}, in months, are not whole "
            f"{GRAIN_NAMES[step]}s apart. Leave out {spelling.setting('dev_grain')}, and coarsen "
            "the triangle later.",
            setting="dev_grain",
        )
    refuse_coarse_step(step, origins.months)
    return Ages(ages, step)


def _to_ends_of_periods(ages: Ages, label: object, length: int, origins: Origins) -> Ages:
    """Where origins are named by their first months and valuations alike, count to the last."""
    first = read_label(origins.given[0], origins.year_end)
    is_alike = first.months == length and first.at == origins.starts[0]
    if not is_alike or length >= ages.step or (ages.months[0] - length) % ages.step:
        return ages
    note = Note(
        f"Valuations such as {show(label)} are taken as the ends of the {GRAIN_NAMES[ages.step]}s "
        "that start then, since the origins are named in that way. Give dates if they are not.",
        kind="period_spelling",
    )
    return replace(ages, months=ages.months + ages.step - length, notes=(note,))


def _valuation_ends(given: list[object], numbers: Ints, origins: Origins, step: int | None) -> Ints:
    first = read_label(given[0], prefer_number=not origins.dated)
    if origins.dated:
        length = 12 if first.is_numbered else first.months
        refuse_coarse_step(length if length in GRAIN_NAMES else 1, origins.months)
        return np.array([end_of(label, "The valuation", origins.year_end) for label in given])
    if not first.is_numbered or step not in (None, origins.months):
        raise PanelcredError(
            f"Valuations such as {show(given[0])} need origins that name dates, which "
            f"{show(origins.given[0])} does not. Give origins as years, quarters or months."
        )
    return (numbers + 1) * origins.months


def _guess_unit(
    given: list[object], numbers: Ints, origins: Origins, step: int | None, first_lag: int | None
) -> str:
    least, apart = numbers.min(), spacing(numbers)
    if first_lag is not None or (least <= 1 and (apart % 3 or apart == 0)):
        return "lag"
    if least > 1 and (apart % 3 == 0 or 1 in (step, origins.months)):
        return "months"
    if least > 1:
        refuse_stray("age", given, numbers, "dev_grain", origins.months)
    remedies: list[dict[str, object]] = [{"dev_unit": "months"}, {"dev_unit": "lag"}]
    if least == 0:
        remedies[0]["first_lag"] = 0
    raise PanelcredError(
        f"The development periods {show_some(np.unique(numbers))} could be lags or ages in months. "
        f"Say which with {show_remedies(*remedies)}.",
        setting="dev_unit",
        remedies=remedies,
    )


def _from_lags(
    lags: Ints, starts: Ints, known: Bools, origins: Origins, step: int | None, first: int | None
) -> Ages:
    first = int(lags.min() > 0) if first is None else first
    notes: tuple[str, ...] = ()
    if step is None:
        step, notes = _step_from_last_cells(lags[known] - first + 1, starts[known], origins.months)
    refuse_coarse_step(step, origins.months)
    return Ages((lags - first + 1) * step, step, first, notes)


def _step_from_last_cells(
    lags: Ints, starts: Ints, origin_months: int
) -> tuple[int, tuple[str, ...]]:
    """Return the step that puts the last cells of most origins on one diagonal. Lags start at 1.

    A stale row can line two origins up by chance. So a step finer than the origins needs three,
    unless the two are four or more lags apart and the valuation falls in the last origin.
    """
    origin, seen = pd.factorize(starts, sort=True)
    if len(seen) < 2:
        return origin_months, ()
    last = np.zeros(len(seen), dtype=int)
    np.maximum.at(last, origin, lags)
    ends = {step: seen + step * last for step in (12, 6, 3, 1) if step <= origin_months}
    lined_up = {step: np.count_nonzero(end == end.max()) for step, end in ends.items()}
    is_current = {
        step: lined_up[step] > 1 and end.max() <= seen[-1] + origin_months
        for step, end in ends.items()
    }
    step = max(ends, key=lambda step: (lined_up[step], is_current[step]))
    if step == origin_months:
        return step, ()
    per_origin, grain = origin_months // step, GRAIN_NAMES[step]
    if lined_up[step] > 2 or (per_origin >= 4 and is_current[step]):
        note = Note(
            f"Lags are taken as {grain}s, because each origin has {per_origin} more than the "
            f"next. Set {spelling.keyword('dev_grain')} if they are not.",
            kind="lag_length",
            setting="dev_grain",
        )
        return step, (note,)
    note = Note(
        f"Lags are taken as {GRAIN_NAMES[origin_months]}s, though {grain}s would line up the last "
        f"values of more origins. Set {spelling.keyword('dev_grain')} to say which they are.",
        kind="lag_length",
        setting="dev_grain",
    )
    return origin_months, (note,)
