"""The command that prices each row of a file from a saved model."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import panelcred as pc
from panelcred.cli.flags import flag_for
from panelcred.cli.labels import read_columns, read_file
from panelcred.cli.parsing import Given, UsageError
from panelcred.cli.saving import Report
from panelcred.core.arrays import Bools
from panelcred.core.columns import name_rows
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError, count, plain, show, show_some
from panelcred.core.notes import kind_of
from panelcred.core.summary import Summary
from panelcred.io.cells import tidy_name
from panelcred.io.contents import Contents

_OPTIONS = ("interval", "outcome", "per_unit", "variances")


def predict(given: Given) -> Report:
    fit = _load_model(given)
    options = {name: given[name] for name in _OPTIONS if name in given}
    _refuse_unused(fit, options)
    contents, settings = read_file(given), parts_of(fit)[0].provenance.estimator
    exposure, weights = (getattr(settings, one, None) for one in ("exposure", "weights"))
    wanted = fit.required_columns
    is_rating = "per_unit" in inspect.signature(fit.predict).parameters
    if is_rating and not hasattr(fit, "formula"):
        exposure = exposure or weights  # a tariff is per unit of either
    if exposure is not None and tidy_name(exposure) not in contents.headers:
        del wanted[exposure]  # a rate needs none, and a total's error says so
    has_weights = weights is not None and tidy_name(weights) in contents.headers
    if weights and ("outcome" in given or (has_weights and getattr(fit, "rho", None) is not None)):
        wanted.setdefault(weights, None)
    rows = read_columns(contents, wanted)
    found = pd.DataFrame(fit.predict(rows, **options))
    is_new, notes = _new_levels(fit, rows)
    main = "mean" if "mean" in found else "premium"
    found = found[[main, *found.columns.drop([main, "new"], errors="ignore")]]
    facts = {"Model": f"{given['model']}: {fit.summary().title}"}
    facts |= (
        {"Formula": ", and ".join(one.formula for one in parts_of(fit))}
        if is_rating or hasattr(fit, "formula")
        else {}
    )
    facts["Fitted"] = f"by panelcred {fit.provenance.version}, to {fit.provenance.data_hash}"
    facts["Rows"] = f"{len(rows):,}"
    if is_new is not None:
        found["new"], facts["Rows with a new level"] = is_new, f"{is_new.sum():,}"
    if exposure is None or "per_unit" in given:
        unit = exposure or weights
        facts["Prediction"] = "for the row" if unit is None else f"for a unit of {show(unit)}"
    else:
        facts["Prediction"] = f"for the row's {show(exposure)}; {found[main].sum():,.2f} in all"
    if "interval" in given:
        about = "the observed value" if "outcome" in given else "the mean, not for the outcome"
        facts["Interval"] = f"{100 * given['interval']:g}%, for {about}"
    if not getattr(fit, "converged", True):
        notes.append("The model's fit did not converge, so these prices may be wrong.")
    table = _beside_input(contents, rows, found, given.get("name", "predicted"))
    notes = list(dict.fromkeys([*notes, *contents.notes]))
    summary = Summary("Predictions", facts, {"Rows": table}, notes)
    return Report(summary, summary.to_excel, summary.to_html, table.copy)


def _load_model(given: Given) -> Any:
    fit = pc.load(given["model"], trusted="trusted" in given)
    if hasattr(fit, "required_columns"):
        return fit
    remedy = "Save one with the credibility, rating or tariff command and --output FILE.json."
    if isinstance(fit, Estimator):
        remedy = "It is yet to be fitted: use panelcred refit, with --output FILE.json."
    elif isinstance(fit, pc.ReserveResult):
        remedy = "To apply its method and selections to a new triangle, use panelcred refit."
    raise PanelcredError(
        f"{show(given['model'])} holds a {type(fit).__name__}, but predict needs a fitted "
        f"credibility model, rating model or tariff. {remedy}"
    )


def _refuse_unused(fit: Any, options: Given) -> None:
    for name in options:
        if name not in inspect.signature(fit.predict).parameters:
            lack = "is priced for a unit of weight already" if name == "per_unit" else ""
            lack = lack or "has no such interval"
            raise UsageError(f"A {type(fit).__name__} {lack}. Leave out {flag_for(name)}.")
        if name in ("outcome", "variances") and "interval" not in options:
            raise UsageError(f"{flag_for(name)} needs --interval too.")


def parts_of(fit: Any) -> list[Any]:
    """Give a tariff's two models, or any other model alone."""
    return [fit.frequency, fit.severity] if hasattr(fit, "frequency") else [fit]


def _fitted_units(fit: Any) -> list[pd.Index]:
    """List the labels of each grouping, at which a model can price a level that it has not seen."""
    if not hasattr(fit, "between_variance") or not hasattr(fit, "formula"):
        return list(fit.required_columns.values())
    if hasattr(fit, "level"):
        return [fit.level(name).to_frame().index for name in fit.groupings]
    return [fit.credibility(name).index for name in fit.between_variance]


def _new_levels(fit: Any, rows: pd.DataFrame) -> tuple[Bools | None, list[str]]:
    """Mark the rows with a level that was not fitted, if the model has groupings, and say which."""
    marks, notes = [], []
    for part in parts_of(fit):
        whose = "The model" if part is fit else "The frequency model"
        whose = "The severity model" if part is getattr(fit, "severity", None) else whose
        for known in _fitted_units(part):
            own = rows.set_index(list(known.names)).index
            marks.append(is_new := ~own.to_flat_index().astype(object).isin(known.tolist()))
            if is_new.any():
                new = own[is_new].unique()
                notes.append(
                    f"{whose} has not seen {count(len(new), 'level')} of "
                    f"{show(':'.join(map(str, known.names)))}, in {name_rows(rows.index, is_new)} "
                    f"of the file: {show_some(map(plain, new))}. They are priced with no "
                    f"experience of their own. Its levels are {show_some(map(plain, known), 3)}."
                )
    return (np.any(marks, axis=0) if marks else None), notes


def _beside_input(
    contents: Contents, rows: pd.DataFrame, found: pd.DataFrame, name: str
) -> pd.DataFrame:
    """Put the predictions after all the file's columns, which keep their headers."""
    added = found.set_axis([name, *(f"{name}_{one}" for one in found.columns[1:])], axis=1)
    if taken := [one for one in added if tidy_name(one) in contents.headers]:
        raise PanelcredError(
            f"The file has a column {show(taken[0])} already. Give the predictions another --name."
        )
    used = {tidy_name(one): column for one, column in rows.items()}
    columns = {
        header or tidy: _as_written(contents, tidy, used.get(tidy))
        for tidy, header in contents.headers.items()
    }
    return pd.concat([pd.DataFrame(columns), added], axis=1).reset_index(drop=True)


def _as_written(contents: Contents, name: str, used: pd.Series | None) -> pd.Series:
    """Give a column as numbers or dates if it plainly holds them, and otherwise as its text."""
    if name not in contents.fields:
        return contents.draft[name]
    text = contents.fields[name].as_text().set_axis(contents.draft.index)
    if used is not None and used.dtype.kind not in "iufM":
        return text
    trial = replace(contents, notes=[])
    try:
        column = trial.read([name])[name]
    except PanelcredError:  # a column that no price depends on should stop nothing
        return text
    loses_text = {"near_twins", "read_as_missing", "time_zones"} & set(map(kind_of, trial.notes))
    if column.dtype.kind not in "iufM" or loses_text:
        return text
    contents.notes.extend(trial.notes)
    has_gaps = column.dtype.kind == "f" and column.hasnans
    return column.convert_dtypes() if has_gaps else column
