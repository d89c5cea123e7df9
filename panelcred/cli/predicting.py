"""The command that prices each row of a file from a saved model."""

import inspect
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import panelcred as pc
from panelcred.cli.flags import flag_for
from panelcred.cli.labels import Columns, read_columns, read_file
from panelcred.cli.parsing import Given, UsageError
from panelcred.cli.saving import Report
from panelcred.core.arrays import Bools
from panelcred.core.columns import name_rows
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError, count, plain, show, show_some
from panelcred.core.formatting import format_number
from panelcred.core.notes import kind_of
from panelcred.core.summary import Summary
from panelcred.core.warning_filters import silenced
from panelcred.io.cells import tidy_name
from panelcred.io.contents import Contents

_OPTIONS = ("interval", "outcome", "per_unit", "variances")


def predict(given: Given) -> Report:
    fit = _load_model(given)
    options = {name: given[name] for name in _OPTIONS if name in given}
    _refuse_unused(fit, options)
    contents = read_file(given)
    rows = read_columns(contents, _wanted(fit, contents, given))
    with silenced():  # labels that look like known ones were refused, or said to differ
        found = pd.DataFrame(fit.predict(rows, **options)).drop(columns="new", errors="ignore")
    found.insert(0, "", found.pop("mean" if "mean" in found else "premium"))
    is_new, notes = _new_levels(fit, rows)
    if is_new is not None:
        found["new"] = is_new
    if not getattr(fit, "converged", True):
        notes.append("The model's fit did not converge, so these prices may be wrong.")
    added = _named(found, given.get("name", "predicted"), contents)
    headers = {header or name: name for name, header in contents.headers.items()}
    # A file holds numbers and dates as such, while a reader wants the cells as they were written.
    written = {header: _as_text(contents, name).fillna("") for header, name in headers.items()}
    labels = {tidy_name(name) for name in rows if rows[name].dtype.kind not in "iufM"}
    read = {header: _as_values(contents, name, labels) for header, name in headers.items()}
    shown = pd.DataFrame(written).join(added).rename_axis("row")
    table = pd.DataFrame(read).join(added).reset_index(drop=True)
    notes = list(dict.fromkeys([*notes, *contents.notes]))
    summary = Summary("Predictions", _facts(fit, found, given), {"Rows": shown}, notes)
    workbook = replace(summary, tables={"Rows": table})
    return Report(summary, workbook.to_excel, summary.to_html, table.copy)


def _volumes(fit: Any) -> tuple[str | None, str | None]:
    """Name the column that multiplies a rate, and the one that a prediction is otherwise per."""
    settings = parts_of(fit)[0].provenance.estimator
    exposure, weights = (getattr(settings, one, None) for one in ("exposure", "weights"))
    return (exposure or weights, None) if len(parts_of(fit)) > 1 else (exposure, weights)


def _wanted(fit: Any, contents: Contents, given: Given) -> Columns:
    wanted, (exposure, weights) = dict(fit.required_columns), _volumes(fit)
    if exposure is not None and tidy_name(exposure) not in contents.headers:
        del wanted[exposure]  # a rate needs none, and a total's error says so
    if weights is not None:
        # A forecast that carries past errors on uses any weights.
        matrix = getattr(fit.provenance.estimator, "within_covariance", None)
        is_serial = matrix is not None or getattr(fit, "rho", None) is not None
        if "outcome" in given or (is_serial and tidy_name(weights) in contents.headers):
            wanted.setdefault(weights, None)
    return wanted


def _facts(fit: Any, found: pd.DataFrame, given: Given) -> dict[str, str]:
    facts = {"Model": f"{fit.summary().title}, from {given['model']}"}
    if formulas := [part.formula for part in parts_of(fit) if hasattr(part, "formula")]:
        facts["Formula"] = "; ".join(formulas)
    facts["Fitted by"] = f"panelcred {fit.provenance.version}"
    facts["Data hash"] = fit.provenance.data_hash
    facts["Rows"] = f"{len(found):,} priced"
    if "new" in found:
        facts["Rows"] += f", {found['new'].sum():,} with a level that the model has not seen"
    exposure, weights = _volumes(fit)
    if exposure is not None and "per_unit" not in given:
        facts["Prediction"] = f"for each row's {exposure}; {format_number(found[''].sum())} in all"
    elif unit := exposure or weights:
        facts["Prediction"] = f"for a unit of {unit}"
    if "interval" in given:
        about = "the observed value" if "outcome" in given else "the mean, not for the outcome"
        facts["Interval"] = f"{100 * given['interval']:g}%, for {about}"
    return facts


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
            is_rate = name == "per_unit"
            lack = "is priced for a unit of weight already" if is_rate else "has no such interval"
            raise UsageError(f"This model {lack}. Leave out {flag_for(name)}.")
        if name in ("outcome", "variances") and "interval" not in options:
            raise UsageError(f"{flag_for(name)} needs --interval too.")


def parts_of(fit: Any) -> list[Any]:
    """Give a tariff's two models, or any other model alone."""
    return [fit.frequency, fit.severity] if hasattr(fit, "frequency") else [fit]


def _fitted_units(fit: Any) -> list[pd.Index]:
    """List the labels of each grouping, at which a model can price a level that it has not seen."""
    if not hasattr(fit, "formula"):
        return list(fit.required_columns.values())
    if hasattr(fit, "level"):
        return [fit.level(name).to_frame().index for name in fit.groupings]
    return [fit.credibility(name).index for name in fit.between_variance]


def _new_levels(fit: Any, rows: pd.DataFrame) -> tuple[Bools | None, list[str]]:
    """Mark the rows with a level that was not fitted, if the model has groupings, and say which."""
    marks, notes = [], []
    parts = parts_of(fit)
    owners = ["The frequency model", "The severity model"] if parts[1:] else ["The model"]
    for whose, part in zip(owners, parts, strict=True):
        for known in _fitted_units(part):
            own = rows.set_index(list(known.names)).index
            marks.append(is_new := ~own.to_flat_index().astype(object).isin(known.tolist()))
            if is_new.any():
                new = own[is_new].unique()
                notes.append(
                    f"{whose} knows levels of {show(':'.join(map(str, known.names)))} such as "
                    f"{show(plain(known[0]))}, but not {show_some(map(plain, new))} "
                    f"({count(len(new), 'level')}). So the price has no experience of that level "
                    f"in {name_rows(rows.index, is_new)} of the file."
                )
    return (np.any(marks, axis=0) if marks else None), notes


def _named(found: pd.DataFrame, name: str, contents: Contents) -> pd.DataFrame:
    """Give the predictions names that do not depend on the model, and that no column has."""
    if not name.strip():
        raise UsageError("--name is empty. Give the predictions' column a name.")
    added = found.set_axis([name, *(f"{name}_{one}" for one in found.columns[1:])], axis=1)
    if taken := [one for one in added if tidy_name(one) in contents.headers]:
        raise PanelcredError(
            f"The file has a column {show(taken[0])} already. Give the predictions another --name."
        )
    return added


def _as_text(contents: Contents, name: str) -> pd.Series:
    if name in contents.fields:
        return contents.fields[name].as_text().set_axis(contents.draft.index)
    return contents.draft[name].astype(object).map(plain, na_action="ignore").astype(object)


def _as_values(contents: Contents, name: str, labels: set[str]) -> pd.Series:
    """Give a column as numbers or dates if it plainly holds them, and otherwise as its text."""
    if name not in contents.fields:
        return contents.draft[name]
    trial = replace(contents, notes=[])
    with suppress(PanelcredError):  # a column that no price depends on should stop nothing
        column = trial.read([name])[name]
        loses_text = {"near_twins", "time_zones"} & set(map(kind_of, trial.notes))
        if column.dtype.kind in "iufM" and not loses_text and name not in labels:
            contents.notes.extend(trial.notes)
            return column.convert_dtypes() if column.dtype.kind == "f" else column
    return _as_text(contents, name)
