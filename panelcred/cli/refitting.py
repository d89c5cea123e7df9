"""The command that fits a saved estimator, or the estimator of a saved result, to a new file."""

import re
from dataclasses import is_dataclass, replace
from typing import Any

import pandas as pd

import panelcred as pc
from panelcred.cli.flags import flag_for, flags_of
from panelcred.cli.labels import read_columns, read_file
from panelcred.cli.parsing import Given, UsageError
from panelcred.cli.predicting import parts_of
from panelcred.cli.pricing import fit_table
from panelcred.cli.reserving import fit_triangles, read_triangles
from panelcred.cli.saving import Report
from panelcred.cli.spelling import FlagSpelling
from panelcred.core.columns import notes_as_attrs
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError, show
from panelcred.core.spelling import spelled_by
from panelcred.io.cells import tidy_name
from panelcred.io.stacking import find_series, stack

_PRICING = ("panelcred.credibility.", "panelcred.rating.")
_ALWAYS = ("command", "model", "file", "trusted")
_NAME = re.compile(r"`([^`]+)`|Q\(['\"](.+?)['\"]\)|\b([^\W\d]\w*)\b(?!\s*\()")


def refit(given: Given) -> Report:
    saved = pc.load(given["model"], trusted="trusted" in given)
    model = _estimator_of(saved)
    called = f"The {type(model).__name__} in {show(given['model'])}"
    if type(model).__module__.startswith(_PRICING):
        with spelled_by(FlagSpelling("refit", exposure=None)):  # that flag is a triangle's
            return _refit_prices(saved, model, given, called)
    if not isinstance(model, pc.ReserveEstimator):
        raise PanelcredError(
            f"{show(given['model'])} holds a {type(saved).__name__}, but refit needs a credibility "
            "model, a rating model, a tariff or a reserving method, or the result of one."
        )
    return _refit_reserves(saved, model, given, called)


def _estimator_of(saved: Any) -> Any:
    if isinstance(saved, Estimator) or not hasattr(saved, "provenance"):
        return saved
    first, *second = (part.provenance.estimator for part in parts_of(saved))
    return pc.FrequencySeverity(frequency=first, severity=second[0]) if second else first


def _refuse_flags(given: Given, unused: set[str], called: str) -> None:
    if found := [name for name in given if name in unused]:
        flags = {"cumulative": "--cumulative or --incremental"}
        raise UsageError(f"{called} does not use {flags.get(found[0], flag_for(found[0]))}.")


def _refit_reserves(saved: Any, model: Any, given: Given, called: str) -> Report:
    _refuse_flags(given, {"at", "level"}, called)
    if "cumulative" not in given:
        raise UsageError(f"{called} needs --cumulative or --incremental.")
    # On paid alone, the same settings can be another method.
    had_incurred = saved is not model and model.takes_set and "case" in saved.totals
    if had_incurred and (lacking := [f"--{n}" for n in ("paid", "incurred") if n not in given]):
        raise UsageError(f"{called} was fitted to paid and incurred. Give {' and '.join(lacking)}.")
    data = read_triangles(model, given, called)
    return fit_triangles(model, data if saved is model else _noted(saved, data, called), given)


def _noted(saved: Any, data: Any, called: str) -> Any:
    """Put what is carried over among the data's notes, so that every kind of output has it."""
    from panelcred.reserving.base.result import workings  # a pricing refit needs neither
    from panelcred.reserving.movement.carrying import carried_notes, shifted_settings

    is_set = isinstance(data, pc.TriangleSet)
    if is_set and "paid" not in data:
        return data  # the fit says what is missing
    paid = data["paid"] if is_set else data
    grids = saved.triangle.arrays.grid, paid.arrays.grid
    if shifted := shifted_settings(workings(saved).projection.settings, *grids):
        raise PanelcredError(
            f"{called} does not suit this file: its {shifted}. Give data with the same periods, "
            "or select again for these."
        )
    paid = replace(paid, notes=(*carried_notes(saved, paid), *paid.notes))
    return (
        pc.TriangleSet(**{**{name: data[name] for name in data}, "paid": paid}) if is_set else paid
    )


def _refit_prices(saved: Any, model: Any, given: Given, called: str) -> Report:
    like = "credibility" if hasattr(model, "drift") else "rating"
    takes = flags_of(like if hasattr(model, "formula") else "tariff") - {"--exposure"}
    unused = {name for name in given if flag_for(name).split()[0] not in takes}
    _refuse_flags(given, unused.difference(_ALWAYS), called)
    contents = read_file(given)
    known = getattr(saved, "required_columns", {})
    data = read_columns(contents, {name: one for name, one in known.items() if one is not None})
    for name in data:
        if _is_factor(saved, name):  # so that zone 3 is no slope, and the base level stays
            seen = pd.Index(data[name].dropna().unique())
            order = [*known[name], *seen[~seen.isin(known[name])]]
            data[name] = pd.Categorical(data[name], order)
    # A model that was made in Python may have capitals in its names, which the reader lowers.
    listed = sorted(_names_in(model), key=lambda name: name != tidy_name(name))
    names = {tidy_name(name): name for name in listed}
    rest = [one for one in contents.headers if one not in map(tidy_name, data)]
    contents.refuse_merged_unless_labels(rest)
    series = find_series(rest)
    amounts = [name for each in series.values() for name in each.values()]
    data = data.join(contents.read(rest, amounts))
    data = stack(data, series, contents.notes) if series else data
    data = data.rename(columns=names).reset_index(drop=True)
    data.attrs = notes_as_attrs(contents.notes)
    return fit_table(model, data, given, [])


def _is_factor(fit: Any, name: str) -> bool:
    level = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)[^:]*\[")
    terms = (getattr(part, "params", pd.Series()).index for part in parts_of(fit))
    return any(level.search(term) for names in terms for term in names)


def _names_in(setting: object) -> list[str]:
    """List whatever in some settings could name a column."""
    if isinstance(setting, str):
        return [setting, *map("".join, _NAME.findall(setting))]
    values = vars(setting).values() if is_dataclass(setting) else ()
    return [name for value in values for name in _names_in(value)]
